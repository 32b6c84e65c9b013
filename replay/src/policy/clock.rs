//! Clock, or second chance: Corbató, "A paging experiment with the Multics system", 1968.
//!
//! The pages stand in a circle, each with a reference bit that a hit sets. The hand clears the set
//! bits that it passes, and evicts the first page whose bit is clear. A new page goes behind it.

use super::parts::{Circle, HOLDS_A_PAGE};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "clock",
    "Evicts the first page whose reference bit the hand finds clear",
    |setup| {
        Instance::new(Clock { loads_referenced: setup.whole("insert") == 1, ..Clock::default() })
    },
)
.with(&[Parameter::whole("insert", "the reference bit of a page just loaded", 0, 1).or(1.0)])
.also_called(&["second-chance"])
.tolerating_filtering();

#[derive(Default)]
struct Clock {
    circle: Circle,
    loads_referenced: bool,
}

impl Policy for Clock {
    fn grow(&mut self, pages: usize) {
        self.circle.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.circle.prefetch(page);
    }

    #[inline(always)]
    fn hit(&mut self, used: Use) {
        self.circle.reference(used.page);
    }

    #[inline(always)]
    fn hit_all(&mut self, uses: impl Iterator<Item = Use>) -> usize {
        self.circle.reference_all(uses.map(|used| used.page))
    }

    #[inline(always)]
    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        self.circle.sweep(memory).expect(HOLDS_A_PAGE)
    }

    #[inline(always)]
    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.circle.insert(used.page, self.loads_referenced && arrival != Arrival::Prepaged);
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
        Some(self.circle.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.circle.is_referenced(page));
        state.hand("hand", self.circle.pages().next());
    }
}
