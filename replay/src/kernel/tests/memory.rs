//! Private memory: what it is charged, swap, and huge pages.

use pagetape_formats::*;

use super::{MIB, RECLAIMS, assert_within};
use crate::kernel::{SizeOptions, Swap, size};
use crate::tests::script::{PAGE, Script};

/// A program with 16 MiB of addresses, aligned as a huge page is.
fn program() -> Script {
    let mut script = Script::recorded();
    script.anonymous(512..4608);
    script
}

#[test]
fn only_written_pages_are_charged_and_each_2_mib_takes_a_page_table() {
    let (mut dense, mut sparse) = (program(), program());
    dense.write(512..520).read(520..1024);
    sparse.write((512..4608).step_by(512));
    let [dense, sparse] = [dense, sparse].map(|script| script.size(|_| {}));
    assert_eq!([dense.peak_anonymous_bytes, sparse.peak_anonymous_bytes], [8 * PAGE; 2]);
    assert_eq!(sparse.peak_kernel_bytes - dense.peak_kernel_bytes, 7 * PAGE);
}

#[test]
fn it_is_killed_just_below_its_least_limit_which_swap_lowers_by_its_size() {
    let mut script = program();
    script.write(512..4608).unmap(512..4608).anonymous(512..1024).write(512..1024);
    let least = script.size(|_| {}).least_bytes;
    assert_within(least, 16 * MIB..17 * MIB);
    assert!(!script.under(least, |_| {}).oom && script.under(least - PAGE, |_| {}).oom);
    assert_eq!(script.size(|it| it.swap = Swap::Bytes(4 * MIB)).least_bytes, least - 4 * MIB);
    assert!(script.size(|it| it.swap = Swap::Unlimited).least_bytes < MIB);
}

#[test]
fn locked_pages_cannot_go_to_swap_and_lazily_freed_ones_need_none() {
    let mut locked = program();
    locked.lock(512..1536, false).write(512..4608);
    assert_within(locked.size(|it| it.swap = Swap::Unlimited).least_bytes, 4 * MIB..5 * MIB);
    let mut lazy = program();
    lazy.write(512..2560).advise(512..2560, Advice::Free).write(2560..4608);
    assert_within(lazy.size(|_| {}).least_bytes, 8 * MIB..9 * MIB);
    assert_eq!(lazy.under(10 * MIB, |_| {}).bytes_written, 0);
    lazy.write(512..2560);
    assert_within(lazy.size(|_| {}).least_bytes, 16 * MIB..17 * MIB);
}

#[test]
fn a_child_is_charged_only_for_the_pages_that_it_writes() {
    let mut script = program();
    script.write(512..1536).fork(1).on(1, 1).read(512..1536).write(512..612).exit();
    script.on(0, 0).write(512..1536);
    assert_eq!(script.size(|_| {}).peak_anonymous_bytes, 1124 * PAGE);
}

#[test]
fn moved_pages_are_not_charged_again() {
    let (from, to) =
        (VirtAddr(512 * PAGE)..VirtAddr(1024 * PAGE), VirtAddr(8192 * PAGE)..VirtAddr(9216 * PAGE));
    let mut script = program();
    script.write(512..1024).change(SpaceChange::Remap { from, to, keep_source: false });
    assert_eq!(script.write(8192..9216).size(|_| {}).peak_anonymous_bytes, 1024 * PAGE);
}

#[test]
fn a_loop_over_four_times_the_limit_swaps_most_pages_in_on_each_turn_and_out_once() {
    let mut script = program();
    script.write(512..4608).read(512..4608).read(512..4608);
    for reclaim in RECLAIMS {
        let with_swap =
            |it: &mut SizeOptions| (it.swap, it.reclaim) = (Swap::Unlimited, Some(reclaim));
        let outcome = script.under(4 * MIB, with_swap);
        // A turn may also read a window of pages that leave again unused.
        assert_within(outcome.refaults_anon, 2 * 3072..2 * (4096 + 8) + 1);
        assert_eq!(outcome.bytes_read, outcome.refaults_anon * PAGE);
        // Read-ahead takes up to eight pages at a fault, and a clean page keeps its place in swap.
        assert_within(outcome.major_faults, outcome.refaults_anon / 8..outcome.refaults_anon / 4);
        assert_within(outcome.bytes_written, 12 * MIB..16 * MIB + 1);
    }
}

#[test]
fn zswap_keeps_what_fits_off_the_device() {
    let mut script = program();
    script.write(512..4608).read(512..4608);
    let compressed = |it: &mut SizeOptions| (it.swap, it.zswap) = (Swap::Unlimited, Some(4.0));
    let (roomy, tight) = (script.under(12 * MIB, compressed), script.under(3 * MIB, compressed));
    assert!(roomy.refaults_anon >= 1024 && roomy.bytes_read + roomy.bytes_written == 0);
    // Even compressed, 3 MiB hold at most 12 MiB.
    assert!(!tight.oom && tight.bytes_written >= 4 * MIB);
}

#[test]
fn huge_pages_go_where_the_mode_and_the_program_allow_while_there_is_room() {
    let anonymous = |script: &mut Script, mode| {
        script.write((512..4608).step_by(512)).size(|it| it.huge = Some(mode)).peak_anonymous_bytes
    };
    assert_eq!(anonymous(&mut program(), HugePageMode::Always), 16 * MIB);
    assert_eq!(anonymous(&mut program(), HugePageMode::Madvise), 8 * PAGE);
    let mut advised = program();
    advised.advise(512..1024, Advice::HugePage);
    assert_eq!(anonymous(&mut advised, HugePageMode::Madvise), 2 * MIB + 7 * PAGE);
    let mut refusing = program();
    refusing.change(SpaceChange::HugePages { allowed: false });
    assert_eq!(anonymous(&mut refusing, HugePageMode::Always), 8 * PAGE);

    let mut sparse = program();
    sparse.write((512..4608).step_by(512));
    assert!(!sparse.under(5 * MIB, |it| it.huge = Some(HugePageMode::Always)).oom);
}

#[test]
fn the_host_gives_the_settings_that_are_not_named() {
    let mut script = program();
    let mut host = HostSettings::default();
    (host.read_ahead_bytes, host.multi_generational) = (Some(MIB), Some(false));
    host.smaller_huge_pages = vec![(64 << 10, HugePageMode::Always)];
    script.trace.metadata.host_settings = Some(host);
    let sizing = script.write([512, 1024]).size(|_| {});
    assert_eq!((sizing.assumed.read_ahead_pages, sizing.assumed.reclaim), (256, RECLAIMS[1]));
    assert_eq!(sizing.peak_anonymous_bytes, 2 * (64 << 10));
}

#[test]
fn a_window_is_charged_for_what_it_found() {
    let mut script = program();
    let held = vec![VirtAddr(512 * PAGE)..VirtAddr(2560 * PAGE)];
    script.event(Event::Resident(Residency::new(ProcessId(0), PageState::Private, held)));
    let sizing = script.write(2500..2660).size(|_| {});
    assert_eq!(sizing.peak_anonymous_bytes, 2148 * PAGE);
    assert!(sizing.missing.iter().any(|gap| gap.contains("middle of the run")));
}

#[test]
fn a_trace_without_mappings_is_refused() {
    let refusal = size(&Script::imported().read(0..4).trace, &SizeOptions::default()).unwrap_err();
    assert!(refusal.to_string().contains("pagetape record"));
}
