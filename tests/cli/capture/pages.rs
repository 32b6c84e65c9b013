//! Holds the pages engine against exact tapes, and against the definition of its filter.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU64;

use pagetape_formats::{Access, AccessKind, Event, Trace, Walker, filter};

use crate::support::recording::Recording;
use crate::support::{sample, static_sample};

/// A page, and whether the touch writes it.
type Touch = (u64, bool);

fn touches(access: &Access) -> impl Iterator<Item = Touch> {
    let writes = access.kind.stores();
    (access.address.0 >> 12..=access.last().0 >> 12).map(move |page| (page, writes))
}

/// For each process, the first touch and the first write of each page in order, with the instruction.
fn first_touches(recording: &Recording) -> BTreeMap<u32, Vec<(Touch, u64)>> {
    let (mut firsts, mut seen, mut instruction) =
        (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new(), 0);
    for (task, access) in recording.accesses() {
        instruction = if access.kind == AccessKind::Fetch { access.address.0 } else { instruction };
        for (page, writes) in touches(&access) {
            if seen.insert((task.process, page, writes)) {
                seen.insert((task.process, page, false));
                firsts.entry(task.process.0).or_default().push(((page, writes), instruction));
            }
        }
    }
    firsts
}

pub fn assert_same_pages_and_counts(exact: &Recording, filtered: &Recording) {
    for (expected, found) in first_touches(exact).values().zip(first_touches(filtered).values()) {
        let at = expected.iter().zip(found).take_while(|(a, b)| a == b).count();
        assert!(
            expected == found,
            "first touch {at}: {:x?} and not {:x?}",
            found.get(at),
            expected.get(at)
        );
    }
    let counts = |recording: &Recording| {
        let summary = recording.tape.summary().unwrap();
        [summary.instructions, summary.loads, summary.stores, summary.references, summary.pages]
    };
    assert_eq!(counts(filtered), counts(exact));
}

/// The phases of a trace of one thread: the instructions up to each one's end, and what it logged.
fn phases(trace: &dyn Trace) -> Vec<(usize, BTreeSet<Touch>)> {
    let (mut phases, mut walker) = (vec![(0, BTreeSet::new())], Walker::default());
    for event in trace.events().unwrap().map(Result::unwrap) {
        let (end, logged) = phases.last_mut().unwrap();
        walker.accesses(&event, |_, access| logged.extend(touches(&access))).unwrap();
        match event {
            Event::Counts(counts) => *end += counts.instructions as usize,
            Event::Phase(_) => {
                let end = *end;
                phases.push((end, BTreeSet::new()));
            }
            _ => {}
        }
    }
    phases
}

#[test]
fn each_phase_logs_what_the_exact_tape_touches_in_it() {
    // A phase that ends inside a block is counted as ending before it.
    const BLOCK: usize = 96;
    let program = static_sample("random-access");
    let command = [program.to_str().unwrap(), "200", "20000"];
    let exact = Recording::of(&[], &command);
    let accesses: Vec<_> = exact.accesses().into_iter().map(|(_, access)| access).collect();
    let instructions: Vec<_> =
        accesses.chunk_by(|_, next| next.kind != AccessKind::Fetch).collect();
    let touched = |start: usize, end: usize| -> BTreeSet<Touch> {
        let stretch = &instructions[start.min(end)..end.min(instructions.len())];
        stretch.iter().flat_map(|all| all.iter().flat_map(touches)).collect()
    };
    let found = phases(&Recording::of(&["--engine", "pages", "--window", "64"], &command).tape);
    let mut start = 0;
    for (end, logged) in &found {
        let pages: BTreeSet<_> = logged.iter().map(|touch| touch.0).collect();
        assert!(
            pages.len() <= 64 && logged.is_subset(&touched(start, end + BLOCK)),
            "the phase at {start}"
        );
        for (page, writes) in touched(start + BLOCK, *end) {
            assert!(
                pages.contains(&page) && (!writes || logged.contains(&(page, true))),
                "{page:#x} after {start}"
            );
        }
        start = *end;
    }
    assert_eq!(start, instructions.len());
    let defined = phases(&filter::filtered(&exact.tape, NonZeroU64::new(64).unwrap()).unwrap());
    assert!(
        defined.len() > 100 && found.len().abs_diff(defined.len()) < defined.len() / 5,
        "{} phases",
        found.len()
    );
}

#[test]
fn windows_open_and_close_on_the_instruction() {
    let program = static_sample("loop-scan");
    let command = [program.to_str().unwrap(), "64", "4000"];
    let flags = ["--skip", "300001", "--limit", "70007"];
    let filtered = Recording::of(&[&flags[..], &["--engine", "pages"]].concat(), &command);
    assert_same_pages_and_counts(&Recording::of(&flags, &command), &filtered);
    assert_eq!(filtered.tape.summary().unwrap().instructions, 70007);
}

#[test]
fn a_page_is_logged_again_after_it_is_discarded_and_a_hot_one_never_looks_cold() {
    let recording = Recording::of(&["--engine", "pages"], &[sample("capture/hot-beside-cold")]);
    let stderr = recording.stderr();
    let [discarded, hot] =
        [0, 1].map(|at| stderr.split(' ').nth(at).unwrap().parse::<u64>().unwrap());
    let accesses = recording.accesses();
    let stores = |address| {
        accesses.iter().filter(|(_, it)| it.address.0 == address && it.kind.stores()).count()
    };
    assert_eq!(stores(discarded), 5);
    assert!(stores(hot) >= 10, "{}", stores(hot));
}

#[test]
fn a_full_code_cache_loses_no_page() {
    let command = [sample("capture/code/much-code")];
    let filtered = Recording::of(&["--engine", "pages", "--code-cache", "256K"], &command);
    assert_same_pages_and_counts(&Recording::of(&[], &command), &filtered);
}
