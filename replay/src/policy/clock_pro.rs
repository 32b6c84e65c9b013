//! CLOCK-Pro: Jiang, Chen and Zhang, "CLOCK-Pro: an effective improvement of the CLOCK replacement",
//! USENIX ATC 2005.
//!
//! Pages are hot or cold, and a hit only sets a reference bit. A new page is cold and starts a test
//! period, which may outlast its eviction. A use within that period makes it hot. Three hands go
//! round one list: the cold hand evicts, the hot hand turns unused hot pages cold and ends the test
//! periods that it passes, and the test hand bounds the evicted pages remembered. The frames for
//! cold pages grow by one with each test passed, and shrink by one with each test failed.
//!
//! Each hand has a list of just the pages that it acts on, so none walks over the others.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "clock-pro",
    "LIRS with reference bits, three hands and an adaptive cold share",
    |setup| Instance::new(ClockPro { frames: setup.frames, cold_target: 1, ..ClockPro::default() }),
);

const ONLY: usize = 0;

#[derive(Default)]
struct ClockPro {
    /// Hot pages, and cold pages in their test period. A page's value is its reference bit.
    hot_hand: Lists<1, bool>,
    /// Resident cold pages.
    cold_hand: Lists<1>,
    /// Cold pages in their test period, resident or not.
    test_hand: Lists<1>,
    ghosts: usize,
    /// The paper's m_c.
    cold_target: usize,
    frames: usize,
    has_evicted: bool,
    steps: u64,
}

impl ClockPro {
    fn hot_pages(&self) -> usize {
        self.hot_hand.len(ONLY) - self.test_hand.len(ONLY)
    }

    fn is_ghost(&self, page: PageId) -> bool {
        self.test_hand.contains(page) && !self.cold_hand.contains(page)
    }

    fn aim(&mut self, cold_target: usize) {
        self.cold_target = cold_target.min(self.frames - 1).max(1);
    }

    fn start_test(&mut self, page: PageId) {
        self.hot_hand.push(ONLY, page);
        self.cold_hand.push(ONLY, page);
        self.test_hand.push(ONLY, page);
    }

    fn end_test(&mut self, page: PageId) {
        self.aim(if self.hot_hand[page] { self.cold_target + 1 } else { self.cold_target - 1 });
        self.ghosts -= usize::from(self.is_ghost(page));
        self.hot_hand.remove(page);
        self.test_hand.remove(page);
    }

    /// A page was used in its test period.
    fn promote(&mut self, page: PageId) {
        self.remove(page);
        self.hot_hand.push(ONLY, page);
        self.aim(self.cold_target + 1);
        while self.hot_pages() + self.cold_target > self.frames {
            self.run_hot_hand();
        }
    }

    /// Turns one hot page cold, and moves on to the next hot page.
    fn run_hot_hand(&mut self) {
        let mut demoted = false;
        while let Some(page) = self.hot_hand.front(ONLY) {
            if self.test_hand.contains(page) {
                self.end_test(page);
            } else if demoted {
                break;
            } else if std::mem::take(&mut self.hot_hand[page]) {
                self.hot_hand.push(ONLY, page);
            } else {
                self.hot_hand.remove(page);
                self.cold_hand.push(ONLY, page);
                demoted = true;
            }
            self.steps += 1;
        }
    }
}

impl Policy for ClockPro {
    fn grow(&mut self, pages: usize) {
        self.hot_hand.grow(pages);
        self.cold_hand.grow(pages);
        self.test_hand.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.hot_hand.prefetch(page);
        self.cold_hand.prefetch(page);
        self.test_hand.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.hot_hand[used.page] = true;
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        self.has_evicted = true;
        loop {
            if self.cold_hand.len(ONLY) == 0 {
                self.run_hot_hand();
            }
            let page = self.cold_hand.front(ONLY).expect(HOLDS_A_PAGE);
            self.steps += 1;
            match (std::mem::take(&mut self.hot_hand[page]), self.test_hand.contains(page)) {
                (true, true) => self.promote(page),
                (true, false) => self.start_test(page),
                (false, in_test) => {
                    self.cold_hand.remove(page);
                    self.ghosts += usize::from(in_test);
                    return page;
                }
            }
        }
    }

    fn insert(&mut self, Use { page, .. }: Use, arrival: Arrival) {
        if arrival == Arrival::Demand && self.is_ghost(page) {
            self.promote(page);
        } else {
            self.remove(page);
            if !self.has_evicted && self.hot_pages() + self.cold_target < self.frames {
                self.hot_hand.push(ONLY, page);
            } else {
                self.start_test(page);
            }
        }
        while self.ghosts > self.frames
            && let Some(oldest) = self.test_hand.front(ONLY)
        {
            self.steps += 1;
            self.end_test(oldest);
        }
    }

    fn remove(&mut self, page: PageId) {
        self.ghosts -= usize::from(self.is_ghost(page));
        self.hot_hand[page] = false;
        self.hot_hand.remove(page);
        self.cold_hand.remove(page);
        self.test_hand.remove(page);
    }

    fn resize(&mut self, frames: usize) {
        self.frames = frames;
        self.aim(self.cold_target);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.hot_hand[page]);
        state.bits("hot", |page| !self.cold_hand.contains(page));
        state.list("hot_hand", self.hot_hand.pages(ONLY));
        state.list("cold_hand", self.cold_hand.pages(ONLY));
        state.list("test_hand", self.test_hand.pages(ONLY));
        state.number("cold_target", self.cold_target as f64);
    }
}
