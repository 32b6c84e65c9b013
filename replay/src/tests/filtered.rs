//! Filtered traces against the exact ones that they were made from.

use std::num::NonZeroU64;

use pagetape_formats::{Access, AccessKind, Engine, Event, MemoryTrace, Task, VirtAddr, filter};

use super::programs::program;
use super::{changed, config, counts, unlimited};
use crate::analysis::{CurveOptions, WorkingSetOptions, curves, working_sets};
use crate::policy::{PolicySpec, REGISTRY};
use crate::*;

const WINDOW: u64 = 16;

fn filtered(exact: &MemoryTrace) -> MemoryTrace {
    filter::filtered(exact, NonZeroU64::new(WINDOW).unwrap()).unwrap()
}

/// Twenty passes over 200 pages, each of which is read 100 times in a row.
fn scans() -> MemoryTrace {
    let load = |step: u64| Access::new(AccessKind::Load, VirtAddr((step / 100 % 200) << 12), 8);
    MemoryTrace::of_accesses((0..400_000).map(load))
}

fn warning(trace: &MemoryTrace, config: Config) -> String {
    replay(trace, &[config], 1).unwrap().remove(0).warning.unwrap_or_default()
}

#[test]
fn counts_of_references_and_instructions_stay_true() {
    let exact = program(1, 100, true);
    let trace = filtered(&exact);
    for warmup in [0, 30_000] {
        let config = changed(unlimited(), |it| {
            (it.view.warmup, it.tlb) = (warmup, Some("64".parse().unwrap()));
        });
        let [exact, found] = [&exact, &trace].map(|trace| counts(trace, config.clone()));
        assert_eq!(found.references, exact.references);
        assert_eq!(found.tlb.unwrap().lookups, exact.references);
        if warmup == 0 {
            assert_eq!((found.instructions, found.faults), (exact.instructions, exact.faults));
        } else {
            assert!(found.instructions.abs_diff(exact.instructions) < warmup / 10);
        }
    }
}

#[test]
fn every_policy_gets_through_a_very_long_phase() {
    let mut trace = filtered(&scans());
    let mut long = pagetape_formats::Counts::new(Task::default(), 0);
    long.references = 1 << 50;
    trace.events.insert(trace.events.len() / 2, Event::Counts(long));
    for definition in REGISTRY {
        let config = Config::new(PolicySpec::new(definition), Frames::new(100).unwrap());
        assert_eq!(counts(&trace, config).references, 400_000 + (1 << 50), "{}", definition.name);
    }
    long.references = u64::MAX;
    trace.events.push(Event::Counts(long));
    assert!(replay(&trace, &[unlimited()], 1).is_err());
}

#[test]
fn a_row_says_what_its_trace_cannot_answer() {
    let mut trace = filtered(&scans());
    let with_tlb = |tlb: &str| changed(unlimited(), |it| it.tlb = Some(tlb.parse().unwrap()));
    let small = changed(unlimited(), |it| it.view.page_size = PageSize::new(512).unwrap());
    assert_eq!(warning(&trace, config("lru", 2 * WINDOW)), "");
    assert_eq!(warning(&trace, config("lfu", 200)), "", "nothing is evicted");
    for (config, expected) in [
        (config("lru", 2 * WINDOW - 1), "below 32 frames"),
        (config("lfu", 100), "lfu may depend on those"),
        (small, "cannot tell pages of 512"),
        (with_tlb("32"), "walks are nearly right"),
        (with_tlb("31"), "walks are unusable"),
    ] {
        assert!(warning(&trace, config).contains(expected), "{expected}");
    }
    (trace.metadata.engine, trace.metadata.fault_window) = (Engine::Fault, Some(WINDOW));
    assert!(warning(&trace, with_tlb("1024")).contains("walks are unusable"));
}

#[test]
fn a_curve_draws_nothing_from_sizes_below_twice_the_window() {
    let mut options = CurveOptions::new(vec!["lru".parse().unwrap()]);
    options.targets = ["50%", "1000000x"].map(|text| text.parse().unwrap()).into();
    let curve = curves(&filtered(&scans()), &View::default(), &options).unwrap().remove(0);
    assert_eq!((curve.references, curve.usable_from), (400_000, Some(2 * WINDOW)));
    assert!(curve.targets.iter().all(|answer| answer.frames == Some(2 * WINDOW)));
    assert_eq!((curve.faults_in(199), curve.faults_in(200)), (Some(20 * 200), Some(200)));
}

#[test]
fn working_sets_are_in_true_time_and_right_to_a_window_of_pages() {
    let (exact, options) = (scans(), WorkingSetOptions::new(vec![500, 10_000]));
    let [exact, found] =
        [&exact, &filtered(&exact)].map(|it| working_sets(it, &View::default(), &options).unwrap());
    assert_eq!(found.references, exact.references);
    assert!(found.windows[0].warning.is_some() && found.by_window[0].window > 100 * WINDOW);
    let [exact, found] = [&exact.windows[1], &found.windows[1]];
    assert_eq!((&found.warning, found.faults), (&None, exact.faults));
    assert!((found.mean_pages - exact.mean_pages).abs() <= WINDOW as f64);
}
