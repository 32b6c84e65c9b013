//! The working set: Denning, "The working set model for program behavior", CACM 1968.
//!
//! Memory holds the pages of the last tau references, so a reference faults if its page was last
//! used more than tau references ago. If those pages outnumber the frames, the least recently used
//! one goes.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, NEVER, PageValue, Parameter, Policy, Repeats,
    State, Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("ws", "Keeps the pages of the last tau references", |setup| {
        Instance::new(WorkingSet { tau: setup.whole("tau"), last_use: Lists::default() })
    })
    .with(&[Parameter::whole("tau", "the window, in references", 1, MAX_TIME).or(10_000.0)])
    .of_variable_space()
    .also_called(&["working-set"]);

const BY_USE: usize = 0;

struct WorkingSet {
    last_use: Lists<1, u64>,
    tau: u64,
}

impl WorkingSet {
    /// Gives up the oldest page, if the window that ends at `time` misses it.
    fn pop_outside(&mut self, time: u64) -> Option<PageId> {
        let oldest = self.last_use.front(BY_USE)?;
        (self.last_use[oldest] + self.tau <= time).then(|| self.last_use.pop(BY_USE))?
    }
}

impl Policy for WorkingSet {
    fn grow(&mut self, pages: usize) {
        self.last_use.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.last_use.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.last_use[used.page] = used.time;
        self.last_use.push(BY_USE, used.page);
    }

    fn miss(&mut self, used: Use, memory: &mut dyn Memory) {
        while let Some(page) = self.pop_outside(used.time) {
            memory.release(page);
        }
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        self.last_use.pop(BY_USE).expect(HOLDS_A_PAGE)
    }

    fn insert(&mut self, used: Use, _: Arrival) {
        self.hit(used);
    }

    fn remove(&mut self, page: PageId) {
        self.last_use.remove(page);
    }

    /// That a hit pushed a page out of the window shows only afterwards: it might have been on it.
    #[inline]
    fn next_tick(&self) -> u64 {
        self.last_use.front(BY_USE).map_or(NEVER, |oldest| self.last_use[oldest] + self.tau + 1)
    }

    fn tick(&mut self, memory: &mut dyn Memory) {
        while let Some(page) = self.pop_outside(memory.now().saturating_sub(1)) {
            memory.expire(page);
        }
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.per_page("last_use", |page| PageValue::Time(Some(self.last_use[page])));
    }
}
