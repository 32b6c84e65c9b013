//! TLBs, huge pages, prepaging and programs' requests in a mix.

use super::*;
use crate::analysis::{Allocation, Job, LoadControl, Mix, MixOptions, MixOutcome};
use crate::policy::{PolicySpec, REGISTRY};
use crate::{HugeMode, HugePages, PageSize};

fn lru() -> MixOptions {
    MixOptions::new("lru".parse().unwrap())
}

fn run(traces: &[&MemoryTrace], frames: u64, view: &View, options: &MixOptions) -> MixOutcome {
    let jobs = traces.iter().map(|&trace| Job::new("job", trace)).collect();
    let mix = Mix::new(jobs, view, options).unwrap();
    mix.run(traces.len(), Frames::new(frames).unwrap()).unwrap()
}

fn replayed(trace: &MemoryTrace, frames: u64, view: &View, options: &MixOptions) -> Counts {
    let mut config = Config::new(options.policy.clone(), Frames::new(frames).unwrap());
    (config.view, config.tlb) = (view.clone(), options.tlb.clone());
    (config.paging.cluster, config.paging.read_ahead) = (options.cluster, options.read_ahead);
    replay(trace, &[config], 1).unwrap().remove(0).counts.unwrap()
}

/// Huge pages of four base pages.
fn huge() -> View {
    let size = PageSize::new(4 << 12).unwrap();
    View {
        huge: HugePages { mode: HugeMode::Always, size, ..HugePages::default() },
        ..View::default()
    }
}

/// A recording that asks for pages to be read, evicted, freed lazily and written to their file.
fn requesting(seed: u64) -> MemoryTrace {
    const SHARED: u64 = 0x20_0000;
    let (mut random, mut recording) = (fastrand::Rng::with_seed(seed), Recording::new("/lib/a.so"));
    let file = Backing::File { file: FileId(1), path: "/data".into(), offset: 0 };
    let mut mapping = Mapping::new(range(SHARED..SHARED + 64), Protection::from_bits(3), file);
    mapping.shared = true;
    recording.change(SpaceChange::Map(mapping));
    for chunk in seeded_pages(seed, 20, 2000).chunks(10) {
        let base = [HEAP, HEAP, LIBRARY, SHARED][random.usize(..4)];
        let kind = [AccessKind::Fetch, AccessKind::Load, AccessKind::Store][random.usize(..3)];
        recording.touch(kind, chunk.iter().map(|page| base + page));
        let start = base + random.u64(..20);
        let some = range(start..start + random.u64(1..=6));
        let advice = [Advice::WillNeed, Advice::PageOut, Advice::Free, Advice::DontNeed];
        match random.usize(..10) {
            index @ 0..4 => recording.change(SpaceChange::Advise(some, advice[index])),
            4 => recording.change(SpaceChange::Sync(some)),
            _ => {}
        }
    }
    // Under local replacement a job that ends writes its files' dirty pages, and a replay does not.
    recording.change(SpaceChange::Sync(range(SHARED..SHARED + 64)));
    recording.trace()
}

/// Each feature alone, and then all together.
fn machines(policy: PolicySpec) -> Vec<(View, MixOptions)> {
    let plain = MixOptions::new(policy);
    let tlb = MixOptions { tlb: Some("8".parse().unwrap()), ..plain.clone() };
    vec![
        (View::default(), MixOptions { cluster: 4, ..plain.clone() }),
        (View::default(), MixOptions { read_ahead: 8, ..plain.clone() }),
        (View::default(), tlb.clone()),
        (huge(), plain),
        (huge(), MixOptions { cluster: 2, read_ahead: 4, ..tlb }),
    ]
}

#[test]
fn one_job_equals_a_replay_whatever_the_machine_has() {
    let traces = [requesting(1), loads(seeded_pages(2, 60, 2000))];
    for policy in ["lru", "fifo", "clock", "arc", "wsclock"] {
        for (view, options) in machines(policy.parse().unwrap()) {
            for (trace, allocation) in traces
                .iter()
                .zip([Allocation::Global; 2])
                .chain(traces.iter().zip([Allocation::Equal; 2]))
            {
                let direct = replayed(trace, 30, &view, &options);
                let alone = run(&[trace], 30, &view, &MixOptions { allocation, ..options.clone() });
                let misses = |tlb: &Option<crate::tlb::TlbStats>| {
                    tlb.as_ref().map(|tlb| (tlb.lookups, tlb.l1_misses, tlb.walk_references))
                };
                let huge =
                    direct.huge_pages.map(|it| crate::HugeCounts { walks_saved: None, ..it });
                assert_eq!(
                    (alone.faults, alone.writebacks, alone.prepaged, alone.prepaged_used),
                    (direct.faults, direct.writebacks, direct.prepaged, direct.prepaged_used),
                    "{policy} {allocation} {options:?}"
                );
                assert_eq!((misses(&alone.tlb), alone.huge_pages), (misses(&direct.tlb), huge));
            }
        }
    }
}

#[test]
fn one_job_takes_the_time_of_a_replay_with_its_tlb_and_prepaging() {
    let trace = loads(seeded_pages(3, 60, 2000));
    let options = MixOptions { tlb: Some("8".parse().unwrap()), cluster: 4, ..lru() };
    let time = replayed(&trace, 30, &View::default(), &options).cost.time_ns;
    assert!((run(&[&trace], 30, &View::default(), &options).elapsed_ns as f64 - time).abs() <= 1.0);
}

#[test]
fn a_fixed_share_bounds_a_jobs_prepaging_and_huge_pages() {
    let traces = [4, 5].map(|seed| loads(seeded_pages(seed, 60, 2000)));
    for (view, options) in machines("clock".parse().unwrap()) {
        let options = MixOptions { allocation: Allocation::Equal, quantum: 50, ..options };
        let both = run(&[&traces[0], &traces[1]], 60, &view, &options);
        for (job, trace) in both.processes.iter().zip(&traces) {
            assert_eq!(
                (job.faults, job.peak_frames),
                (replayed(trace, 30, &view, &options).faults, 30)
            );
        }
    }
}

#[test]
fn jobs_at_the_same_addresses_compete_for_the_tlb() {
    let trace = loads((0..600).map(|step| step % 6));
    let cost = "latency=0:bandwidth=unlimited:fault=0".parse().unwrap();
    let walks = |tlb: &str| {
        let options = MixOptions { tlb: Some(tlb.parse().unwrap()), quantum: 60, ..lru() };
        let mut options = MixOptions { cost: Clone::clone(&cost), ..options };
        (options.cost.tlb_miss, options.cost.walk) = (0.0, 0.0);
        run(&[&trace, &trace], 12, &View::default(), &options).tlb.unwrap().walks
    };
    // Both loops fit in 12 entries. In 6, each of the 20 turns starts with none of its own.
    assert_eq!((walks("12"), walks("6")), (12, 20 * 6));
}

#[test]
fn a_job_waits_for_its_msync_but_not_for_what_it_prefetches() {
    let cost = "latency=1000ns:bandwidth=unlimited:fault=0:fill-bandwidth=unlimited";
    let options = MixOptions { cost: cost.parse().unwrap(), ..lru() };
    let elapsed = |steps: &dyn Fn(&mut Recording)| {
        let mut recording = Recording::new("/lib/a.so");
        let file = Backing::File { file: FileId(1), path: "/data".into(), offset: 0 };
        let mut mapping = Mapping::new(range(8..16), Protection::from_bits(3), file);
        mapping.shared = true;
        recording.change(SpaceChange::Map(mapping));
        recording.change(SpaceChange::Advise(range(8..16), Advice::WillNeed));
        steps(&mut recording);
        run(&[&recording.trace()], 99, &View::default(), &options).elapsed_ns
    };
    assert_eq!(elapsed(&|it| it.touch(AccessKind::Load, [HEAP; 5])), 5);
    // The first of the eight references waits for the one read.
    assert_eq!(elapsed(&|it| it.touch(AccessKind::Store, 8..16)), 1000 + 7);
    let synced = elapsed(&|it| {
        it.touch(AccessKind::Store, 8..16);
        it.change(SpaceChange::Sync(range(8..16)));
    });
    assert_eq!(synced, 1000 + 7 + 1000);
}

#[test]
fn buffers_that_are_evicted_during_their_transfer_are_told_of() {
    let mut recording = Recording::new("/lib/a.so");
    let (task, kind) = (Task::default(), AccessKind::Store);
    recording.0.push(Event::KernelAccess { task, kind, buffers: vec![range(HEAP..HEAP + 10)] });
    let trace = recording.trace();
    let [tight, ample] = [7, 10].map(|frames| run(&[&trace], frames, &View::default(), &lru()));
    assert_eq!((tight.evicted_buffer_pages, ample.evicted_buffer_pages), (3, 0));
    assert!(tight.notes[0].contains("I/O buffers") && ample.notes.is_empty());
}

#[test]
fn every_scheduler_ends_with_every_feature_and_within_memory() {
    let traces = [requesting(6), requesting(7), seeded_recording(8, 8, true)];
    let jobs = [&traces[0], &traces[1], &traces[0], &traces[2]];
    let references = jobs.map(|trace| counts(trace, "lru", 1000).references);
    let mut policies = REGISTRY.iter().filter(|policy| !policy.looks_ahead).cycle();
    for &(allocation, _) in Allocation::ALL {
        for &(load_control, _) in LoadControl::ALL {
            let (view, options) = machines(PolicySpec::new(policies.next().unwrap())).remove(4);
            let restore = load_control != LoadControl::None;
            let options = MixOptions { allocation, load_control, restore, quantum: 40, ..options };
            let options = MixOptions { min_frames: 14, rotation_ns: Some(1e5), ..options };
            let outcome = run(&jobs, 64, &view, &options);
            assert!(outcome.processes.iter().map(|job| job.references).eq(references));
            assert!(outcome.processes.iter().all(|job| job.peak_frames <= 64), "{outcome:?}");
            assert_eq!(outcome.tlb.unwrap().lookups, references.iter().sum());
        }
    }
}
