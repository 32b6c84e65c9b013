use pagetape_formats::{PageState, Residency};

use super::*;
use crate::analysis::{Curve, CurveAnalysis, CurveOptions, DistanceObserver, Method, curves};
use crate::stream::Site;
use crate::tests::programs::program;
use crate::{Error, MemorySize, Model, analyse};

fn options(policy: &str, sizes: &[u64]) -> CurveOptions {
    let mut options = CurveOptions::new(vec![policy.parse().unwrap()]);
    options.sizes =
        sizes.iter().map(|&size| MemorySize::from(Frames::new(size).unwrap())).collect();
    options
}

fn curve(trace: &MemoryTrace, options: &CurveOptions) -> Curve {
    curves(trace, &View::default(), options).unwrap().swap_remove(0)
}

/// Every size that can run has a point, with the faults of a direct replay.
#[track_caller]
fn assert_equals_replays(trace: &MemoryTrace, view: &View, policy: &str, sizes: &[u64]) -> Curve {
    let curve = curves(trace, view, &options(policy, sizes)).unwrap().swap_remove(0);
    let direct = replays(trace, view, policy, sizes);
    let expected = sizes
        .iter()
        .zip(&direct)
        .filter_map(|(&size, counts)| Some((size, counts.as_ref()?.faults)));
    let found = curve.points.iter().map(|point| (point.frames, point.faults));
    assert_eq!(found.collect::<Vec<_>>(), expected.collect::<Vec<_>>(), "{policy}");
    let ample = direct[direct.len() - 1].as_ref().unwrap();
    assert_eq!((curve.references, curve.cold_faults), (ample.references, ample.cold_faults));
    curve
}

#[test]
fn one_pass_equals_replays_at_every_size() {
    for (seed, pages) in [(1, 1), (2, 7), (3, 40), (4, 150)] {
        let trace = loads(seeded_pages(seed, pages, 3000));
        let sizes: Vec<u64> = (1..pages + 3).collect();
        for policy in ["lru", "opt"] {
            let curve = assert_equals_replays(&trace, &View::default(), policy, &sizes);
            assert_eq!(curve.method, Method::OnePass);
        }
    }
}

#[test]
fn it_does_so_across_renumbering_and_deep_trees() {
    let trace = loads(seeded_pages(5, 5000, 70_000));
    for policy in ["lru", "opt"] {
        assert_equals_replays(
            &trace,
            &View::default(),
            policy,
            &[2, 33, 70, 500, 1500, 3000, 4700],
        );
    }
}

#[test]
fn it_does_so_with_frees_copies_transfers_and_a_warm_up() {
    for (seed, pages, warmup) in [(1, 6, 0), (2, 12, 0), (3, 45, 0), (4, 20, 1000)] {
        let (trace, view) =
            (seeded_recording(seed, pages, false), View { warmup, ..View::default() });
        let sizes: Vec<u64> = (1..3 * pages + 8).collect();
        for policy in ["lru", "opt"] {
            assert_eq!(
                assert_equals_replays(&trace, &view, policy, &sizes).method,
                Method::OnePass
            );
        }
    }
}

#[test]
fn pins_fall_back_to_replays() {
    let sizes: Vec<u64> = (1..45).collect();
    let pinning = View { pins: vec!["0x2000+12K".parse().unwrap()], ..View::default() };
    let cases = [
        (seeded_recording(1, 12, true), View::default()),
        (loads(seeded_pages(2, 20, 500)), pinning),
    ];
    for (trace, view) in &cases {
        for policy in ["lru", "opt"] {
            let curve = assert_equals_replays(trace, view, policy, &sizes);
            assert_eq!(curve.method, Method::Replays);
            assert!(curve.least_frames > 3 && curve.notes[0].contains("pins"), "{curve:?}");
        }
    }
    let error = curves(&cases[1].0, &cases[1].1, &options("lru", &[2])).unwrap_err();
    assert!(error.to_string().contains("at least 4 frames"), "{error}");
}

#[test]
fn fifo_shows_beladys_anomaly() {
    let curve = curve(&loads([1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]), &options("fifo", &[]));
    assert_eq!(
        curve.points.iter().map(|point| point.faults).collect::<Vec<_>>(),
        [12, 12, 9, 10, 5]
    );
    let anomalies = curve.anomalies.iter().map(|anomaly| (anomaly.from.frames, anomaly.to.frames));
    assert_eq!(anomalies.collect::<Vec<_>>(), [(3, 4)]);
}

#[test]
fn nested_loops_have_a_knee_each() {
    let round = || (0..30).flat_map(|_| 0..20).chain(20..200);
    let curve = curve(&loads((0..30).flat_map(|_| round())), &options("lru", &[]));
    assert_eq!(curve.knees.iter().map(|knee| knee.frames).collect::<Vec<_>>(), [20, 200]);
}

#[test]
fn a_target_gets_the_least_memory_that_meets_it() {
    let trace = loads(seeded_pages(6, 120, 4000));
    let sizes: Vec<u64> = (1..=120).collect();
    for policy in ["lru", "opt", "fifo"] {
        let direct: Vec<Counts> =
            replays(&trace, &View::default(), policy, &sizes).into_iter().flatten().collect();
        let mut options = options(policy, &[]);
        options.targets = ["20%", "3x", "0.1%"].map(|text| text.parse().unwrap()).into();
        let answers = curve(&trace, &options).targets;
        let rate = |counts: &Counts| counts.faults as f64 / 4000.0 <= 0.2;
        let slowdown = |counts: &Counts| counts.cost.time_ns <= 3.0 * direct[119].cost.time_ns;
        for (answer, meets) in answers.iter().zip([&rate as &dyn Fn(&Counts) -> bool, &slowdown]) {
            let index = answer.frames.unwrap() as usize - 1;
            assert!(meets(&direct[index]) && !meets(&direct[index - 1]), "{policy}: {answer:?}");
        }
        assert_eq!((answers[2].frames, answers[2].achieved), (None, 120.0 / 4000.0));
    }
}

/// Asks for nothing.
struct Deaf;

impl DistanceObserver for Deaf {
    fn least_distance(&self) -> u32 {
        u32::MAX
    }

    fn reference(&mut self, _: Task, _: Site, _: Option<u32>) {}

    fn event(&mut self, _: &Event) {}
}

/// A program that forks, copies, syncs, frees and does I/O, but has nothing that needs replays.
fn busy_program(seed: u64) -> MemoryTrace {
    let mut trace = program(seed, 120, true);
    trace.events.retain(|event| {
        use {Advice::*, SpaceChange::*};
        !matches!(event, Event::Space { change: Lock { .. } | Advise(_, WillNeed | PageOut), .. })
    });
    // A window opens at the start and at two later points.
    for (place, state) in
        [(3, PageState::Private), (40, PageState::Swapped), (90, PageState::Shared)]
    {
        let start = 6 + seed % 3 * 10 + place as u64 / 4;
        let residency = Residency::new(ProcessId(0), state, vec![range(start..start + 25)]);
        trace.events.insert(place, Event::Resident(residency));
    }
    trace
}

#[test]
fn one_pass_gives_the_time_and_write_backs_of_replays() {
    for (seed, model, warmup) in
        [(1, Model::Linux, 0), (2, Model::Linux, 50_000), (3, Model::Linux, 0), (4, Model::Flat, 0)]
    {
        let (trace, options, mut deaf) = (busy_program(seed), options("lru", &[]), Deaf);
        let view = View { model: Some(model), warmup, ..View::default() };
        let mut analysis = CurveAnalysis::new(&view, &options).unwrap().in_one_pass(&mut deaf);
        analyse(&trace, vec![&mut analysis], 1).unwrap();
        let curve = analysis.finish(None).unwrap().remove(0);
        let sizes: Vec<u64> = (16..=curve.footprint).collect();
        assert!(sizes.len() > 40);
        for (&size, direct) in sizes.iter().zip(replays(&trace, &view, "lru", &sizes)) {
            let config = Config::new("lru".parse().unwrap(), Frames::new(size).unwrap());
            let found = curve.outcome(&config, &trace.metadata).unwrap().counts;
            let told = |it: Counts| (it.faults, it.writebacks, it.cost.time_ns);
            assert_eq!(found.map(told), direct.map(told), "seed {seed}, {size} frames");
        }
    }
}

#[test]
fn lru_meets_a_slowdown_without_a_replay() {
    let (trace, view, mut options) = (busy_program(5), View::default(), options("lru", &[]));
    options.targets = vec!["1.5x".parse().unwrap()];
    let mut analysis = CurveAnalysis::new(&view, &options).unwrap();
    analyse(&trace, vec![&mut analysis], 1).unwrap();
    let answer = analysis.finish(None).unwrap().remove(0).targets.remove(0);
    let frames = answer.frames.unwrap();
    let [less, found, ample] =
        [frames - 1, frames, 10_000].map(|frames| counts(&trace, "lru", frames).cost.time_ns);
    assert!(less / ample > 1.5 && found / ample <= 1.5);
    assert_eq!(answer.achieved, found / ample);
}

#[test]
fn sampling_stays_within_its_error_though_one_page_takes_most_references() {
    let mut random = fastrand::Rng::with_seed(1);
    let page = |step: u64| match step % 4 {
        0 => 2 + random.u64(..6000).min(random.u64(..6000)),
        other => other % 2,
    };
    let trace = loads((0..160_000).map(page));
    for policy in ["lru", "opt"] {
        let mut options = options(policy, &[]);
        let exact = curve(&trace, &options);
        options.sample = Some("10%".parse().unwrap());
        let sampled = curve(&trace, &options);
        assert_eq!((sampled.method, sampled.points[0].frames), (Method::Sampled, 320));
        for point in &sampled.points {
            let (truth, error) =
                (exact.points[point.frames as usize - 1].faults, point.error.unwrap());
            assert!(
                point.faults.abs_diff(truth) <= error && error < truth / 2,
                "{point:?} for {truth}"
            );
        }
    }
}

#[test]
fn sampling_refuses_what_it_cannot_estimate() {
    for (policy, misuse) in [("clock", true), ("lru", false)] {
        let mut options = options(policy, &[]);
        options.sample = Some("1%".parse().unwrap());
        let error = curves(&loads(0..100), &View::default(), &options).unwrap_err();
        assert_eq!(matches!(error, Error::Invalid(_)), misuse, "{error}");
    }
}

#[test]
fn an_empty_trace_has_no_faults() {
    for policy in ["lru", "opt", "clock"] {
        let mut options = options(policy, &[]);
        options.targets = ["1%", "2x"].map(|text| text.parse().unwrap()).into();
        let curve = curve(&loads([]), &options);
        assert_eq!((curve.points.len(), curve.points[0].faults), (1, 0));
        assert!(curve.targets.iter().all(|answer| answer.frames == Some(1)));
    }
}
