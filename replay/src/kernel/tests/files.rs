//! The page cache.

use pagetape_formats::FileKind::{Disk, Memory};
use pagetape_formats::FileOperation::*;
use pagetape_formats::*;

use super::{MIB, RECLAIMS, assert_within};
use crate::kernel::Cache;
use crate::tests::script::{PAGE, Script, file};

/// A program that has opened a file of 16 MiB.
fn reader() -> Script {
    let mut script = Script::recorded();
    script.open(0, Disk, 4096);
    script
}

/// The pages that it reads with no limit, beyond those of opening the file.
fn pages_read(script: &Script) -> u64 {
    let [all, opening] = [script, &reader()].map(|it| it.size(|_| {}).unlimited.bytes_read);
    (all - opening) / PAGE
}

#[test]
fn a_stream_takes_its_whole_file_with_no_limit_and_needs_little() {
    let mut script = reader();
    script.stream(0, Read, 0..4096);
    assert_eq!(pages_read(&script), 4096);
    for reclaim in RECLAIMS {
        let sizing = script.size(|it| it.reclaim = Some(reclaim));
        assert_within(sizing.peak_cache_bytes, 16 * MIB..17 * MIB);
        assert!(sizing.recommended_bytes < 4 * MIB);
        assert_eq!(script.under(2 * MIB, |it| it.reclaim = Some(reclaim)).refaults_file, 0);
    }
}

#[test]
fn a_file_that_is_read_again_and_again_needs_room() {
    let mut script = reader();
    (0..4).for_each(|_| _ = script.stream(0, Read, 0..4096));
    for reclaim in RECLAIMS {
        let outcome = script.under(4 * MIB, |it| it.reclaim = Some(reclaim));
        assert_within(outcome.refaults_file, 3 * 3072..3 * 4096 + 1);
        assert_within(
            script.size(|it| it.reclaim = Some(reclaim)).recommended_bytes,
            16 * MIB..18 * MIB,
        );
    }
}

#[test]
fn a_long_job_is_not_left_to_reread_its_file_though_that_costs_little_time() {
    let mut script = reader();
    (0..3).for_each(|_| _ = script.stream(0, Read, 0..4096));
    script.trace.metadata.engine = Engine::Pages;
    let mut counts = Counts::new(Task::default(), 1 << 33);
    counts.references = 1 << 33;
    script.event(Event::Counts(counts));
    assert!(script.under(4 * MIB, |_| {}).slowdown < Some(1.05));
    assert!(script.size(|_| {}).recommended_bytes > 10 * MIB);
    assert!(script.size(|it| it.target = 1.2).recommended_bytes < 4 * MIB);
}

#[test]
fn read_ahead_starts_small_and_leaves_random_reads_alone() {
    assert_eq!(pages_read(reader().io(0, Read, 0..1)), 4);
    assert_eq!(pages_read(reader().io(0, Read, 0..1).io(0, Read, 1..2)), 4 + 8);
    assert_eq!(pages_read(reader().io(0, Read, 100..101).io(0, Read, 900..902)), 3);
    assert_eq!(pages_read(reader().io(0, AdviseRandom, 0..0).io(0, Read, 0..1)), 1);
    assert_eq!(pages_read(reader().io(0, AdviseWillNeed, 10..60)), 50);
}

#[test]
fn a_fault_reads_around_itself_unless_advised_not_to() {
    let mapped = || {
        let mut script = reader();
        script.map(8192..12288, file(0, 0), false);
        script
    };
    let mut script = mapped();
    script.read([8292, 8292 - 16, 8292 + 7]);
    assert_eq!((pages_read(&script), script.size(|_| {}).unlimited.major_faults), (32, 1));
    assert_eq!(pages_read(mapped().advise(8192..12288, Advice::Random).read([8292, 8293])), 2);
    assert_eq!(mapped().write(8292..8295).size(|_| {}).peak_anonymous_bytes, 3 * PAGE);
}

#[test]
fn direct_io_dropped_pages_and_a_warm_cache_take_no_memory() {
    let mut dropping = reader();
    for first in (0..4096).step_by(64) {
        dropping.stream(0, Read, first..first + 64).io(0, AdviseDontNeed, 0..first + 64);
    }
    let mut direct = reader();
    direct.stream(0, ReadDirect, 0..4096);
    for script in [dropping, direct] {
        assert!(script.size(|_| {}).peak_bytes < 2 * MIB);
        assert_eq!(pages_read(&script), 4096);
    }
    let warm = reader().stream(0, Read, 0..4096).size(|it| it.cache = Cache::Warm);
    assert_eq!((warm.peak_cache_bytes, warm.unlimited.bytes_read), (0, 0));
}

#[test]
fn a_page_is_written_once_for_each_sync_and_never_if_its_file_goes_first() {
    let written = |script: &Script| script.size(|_| {}).unlimited.bytes_written;
    let mut script = Script::recorded();
    script.open(0, Disk, 0).stream(0, Write, 0..1024).stream(0, Write, 0..1024);
    assert_eq!(written(&script), 4 * MIB);
    assert_eq!(written(script.clone().io(0, Sync, 0..1024).stream(0, Write, 0..256)), 5 * MIB);
    assert_eq!(written(script.clone().change_file(0, FileChange::Resize(MIB))), MIB);
    script.change_file(0, FileChange::Unlink).change_file(0, FileChange::Close(FileHandle(0)));
    assert_eq!(written(&script), 0);
    assert!(script.under(MIB, |_| {}).bytes_written >= 6 * MIB);
}

#[test]
fn tmpfs_is_held_like_private_memory_until_its_last_name_and_mapping_go() {
    let mut script = Script::recorded();
    script.open(0, Memory, 0).stream(0, Write, 0..1024).map(8192..9216, file(0, 0), true);
    script.change_file(0, FileChange::Close(FileHandle(0))).change_file(0, FileChange::Unlink);
    let least =
        |script: &mut Script| script.anonymous(0..1024).write(0..1024).size(|_| {}).least_bytes;
    assert_within(least(&mut script.clone()), 8 * MIB..9 * MIB);
    assert_within(least(script.unmap(8192..9216)), 4 * MIB..5 * MIB);
}

#[test]
fn code_in_use_survives_a_stream_even_if_the_trace_logs_it_once() {
    for engine in [Engine::Translate, Engine::Pages] {
        let mut script = reader();
        script.trace.metadata.engine = engine;
        let code =
            Mapping::new(VirtAddr(0)..VirtAddr(16 * PAGE), Protection::from_bits(5), file(1, 0));
        script.open(1, Disk, 16).change(SpaceChange::Map(code)).read(0..16);
        for first in (0..4096).step_by(8) {
            script
                .io(0, Read, first..first + 8)
                .read(0..16 * u64::from(engine == Engine::Translate));
        }
        script.read(0..16);
        for reclaim in RECLAIMS {
            assert_eq!(script.under(2 * MIB, |it| it.reclaim = Some(reclaim)).major_faults, 1);
        }
    }
}
