//! A fault curve and what is read off it.

use serde::Serialize;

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
}

/// What a pass found.
#[derive(Debug)]
pub(super) struct Measured {
    /// By rising size. The last holds for all larger sizes.
    pub points: Vec<CurvePoint>,
    pub cold_faults: u64,
    /// The pass tells nothing of smaller memories than this.
    pub valid_from: u64,
}
