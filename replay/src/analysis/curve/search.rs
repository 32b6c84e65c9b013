//! The least memory that meets a target.

use super::lru::TOP;
use super::replays::Replayer;
use super::result::{Answer, Curve, CurvePoint, Method};
use super::target::Target;
use crate::policy::PolicySpec;
use crate::{Counts, Frames, Result};

/// Sizes that one pass of replays tries when it spaces them evenly.
const PROBES: u64 = 6;
/// By how much a guess at the cost of a fault may be off, in each pass that is aimed.
const MARGINS: [f64; 3] = [1.3, 1.02, 1.005];

/// A size with its fault rate or slowdown.
type Probe = (u64, f64);

pub(super) struct Search<'a, 'b> {
    pub curve: &'a Curve,
    pub policy: &'a PolicySpec,
    pub replayer: &'a mut Replayer<'b>,
}

impl Search<'_, '_> {
    /// Reads the answer off the curve as far as that goes, and finds the rest by replays.
    pub fn answer(&mut self, target: Target) -> Result<Answer> {
        let (frames, achieved) = match target {
            Target::FaultRate(rate) => self.fault_rate(rate.get())?,
            Target::Slowdown(bound) => self.slowdown(bound).map(|it| (Some(it.0), it.1))?,
        };
        Ok(Answer { target: target.to_string(), frames, achieved })
    }

    /// The largest size that cannot be the answer because it fails `meets`, or is not known.
    fn last_failing(&self, meets: impl Fn(&CurvePoint) -> bool) -> u64 {
        let failing = self.curve.points.iter().take_while(|point| !meets(point));
        failing.last().map_or(0, |point| point.frames).max(self.curve.least_usable() - 1)
    }

    fn fault_rate(&mut self, bound: f64) -> Result<(Option<u64>, f64)> {
        let curve = self.curve;
        let rate = |faults: u64| faults as f64 / curve.references.max(1) as f64;
        let meets = |point: &CurvePoint| rate(point.faults) <= bound;
        let low = self.last_failing(meets);
        let high = match curve.points.iter().find(|point| point.frames > low && meets(point)) {
            Some(point) => (point.frames, rate(point.faults)),
            None if curve.method == Method::Replays => {
                (curve.footprint, rate(self.replayer.ample(self.policy)?.faults))
            }
            None => return Ok((None, rate(curve.cold_faults))),
        };
        let (frames, achieved) = match curve.method {
            _ if high.1 > bound => return Ok((None, high.1)),
            Method::Sampled => high,
            _ => self.close_in(low, high, bound, |counts| rate(counts.faults), None)?,
        };
        Ok((Some(frames), achieved))
    }

    fn slowdown(&mut self, bound: f64) -> Result<Probe> {
        let (curve, cost) = (self.curve, &self.replayer.options.cost);
        let time_in = |frames| curve.counts_in(frames, cost).map(|counts| counts.cost.time_ns);
        let is_priced = curve.work.as_ref().is_some_and(|work| work.is_exact);
        let least = curve.least_usable();
        let (fastest, fewest, high) = match time_in(curve.footprint).filter(|_| is_priced) {
            Some(fastest) => {
                let slowdown = |frames| time_in(frames).map_or(1.0, |it| (it / fastest).max(1.0));
                let first = least.max(TOP as u64).min(curve.footprint);
                let points = &curve.points[curve.points.partition_point(|it| it.frames < first)..];
                let found = points.get(points.partition_point(|it| slowdown(it.frames) > bound));
                let frames = found.map_or(curve.footprint, |point| point.frames);
                if frames > first {
                    return Ok((frames, slowdown(frames)));
                }
                (fastest, curve.cold_faults, (frames, slowdown(frames)))
            }
            None => {
                let ample = self.replayer.ample(self.policy)?;
                let high = (ample.peak_resident.max(curve.footprint) + 1, 1.0);
                (ample.cost.time_ns, ample.faults, high)
            }
        };
        // Each further fault costs at least the kernel's work.
        let low = self.last_failing(|point| {
            let faults = point.faults.saturating_sub(point.error.unwrap_or(0));
            faults.saturating_sub(fewest) as f64 * cost.fault <= (bound - 1.0) * fastest
        });
        let per_fault = (cost.fault + cost.read_latency + cost.write_latency / 2.0) / fastest;
        let aim = (curve.method == Method::OnePass).then_some(per_fault);
        self.close_in(low, high, bound, |counts| (counts.cost.time_ns / fastest).max(1.0), aim)
    }

    /// Closes in between a size that is too small and one that is enough. With a guess at the
    /// slowdown that each repeated fault adds, the curve tells where to look.
    fn close_in(
        &mut self,
        mut low: u64,
        mut high: Probe,
        bound: f64,
        measure: impl Fn(&Counts) -> f64,
        mut per_fault: Option<f64>,
    ) -> Result<Probe> {
        let (curve, mut margins) = (self.curve, MARGINS.into_iter());
        let repeats = |faults: u64| faults.saturating_sub(curve.cold_faults) as f64;
        while high.0 > low + 1 {
            let mut sizes: Vec<u64> = Vec::new();
            if let Some((guess, margin)) = per_fault.zip(margins.next()) {
                let fails = |at: &CurvePoint, each| repeats(at.faults) * each > bound - 1.0;
                let index = |each| curve.points.partition_point(|point| fails(point, each));
                let indices = [index(guess / margin).saturating_sub(1), index(guess * margin)];
                let near = [index(guess).saturating_sub(1), index(guess)];
                let points = indices.into_iter().chain(near).filter_map(|at| curve.points.get(at));
                sizes.extend(points.map(|point| point.frames.clamp(low + 1, high.0 - 1)));
                sizes.sort_unstable();
                sizes.dedup();
            }
            if sizes.is_empty() {
                let (span, probes) = (high.0 - low, PROBES.min(high.0 - low - 1));
                sizes.extend((1..=probes).map(|probe| low + span * probe / (probes + 1)));
            }
            let wanted = sizes.iter().map(|&size| Ok((self.policy, Frames::new(size)?)));
            let outcomes = self.replayer.run(wanted.collect::<Result<_>>()?)?;
            for (size, outcome) in sizes.into_iter().zip(outcomes) {
                let achieved = outcome.counts.as_ref().map(&measure);
                if let Some((counts, achieved)) = outcome.counts.as_ref().zip(achieved)
                    && counts.faults > curve.cold_faults
                {
                    per_fault = per_fault.map(|_| (achieved - 1.0) / repeats(counts.faults));
                }
                match achieved.filter(|&achieved| achieved <= bound) {
                    Some(achieved) => {
                        high = (size, achieved);
                        break;
                    }
                    None => low = size,
                }
            }
        }
        Ok(high)
    }
}
