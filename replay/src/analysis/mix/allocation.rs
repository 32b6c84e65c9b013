//! Who gets how many frames.

use super::job::Survey;
use super::options::Allocation;
use super::scheduler::Scheduler;

/// Quotas move once in this many replacements.
const QUOTA_PERIOD: u64 = 64;
/// They move by one frame in this many of memory.
const QUOTA_STEP: u64 = 256;
/// A job that faults too rarely gives up one in this many of its frames.
const SHRINK_STEP: u64 = 16;
/// Trimming starts when less than one frame in this many is free, and frees twice as many.
const LOW_WATER: u64 = 64;

/// Divides `frames` in proportion to `weights`, rounding down, with at least `least` for each.
/// There must be enough for that.
pub(super) fn divide(frames: u64, weights: &[u64], least: u64) -> Vec<u64> {
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by_key(|&job| weights[job]);
    let mut frames = u128::from(frames);
    let mut total: u128 = weights.iter().map(|&weight| u128::from(weight.max(1))).sum();
    let mut shares = vec![0; weights.len()];
    for job in order {
        let weight = u128::from(weights[job].max(1));
        shares[job] = (frames * weight / total) as u64;
        if shares[job] < least {
            shares[job] = least;
            (frames, total) = (frames - u128::from(least), total - weight);
        }
    }
    shares
}

impl Allocation {
    /// A job's weight when memory is divided.
    pub(super) fn weight(self, survey: &Survey, priority: u64) -> u64 {
        match self {
            Self::Proportional => survey.footprint,
            Self::Priority => priority,
            _ => 1,
        }
    }
}

impl Scheduler<'_> {
    /// Divides memory among the active jobs, as if they had all just arrived.
    pub fn divide_memory(&mut self) {
        let weight = |&job: &usize| {
            self.options.allocation.weight(self.jobs[job].survey, self.jobs[job].priority)
        };
        let weights: Vec<u64> = self.active.iter().map(weight).collect();
        let shares = divide(self.machine.size, &weights, self.options.min_frames);
        for (job, share) in self.active.clone().into_iter().zip(shares) {
            match self.options.allocation {
                Allocation::Global => {}
                Allocation::WorkingSet => self.set_quota(job, self.machine.size),
                _ => self.set_quota(job, share),
            }
        }
    }

    fn set_quota(&mut self, job: usize, quota: u64) {
        self.machine.set_quota(job, quota.min(self.options.max_frames.unwrap_or(u64::MAX)));
        self.write_behind();
    }

    fn unassigned(&self) -> u64 {
        self.machine.size - self.active.iter().map(|&job| self.machine.quota(job)).sum::<u64>()
    }

    /// Steers the quotas at a fault of `job`, before room is made for its page.
    pub fn steer_at_fault(&mut self, job: usize) {
        let full = self.machine.resident(job) >= self.machine.quota(job);
        match self.options.allocation {
            Allocation::Quota if full => self.move_quota(job),
            Allocation::Pff if full && self.faults_too_often(job) => self.raise_quota(job),
            Allocation::WorkingSet if !full => self.trim(),
            _ => {}
        }
    }

    /// Steers the quotas once `job` has left the CPU.
    pub fn steer_after_turn(&mut self, job: usize) {
        let state = &mut self.jobs[job];
        if self.options.allocation == Allocation::Pff
            && state.time - state.quiet_since >= self.intervals.end
        {
            state.quiet_since = state.time;
            let held = self.machine.resident(job);
            let kept = held - held.div_ceil(SHRINK_STEP);
            self.set_quota(job, kept.max(self.options.min_frames));
        }
    }

    fn move_quota(&mut self, job: usize) {
        self.jobs[job].recent_replacements += 1;
        self.replacements += 1;
        if !self.replacements.is_multiple_of(QUOTA_PERIOD) {
            return;
        }
        let least = self.options.min_frames;
        let need = |job: &usize| self.jobs[*job].recent_replacements;
        let taker = self.active.iter().copied().max_by_key(need).unwrap_or(job);
        let mut step = (self.machine.size / QUOTA_STEP).max(1);
        if self.unassigned() > 0 {
            step = step.min(self.unassigned());
        } else {
            let able = self.active.iter().copied().filter(|&job| self.machine.quota(job) > least);
            match able.min_by_key(need).filter(|giver| 2 * need(giver) < need(&taker)) {
                Some(giver) => {
                    step = step.min(self.machine.quota(giver) - least);
                    self.set_quota(giver, self.machine.quota(giver) - step);
                }
                None => step = 0,
            }
        }
        self.set_quota(taker, self.machine.quota(taker) + step);
        self.jobs.iter_mut().for_each(|job| job.recent_replacements /= 2);
    }

    fn faults_too_often(&self, job: usize) -> bool {
        self.jobs[job].time - self.jobs[job].last_fault < self.intervals.start
    }

    /// Gives `job` a frame that is nobody's, or else one that another job leaves unused.
    fn raise_quota(&mut self, job: usize) {
        if self.unassigned() == 0 {
            let used = |job| self.machine.resident(job).max(self.options.min_frames);
            let spare = |job: &usize| self.machine.quota(*job).saturating_sub(used(*job));
            let giver = self.active.iter().copied().max_by_key(spare);
            let Some(giver) = giver.filter(|giver| spare(giver) > 0) else { return };
            self.set_quota(giver, self.machine.quota(giver) - 1);
        }
        self.set_quota(job, self.machine.quota(job) + 1);
    }

    /// When free memory is low, takes frames from the jobs above their minimum: first from those
    /// that hold more than their working sets, and then from the largest.
    fn trim(&mut self) {
        let low_water = self.machine.size.div_ceil(LOW_WATER);
        if self.machine.memory.free_frames() >= low_water {
            return;
        }
        while self.machine.memory.free_frames() < 2 * low_water {
            let spare = |job: usize| {
                let resident = self.machine.resident(job);
                let above_least = resident.saturating_sub(self.options.min_frames);
                (
                    resident.saturating_sub(self.jobs[job].working_set()).min(above_least),
                    above_least,
                )
            };
            let able = self.active.iter().filter(|&&job| self.machine.can_evict(job));
            match able.map(|&job| (spare(job), job)).max() {
                Some(((_, 1..), job)) => self.machine.evict_from(job),
                _ => break,
            }
        }
        self.write_behind();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_are_rounded_down_and_raised_to_the_minimum() {
        assert_eq!(divide(62, &[10, 127], 1), [4, 57]);
        assert_eq!(divide(93, &[1; 5], 1), [18; 5]);
        assert_eq!(divide(62, &[127, 10], 8), [54, 8]);
        assert_eq!(divide(30, &[1, 8, 21], 10), [10; 3]);
        assert_eq!(divide(u64::MAX, &[u64::MAX; 2], 1), [u64::MAX / 2; 2]);
    }
}
