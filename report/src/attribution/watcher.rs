//! Charges a replay's misses to the places and the code that caused them.

use pagetape_formats::{Advice, Event, ProcessId, Residency, SpaceChange};
use pagetape_replay::internal::Site;
use pagetape_replay::{Observed, Observer, PageSize};
use rustc_hash::{FxHashMap, FxHashSet};

use super::table::Metric;
use crate::causes::Tracker;
use crate::names::{Layout, Names, RegionId};
use crate::remedy::Misses;
use crate::tally::{Known, Tally};

/// An aligned stretch that one huge page could cover.
pub(crate) type Stretch = (ProcessId, RegionId, u64);

/// More stretches of resident memory than these 8 TiB are not followed.
const MOST_RESIDENT: usize = 1 << 22;

pub(crate) struct Watcher<'a> {
    metric: Metric,
    /// With names, variables and sections are counted too.
    names: Option<&'a Names>,
    pub layout: Layout,
    /// Whether stacks and allocations are followed, as they are at first.
    pub follows_causes: bool,
    pub tracker: Tracker,
    pub tally: Tally,
    /// First touches in each stretch.
    pub first_touches: FxHashMap<Stretch, u64>,
    /// The bytes of each that held something when a window opened.
    pub resident: FxHashMap<Stretch, u64>,
    resident_stretches: usize,
    /// The stretches that had a huge page.
    pub huge: FxHashSet<Stretch>,
    /// The regions for which the program asked for huge pages.
    pub advised: FxHashSet<RegionId>,
    pub misses: Misses,
}

impl<'a> Watcher<'a> {
    pub fn new(names: Option<&'a Names>, metric: Metric) -> Self {
        let (layout, tally, first_touches, resident, huge, advised) = Default::default();
        let resident_stretches = 0;
        Self {
            metric,
            names,
            layout,
            follows_causes: true,
            tracker: Tracker::default(),
            tally,
            first_touches,
            resident,
            resident_stretches,
            huge,
            advised,
            misses: Misses::default(),
        }
    }

    /// One that only tells regions and instructions, which is faster.
    pub fn without_causes(self) -> Self {
        Self { follows_causes: false, ..self }
    }

    fn note_resident(&mut self, Residency { process, ranges, .. }: &Residency) {
        for range in ranges {
            let mut start = range.start.0;
            while start < range.end.0 && self.resident_stretches < MOST_RESIDENT {
                let end = (start | (PageSize::HUGE.bytes() - 1)).saturating_add(1).min(range.end.0);
                let region = self.layout.find(*process, start);
                let stretch = (*process, region, PageSize::HUGE.page_of(start));
                *self.resident.entry(stretch).or_default() += end - start;
                (start, self.resident_stretches) = (end, self.resident_stretches + 1);
            }
        }
    }
}

impl Observer for Watcher<'_> {
    fn reference(&mut self, seen: &Observed) {
        let counts = match self.metric {
            Metric::Faults => seen.fault,
            Metric::Walks => seen.walk,
            _ => true,
        };
        if !counts || !seen.counted {
            return;
        }
        let (process, address) = (seen.task.process, seen.address.0);
        let instruction = seen.instruction.map_or(Site::UNKNOWN, |it| it.0);
        let reference = Site { time: seen.time, address, instruction, is_populated: false };
        let cause = self.tracker.cause(&mut self.layout, seen.task, &reference);
        let region = cause.region;
        self.tally.add_cause(cause, 1);
        if let Some(names) = self.names {
            self.tally.add_variable(Known { layout: &self.layout, names }, region, address, 1);
        }
        self.misses.add(region, cause.code, seen);
        let stretch = (process, region, PageSize::HUGE.page_of(address));
        if seen.cold {
            *self.first_touches.entry(stretch).or_default() += 1;
        }
        // Memory that was resident became a huge page before any reference to it.
        if seen.promoted || seen.huge && self.resident.contains_key(&stretch) {
            self.huge.insert(stretch);
        }
    }

    fn wants_hits(&self) -> bool {
        self.metric == Metric::References
    }

    fn event(&mut self, event: &Event) {
        if self.follows_causes {
            self.tracker.observe(event, &mut self.layout);
        }
        self.layout.observe(event);
        if let Event::Resident(residency) = event {
            self.note_resident(residency);
        }
        if let Event::Space { process, change: SpaceChange::Advise(range, Advice::HugePage) } =
            event
        {
            self.advised.insert(self.layout.find(*process, range.start.0));
        }
    }
}
