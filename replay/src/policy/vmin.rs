//! VMIN: Prieve and Fabry, "VMIN: an optimal variable-space page replacement algorithm", CACM 1976.
//!
//! After a reference, its page stays only if it is used again within tau references. That gives the
//! faults of the working set in the least space. If the pages outnumber the frames, `opt` chooses.

use super::opt::Opt;
use super::parts::Lists;
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, NEVER, Parameter, Policy, State, Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "vmin",
    "Keeps a page only if its next use is within tau references",
    |setup| Instance::new(Vmin { tau: setup.whole("tau"), ..Vmin::default() }),
)
.with(&[Parameter::whole("tau", "the window, in references", 1, MAX_TIME).or(10_000.0)])
.looking_ahead()
.of_variable_space();

/// The pages that leave before the next reference.
const LEAVING: usize = 0;

#[derive(Default)]
struct Vmin {
    opt: Opt,
    pages: Lists<1>,
    tau: u64,
}

impl Policy for Vmin {
    fn grow(&mut self, pages: usize) {
        self.opt.grow(pages);
        self.pages.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.opt.prefetch(page);
        self.pages.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.opt.hit(used);
        if used.next_use.saturating_sub(used.time) > self.tau {
            self.pages.push(LEAVING, used.page);
        } else {
            self.pages.remove(used.page);
        }
    }

    fn evict(&mut self, incoming: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let victim = self.opt.evict(incoming, memory);
        self.pages.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, _: Arrival) {
        self.hit(used);
    }

    fn remove(&mut self, page: PageId) {
        self.opt.remove(page);
        self.pages.remove(page);
    }

    #[inline]
    fn next_tick(&self) -> u64 {
        if self.pages.len(LEAVING) > 0 { 0 } else { NEVER }
    }

    fn tick(&mut self, memory: &mut dyn Memory) {
        while let Some(page) = self.pages.front(LEAVING) {
            self.remove(page);
            memory.release(page);
        }
    }

    fn show(&self, state: &mut State) {
        self.opt.show(state);
    }
}
