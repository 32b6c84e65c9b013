//! Page fault frequency: Chu and Opderbeck, "The page fault frequency replacement algorithm", AFIPS
//! 1972.
//!
//! A fault that comes more than tau references after the last one drops every page that was not used
//! since then. Any other fault adds a frame. When there is none left, the least recently used page
//! goes.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, PageValue, Parameter, Policy, Repeats, State,
    Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "pff",
    "When faults are rare, drops the pages not used since the last fault",
    |setup| Instance::new(Pff { tau: setup.whole("tau"), ..Pff::default() }),
)
.with(&[Parameter::whole(
    "tau",
    "memory shrinks at faults more references apart than this",
    1,
    MAX_TIME,
)
.or(10_000.0)])
.of_variable_space();

const BY_USE: usize = 0;

#[derive(Default)]
struct Pff {
    last_use: Lists<1, u64>,
    last_fault: u64,
    tau: u64,
}

impl Policy for Pff {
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
        let last_fault = std::mem::replace(&mut self.last_fault, used.time);
        if used.time - last_fault > self.tau {
            while let Some(page) = self.last_use.front(BY_USE)
                && self.last_use[page] < last_fault
            {
                self.last_use.remove(page);
                memory.release(page);
            }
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

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.per_page("last_use", |page| PageValue::Time(Some(self.last_use[page])));
        state.number("last_fault", self.last_fault as f64);
    }
}
