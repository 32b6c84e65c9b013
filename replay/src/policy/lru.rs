//! Least recently used.
//!
//! It keeps the pages in order of their last use. A hit moves its page to the young end, and the
//! victim is the page at the old end.

use super::parts::{HOLDS_A_PAGE, Logs};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("lru", "Evicts the page that was used longest ago", |_| {
        Instance::new(Lru::default())
    })
    .tolerating_filtering();

#[derive(Default)]
struct Lru {
    by_last_use: Logs<1>,
}

impl Policy for Lru {
    fn grow(&mut self, pages: usize) {
        self.by_last_use.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.by_last_use.prefetch(page);
    }

    #[inline(always)]
    fn hit(&mut self, used: Use) {
        self.hit_all(std::iter::once(used));
    }

    #[inline(always)]
    fn hit_all(&mut self, uses: impl Iterator<Item = Use>) -> usize {
        self.by_last_use.renew(uses.map(|used| used.page))
    }

    #[inline(always)]
    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        self.by_last_use.pop(0, memory).expect(HOLDS_A_PAGE)
    }

    #[inline(always)]
    fn insert(&mut self, used: Use, _: Arrival) {
        self.by_last_use.append(0, used.page);
    }

    fn remove(&mut self, page: PageId) {
        self.by_last_use.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.list("queue", self.by_last_use.pages(0));
    }
}
