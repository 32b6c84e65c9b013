//! CAR: Bansal and Modha, "CAR: clock with adaptive replacement", FAST 2004.
//!
//! It has the lists of ARC, but T1 and T2 are clocks, and a hit only sets a reference bit. The hand
//! of T1 moves while that is at or above its target, and otherwise the hand of T2. A page with its
//! bit set goes to the back of T2, and the first one without is the victim.

use super::parts::{Directory, HOLDS_A_PAGE, Mark, T1, T2};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("car", "ARC with two clocks in place of its LRU lists", |setup| {
        Instance::new(Car { directory: Directory::new(setup.frames), steps: 0 })
    });

struct Car {
    directory: Directory,
    steps: u64,
}

impl Policy for Car {
    fn grow(&mut self, pages: usize) {
        self.directory.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.directory.lists.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.directory.lists[used.page] = Mark::REFERENCED;
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let Directory { lists, target, .. } = &mut self.directory;
        loop {
            self.steps += 1;
            let from_t1 = lists.len(T1) as f64 >= target.max(1.0) || lists.len(T2) == 0;
            let clock = if from_t1 { T1 } else { T2 };
            let page = lists.front(clock, memory).expect(HOLDS_A_PAGE);
            if !std::mem::take(&mut lists[page]).is_referenced() {
                self.directory.evict(clock, page);
                return page;
            }
            lists.push(T2, page);
        }
    }

    /// Unlike ARC, it adapts after it has evicted.
    fn insert(&mut self, used: Use, arrival: Arrival) {
        if arrival == Arrival::Demand {
            self.directory.adapt(used.page);
        }
        self.directory.admit(used.page, arrival == Arrival::Demand);
    }

    fn remove(&mut self, page: PageId) {
        self.directory.remove(page);
    }

    fn resize(&mut self, frames: usize) {
        self.directory.resize(frames);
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
        state.bits("referenced", |page| self.directory.lists[page].is_referenced());
        self.directory.show(state);
    }
}
