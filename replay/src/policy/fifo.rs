//! First in, first out.
//!
//! It keeps the pages in the order they were loaded. A hit changes nothing, and the victim is the
//! first page. More frames can bring more faults: Belady, Nelson and Shedler, "An anomaly in
//! space-time characteristics of certain programs running in a paging machine", CACM 1969.

use super::parts::{HOLDS_A_PAGE, Queue};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("fifo", "Evicts the page that was loaded longest ago", |_| {
        Instance::new(Fifo::default())
    })
    .tolerating_filtering();

#[derive(Default)]
struct Fifo {
    pages: Queue,
}

impl Policy for Fifo {
    fn grow(&mut self, pages: usize) {
        self.pages.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.pages.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, _: Use) {}

    #[inline]
    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        self.pages.pop_unless(memory, |_, (), _| false).expect(HOLDS_A_PAGE)
    }

    #[inline]
    fn insert(&mut self, used: Use, _: Arrival) {
        self.pages.push(used.page, ());
    }

    fn remove(&mut self, page: PageId) {
        self.pages.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.list("queue", self.pages.in_order());
    }

    fn only_marks_hits(&self) -> bool {
        true
    }
}
