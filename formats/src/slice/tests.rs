use std::collections::BTreeMap;
use std::num::NonZeroU64;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::tape::{Effort, TapeWriter};
use crate::testing::*;
use crate::*;

/// The slice's tape, which must verify.
fn sliced(trace: &dyn Trace, selection: Selection) -> tape::Tape {
    let slice = Slice::new(trace, selection).unwrap();
    let mut writer = TapeWriter::new(Vec::new(), slice.metadata()).unwrap();
    slice.write(&mut writer, &mut |_| {}).unwrap();
    let bytes = writer.finish(Ending::default()).unwrap().out;
    verify(&bytes).unwrap();
    open(&bytes).unwrap()
}

#[test]
fn a_slice_holds_the_selected_accesses_and_verifies() {
    for seed in 0..30 {
        let (events, mut rng) = (sane_events(seed, 8), Rng::with_seed(seed));
        let tape = open(&tape_bytes(&recorded(), &events, rng.usize(2..9), Effort::Fast)).unwrap();
        let start = rng.u64(..tape.summary().unwrap().instructions) * u64::from(seed % 5 > 0);
        let range = start..start + rng.u64(1..400);
        let selection = Selection {
            instructions: Some(range.clone()),
            processes: (seed % 4 == 1).then_some(ProcessId(0)).into_iter().collect(),
            threads: (1..9).filter(|_| seed % 4 == 2 && rng.bool()).map(ThreadId).collect(),
            cold: seed % 3 == 0,
            ..Selection::default()
        };
        let mut begun = 0;
        let mut expected = accesses_of(&events);
        expected.retain(|(task, access)| {
            begun += u64::from(access.kind == AccessKind::Fetch);
            range.contains(&(begun - 1))
                && (selection.processes.is_empty() || task.process.0 == 0)
                && (selection.threads.is_empty() || selection.threads.contains(&task.thread))
        });
        let by_index = canonical(events_of(&sliced(&tape, selection.clone())).unwrap());
        assert_eq!(accesses_of(&by_index), expected, "seed {seed}");
        assert!(by_index.iter().any(|event| matches!(event, Event::Names(_))));
        let by_reading = sliced(&MemoryTrace::new(recorded(), events), selection);
        assert_eq!(canonical(events_of(&by_reading).unwrap()), by_index, "seed {seed}");
    }
}

#[test]
fn a_slice_by_kind_keeps_that_count_and_the_instructions() {
    let trace = MemoryTrace::new(recorded(), sane_events(3, 9));
    let whole = trace.summary().unwrap();
    let of = |kinds: &[AccessKind]| {
        let part = sliced(&trace, Selection { kinds: kinds.into(), ..Selection::default() });
        part.summary().map(|part| [part.instructions, part.loads, part.stores]).unwrap()
    };
    assert_eq!(of(&[AccessKind::Fetch]), [whole.instructions, 0, 0]);
    assert_eq!(of(&[AccessKind::Store]), [whole.instructions, 0, whole.stores]);
    assert_eq!(
        of(&[AccessKind::Load, AccessKind::Store]),
        [whole.instructions, whole.loads, whole.stores]
    );
}

#[test]
fn a_slice_does_not_read_the_runs_that_it_skips() {
    let load = |page: u64| vec![Access::new(AccessKind::Fetch, VirtAddr(page << 12), 1)];
    let events: Vec<_> =
        (0..50).map(|page| Event::Accesses { task: task(0, 0), accesses: load(page) }).collect();
    let mut bytes = tape_bytes(&Metadata::default(), &events, 1, Effort::Fast);
    let middle = bytes.len() / 3;
    bytes[middle..middle + 200].fill(0);
    let selection = Selection { instructions: Some(48..49), ..Selection::default() };
    let kept = events_of(&sliced(&open(&bytes).unwrap(), selection)).unwrap();
    assert_eq!(kept, [Event::Gap { instructions: 48 }, events[48].clone()]);
}

type Page = (ProcessId, u64);

/// Each reference's page, by the definition.
fn references(events: &[Event], size: u64) -> Vec<Page> {
    let pages = |(task, access): (Task, Access)| {
        let all =
            (access.address.0 / size..=access.last().0 / size).map(|page| (task.process, page));
        if access.descending { all.rev().collect() } else { all.collect::<Vec<_>>() }
    };
    let (mut all, mut accesses) = (Vec::new(), accesses_of(events).into_iter());
    while let Some(first) = accesses.next() {
        let second = first.1.alternates.then(|| pages(accesses.next().unwrap()));
        let both = [pages(first), second.unwrap_or_default()];
        let turns = 0..both[0].len().max(both[1].len());
        all.extend(turns.flat_map(|turn| both.iter().filter_map(move |pages| pages.get(turn))));
    }
    all
}

/// The pages that fault, in order.
fn faults(pages: &[Page], frames: usize, optimal: bool) -> Vec<Page> {
    let (mut resident, mut faults) = (Vec::new(), Vec::new());
    for (time, page) in pages.iter().enumerate() {
        if let Some(place) = resident.iter().position(|held| held == page) {
            resident.remove(place);
        } else {
            faults.push(*page);
            if resident.len() == frames {
                let wait =
                    |held| pages[time..].iter().position(|&p| p == held).unwrap_or(usize::MAX);
                let furthest =
                    (0..frames).filter(|_| optimal).max_by_key(|&place| wait(resident[place]));
                resident.remove(furthest.unwrap_or(0));
            }
        }
        resident.push(*page);
    }
    faults
}

#[test]
fn a_reduced_trace_faults_as_the_original_from_k_frames_up() {
    for seed in 0..24 {
        let (frames, size) = (1 + seed % 8, [4096, 8192, 3000][seed as usize % 3]);
        let trace = MemoryTrace::new(recorded(), sane_events(seed, 5));
        let reduce = NonZeroU64::new(frames).zip(NonZeroU64::new(size));
        let reduced = sliced(&trace, Selection { reduce, ..Selection::default() });
        assert_eq!(reduced.summary().unwrap().instructions, naive_counts(&trace.events)[0]);
        let [before, after] =
            [trace.events, events_of(&reduced).unwrap()].map(|e| references(&e, size));
        let promise = Reduction { frames, page_size: size, references: before.len() as u64 };
        assert_eq!(reduced.metadata().reduction, Some(promise));
        assert!(
            frames < 6 || after.len() < before.len() / 2,
            "{} of {}",
            after.len(),
            before.len()
        );
        for frames in frames as usize..frames as usize + 5 {
            assert_eq!(
                faults(&after, frames, false),
                faults(&before, frames, false),
                "seed {seed}"
            );
            assert_eq!(
                faults(&after, frames, true).len(),
                faults(&before, frames, true).len(),
                "seed {seed}"
            );
        }
        let part = Selection { instructions: Some(0..9), ..Selection::default() };
        assert!(Slice::new(&reduced, part).is_err());
    }
}

#[test]
fn a_loop_that_fits_reduces_to_its_first_and_last_turns() {
    let pages = (0..3000).map(|time| Access::new(AccessKind::Load, VirtAddr(time % 3 * 4096), 1));
    let reduce = NonZeroU64::new(3).zip(NonZeroU64::new(4096));
    let reduced =
        sliced(&MemoryTrace::of_accesses(pages), Selection { reduce, ..Selection::default() });
    let pages = references(&events_of(&reduced).unwrap(), 4096);
    assert_eq!(pages.iter().map(|page| page.1).collect::<Vec<_>>(), [0, 1, 2, 0, 1, 2]);
}

fn of_range(range: Range<u64>) -> Selection {
    Selection { instructions: Some(range), ..Selection::default() }
}

#[test]
fn a_slice_without_fetches_is_cut_by_its_counts() {
    let instruction =
        |at| [AccessKind::Fetch, AccessKind::Load].map(|kind| Access::new(kind, VirtAddr(at), 1));
    let trace = MemoryTrace::of_accesses((0..10_000).flat_map(instruction));
    let loads = sliced(&trace, Selection { kinds: vec![AccessKind::Load], ..Selection::default() });
    let part = sliced(&loads, of_range(5000..5001));
    let addresses = accesses_of(&events_of(&part).unwrap()).into_iter().map(|it| it.1.address.0);
    assert!(addresses.eq(4096..8192));
    let summary = part.summary().unwrap();
    assert_eq!([summary.instructions, summary.skipped_instructions], [4096, 4096]);
}

#[test]
fn counts_of_dropped_fetches_do_not_depend_on_chunks_or_marks() {
    let plain = sane_events(4, 9);
    let marked = plain.iter().flat_map(|event| [event.clone(), Event::Clock(Duration::ZERO)]);
    let tape =
        open(&tape_bytes(&recorded(), &marked.collect::<Vec<_>>(), 3, Effort::Fast)).unwrap();
    let selection = Selection { kinds: vec![AccessKind::Store], ..of_range(130..600) };
    let [a, b] = [&tape as &dyn Trace, &MemoryTrace::new(recorded(), plain)]
        .map(|trace| sliced(trace, selection.clone()).summary().unwrap());
    assert_eq!((a.instructions, a.digest), (470, b.digest));
}

#[test]
fn a_filtered_tape_is_cut_by_its_true_instructions() {
    let tape = open(&tape_bytes(&filtered(), &filtered_events(10), 5, Effort::Fast)).unwrap();
    let part = sliced(&tape, of_range(3500..6000));
    let summary = part.summary().unwrap();
    assert_eq!(
        [summary.instructions, summary.references, summary.skipped_instructions],
        [3000, 4500, 3000]
    );
    assert_eq!(summary.logged_touches, Some(3));
    let events = events_of(&part).unwrap();
    let pages = accesses_of(&events).into_iter().filter(|it| it.1.kind == AccessKind::Load);
    assert!(pages.map(|it| it.1.address.0 / 4096).eq(3..6));
    let clocks = events.iter().filter_map(|event| match event {
        Event::Clock(time) => Some(time.as_secs()),
        _ => None,
    });
    assert!(clocks.eq(1..=3));

    let reduce = NonZeroU64::new(600).zip(NonZeroU64::new(8192));
    let reduced = sliced(&tape, Selection { reduce, ..Selection::default() });
    assert_eq!(reduced.metadata().reduction.unwrap().references, 15_000);
    assert_eq!(reduced.summary().unwrap().instructions, 10_000);
    assert!(
        Slice::new(&tape, Selection { kinds: vec![AccessKind::Load], ..Selection::default() })
            .is_err()
    );
}

#[test]
fn a_slice_keeps_an_unknown_event_as_its_flags_say() {
    let fetch = Access::new(AccessKind::Fetch, VirtAddr(0), 1);
    let (state, of_task) = (UnknownEvent::STATE, UnknownEvent::OF_TASK);
    let turn = [
        Event::Accesses { task: task(0, 0), accesses: vec![fetch] },
        unknown(0, task(0, 0)),
        unknown(state, task(0, 0)),
        unknown(of_task, task(0, 0)),
        unknown(of_task, task(0, 1)),
    ];
    let events: Vec<_> = turn.iter().cycle().take(25).cloned().collect();
    let tape = open(&tape_bytes(&Metadata::default(), &events, 1, Effort::Fast)).unwrap();
    let part = sliced(&tape, Selection { threads: vec![ThreadId(0)], ..of_range(2..3) });
    let [fetch, _, state, own, _] = turn;
    let gap = Event::Gap { instructions: 2 };
    assert_eq!(events_of(&part).unwrap(), [state.clone(), state.clone(), gap, fetch, state, own]);
}

#[test]
fn a_range_of_time_widens_to_its_marks() {
    let of_time = |time| Selection { time: Some(time), ..Selection::default() };
    let (from, to) = (Duration::from_millis(3500), Duration::from_millis(5500));
    let filtered = MemoryTrace::new(filtered(), filtered_events(10));
    let mut exact = MemoryTrace::new(recorded(), filtered_events(10));
    exact.events.retain(|event| !matches!(event, Event::Counts(_) | Event::Phase(_)));
    for (trace, each) in [(filtered, 1000), (exact, 1)] {
        let tape = open(&tape_bytes(&trace.metadata, &trace.events, 5, Effort::Fast)).unwrap();
        for end in [to, Duration::from_secs(6)] {
            let part = sliced(&tape, of_time(from..end));
            let summary = part.summary().unwrap();
            assert_eq!([summary.skipped_instructions, summary.instructions], [3 * each; 2]);
            assert_eq!(summary.elapsed, Some(Duration::from_secs(3)));
            let loads = accesses_of(&events_of(&part).unwrap()).into_iter().skip(1).step_by(2);
            assert!(loads.map(|it| it.1.address.0 / 4096).eq(3..6));
        }
        assert!(Slice::new(&tape, of_time(Duration::from_secs(9)..Duration::MAX)).is_err());
    }
    let unmarked = MemoryTrace::new(recorded(), sane_events(1, 2));
    assert!(Slice::new(&unmarked, of_time(from..to)).is_err());
}

/// Each resident page of a slice, with its process.
fn resident_pages(tape: &tape::Tape) -> BTreeMap<(u32, u64), PageState> {
    let mut pages = BTreeMap::new();
    for event in events_of(tape).unwrap() {
        let Event::Resident(Residency { process, state, ranges }) = event else { continue };
        for page in ranges.iter().flat_map(|range| range.start.0 / 4096..range.end.0 / 4096) {
            assert_eq!(pages.insert((process.0, page), state), None);
        }
    }
    pages
}

#[test]
fn what_was_written_before_a_slice_is_resident_in_it() {
    for seed in 0..20 {
        let events = sane_events(seed, 6);
        let start = Rng::with_seed(seed).u64(1..naive_counts(&events)[0]);
        // All its memory is anonymous, and none is unmapped.
        let (mut written, mut walker, mut begun) = (BTreeMap::new(), Walker::default(), 0);
        for event in &events {
            let mut touch = |task: Task, access: Access, begun: u64| {
                let pages = access.address.0 / 4096..=access.last().0 / 4096;
                for page in pages.filter(|_| begun <= start && access.kind.stores()) {
                    written.insert((task.process.0, page), PageState::Private);
                }
            };
            let mut visit = |task, access: Access| {
                begun += u64::from(access.kind == AccessKind::Fetch);
                touch(task, access, begun);
            };
            walker.accesses(event, &mut visit).unwrap();
            match *event {
                Event::KernelAccess { task, kind, ref buffers } => {
                    visit(task, Access::new(kind, buffers[0].start, 100));
                }
                _ if begun > start => break,
                Event::ProcessStart { process, .. } => {
                    let inherited: Vec<_> = written.keys().map(|it| (process.0, it.1)).collect();
                    written.extend(inherited.into_iter().map(|page| (page, PageState::Private)));
                }
                Event::ProcessExit { process, .. } => written.retain(|it, _| it.0 != process.0),
                _ => {}
            }
        }
        let tape = open(&tape_bytes(&recorded(), &events, 4, Effort::Fast)).unwrap();
        let part = sliced(&tape, of_range(start..start + 5));
        assert_eq!(resident_pages(&part), written, "seed {seed}");
        assert_eq!(part.summary().unwrap().resident_private_bytes, 4096 * written.len() as u64);
        let cold = sliced(&tape, Selection { cold: true, ..of_range(start..start + 5) });
        assert!(resident_pages(&cold).is_empty());
    }
}

#[test]
fn resident_pages_follow_their_mappings() {
    use PageState::{Private, Shared, Swapped};
    let (who, process) = (task(0, 0), ProcessId(0));
    let pages = |from: u64, to: u64| range(from * 4096, to * 4096);
    let change = |change| Event::Space { process, change };
    let touch = |kind, page: u64, count: u64| Event::Accesses {
        task: who,
        accesses: vec![Access::new(kind, VirtAddr(page * 4096), count * 4096)],
    };
    let file = Backing::File { file: FileId(0), path: String::new(), offset: 0 };
    let mapping = |range, backing| Mapping::new(range, Protection::from_bits(7), backing);
    let events = vec![
        Event::ProcessStart { process, origin: Origin::Root, pid: 7 },
        Event::ThreadStart { task: who, tid: 7 },
        change(SpaceChange::Map(mapping(pages(0, 4), file.clone()))),
        change(SpaceChange::Map(Mapping { shared: true, ..mapping(pages(4, 6), file) })),
        change(SpaceChange::Map(mapping(pages(10, 20), Backing::Anonymous))),
        change(SpaceChange::Map(Mapping {
            populate: true,
            ..mapping(pages(40, 41), Backing::Heap)
        })),
        Event::Resident(Residency::new(process, Swapped, vec![pages(18, 20)])),
        touch(AccessKind::Fetch, 0, 1),
        touch(AccessKind::Store, 2, 1),
        touch(AccessKind::Store, 4, 1),
        touch(AccessKind::Store, 10, 5),
        touch(AccessKind::Load, 15, 4),
        change(SpaceChange::Unmap(pages(10, 11))),
        change(SpaceChange::Advise(pages(11, 12), Advice::DontNeed)),
        change(SpaceChange::Advise(pages(12, 13), Advice::WipeOnFork)),
        change(SpaceChange::Remap { from: pages(14, 15), to: pages(30, 33), keep_source: false }),
        Event::ProcessStart { process: ProcessId(1), origin: Origin::Fork(process), pid: 8 },
        Event::ThreadStart { task: task(1, 1), tid: 8 },
        Event::ProcessStart { process: ProcessId(2), origin: Origin::SharedSpace(process), pid: 9 },
        touch(AccessKind::Fetch, 1, 1),
        Event::Accesses {
            task: task(1, 1),
            accesses: vec![Access::new(AccessKind::Fetch, VirtAddr(0), 1)],
        },
    ];
    let trace = MemoryTrace::new(recorded(), events);
    let of_both = [(0, Shared), (2, Private), (4, Shared), (13, Private), (18, Private)];
    let of_both = of_both.into_iter().chain([(19, Swapped), (30, Private), (40, Private)]);
    let mut expected: BTreeMap<_, _> =
        of_both.flat_map(|(page, state)| [((0, page), state), ((1, page), state)]).collect();
    expected.insert((0, 12), Private);
    let part = sliced(&trace, of_range(1..3));
    assert_eq!(resident_pages(&part), expected);
    let Summary { resident_bytes, swapped_bytes, .. } = part.summary().unwrap();
    assert_eq!([resident_bytes, swapped_bytes], [15 * 4096, 2 * 4096]);

    expected.retain(|&(process, _), _| process == 1);
    let of_child = Selection { threads: vec![ThreadId(1)], ..of_range(1..3) };
    assert_eq!(resident_pages(&sliced(&trace, of_child)), expected);
}
