//! The points that take a replay each.

use pagetape_formats::Trace;

use super::options::CurveOptions;
use crate::pipeline::Lookahead;
use crate::policy::PolicySpec;
use crate::simulate::replay_knowing;
use crate::{Config, Counts, Error, Frames, Outcome, Result, View};

/// A footprint up to this is replayed at every size.
const EVERY_SIZE: u64 = 64;
/// Otherwise the sizes go down from the footprint by this many halvings, in steps of a third,
const HALVINGS: i32 = 7;
/// and by this many equal steps.
const EQUAL_STEPS: u64 = 8;

pub(super) struct Replayer<'a> {
    pub trace: Option<&'a dyn Trace>,
    pub view: &'a View,
    pub options: &'a CurveOptions,
    pub known: Vec<Lookahead>,
}

impl Replayer<'_> {
    /// Replays all of `wanted` from one decoding.
    pub fn run(&mut self, wanted: Vec<(&PolicySpec, Frames)>) -> Result<Vec<Outcome>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let config = |(policy, frames): (&PolicySpec, Frames)| Config {
            view: self.view.clone(),
            cost: self.options.cost.clone(),
            ..Config::new(policy.clone(), frames)
        };
        let configs: Vec<Config> = wanted.into_iter().map(config).collect();
        let trace = self.trace.ok_or_else(|| {
            Error::Invalid(format!(
                "one pass cannot tell all that was asked of the curve of {}: \
                 record a tape, and analyse that",
                configs[0].policy
            ))
        })?;
        let runs = configs.iter().map(|config| (config, None)).collect();
        replay_knowing(trace, runs, self.options.jobs, &mut self.known)
    }

    /// The counts in unlimited memory.
    pub fn ample(&mut self, policy: &PolicySpec) -> Result<Counts> {
        let outcome = self.run(vec![(policy, Frames::UNLIMITED)])?.swap_remove(0);
        outcome.counts.ok_or_else(|| Error::Unfit(outcome.error.unwrap_or_default()))
    }
}

/// The sizes to replay when none are asked for.
pub(super) fn default_sizes(footprint: u64) -> Vec<u64> {
    if footprint <= EVERY_SIZE {
        return (1..=footprint).collect();
    }
    let falling = |step| (footprint as f64 * (f64::from(step) / -3.0).exp2()).ceil() as u64;
    let equal = (1..EQUAL_STEPS).map(|step| footprint * step / EQUAL_STEPS);
    let mut sizes: Vec<u64> = (0..=3 * HALVINGS).map(falling).chain(equal).collect();
    sizes.sort_unstable();
    // Two sizes that nearly meet add nothing to the picture.
    sizes.dedup_by(|larger, smaller| *larger - *smaller <= *smaller / 32);
    sizes
}
