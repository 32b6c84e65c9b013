//! Linux's multi-generational LRU as merged in 6.1, for pages that are reached through page tables:
//! Documentation/mm/multigen_lru.rst, and `should_run_aging` in mm/vmscan.c.
//!
//! Pages belong to two to four generations, and a hit only sets the accessed bit. A faulted page
//! joins the youngest generation. Aging moves every accessed page there, and opens a new one. The
//! victim is the first page of the oldest generation whose bit is clear; the others are promoted.
//! The two youngest generations are never evicted from.

use super::parts::{BitSet, HOLDS_A_PAGE, Lists};
use super::{Arrival, Definition, Instance, Memory, PageValue, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("mglru", "Linux's multi-generational LRU", |_| {
        Instance::new(Mglru { youngest: MIN_GENERATIONS - 1, ..Mglru::default() })
    })
    .tolerating_filtering();

const MIN_GENERATIONS: usize = 2;
const MAX_GENERATIONS: usize = 4;

#[derive(Default)]
struct Mglru {
    /// By sequence number, modulo their number.
    generations: Lists<MAX_GENERATIONS>,
    /// The kernel's `min_seq`.
    oldest: usize,
    /// The kernel's `max_seq`.
    youngest: usize,
    /// A set, so that aging visits no other page.
    accessed: BitSet,
    steps: u64,
}

impl Mglru {
    fn size(&self, generation: usize) -> usize {
        self.generations.len(generation % MAX_GENERATIONS)
    }

    fn count(&self) -> usize {
        self.youngest - self.oldest + 1
    }

    /// With three generations, none should hold over half the pages, or under a quarter.
    fn should_age(&self) -> bool {
        let total: usize = (0..MAX_GENERATIONS).map(|generation| self.size(generation)).sum();
        assert!(total > 0, "{HOLDS_A_PAGE}");
        let is_uneven = 2 * self.size(self.youngest) > total || 4 * self.size(self.oldest) < total;
        self.count() == MIN_GENERATIONS || self.count() < MAX_GENERATIONS && is_uneven
    }

    fn age(&mut self) {
        self.accessed.drain(|page| {
            self.steps += 1;
            self.generations.push(self.youngest % MAX_GENERATIONS, PageId(page as u32));
        });
        self.youngest += 1;
    }
}

impl Policy for Mglru {
    fn grow(&mut self, pages: usize) {
        self.generations.grow(pages);
        self.accessed.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.generations.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.accessed.insert(used.page.index());
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        loop {
            if self.count() > MIN_GENERATIONS && self.size(self.oldest) == 0 {
                self.oldest += 1;
            } else if self.should_age() {
                self.age();
            } else if let Some(page) = self.generations.pop(self.oldest % MAX_GENERATIONS) {
                self.steps += 1;
                if !self.accessed.contains(page.index()) {
                    return page;
                }
                self.accessed.remove(page.index());
                self.generations.push(self.youngest % MAX_GENERATIONS, page);
            }
        }
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        if arrival == Arrival::Prepaged {
            self.generations.push(self.oldest % MAX_GENERATIONS, used.page);
        } else {
            self.generations.push(self.youngest % MAX_GENERATIONS, used.page);
            self.hit(used);
        }
    }

    fn remove(&mut self, page: PageId) {
        self.generations.remove(page);
        self.accessed.remove(page.index());
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.accessed.contains(page.index()));
        state.per_page("generation", |page| {
            let list = self.generations.list_of(page);
            let found = (self.oldest..=self.youngest).find(|it| Some(it % MAX_GENERATIONS) == list);
            PageValue::Count(found.unwrap_or(self.oldest) as u64)
        });
        state.number("oldest", self.oldest as f64);
        state.number("youngest", self.youngest as f64);
    }
}
