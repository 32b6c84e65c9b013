//! Most recently used.
//!
//! It keeps the pages in order of their last use, and the victim is the youngest. That suits a loop
//! which is larger than memory: Chou and DeWitt, "An evaluation of buffer management strategies for
//! relational database systems", VLDB 1985.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("mru", "Evicts the page that was used last", |_| Instance::new(Mru::default()));

const BY_USE: usize = 0;

#[derive(Default)]
struct Mru {
    pages: Lists<1>,
}

impl Policy for Mru {
    fn grow(&mut self, pages: usize) {
        self.pages.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.pages.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.pages.push(BY_USE, used.page);
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        let youngest = self.pages.back(BY_USE).expect(HOLDS_A_PAGE);
        self.pages.remove(youngest);
        youngest
    }

    fn insert(&mut self, used: Use, _: Arrival) {
        self.hit(used);
    }

    fn remove(&mut self, page: PageId) {
        self.pages.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        let oldest_first: Vec<_> = self.pages.pages(BY_USE).collect();
        state.list("queue", oldest_first.into_iter().rev());
    }
}
