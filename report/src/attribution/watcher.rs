//! Charges a replay's misses to the places and the code that caused them.

use pagetape_formats::{Advice, Event, ProcessId, Residency, SpaceChange};
use pagetape_replay::{Observed, Observer, PageSize};
use rustc_hash::{FxHashMap, FxHashSet};

use super::table::Metric;
use crate::names::{Layout, Names, RegionId};
use crate::tally::{Code, Known, Tally};

/// An aligned stretch that one huge page could cover.
pub(crate) type Stretch = (ProcessId, RegionId, u64);

/// More stretches of resident memory than these 8 TiB are not followed.
const MOST_RESIDENT: usize = 1 << 22;

pub(crate) struct Watcher<'a> {
    metric: Metric,
    /// With names, variables are counted too.
    names: Option<&'a Names>,
    pub layout: Layout,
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
}

impl<'a> Watcher<'a> {
    pub fn new(names: Option<&'a Names>, metric: Metric) -> Self {
        let (layout, tally, first_touches, resident, huge, advised) = Default::default();
        let resident_stretches = 0;
        Self {
            metric,
            names,
            layout,
            tally,
            first_touches,
            resident,
            resident_stretches,
            huge,
            advised,
        }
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
            Metric::References => true,
        };
        if !counts || !seen.counted {
            return;
        }
        let (process, address) = (seen.task.process, seen.address.0);
        let code = match seen.instruction {
            Some(instruction) => Code::at(&mut self.layout, process, instruction.0),
            None => Code::Unknown,
        };
        let region = self.layout.find(process, address);
        self.tally.add_code(code, 1);
        self.tally.add_region(region, 1);
        if let Some(names) = self.names {
            self.tally.add_variable(Known { layout: &self.layout, names }, region, address, 1);
        }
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
