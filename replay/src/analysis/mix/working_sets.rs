//! The working sets of the jobs, and the memory that those of the active ones need together.

use crate::PageId;
use crate::analysis::working_set::{Expiry, Members};
use crate::machine::SharedMachine;

const ABSENT: u64 = u64::MAX;

/// The most pages that a working set has had.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peaks {
    pub all: u64,
    pub private: u64,
    pub shared: u64,
}

/// The pages in active jobs' working sets, each counted once.
#[derive(Debug, Default)]
pub(super) struct Demand {
    /// How many of those sets each page of the machine is in.
    counts: Vec<u32>,
    pub all: u64,
    pub shared: u64,
}

impl Demand {
    /// Notes that a job's page has entered or left such a set, and says whether it is shared.
    pub fn set(&mut self, machine: &SharedMachine, job: usize, id: usize, wanted: bool) -> bool {
        let (page, is_shared) = machine.page_of(job, id);
        self.counts.resize(self.counts.len().max(page.index() + 1), 0);
        let count = &mut self.counts[page.index()];
        let before = i64::from(*count > 0);
        *count = if wanted { *count + 1 } else { *count - 1 };
        let change = i64::from(*count > 0) - before;
        self.all = self.all.strict_add_signed(change);
        self.shared = self.shared.strict_add_signed(if is_shared { change } else { 0 });
        is_shared
    }

    pub fn includes(&self, page: PageId) -> bool {
        self.counts[page.index()] > 0
    }
}

/// A running job's exact working set, which keeps the [`Demand`] current.
#[derive(Debug)]
pub(super) struct WorkingSet {
    job: usize,
    window: u64,
    pub members: Members,
    last: Vec<u64>,
    pub shared: u64,
    pub peaks: Peaks,
}

impl WorkingSet {
    pub fn new(job: usize, window: u64) -> Self {
        let members = Members::new(Expiry::exact(window));
        Self { job, window, members, last: Vec::new(), shared: 0, peaks: Peaks::default() }
    }

    pub fn grow(&mut self, ids: usize) {
        self.members.grow(ids);
        self.last.resize(ids, ABSENT);
    }

    /// Takes `count` references to a bound page, from `time` on.
    #[inline(always)]
    pub fn touch(
        &mut self,
        id: usize,
        (time, count): (u64, u32),
        machine: &SharedMachine,
        demand: &mut Demand,
    ) {
        if self.last[id] == ABSENT || time - self.last[id] > self.window {
            self.enter(id, time, machine, demand);
        }
        self.last[id] = time + u64::from(count) - 1;
    }

    #[inline(never)]
    fn enter(&mut self, id: usize, time: u64, machine: &SharedMachine, demand: &mut Demand) {
        self.expire(time, machine, demand);
        self.members.enter(id, time);
        self.shared += u64::from(demand.set(machine, self.job, id, true));
        let (Peaks { all, private, shared }, size) = (self.peaks, self.members.size());
        self.peaks = Peaks {
            all: all.max(size),
            private: private.max(size - self.shared),
            shared: shared.max(self.shared),
        };
    }

    /// Drops the pages that are outside once the reference at `time` is made.
    pub fn expire(&mut self, time: u64, machine: &SharedMachine, demand: &mut Demand) {
        self.members.expire(time, &self.last, |id| {
            self.shared -= u64::from(demand.set(machine, self.job, id, false));
        });
    }

    pub fn free(&mut self, id: usize, time: u64, machine: &SharedMachine, demand: &mut Demand) {
        let last = std::mem::replace(&mut self.last[id], ABSENT);
        if self.members.free(id, last, time) {
            self.shared -= u64::from(demand.set(machine, self.job, id, false));
        }
    }
}
