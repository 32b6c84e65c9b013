//! Clock, or second chance: Corbató, "A paging experiment with the Multics system", 1968.
//!
//! The pages stand in a circle, each with a reference bit that a hit sets. The hand clears the set
//! bits that it passes, and evicts the first page whose bit is clear. A new page goes behind it.

use super::parts::{HOLDS_A_PAGE, Queue};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "clock",
    "Evicts the first page whose reference bit the hand finds clear",
    |setup| {
        Instance::new(Clock { loads_referenced: setup.whole("insert") == 1, ..Clock::default() })
    },
)
.with(&[Parameter::whole("insert", "the reference bit of a page just loaded", 0, 1).or(1.0)])
.also_called(&["second-chance"]);

#[derive(Default)]
struct Clock {
    /// The circle, cut open at the hand. A page's value is its reference bit.
    circle: Queue<bool>,
    loads_referenced: bool,
    steps: u64,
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
        self.circle.set(used.page, true);
    }

    #[inline(always)]
    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let victim = self.circle.pop_unless(memory, |_, referenced, _| {
            self.steps += 1;
            std::mem::take(referenced)
        });
        victim.expect(HOLDS_A_PAGE)
    }

    #[inline(always)]
    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.circle.push(used.page, self.loads_referenced && arrival != Arrival::Prepaged);
    }

    fn remove(&mut self, page: PageId) {
        self.circle.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }
}
