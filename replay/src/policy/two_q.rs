//! The full version of 2Q: Johnson and Shasha, "2Q: a low overhead high performance buffer
//! management replacement algorithm", VLDB 1994.
//!
//! A new page enters the FIFO queue A1in, where hits count for nothing. Evicted from there, it is
//! remembered in A1out. A miss on such a ghost loads it into Am, which is kept in LRU order. The
//! victim is from A1in while that holds more than Kin pages, and otherwise from Am.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "2q",
    "A FIFO queue for new pages, and an LRU list for those that come back",
    |setup| {
        let (in_share, out_share) = (setup.real("kin"), setup.real("kout"));
        let mut policy = TwoQ { in_share, out_share, ..TwoQ::default() };
        policy.resize(setup.frames);
        Instance::new(policy)
    },
)
.with(&[
    Parameter::real("kin", "the share of frames for new pages", 0.0, 1.0).or(0.25),
    Parameter::real("kout", "evicted pages remembered, for each frame", 0.0, 100.0).or(0.5),
])
.also_called(&["two-q"])
.tolerating_filtering();

const A1_IN: usize = 0;
const A1_OUT: usize = 1;
const AM: usize = 2;

#[derive(Default)]
struct TwoQ {
    /// A page's value says whether its last miss found it in A1out.
    lists: Lists<3, bool>,
    k_in: usize,
    k_out: usize,
    in_share: f64,
    out_share: f64,
}

impl Policy for TwoQ {
    fn grow(&mut self, pages: usize) {
        self.lists.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.lists.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        if self.lists.list_of(used.page) == Some(AM) {
            self.lists.push(AM, used.page);
        }
    }

    fn miss(&mut self, used: Use, _: &mut dyn Memory) {
        self.lists[used.page] = self.lists.contains(used.page);
        self.lists.remove(used.page);
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        if self.lists.len(A1_IN) <= self.k_in
            && let Some(victim) = self.lists.pop(AM)
        {
            return victim;
        }
        let victim = self.lists.front(A1_IN).expect(HOLDS_A_PAGE);
        self.lists.push(A1_OUT, victim);
        while self.lists.len(A1_OUT) > self.k_out {
            self.lists.pop(A1_OUT);
        }
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        let came_back = arrival == Arrival::Demand && self.lists[used.page];
        self.lists.push(if came_back { AM } else { A1_IN }, used.page);
    }

    fn remove(&mut self, page: PageId) {
        self.lists.remove(page);
    }

    fn resize(&mut self, frames: usize) {
        self.k_in = ((self.in_share * frames as f64) as usize).max(1);
        self.k_out = ((self.out_share * frames as f64) as usize).max(1);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.list("a1in", self.lists.pages(A1_IN));
        state.list("am", self.lists.pages(AM));
        state.list("a1out", self.lists.pages(A1_OUT));
    }
}
