//! Nth-chance clock: Anderson and Dahlin, "Operating Systems: Principles and Practice", 2014.
//!
//! A clock whose hand evicts a page at the nth sweep in a row that finds its reference bit clear.
//! A page that is dirty at the first such sweep has its own n, and is cleaned while it waits.

use super::parts::{HOLDS_A_PAGE, Queue};
use super::{Arrival, Definition, Instance, Memory, PageValue, Parameter, Policy, Repeats, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "nth-chance",
    "Clock that evicts at the nth sweep that finds the bit clear",
    |setup| {
        let if_clean = setup.whole("n") as u8;
        let if_dirty = setup.get("dirty").map_or(if_clean, |sweeps| sweeps as u8);
        Instance::new(NthChance { if_clean, if_dirty, ..NthChance::default() })
    },
)
.with(&[
    Parameter::whole("n", "the sweep at which an unused page goes", 1, 255).or(2.0),
    Parameter::whole("dirty", "the same for a dirty page; n by default", 1, 255),
])
.tolerating_filtering();

#[derive(Clone, Copy, Default)]
enum State {
    Referenced,
    /// No sweep has found its bit clear yet.
    #[default]
    Cleared,
    /// It goes at this many sweeps from now.
    Waiting(u8),
}

#[derive(Default)]
struct NthChance {
    /// The circle, cut open at the hand.
    circle: Queue<State>,
    if_clean: u8,
    if_dirty: u8,
    steps: u64,
}

impl Policy for NthChance {
    fn grow(&mut self, pages: usize) {
        self.circle.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.circle.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.circle.set(used.page, State::Referenced);
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let victim = self.circle.pop_unless(memory, |page, state, memory| {
            self.steps += 1;
            *state = match *state {
                State::Referenced => State::Cleared,
                State::Cleared if memory.is_dirty(page) => {
                    if self.if_dirty > 1 {
                        memory.clean(page);
                    }
                    State::Waiting(self.if_dirty - 1)
                }
                State::Cleared => State::Waiting(self.if_clean - 1),
                State::Waiting(sweeps) => State::Waiting(sweeps - 1),
            };
            !matches!(state, State::Waiting(0))
        });
        victim.expect(HOLDS_A_PAGE)
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        let state = if arrival == Arrival::Prepaged { State::Cleared } else { State::Referenced };
        self.circle.push(used.page, state);
    }

    fn remove(&mut self, page: PageId) {
        self.circle.remove(page);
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

    fn show(&self, state: &mut super::State) {
        state.bits("referenced", |page| matches!(self.circle.get(page), State::Referenced));
        state.per_page("sweeps_left", |page| match self.circle.get(page) {
            State::Waiting(sweeps) => Some(PageValue::Count(sweeps.into())),
            _ => None,
        });
        state.hand("hand", self.circle.in_order().next());
    }
}
