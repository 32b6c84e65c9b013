//! Which jobs may run.

use super::device::Transfer;
use super::options::LoadControl;
use super::scheduler::{Pressure, Scheduler};

/// A job is let in only if one frame in this many stays free, so that it is not sent straight back.
const MARGIN: u64 = 32;
/// Fault frequency is judged over this many faults,
const LEAST_PERIOD: u64 = 16;
/// and one more for every so many frames.
const PERIOD_FRAMES: u64 = 64;

impl Scheduler<'_> {
    /// Adjusts the set of active jobs between two turns on the CPU.
    pub fn control_load(&mut self, job_ended: bool) {
        match self.options.load_control {
            LoadControl::None => return,
            LoadControl::WorkingSet => self.balance(),
            LoadControl::Pff => self.follow_pressure(job_ended),
        }
        if self.active.is_empty() {
            self.admit();
        }
        self.rotate();
    }

    /// Lets in the jobs that are known to fit. Fault frequency knows that only of whole footprints.
    pub fn admit_all_that_fit(&mut self) {
        while self.next_fits() {
            if self.options.load_control == LoadControl::Pff && !self.active.is_empty() {
                let jobs = self.active.iter().chain(self.waiting.front());
                if jobs.map(|&job| self.jobs[job].survey.footprint).sum::<u64>() > self.machine.size
                {
                    return;
                }
            }
            self.admit();
        }
    }

    fn balance(&mut self) {
        while self.active.len() > 1 && self.expected_demand(None) > self.machine.size {
            self.suspend(self.active.len() - 1);
        }
        self.admit_all_that_fit();
    }

    fn follow_pressure(&mut self, job_ended: bool) {
        let period = LEAST_PERIOD + self.machine.size / PERIOD_FRAMES;
        let Pressure { refaults, references } = self.pressure;
        let interval = references / refaults.max(1);
        if job_ended || references >= self.probation && interval >= self.intervals.end {
            if self.next_fits() {
                self.admit();
            }
            self.admit_all_that_fit();
        } else if refaults < period {
            return;
        } else if interval < self.intervals.start && self.active.len() > 1 {
            self.suspend(self.active.len() - 1);
            // Memory is now known to be short, and each further try costs a swap.
            self.probation = self.probation.max((self.rotation_ns / self.costs.reference) as u64);
        }
        self.pressure = Pressure::default();
    }

    /// Gives the job that has waited longest the place of those that have run longest.
    fn rotate(&mut self) {
        let Some(&next) = self.waiting.front() else { return };
        let due = self.last_rotation.max(self.jobs[next].since) + self.rotation_ns;
        // A job that has not moved since it came in keeps its place, so every rotation makes progress.
        let moved = |&job: &usize| self.jobs[job].time > self.jobs[job].admitted_at;
        if self.now < due || !self.active.iter().all(moved) {
            return;
        }
        loop {
            let since = |place: usize| self.jobs[self.active[place]].since;
            let oldest = (0..self.active.len()).min_by(|&a, &b| since(a).total_cmp(&since(b)));
            self.suspend(oldest.unwrap_or_default());
            if self.next_fits() {
                break;
            }
        }
        self.admit();
        // Overload sends out the last of the active jobs, which must not be this one.
        self.active.rotate_right(1);
        self.last_rotation = self.now;
    }

    fn next_fits(&self) -> bool {
        let Some(&next) = self.waiting.front() else { return false };
        let size = self.machine.size;
        self.active.is_empty()
            || size / self.options.min_frames > self.active.len() as u64
                && (self.options.load_control != LoadControl::WorkingSet
                    || self.expected_demand(Some(next)) <= size - size / MARGIN)
    }

    /// The pages in the working sets of the active jobs and of `newcomer`, each counted once, and
    /// those that the jobs still in their first window are expected to add.
    fn expected_demand(&self, newcomer: Option<usize>) -> u64 {
        let jobs = self.active.iter().chain(&newcomer).map(|&job| &self.jobs[job]);
        let (private, shared) = jobs
            .map(|job| job.expected_growth())
            .fold((0, 0), |sum, growth| (sum.0 + growth.0, sum.1.max(growth.1)));
        let added = newcomer.map_or(0, |job| {
            let state = &self.jobs[job];
            let unwanted = |&&page: &&_| !self.demand.includes(page);
            state.private_working_set()
                + state.shared_when_suspended.iter().filter(unwanted).count() as u64
        });
        // A newcomer that has not run will mostly want the shared pages that are wanted already.
        self.demand.all + added + private + shared.saturating_sub(self.demand.shared)
    }

    fn admit(&mut self) {
        let Some(job) = self.waiting.pop_front() else { return };
        self.active.push(job);
        let state = &mut self.jobs[job];
        state.outcome.suspended_ns += (self.now - state.since) as u64;
        (state.active, state.since, state.admitted_at) = (true, self.now, state.time);
        for page in state.members() {
            self.demand.set(&self.machine, job, page, true);
        }
        if std::mem::take(&mut state.parked) {
            self.ready.push_back(job);
        }
        let swapped = std::mem::take(&mut state.swapped);
        // The jobs that come in at the start get their shares together.
        if self.started {
            self.divide_memory();
        }
        if self.options.restore {
            let pages = self.machine.restore(job, &swapped);
            let done = self.device.request(self.now, Transfer::Read, pages.len() as u64, true);
            self.machine.expect(&pages, done);
            self.jobs[job].not_before = self.jobs[job].not_before.max(done);
        }
    }

    /// Swaps out the active job at `place`.
    fn suspend(&mut self, place: usize) {
        let job = self.active.remove(place);
        self.waiting.push_back(job);
        let state = &mut self.jobs[job];
        state.outcome.suspensions += 1;
        (state.active, state.since) = (false, self.now);
        let members = state.members();
        for &page in &members {
            self.demand.set(&self.machine, job, page, false);
        }
        let shared = members.iter().map(|&id| self.machine.page_of(job, id)).filter(|it| it.1);
        state.shared_when_suspended = shared.map(|(page, _)| page).collect();
        let held = self.machine.swap_out(job);
        let by_working_set = self.options.load_control == LoadControl::WorkingSet;
        state.swapped = if by_working_set { members } else { held };
        self.write_behind();
        self.divide_memory();
    }
}
