//! Estimates a curve from a sample of the pages, as SHARDS does (Waldspurger and others, 2015).
//!
//! A program spends most of its references on a few pages, which a sample misses or overweights.
//! So only faults are scaled up, and their rate is taken over the true number of references.

use super::result::{CurvePoint, Measured};
use crate::PageId;

/// The sampled pages fall into this many groups, whose spread gives the error.
const GROUPS: usize = 16;
/// Student's t at 95% for that many groups.
const T_95: f64 = 2.13;
/// A smaller memory holds too few sampled pages to tell anything.
const LEAST_SAMPLED_FRAMES: usize = 32;

#[derive(Debug)]
pub(super) struct Sampler {
    rate: f64,
    threshold: u64,
    /// By distance among sampled pages, and by group. Distance 0 stands for none.
    counts: Vec<[u64; GROUPS]>,
}

impl Sampler {
    pub fn new(rate: f64) -> Self {
        Self { rate, threshold: (rate * u64::MAX as f64) as u64, counts: vec![[0; GROUPS]] }
    }

    /// The group of a page, if it is in the sample.
    #[inline]
    pub fn group_of(&self, page: PageId) -> Option<usize> {
        let mix = |bits: u64| (bits ^ bits >> 31).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let hash = mix(mix(mix(u64::from(page.0) + 1)));
        (hash <= self.threshold).then(|| (mix(hash) >> 60) as usize % GROUPS)
    }

    pub fn count(&mut self, group: usize, distance: Option<u32>) {
        let distance = distance.unwrap_or(0) as usize;
        if distance >= self.counts.len() {
            self.counts.resize(distance + 1, [0; GROUPS]);
        }
        self.counts[distance][group] += 1;
    }

    pub fn reset(&mut self) {
        self.counts.fill([0; GROUPS]);
    }

    /// For each number of sampled frames, the estimated faults and their standard error.
    fn by_sampled_frames(&self) -> Vec<(f64, f64)> {
        let mut faults = self.counts[0];
        let mut estimates = Vec::with_capacity(self.counts.len());
        for counts in self.counts.iter().rev() {
            let total = faults.iter().sum::<u64>() as f64;
            let mean = total / GROUPS as f64;
            let squares: f64 = faults.iter().map(|&group| (group as f64 - mean).powi(2)).sum();
            let variance = squares * GROUPS as f64 / (GROUPS - 1) as f64 * (1.0 - self.rate);
            estimates.push((total / self.rate, variance.sqrt() / self.rate));
            faults.iter_mut().zip(counts).for_each(|(faults, count)| *faults += count);
        }
        estimates.reverse();
        estimates
    }

    pub fn estimate(&self, footprint: u64) -> Measured {
        let estimates = self.by_sampled_frames();
        let at = |sampled: f64| estimates[(sampled.round() as usize).min(estimates.len() - 1)];
        let point = |frames: u64| {
            // How many sampled pages a memory holds is itself a matter of chance, which can move
            // a cliff to the other side of this size.
            let sampled = frames as f64 * self.rate;
            let shift = 2.0 * (sampled * (1.0 - self.rate)).sqrt();
            let [more, middle, fewer] = [sampled - shift, sampled, sampled + shift].map(at);
            let above = more.0 + T_95 * more.1 - middle.0;
            let below = middle.0 - fewer.0 + T_95 * fewer.1;
            let error = Some(above.max(below).ceil() as u64);
            CurvePoint { frames, faults: middle.0.round() as u64, error }
        };
        let sizes = (LEAST_SAMPLED_FRAMES..).map(|sampled| (sampled as f64 / self.rate) as u64);
        let valid_from = (LEAST_SAMPLED_FRAMES as f64 / self.rate) as u64;
        let mut points: Vec<_> =
            sizes.take_while(|&frames| frames < footprint).map(point).collect();
        if !points.is_empty() {
            points.push(point(footprint));
        }
        let cold_faults = at(f64::INFINITY).0.round() as u64;
        Measured { points, cold_faults, valid_from, ..Measured::default() }
    }
}
