//! Counts the stack distances of a stream, which give the faults at every size.

use pagetape_formats::PageState;

use super::result::{CurvePoint, Measured};
use super::sample::Sampler;
use crate::Result;
use crate::stream::{Batch, Change, PageChange, Segment};

/// A policy under which a memory always holds what any smaller one would.
pub(super) trait Stack: Default + Send {
    /// Whether it may evict a page that was only just referenced.
    const EVICTS_RECENT_PAGES: bool;

    /// Page ids are below `pages` from now on.
    fn grow(&mut self, pages: usize);

    /// References a page, and gives the least frames in which that hits, if any.
    fn touch(&mut self, page: usize) -> Option<u32>;

    /// Takes a segment's references, and counts each at its distance, or at 0 if it has none.
    /// Repeats hit in any memory, so the count at 1 need not be right.
    fn count(&mut self, segment: &Segment, counts: &mut [u64]) {
        segment.for_each(
            #[inline(always)]
            |used| counts[self.touch(used.page.index()).unwrap_or(0) as usize] += 1,
        );
    }

    fn free(&mut self, page: usize);
}

pub(super) trait OnePass: Send {
    fn take(&mut self, batch: &Batch) -> Result<()>;

    /// The curve up to `footprint`, or else what in the trace makes one pass impossible.
    fn finish(&mut self, footprint: u64) -> Result<Measured, &'static str>;
}

#[derive(Debug, Default)]
pub(super) struct Distances<S> {
    pub stack: S,
    /// How many references had each distance. 0 stands for none.
    counts: Vec<u64>,
    sampler: Option<Sampler>,
    /// The pages that the kernel's transfer has pinned so far, if there is one.
    transfer: Option<Vec<usize>>,
    largest_transfer: usize,
    pub obstacle: Option<&'static str>,
}

impl<S: Stack> Distances<S> {
    pub fn new(sample: Option<f64>) -> Self {
        Self { sampler: sample.map(Sampler::new), ..Self::default() }
    }

    pub fn grow(&mut self, pages: usize) {
        self.stack.grow(pages);
        self.counts.resize(pages + 2, 0);
    }

    pub fn apply(&mut self, change: &Change) {
        match change {
            Change::Page(PageChange::Free(page)) => {
                self.stack.free(page.index());
                self.transfer.iter_mut().for_each(|pages| pages.retain(|&at| at != page.index()));
            }
            Change::Preload { page, state } => {
                let is_followed =
                    self.sampler.as_ref().is_none_or(|it| it.group_of(*page).is_some());
                if is_followed && *state != PageState::Swapped {
                    self.stack.touch(page.index());
                }
            }
            Change::Page(PageChange::Pin(_)) => self.obstacle = Some("pins pages"),
            Change::Prefetch(_) => self.obstacle = Some("has pages read in before their use"),
            Change::PageOut(_) => self.obstacle = Some("has pages evicted on request"),
            Change::Join { .. } => self.obstacle = Some("has huge pages"),
            Change::Buffer if S::EVICTS_RECENT_PAGES && self.sampler.is_none() => {
                self.transfer.get_or_insert_default();
            }
            Change::EndTransfer => self.end_transfer(),
            Change::Warm { .. } => {
                self.counts.fill(0);
                self.sampler.iter_mut().for_each(Sampler::reset);
            }
            _ => {}
        }
    }

    /// Pinning a transfer's pages comes to the same as referencing them all again at its end,
    /// in any memory that holds them all.
    fn end_transfer(&mut self) {
        let Some(mut pages) = self.transfer.take() else { return };
        pages.sort_unstable();
        pages.dedup();
        self.largest_transfer = self.largest_transfer.max(pages.len());
        for page in pages {
            self.stack.touch(page);
        }
    }

    pub fn count(&mut self, segment: &Segment) {
        let Self { stack, counts, .. } = self;
        if let Some(sampler) = &mut self.sampler {
            return segment.for_each(|used| {
                if let Some(group) = sampler.group_of(used.page) {
                    sampler.count(group, stack.touch(used.page.index()));
                }
            });
        }
        stack.count(segment, counts);
        if let Some(pages) = &mut self.transfer {
            segment.for_each(|used| pages.push(used.page.index()));
        }
    }
}

impl<S: Stack> OnePass for Distances<S> {
    fn take(&mut self, batch: &Batch) -> Result<()> {
        self.grow(batch.pages());
        for segment in batch.segments() {
            if self.obstacle.is_some() {
                break;
            }
            segment.changes.iter().for_each(|change| self.apply(change));
            self.count(&segment);
        }
        Ok(())
    }

    fn finish(&mut self, footprint: u64) -> Result<Measured, &'static str> {
        if let Some(obstacle) = self.obstacle {
            return Err(obstacle);
        }
        if let Some(sampler) = &self.sampler {
            return Ok(sampler.estimate(footprint));
        }
        let mut faults: u64 = self.counts.iter().sum();
        let point = |frames: u64| {
            faults -= self.counts.get(frames as usize).unwrap_or(&0);
            CurvePoint::new(frames, faults)
        };
        let mut points: Vec<_> = (1..=footprint).map(point).collect();
        let valid_from = self.largest_transfer.clamp(1, points.len());
        points.drain(..valid_from - 1);
        let cold_faults = self.counts.first().copied().unwrap_or(0);
        Ok(Measured { points, cold_faults, valid_from: valid_from as u64, ..Measured::default() })
    }
}
