//! ARC: Megiddo and Modha, "ARC: a self-tuning, low overhead replacement cache", FAST 2003.
//!
//! Two LRU lists hold the pages used once (T1) and those used again (T2), and two more remember
//! what each of them lost (B1, B2). A hit moves its page to the young end of T2. A miss on a ghost
//! moves the target size of T1 in favour of the list that lost it. The victim is the oldest page of
//! T1 if that is above its target, and otherwise of T2.

use super::parts::{Directory, HOLDS_A_PAGE, T1, T2};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "arc",
    "Balances an LRU list of pages used once against one of pages used again",
    |setup| Instance::new(Arc(Directory::new(setup.frames))),
);

struct Arc(Directory);

impl Policy for Arc {
    fn grow(&mut self, pages: usize) {
        self.0.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.0.lists.prefetch(page);
    }

    #[inline(always)]
    fn hit(&mut self, used: Use) {
        self.hit_all(std::iter::once(used));
    }

    #[inline(always)]
    fn hit_all(&mut self, uses: impl Iterator<Item = Use>) -> usize {
        self.0.lists.renew(uses.map(|used| used.page))
    }

    #[inline]
    fn miss(&mut self, used: Use, _: &mut dyn Memory) {
        self.0.adapt(used.page);
    }

    /// The paper's REPLACE.
    #[inline(always)]
    fn evict(&mut self, incoming: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let Directory { lists, target, .. } = &self.0;
        let size = lists.len(T1) as f64;
        let is_over = size > *target
            || size == *target && incoming.is_some_and(|page| self.0.lost_by(page) == Some(T2));
        let from_t1 = is_over && lists.len(T1) > 0 || lists.len(T2) == 0;
        let list = if from_t1 { T1 } else { T2 };
        let victim = self.0.lists.pop(list, memory).expect(HOLDS_A_PAGE);
        self.0.evict(list, victim);
        victim
    }

    #[inline(always)]
    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.0.admit(used.page, arrival == Arrival::Demand);
    }

    fn remove(&mut self, page: PageId) {
        self.0.remove(page);
    }

    fn resize(&mut self, frames: usize) {
        self.0.resize(frames);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        self.0.show(state);
    }
}
