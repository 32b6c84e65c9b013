//! How much memory a trace needs, and how the policies do in less.

use pagetape_formats::Metadata;
use pagetape_replay::analysis::Curve;
use pagetape_replay::internal::Coverage;
use pagetape_replay::{Config, Counts, Frames, Outcome};

use super::setup::Setup;
use crate::Result;
use crate::attribution::{counts, machine_in_words};

/// A replay takes hits in bulk, but about this many references around each fault one by one.
const SLOWED_BY_A_FAULT: u64 = 256;
/// Further sizes of memory are tried while they slow no more references than this and a quarter of
/// the trace, so that a trace that thrashes gets fewer points and not a long wait.
const SLOW_REFERENCES: u64 = 24_000_000;

pub(crate) struct Memory {
    /// LRU's.
    pub curve: Curve,
    /// The fewest frames in which LRU has only the cold faults, as far as the trace can tell,
    /// and the pages that a window never touched.
    pub enough: u64,
    /// Half of those, as far as pinned pages and the trace allow.
    pub half: u64,
    /// By size, and then in the order of the policies.
    pub compared: Vec<Outcome>,
    pub asked: Vec<Outcome>,
    /// The machine whose faults were shared out, in words and as its outcome.
    pub faults_assume: String,
    pub faults_on: Outcome,
    /// The trace cannot tell that machine's faults.
    pub has_unusable_faults: bool,
}

/// The shares of `enough` that the budget allows, the most telling first.
fn further_sizes(curve: &Curve, enough: u64, for_report: bool) -> Vec<u64> {
    let shares: &[f64] = match for_report {
        true => &[0.25, 0.7, 0.125, 0.35, 0.85, 0.0625, 0.03125, 0.015625],
        false => &[0.25],
    };
    let mut budget = SLOW_REFERENCES + curve.references / 4;
    let sizes = shares.iter().map(|share| ((enough as f64 * share) as u64).max(1));
    let affordable = sizes.filter(|&frames| {
        let faults = curve.faults_in(frames).unwrap_or(curve.references);
        let slowed = faults.saturating_sub(curve.cold_faults).saturating_mul(SLOWED_BY_A_FAULT);
        let left = budget.checked_sub(slowed.min(curve.references));
        budget = left.unwrap_or(budget);
        left.is_some() && frames >= least_size(curve)
    });
    affordable.collect()
}

fn least_size(curve: &Curve) -> u64 {
    curve.least_usable().min(curve.footprint.max(curve.least_frames)).max(1)
}

/// The replays that LRU's curve calls for.
pub(super) struct Trials {
    pub curve: Curve,
    enough: u64,
    pub half: u64,
    /// The machine whose faults are shared out, those that are compared, and those asked for.
    pub configs: Vec<Config>,
    compared: usize,
}

impl Trials {
    pub fn new(setup: &Setup<'_>, curve: Curve) -> Result<Self> {
        let least = least_size(&curve);
        let enough = with_untouched(&curve, frames_for(&curve, curve.cold_faults));
        let half = (enough / 2).max(least);
        let mut sizes = further_sizes(&curve, enough, setup.options.for_report);
        sizes.extend([half, enough]);
        sizes.sort_unstable();
        sizes.dedup();

        let usual = setup.config(&setup.lru, Frames::new(half)?);
        let blamed = setup.options.faults_on.clone().unwrap_or(usual);
        let mut configs = vec![blamed];
        for frames in sizes {
            let frames = Frames::new(frames)?;
            configs.extend(setup.policies.iter().map(|policy| setup.config(policy, frames)));
        }
        let compared = configs.len() - 1;
        configs.extend(setup.options.also.iter().cloned());
        Ok(Self { curve, enough, half, configs, compared })
    }

    pub fn compared(&self) -> &[Config] {
        &self.configs[1..=self.compared]
    }

    pub fn conclude(self, mut compared: Vec<Outcome>, metadata: &Metadata) -> Result<Memory> {
        let Self { curve, enough, half, configs, .. } = self;
        let faults_on = compared.remove(0);
        let asked = compared.split_off(self.compared);
        let frames =
            faults_on.frames.filter(|_| counts(&faults_on).is_ok_and(|it| it.evictions > 0));
        let doubt = |it: Coverage| it.doubt(&configs[0].policy, faults_on.page_size, frames);
        let has_unusable_faults = Coverage::of(metadata).and_then(doubt).is_some();
        counts(&faults_on)?;
        let faults_assume = machine_in_words(&configs[0], &faults_on, metadata);
        Ok(Memory {
            curve,
            enough,
            half,
            compared,
            asked,
            faults_assume,
            faults_on,
            has_unusable_faults,
        })
    }
}

impl Memory {
    pub fn bytes(&self, frames: u64) -> u64 {
        frames.saturating_mul(self.curve.page_size)
    }

    /// The policies that ran in `frames`, LRU first.
    pub fn in_frames(&self, frames: u64) -> impl Iterator<Item = (&str, &Counts)> {
        let outcomes = self.compared.iter().filter(move |outcome| outcome.frames == Some(frames));
        outcomes.filter_map(|outcome| Some((outcome.policy.as_str(), outcome.counts.as_ref()?)))
    }

    /// LRU's faults in `frames`, unless the trace cannot run in so few.
    pub fn faults_at(&self, frames: u64) -> Option<u64> {
        self.curve.faults_in(frames)
    }

    /// The least memory that can run and of which the trace can tell.
    pub fn least(&self) -> u64 {
        least_size(&self.curve)
    }

    /// The fewest frames in which LRU has a tenth more than the cold faults.
    pub fn nearly_enough(&self) -> u64 {
        let cold = self.curve.cold_faults;
        with_untouched(&self.curve, self.frames_for(cold + cold / 10))
    }

    /// The fewest frames in which LRU has at most `faults`.
    pub fn frames_for(&self, faults: u64) -> u64 {
        frames_for(&self.curve, faults)
    }
}

/// What a window did not touch may be needed after it, so no size that is recommended leaves it out.
fn with_untouched(curve: &Curve, frames: u64) -> u64 {
    (frames + curve.untouched_pages.unwrap_or(0)).min(curve.footprint).max(frames)
}

fn frames_for(curve: &Curve, faults: u64) -> u64 {
    let first = curve.points.iter().find(|point| point.faults <= faults);
    first.map_or(curve.footprint, |point| point.frames).max(least_size(curve))
}
