//! Linux's active and inactive lists, for pages that are reached through page tables. The rules are
//! those of `folio_check_references` and `inactive_is_low` in mm/vmscan.c, and of mm/workingset.c.
//!
//! A hit only sets the accessed bit. Reclaim first moves the oldest active pages to the inactive
//! list until that is large enough, and then examines its oldest page. If the accessed bit is clear,
//! the page is evicted. If not, it is marked and goes round again; found so twice, it is activated.
//!
//! A counter of evictions and activations dates each eviction. A page that comes back before the
//! counter has moved by more than the active list's length starts out active.

use prefetch_index::prefetch_index;

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "linux-lru",
    "Linux's active and inactive lists, with refault distance",
    |setup| {
        let ratio = setup.get("ratio").map(|ratio| ratio as u64);
        Instance::new(LinuxLru { ratio, ..LinuxLru::default() })
    },
)
.with(&[Parameter::whole(
    "ratio",
    "the most active pages for each inactive one; by default as Linux sets it for 4K pages",
    1,
    1000,
)])
.tolerating_filtering();

const INACTIVE: usize = 0;
const ACTIVE: usize = 1;
const PAGES_PER_GIB: u64 = 1 << 18;

#[derive(Clone, Copy, Default)]
struct Flags {
    /// The page table's bit.
    accessed: bool,
    /// The kernel's `PG_referenced`.
    marked: bool,
}

#[derive(Default)]
struct LinuxLru {
    lists: Lists<2, Flags>,
    /// The kernel's `nonresident_age`.
    age: u64,
    /// The age just after a page's eviction, or 0 if it has no shadow entry.
    shadows: Vec<u64>,
    ratio: Option<u64>,
    steps: u64,
}

impl LinuxLru {
    fn inactive_is_low(&self) -> bool {
        let (inactive, active) = (self.lists.len(INACTIVE) as u64, self.lists.len(ACTIVE) as u64);
        let gib = (inactive + active) / PAGES_PER_GIB;
        inactive * self.ratio.unwrap_or_else(|| (10 * gib).isqrt().max(1)) < active
    }

    fn activate(&mut self, page: PageId) {
        self.lists.push(ACTIVE, page);
        self.age += 1;
    }
}

impl Policy for LinuxLru {
    fn grow(&mut self, pages: usize) {
        self.lists.grow(pages);
        self.shadows.resize(pages, 0);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.lists.prefetch(page);
        prefetch_index(&self.shadows, page.index());
    }

    #[inline(always)]
    fn hit(&mut self, used: Use) {
        self.lists[used.page].accessed = true;
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        loop {
            while self.inactive_is_low()
                && let Some(page) = self.lists.front(ACTIVE)
            {
                self.steps += 1;
                self.lists[page].accessed = false;
                self.lists.push(INACTIVE, page);
            }
            self.steps += 1;
            let page = self.lists.pop(INACTIVE).expect(HOLDS_A_PAGE);
            let cleared = Flags { accessed: false, marked: true };
            match std::mem::replace(&mut self.lists[page], cleared) {
                Flags { accessed: true, marked: true } => self.activate(page),
                Flags { accessed: true, marked: false } => self.lists.push(INACTIVE, page),
                Flags { accessed: false, .. } => {
                    self.age += 1;
                    self.shadows[page.index()] = self.age;
                    return page;
                }
            }
        }
    }

    fn insert(&mut self, Use { page, .. }: Use, arrival: Arrival) {
        self.lists[page] = Flags { accessed: arrival != Arrival::Prepaged, marked: false };
        let shadow = std::mem::take(&mut self.shadows[page.index()]);
        let refault_distance = self.age - shadow + 1;
        if shadow != 0 && refault_distance <= self.lists.len(ACTIVE) as u64 {
            self.activate(page);
        } else {
            self.lists.push(INACTIVE, page);
        }
    }

    fn remove(&mut self, page: PageId) {
        self.lists.remove(page);
        self.shadows[page.index()] = 0;
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.lists[page].accessed);
        state.bits("marked", |page| self.lists[page].marked);
        state.list("inactive", self.lists.pages(INACTIVE));
        state.list("active", self.lists.pages(ACTIVE));
    }
}
