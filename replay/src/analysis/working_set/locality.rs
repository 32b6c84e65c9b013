//! Finds changes of locality in a working set's fault rate.

use super::result::{LocalityChange, Sample};

/// A stretch belongs to a burst if it has more than this many times the median's faults.
const BURST: u64 = 3;
/// A burst is a change if its faults beyond the median are one in this many of the set before it.
const RENEWED: u64 = 4;
const LEAST_FAULTS: u64 = 4;

/// The bursts that renewed much of the set. The one that first fills it is none of them.
pub(super) fn changes(samples: &[Sample]) -> Vec<LocalityChange> {
    let mut faults: Vec<u64> = samples.iter().map(|sample| sample.faults).collect();
    faults.sort_unstable();
    let Some(&median) = faults.get(faults.len() / 2) else { return Vec::new() };
    let busy: Vec<usize> =
        (0..samples.len()).filter(|&index| samples[index].faults > BURST * median).collect();
    // A burst tails off unevenly, so one quiet stretch does not end it.
    let bursts = busy.chunk_by(|earlier, later| later - earlier <= 2);
    let change = |burst: &[usize]| {
        let (first, last) = (burst[0], burst[burst.len() - 1]);
        let before = samples[first.checked_sub(1)?];
        let faults: u64 = samples[first..=last].iter().map(|sample| sample.faults).sum();
        let excess = faults.saturating_sub(median * (last - first + 1) as u64);
        (excess >= LEAST_FAULTS.max(before.pages / RENEWED)).then_some(LocalityChange {
            start: before.time,
            end: samples[last].time,
            faults,
        })
    };
    bursts.filter_map(change).collect()
}
