//! Charges LRU's faults to their causes before the size of memory is known.

use std::collections::BTreeMap;

use pagetape_formats::{Event, Task};
use pagetape_replay::analysis::DistanceObserver;
use pagetape_replay::internal::Site;

use crate::causes::Tracker;
use crate::names::{Layout, Names};
use crate::tally::Tally;

/// Sizes are told apart by this many of their leading bits.
const PRECISION: u32 = 4;

/// The largest size up to `frames` whose faults can be told.
fn rounded(frames: u32) -> u32 {
    let dropped = (u32::BITS - frames.leading_zeros()).saturating_sub(PRECISION);
    frames >> dropped << dropped
}

/// The size that will be asked about is half the longest distance. That only grows, so whatever
/// hits in less can be forgotten.
#[derive(Default)]
pub(crate) struct Refaults {
    pub layout: Layout,
    pub names: Names,
    pub tracker: Tracker,
    /// By the largest size in which they fault.
    tallies: BTreeMap<u32, Tally>,
    least_size: u32,
}

impl Refaults {
    /// For sizes from `frames` up.
    pub fn new(frames: u64) -> Self {
        Self { least_size: rounded(frames.try_into().unwrap_or(u32::MAX)), ..Self::default() }
    }

    /// The size nearest to `frames` whose faults are known, and those faults.
    pub fn near(&self, frames: u64) -> (u64, Tally) {
        let size = rounded(frames.try_into().unwrap_or(u32::MAX)).max(self.least_size);
        let mut all = Tally::default();
        self.tallies.range(size..).for_each(|(_, tally)| all.add(tally));
        (size.into(), all)
    }
}

impl DistanceObserver for Refaults {
    fn least_distance(&self) -> u32 {
        self.least_size.saturating_add(1)
    }

    fn reference(&mut self, task: Task, site: Site, distance: Option<u32>) {
        if let Some(half) = distance.map(|it| rounded(it / 2)).filter(|&it| it > self.least_size) {
            (self.least_size, self.tallies) = (half, self.tallies.split_off(&half));
        }
        let tally =
            self.tallies.entry(distance.map_or(u32::MAX, |it| rounded(it - 1))).or_default();
        tally.add_cause(self.tracker.cause(&mut self.layout, task, &site), 1);
    }

    fn event(&mut self, event: &Event) {
        self.tracker.observe(event, &mut self.layout);
        self.layout.observe(event);
        self.names.observe(event);
    }
}
