//! LRU's one pass, when more than its faults is wanted.

use pagetape_formats::{Event, Task};
use rustc_hash::FxHashSet;

use super::lru::LruStack;
use super::result::{CurvePoint, Measured};
use super::stack::{Distances, OnePass};
use super::traffic::Traffic;
use crate::stream::{Batch, Change, PageChange, Segment, Site, SiteFinder};
use crate::{PageId, Result};

/// Is told of the references that fault under LRU in large memories.
pub trait DistanceObserver: Send {
    /// The least distance that it wants to hear of now.
    fn least_distance(&self) -> u32;

    /// A reference that hits only in `distance` frames or more, or with `None`, in no memory.
    /// Those of the warm-up are left out.
    fn reference(&mut self, task: Task, site: Site, distance: Option<u32>);

    /// As [`Observer::event`](crate::Observer::event).
    fn event(&mut self, event: &Event);
}

pub(super) struct PricedLru<'a> {
    distances: Distances<LruStack>,
    traffic: Traffic,
    /// With one, the pass is the only one, and goes on past what it cannot follow.
    observer: Option<&'a mut dyn DistanceObserver>,
    is_warm: bool,
    pinned: FxHashSet<PageId>,
    most_pinned: usize,
    /// What it went past, other than pins.
    ignored: Option<&'static str>,
}

impl<'a> PricedLru<'a> {
    pub fn new(
        is_flat: bool,
        is_warm: bool,
        observer: Option<&'a mut dyn DistanceObserver>,
    ) -> Self {
        let (distances, pinned, most_pinned, ignored) = Default::default();
        let traffic = Traffic::new(is_flat);
        Self { distances, traffic, observer, is_warm, pinned, most_pinned, ignored }
    }

    fn change(&mut self, change: &Change) {
        self.traffic.change(change, &self.distances.stack);
        self.distances.apply(change);
        self.is_warm |= matches!(change, Change::Warm { .. });
        let Some(observer) = &mut self.observer else { return };
        let obstacle = self.distances.obstacle.take();
        match change {
            Change::Event(event) => observer.event(event),
            Change::Page(PageChange::Pin(page)) => {
                self.pinned.insert(*page);
                self.most_pinned = self.most_pinned.max(self.pinned.len());
            }
            Change::Page(PageChange::Unpin(page) | PageChange::Free(page)) => {
                self.pinned.remove(page);
            }
            _ => self.ignored = obstacle.or(self.ignored),
        }
    }

    fn tell_observer(&mut self, batch: &Batch, segment: &Segment, sites: &mut SiteFinder) {
        let Some(observer) = self.observer.as_mut().filter(|_| self.is_warm) else { return };
        let least = observer.least_distance();
        for deep in self.distances.stack.deep() {
            let distance = (deep.distance > 0).then_some(deep.distance);
            if distance.is_none_or(|distance| distance >= least) {
                observer.reference(segment.task(), sites.site(&batch.sites, deep.at), distance);
            }
        }
    }

    /// Pinned pages stay in the stack, so a memory with as many frames more has at most its faults.
    fn add_pins(&self, measured: &mut Measured, footprint: u64) {
        let pinned = self.most_pinned as u64;
        measured.points.iter_mut().for_each(|point| point.frames += pinned);
        measured.points.retain(|point| point.frames < footprint);
        measured.points.push(CurvePoint::new(footprint, measured.cold_faults));
        measured.work.iter_mut().for_each(|work| work.pinned = pinned);
        measured.least_frames = measured.points[0].frames;
        measured.estimates.push(format!(
            "the program locks up to {pinned} pages, which were added to every size of memory"
        ));
    }
}

impl OnePass for PricedLru<'_> {
    fn take(&mut self, batch: &Batch) -> Result<()> {
        self.distances.grow(batch.pages());
        self.traffic.grow(batch.pages());
        let mut sites = SiteFinder::default();
        for segment in batch.segments() {
            if self.distances.obstacle.is_some() {
                break;
            }
            segment.changes.iter().for_each(|change| self.change(change));
            self.traffic.start_segment(&segment, &self.distances.stack);
            self.distances.count(&segment);
            self.traffic.segment(&segment, self.distances.stack.deep());
            self.tell_observer(batch, &segment, &mut sites);
        }
        Ok(())
    }

    fn finish(&mut self, footprint: u64) -> Result<Measured, &'static str> {
        let mut measured = self.distances.finish(footprint)?;
        measured.work = Some(self.traffic.finish(&self.distances.stack));
        if self.most_pinned > 0 {
            self.add_pins(&mut measured, footprint);
        }
        let note = |what| format!("the program {what}, which the figures for memory leave out");
        measured.estimates.extend(self.ignored.map(note));
        Ok(measured)
    }
}
