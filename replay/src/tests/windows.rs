//! Traces that start in the middle of a run: what memory holds, and warm-ups in seconds.

use std::ops::Range;
use std::time::Duration;

use pagetape_formats::{Backing, Event, FileId, PageState, ProcessId, Residency};

use super::script::{Script, bytes, file};
use super::{changed, config, unlimited};
use crate::analysis::{Allocation, CurveOptions, Job, Mix, MixOptions, curves};
use crate::{Config, Frames, HugeMode, Model, View, replay};

fn resident(process: u32, state: PageState, pages: Range<u64>) -> Event {
    Event::Resident(Residency::new(ProcessId(process), state, vec![bytes(pages)]))
}

/// Ten pages of data, of which it reads the first six.
fn reader() -> Script {
    let mut script = Script::recorded();
    script.anonymous(0..20).event(resident(0, PageState::Private, 0..10)).read(0..6);
    script
}

#[test]
fn pages_with_data_hit_or_come_from_swap() {
    let ample = reader().counts(unlimited());
    assert_eq!((ample.references, ample.faults, ample.footprint_pages), (6, 0, 10));
    assert_eq!((ample.preloaded_pages, ample.untouched_pages), (Some(10), Some(4)));
    // Four frames start with pages 6 to 9, which have no copy in swap yet. The others have one.
    let tight = reader().counts(config("lru", 4));
    assert_eq!((tight.faults, tight.cold_faults, tight.evictions, tight.writebacks), (6, 0, 6, 4));
    assert_eq!((tight.causes.unwrap().swap_in, tight.cost.bytes_read), (6, 6 * 4096));
    // The last frame goes to the page that came last, and the other three to pages 0 to 2.
    assert_eq!(reader().counts(config("opt", 4)).faults, 3);
}

#[test]
fn the_flat_model_starts_empty() {
    let flat = reader().counts(changed(unlimited(), |it| it.view.model = Some(Model::Flat)));
    assert_eq!((flat.faults, flat.footprint_pages, flat.preloaded_pages), (6, 6, None));
}

#[test]
fn each_state_has_its_own_first_fault() {
    let mut script = Script::recorded();
    script.anonymous(0..4).map(10..16, file(1, 0), false);
    script.event(resident(0, PageState::Swapped, 0..3)).event(resident(
        0,
        PageState::Shared,
        10..13,
    ));
    script.event(resident(0, PageState::Private, 13..14));
    // Three swap-ins and a new page. Then a copy of page 12, none of page 13, and a file's page.
    script.write(0..4).read([10, 11]).write([12, 13]).read([14]);
    assert_eq!(script.causes(unlimited()), [1, 1, 3, 1]);
    assert_eq!(script.counts(unlimited()).untouched_pages, Some(0));
}

#[test]
fn a_page_that_two_processes_map_counts_once() {
    let mut script = Script::recorded();
    for process in [0, 1] {
        let memory = Backing::SharedMemory { file: FileId(2), offset: 0 };
        script.on(process, process).map(0..4, memory, true).map(4..8, file(1, 0), false);
        script.event(resident(process, PageState::Shared, 0..8));
    }
    script.read([0, 4]);
    let counts = script.counts(unlimited());
    assert_eq!((counts.preloaded_pages, counts.untouched_pages), (Some(8), Some(6)));
    assert_eq!(script.causes(config("lru", 1)), [0, 1, 1, 0]);
}

#[test]
fn a_later_window_adds_only_what_is_new() {
    let mut script = reader();
    script.read([12]).unmap(8..10).anonymous(8..10).write([8]);
    script.event(resident(0, PageState::Private, 0..9)).event(resident(
        0,
        PageState::Private,
        12..14,
    ));
    script.write([12, 13]);
    let counts = script.counts(unlimited());
    assert_eq!(
        (counts.faults, counts.preloaded_pages, counts.untouched_pages),
        (2, Some(12), Some(4))
    );
}

#[test]
fn preloaded_pages_can_be_pinned_and_huge() {
    let pinning = changed(config("lru", 7), |it| it.view.pins = vec!["0x0+24K".parse().unwrap()]);
    assert_eq!(reader().counts(pinning).faults, 0);
    let huge = reader().counts(changed(unlimited(), |it| {
        (it.view.huge.mode, it.view.huge.size) = (HugeMode::Always, "16K".parse().unwrap());
    }));
    assert_eq!((huge.faults, huge.peak_resident, huge.huge_pages.unwrap().promotions), (0, 12, 3));
}

/// Two windows on a process that reads and writes its data and a file at random.
fn seeded(seed: u64, length: usize) -> Script {
    let (mut random, mut script) = (fastrand::Rng::with_seed(seed), Script::recorded());
    script.anonymous(0..30).map(30..40, file(1, 0), false);
    for window in [0, 12] {
        script.event(resident(0, PageState::Private, window..window + 8));
        script.event(resident(0, PageState::Swapped, window + 8..window + 11));
        script.event(resident(0, PageState::Shared, 30..35));
        for _ in 0..length {
            let page = random.u64(..14 + window) + 30 * u64::from(random.u8(..9) == 0);
            match random.u8(..40) {
                0 if page < 30 => script.unmap(page..page + 1).anonymous(page..page + 1),
                1..9 => script.write([page]),
                _ => script.read([page]),
            };
        }
    }
    script
}

#[test]
fn curves_and_mixes_equal_replays() {
    // The longer trace has several batches.
    for script in [seeded(1, 100), seeded(2, 20_000)] {
        let policies = ["lru", "opt"].map(|name| name.parse().unwrap()).to_vec();
        for curve in curves(&script.trace, &View::default(), &CurveOptions::new(policies)).unwrap()
        {
            for point in curve.points.iter().step_by(5) {
                let counts = script.counts(config(&curve.policy, point.frames));
                let found = (point.faults, curve.cold_faults);
                assert_eq!(
                    found,
                    (counts.faults, counts.cold_faults),
                    "{} {point:?}",
                    curve.policy
                );
            }
        }
        let direct = script.counts(config("lru", 9));
        for allocation in [Allocation::Global, Allocation::Equal] {
            let options = MixOptions { allocation, ..MixOptions::new("lru".parse().unwrap()) };
            let mix = Mix::new(vec![Job::new("job", &script.trace)], &View::default(), &options);
            let alone = mix.unwrap().run(1, Frames::new(9).unwrap()).unwrap();
            assert_eq!((alone.faults, alone.writebacks), (direct.faults, direct.writebacks));
            assert_eq!(alone.processes[0].untouched_pages, direct.untouched_pages);
        }
    }
}

fn after(seconds: u64) -> Config {
    changed(config("lru", 4), |it| it.view.warmup_time = Some(Duration::from_secs(seconds)))
}

#[test]
fn a_warm_up_in_seconds_ends_at_the_first_clock_mark_from_then_on() {
    let (mut script, mark) = (Script::recorded(), |it| Event::Clock(Duration::from_secs(it)));
    script.write(0..3).event(mark(1)).write(0..5).event(mark(3)).write(0..7).event(mark(5));
    for (seconds, references) in [(1, 3), (2, 8), (3, 8)] {
        let by_count = changed(config("lru", 4), |it| it.view.warmup = references);
        assert_eq!(script.counts(after(seconds)), script.counts(by_count));
        let lru = CurveOptions::new(vec!["lru".parse().unwrap()]);
        let curve = curves(&script.trace, &after(seconds).view, &lru).unwrap().remove(0);
        assert_eq!(curve.references, 15 - references);
    }
    let error = |script: &Script, seconds| {
        replay(&script.trace, &[after(seconds)], 1).unwrap_err().to_string()
    };
    assert!(error(&script, 4).contains("leaves nothing to count: the trace lasts 5s"));
    assert!(error(&script, 9).contains("leaves nothing to count: the trace lasts 5s"));
    assert!(error(&reader(), 1).contains("has no clock marks"));
}
