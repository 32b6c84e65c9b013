//! What to ask of a curve.

use super::target::{Rate, Target};
use crate::policy::PolicySpec;
use crate::{CostModel, MemorySize};

/// Which curves to find, and what to read off them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CurveOptions {
    /// One curve for each.
    pub policies: Vec<PolicySpec>,
    /// The sizes to give. If there are none, one pass gives every size up to the footprint, and
    /// replays give up to 64. Unlimited memory is given as the footprint.
    pub sizes: Vec<MemorySize>,
    /// Bounds for which to find the least memory.
    pub targets: Vec<Target>,
    /// Estimates `lru` and `opt` from this share of the pages.
    pub sample: Option<Rate>,
    /// What a slowdown is measured by.
    pub cost: CostModel,
    /// The most threads that replays use; 0 for all.
    pub jobs: usize,
}

impl CurveOptions {
    /// The whole exact curve of each policy.
    pub fn new(policies: Vec<PolicySpec>) -> Self {
        let (sizes, targets, sample, cost, jobs) = Default::default();
        Self { policies, sizes, targets, sample, cost, jobs }
    }
}
