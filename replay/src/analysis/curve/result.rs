//! A fault curve and what is read off it.

use serde::Serialize;

use crate::cost::{Requests, Work};
use crate::{CostModel, Counts, PageSize};

/// How a curve was found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Exactly and for every size, from stack distances.
    #[default]
    OnePass,
    /// Exactly, by a replay at each size.
    Replays,
    /// From a sample of the pages.
    Sampled,
}

/// The faults in one size of memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CurvePoint {
    /// The size.
    pub frames: u64,
    /// The faults, first touches included.
    pub faults: u64,
    /// Half the width of a 95% confidence interval for `faults`, if they are an estimate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<u64>,
}

impl CurvePoint {
    /// An exact count.
    pub fn new(frames: u64, faults: u64) -> Self {
        Self { frames, faults, error: None }
    }
}

/// Belady's anomaly: more memory gave more faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Anomaly {
    /// The smaller memory.
    pub from: CurvePoint,
    /// The next larger one, with more faults.
    pub to: CurvePoint,
}

/// The least memory that meets a target.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// The target, in words.
    pub target: String,
    /// The memory, unless no amount meets the target.
    pub frames: Option<u64>,
    /// The fault rate or slowdown with that memory, or else with unlimited memory.
    pub achieved: f64,
}

/// Faults against memory, for one policy and page size.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Curve {
    /// The policy, with its parameters.
    pub policy: String,
    /// Bytes in a page.
    pub page_size: u64,
    /// How it was found.
    pub method: Method,
    /// References in the trace.
    pub references: u64,
    /// The faults that no amount of memory avoids.
    pub cold_faults: u64,
    /// The most pages that were alive at one time. More frames than this change nothing.
    pub footprint: u64,
    /// Pages that were in memory or in swap when a window opened, if the trace tells of any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preloaded_pages: Option<u64>,
    /// Those of them that were never referenced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untouched_pages: Option<u64>,
    /// The references of the warm-up, which are not among `references`.
    #[serde(skip)]
    pub warmup: u64,
    /// The least memory that pinned pages allow. Smaller sizes have no point.
    pub least_frames: u64,
    /// By rising size.
    #[serde(skip)]
    pub points: Vec<CurvePoint>,
    /// The sizes at which a steep fall ends, by rising size.
    pub knees: Vec<CurvePoint>,
    /// Each rise between neighbouring points.
    pub anomalies: Vec<Anomaly>,
    /// One for each target.
    pub targets: Vec<Answer>,
    /// What a reader should know about how it was found.
    pub notes: Vec<String>,
    /// On a trace that leaves out hits, the least size whose faults are usable. Knees, anomalies
    /// and targets are not sought below it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usable_from: Option<u64>,
    /// What a pass that had to do without replays could not follow. This is for pagetape's own
    /// crates, and may change in any release.
    #[doc(hidden)]
    #[serde(skip)]
    pub estimates: Vec<String>,
    #[serde(skip)]
    pub(super) work: Option<WorkBySize>,
}

impl Curve {
    /// The least size that can run and whose faults are usable.
    pub fn least_usable(&self) -> u64 {
        self.least_frames.max(self.usable_from.unwrap_or(1))
    }

    /// The faults in `frames`, or in the nearest smaller size that has a point.
    pub fn faults_in(&self, frames: u64) -> Option<u64> {
        let beyond = self.points.partition_point(|point| point.frames <= frames);
        Some(self.points[beyond.checked_sub(1)?].faults)
    }

    /// The faults, write-backs and time in `frames`, if the pass was priced.
    pub(super) fn counts_in(&self, frames: u64, cost: &CostModel) -> Option<Counts> {
        let (by_size, faults) = (self.work.as_ref()?, self.faults_in(frames)?);
        let size = if frames < self.footprint { frames - by_size.pinned } else { self.footprint };
        let at = |counts: &[u64]| counts.get(size as usize).copied().unwrap_or(0);
        let (unread, victims) = (at(&by_size.unread), at(&by_size.victims));
        let reads = faults.saturating_sub(unread);
        let work = Work {
            reads: Requests { count: reads, pages: reads },
            writes: Requests {
                count: victims + at(&by_size.syncs),
                pages: victims + at(&by_size.synced),
            },
            filled: unread + at(&by_size.copies_read),
            ..Work::default()
        };
        let mut counts = Counts {
            references: self.references,
            faults,
            cold_faults: self.cold_faults,
            writebacks: work.writes.pages,
            footprint_pages: self.footprint,
            ..Counts::default()
        };
        counts.cost = cost.price(&counts, &work, PageSize::new(self.page_size).ok()?);
        Some(counts)
    }
}

/// What LRU does besides faulting, by size of memory.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct WorkBySize {
    /// Faults that read nothing, and copies that had to read.
    pub unread: Vec<u64>,
    pub copies_read: Vec<u64>,
    /// Dirty victims.
    pub victims: Vec<u64>,
    /// The pages and the requests of `msync`.
    pub synced: Vec<u64>,
    pub syncs: Vec<u64>,
    /// Whether replays would give the very same.
    pub is_exact: bool,
    /// Frames that the sizes here leave out.
    pub pinned: u64,
}

/// What a pass found.
#[derive(Debug, Default)]
pub(super) struct Measured {
    /// By rising size. The last holds for all larger sizes.
    pub points: Vec<CurvePoint>,
    pub cold_faults: u64,
    /// The pass tells nothing of smaller memories than this.
    pub valid_from: u64,
    /// Pinned pages allow no smaller one than this.
    pub least_frames: u64,
    pub work: Option<WorkBySize>,
    pub estimates: Vec<String>,
}
