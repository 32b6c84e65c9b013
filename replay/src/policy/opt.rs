//! The optimal policy: Belady, "A study of replacement algorithms for a virtual-storage computer",
//! IBM Systems Journal 1966.
//!
//! It keeps each page's next use. The victim is the page whose next use is farthest away, and of
//! those that are never used again, the one used longest ago. A missed page is always loaded.

use super::parts::{HOLDS_A_PAGE, Heap};
use super::{Arrival, Definition, Instance, Memory, NEVER, PageValue, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("opt", "Evicts the page whose next use is farthest away", |_| {
        Instance::new(Opt::default())
    })
    .looking_ahead()
    .also_called(&["optimal", "belady", "min"])
    .tolerating_filtering();

#[derive(Default)]
pub(super) struct Opt {
    pages: Heap<u64>,
    /// Orders the pages that have no next use. Their times can be equal.
    uses: u64,
}

impl Policy for Opt {
    fn grow(&mut self, pages: usize) {
        self.pages.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.pages.prefetch(page);
    }

    #[inline(always)]
    fn hit(&mut self, used: Use) {
        self.uses += 1;
        self.pages.set(used.page, if used.next_use == NEVER { self.uses } else { !used.next_use });
    }

    #[inline(always)]
    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        self.pages.pop().expect(HOLDS_A_PAGE)
    }

    #[inline(always)]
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
        state.per_page("next_use", |page| {
            let key = self.pages.key(page).filter(|&key| key > self.uses);
            PageValue::Time(key.map(|key| !key))
        });
    }
}
