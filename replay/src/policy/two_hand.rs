//! The two-handed clock of 4.3BSD and Solaris: Leffler, McKusick, Karels and Quarterman, "The
//! Design and Implementation of the 4.3BSD UNIX Operating System", 1989.
//!
//! Two hands move together. The leading one clears reference bits, and the trailing one evicts the
//! first page that was not used between the two. A new page goes behind the trailing hand.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "two-hand",
    "A leading hand clears reference bits, and a trailing hand evicts",
    |setup| Instance::new(TwoHand { spread: setup.real("spread"), ..TwoHand::default() }),
)
.with(&[Parameter::real("spread", "the share of the circle between the hands", 0.0, 1.0).or(0.5)])
.tolerating_filtering();

/// The arc from the trailing hand to the leading one.
const BETWEEN: usize = 0;
/// The rest of the circle, from the leading hand on.
const AHEAD: usize = 1;

#[derive(Default)]
struct TwoHand {
    referenced: Lists<2, bool>,
    spread: f64,
    steps: u64,
}

impl TwoHand {
    /// Sets the leading hand at its distance, which changes as pages come and go.
    fn space_hands(&mut self) {
        let circle = &mut self.referenced;
        let gap = (self.spread * (circle.len(BETWEEN) + circle.len(AHEAD)) as f64) as usize;
        while circle.len(BETWEEN) < gap
            && let Some(page) = circle.front(AHEAD)
        {
            circle.push(BETWEEN, page);
        }
        while circle.len(BETWEEN) > gap
            && let Some(page) = circle.back(BETWEEN)
        {
            circle.place_after(AHEAD, None, page);
        }
    }
}

impl Policy for TwoHand {
    fn grow(&mut self, pages: usize) {
        self.referenced.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.referenced.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.referenced[used.page] = true;
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        loop {
            self.space_hands();
            self.steps += 1;
            let leading = self.referenced.front(AHEAD);
            if let Some(page) = leading {
                self.referenced[page] = false;
                self.referenced.push(BETWEEN, page);
            }
            let page = self.referenced.pop(BETWEEN).expect(HOLDS_A_PAGE);
            if !self.referenced[page] {
                return page;
            }
            // A full turn ahead, the leading hand is right behind the trailing one.
            self.referenced[page] = leading.is_some();
            self.referenced.push(AHEAD, page);
        }
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.referenced[used.page] = arrival != Arrival::Prepaged;
        self.referenced.push(AHEAD, used.page);
    }

    fn remove(&mut self, page: PageId) {
        self.referenced.remove(page);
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
        let circle: Vec<_> =
            self.referenced.pages(BETWEEN).chain(self.referenced.pages(AHEAD)).collect();
        let gap = (self.spread * circle.len() as f64) as usize;
        state.bits("referenced", |page| self.referenced[page]);
        state.hand("hand", circle.first().copied());
        state.hand("leading_hand", circle.get(gap).or(circle.first()).copied());
    }
}
