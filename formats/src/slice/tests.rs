use std::num::NonZeroU64;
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
    assert!(clocks.eq(3..=6));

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
