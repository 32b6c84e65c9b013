//! Least frequently used: Silberschatz, Galvin and Gagne, "Operating System Concepts".
//!
//! It counts each page's references since it was loaded. The victim has the lowest count, and ties
//! go to the least recently used.

use super::parts::{HOLDS_A_PAGE, Heap};
use super::{Arrival, Definition, Instance, Memory, PageValue, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("lfu", "Evicts the page with the fewest uses since it was loaded", |_| {
        Instance::new(ByFrequency::<false>::default())
    });

/// Evicts by count of uses: the highest if `MOST`, or else the lowest.
#[derive(Default)]
pub(super) struct ByFrequency<const MOST: bool> {
    /// By count, turned upside down if `MOST`, and then by last use.
    pages: Heap<(u64, u64)>,
    calls: u64,
}

impl<const MOST: bool> ByFrequency<MOST> {
    #[inline]
    fn set(&mut self, page: PageId, rank: u64) {
        self.calls += 1;
        self.pages.set(page, (rank, self.calls));
    }
}

impl<const MOST: bool> Policy for ByFrequency<MOST> {
    fn grow(&mut self, pages: usize) {
        self.pages.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.pages.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        let (rank, _) = self.pages.key(used.page).expect("a hit is on a page that it holds");
        let uses = u64::from(used.count);
        self.set(used.page, if MOST { rank - uses } else { rank + uses });
    }

    #[inline]
    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        self.pages.pop().expect(HOLDS_A_PAGE)
    }

    #[inline]
    fn insert(&mut self, used: Use, _: Arrival) {
        self.set(used.page, if MOST { u64::MAX } else { 0 });
    }

    fn remove(&mut self, page: PageId) {
        self.pages.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::Counted
    }

    fn show(&self, state: &mut State) {
        state.per_page("count", |page| {
            let (rank, _) = self.pages.key(page).unwrap_or_default();
            // The reference that loaded the page counts too.
            PageValue::Count(1 + if MOST { u64::MAX - rank } else { rank })
        });
    }
}
