//! SIEVE: Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is simpler than LRU: an efficient turn-key
//! eviction algorithm for web caches", NSDI 2024.
//!
//! Pages stay in the order they were loaded, and a hit marks its page as visited. The hand moves
//! from old to new, clearing marks, and evicts the first page without one. Unlike in a clock, a new
//! page goes to the young end wherever the hand is.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("sieve", "Clock that keeps pages in the order they were loaded", |_| {
        Instance::new(Sieve::default())
    });

const BY_LOAD: usize = 0;

#[derive(Default)]
struct Sieve {
    visited: Lists<1, bool>,
    /// The next page to examine, unless the hand starts again at the oldest.
    hand: Option<PageId>,
    steps: u64,
}

impl Policy for Sieve {
    fn grow(&mut self, pages: usize) {
        self.visited.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.visited.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.visited[used.page] = true;
    }

    #[inline]
    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        loop {
            self.steps += 1;
            let page = self.hand.or_else(|| self.visited.front(BY_LOAD)).expect(HOLDS_A_PAGE);
            self.hand = self.visited.after(page);
            if !std::mem::take(&mut self.visited[page]) {
                self.visited.remove(page);
                return page;
            }
        }
    }

    #[inline]
    fn insert(&mut self, used: Use, _: Arrival) {
        self.visited[used.page] = false;
        self.visited.push(BY_LOAD, used.page);
    }

    fn remove(&mut self, page: PageId) {
        if self.hand == Some(page) {
            self.hand = self.visited.after(page);
        }
        self.visited.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn only_marks_hits(&self) -> bool {
        true
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.visited[page]);
        state.hand("hand", self.hand.or_else(|| self.visited.front(BY_LOAD)));
        state.list("queue", self.visited.pages(BY_LOAD));
    }
}
