use std::cmp::Reverse;
use std::collections::BinaryHeap;

use prefetch_index::prefetch_index;

use crate::PageId;

const ABSENT: u32 = u32::MAX;
/// One slot in this many is shortlisted at a time.
const SHORTLIST_SHARE: usize = 8;
/// Keeps the fixed cost of drawing up a shortlist small.
const SHORTLIST_FLOOR: usize = 16;
/// So few candidates are quicker to choose from at once.
const CANDIDATES_FLOOR: usize = 2048;

/// Pages by key, least first. Keys are distinct, and any page's can be changed.
///
/// Most changes concern pages that are far from the least, so only a shortlist of the lowest keys
/// is kept in order, and any other change is one store. Entries of the shortlist go stale rather
/// than being removed. It is drawn up again when it runs out or overflows, which takes a number of
/// calls in proportion to the cost.
#[derive(Default)]
pub struct Heap<K> {
    slots: Vec<(K, PageId)>,
    slot_of: Vec<u32>,
    vacant: Vec<u32>,
    /// Every page whose key is at most this is in `sorted` or in `latecomers`.
    bound: Option<K>,
    /// Keys and slots, the least last.
    sorted: Vec<(K, u32)>,
    latecomers: BinaryHeap<Reverse<(K, u32)>>,
}

impl<K: Copy + Ord> Heap<K> {
    pub fn grow(&mut self, pages: usize) {
        self.slot_of.resize(pages, ABSENT);
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.slot_of, page.index());
    }

    #[inline]
    pub fn key(&self, page: PageId) -> Option<K> {
        self.slots.get(self.slot_of[page.index()] as usize).map(|slot| slot.0)
    }

    /// Adds a page, or changes its key.
    #[inline(always)]
    pub fn set(&mut self, page: PageId, key: K) {
        let mut slot = self.slot_of[page.index()];
        match self.slots.get_mut(slot as usize) {
            Some(taken) => taken.0 = key,
            None => slot = self.add(page, key),
        }
        if self.bound.is_some_and(|bound| key <= bound) {
            self.shortlist((key, slot));
        }
    }

    fn add(&mut self, page: PageId, key: K) -> u32 {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push((key, page));
            self.slots.len() as u32 - 1
        });
        (self.slots[slot as usize], self.slot_of[page.index()]) = ((key, page), slot);
        slot
    }

    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let slot = std::mem::replace(&mut self.slot_of[page.index()], ABSENT);
        if slot != ABSENT {
            self.slots[slot as usize].1 = PageId(ABSENT);
            self.vacant.push(slot);
        }
    }

    /// Takes the page with the least key.
    #[inline]
    pub fn pop(&mut self) -> Option<PageId> {
        while self.vacant.len() < self.slots.len() {
            let latecomer = self.latecomers.peek().map(|entry| entry.0);
            let least = self.sorted.pop_if(|first| latecomer.is_none_or(|late| *first <= late));
            let Some((key, slot)) = least.or_else(|| Some(self.latecomers.pop()?.0)) else {
                self.draw_up_shortlist();
                continue;
            };
            let (current, page) = self.slots[slot as usize];
            if current == key && page.0 != ABSENT {
                self.remove(page);
                return Some(page);
            }
        }
        None
    }

    fn shortlist_length(&self) -> usize {
        self.slots.len() / SHORTLIST_SHARE + SHORTLIST_FLOOR
    }

    #[inline(never)]
    fn shortlist(&mut self, entry: (K, u32)) {
        if self.sorted.len() + self.latecomers.len() > 4 * self.shortlist_length() {
            self.bound = None;
            self.sorted.clear();
            self.latecomers.clear();
        } else if self.sorted.last().is_none_or(|&least| entry <= least) {
            self.sorted.push(entry);
        } else {
            self.latecomers.push(Reverse(entry));
        }
    }

    #[cold]
    fn draw_up_shortlist(&mut self) {
        // Memory may have shrunk, and the next shortlist should not pay for its old size.
        if self.vacant.len() > self.slots.len() / 2 {
            self.vacant.clear();
            self.slots.retain(|(_, page)| page.0 != ABSENT);
            for (&(_, page), slot) in self.slots.iter().zip(0..) {
                self.slot_of[page.index()] = slot;
            }
        }
        // Candidates are thinned out on the way, so that there is never a copy of all slots.
        let length = self.shortlist_length();
        let keep_least = |entries: &mut Vec<(K, u32)>| {
            let last = length.min(entries.len()) - 1;
            let bound = entries.select_nth_unstable_by_key(last, |entry| entry.0).1.0;
            entries.truncate(last + 1);
            Some(bound)
        };
        let mut bound = None;
        for (&(key, page), slot) in self.slots.iter().zip(0..) {
            if page.0 != ABSENT && bound.is_none_or(|bound| key < bound) {
                self.sorted.push((key, slot));
                if self.sorted.len() == (2 * length).max(CANDIDATES_FLOOR) {
                    bound = keep_least(&mut self.sorted);
                }
            }
        }
        self.bound = keep_least(&mut self.sorted);
        self.sorted.sort_unstable_by_key(|entry| Reverse(entry.0));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_gives_what_an_ordered_set_gives() {
        let mut random = fastrand::Rng::with_seed(1);
        for (pages, pops) in [(3, 3), (40, 1), (3000, 0), (3000, 1), (3000, 4)] {
            let (mut heap, mut plain) = (Heap::default(), BTreeSet::new());
            heap.grow(pages as usize);
            for step in 0..30_000 {
                let page = PageId(random.u32(..pages));
                let choice = random.u32(..10);
                if choice < pops || step % 5000 == 0 {
                    assert_eq!(heap.pop(), plain.pop_first().map(|(_, page)| page));
                    continue;
                }
                heap.key(page).inspect(|key| assert!(plain.remove(key)));
                if choice == 9 {
                    heap.remove(page);
                } else {
                    let key = (random.u8(..), page);
                    heap.set(page, key);
                    plain.insert(key);
                }
            }
        }
    }
}
