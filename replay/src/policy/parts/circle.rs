use prefetch_index::prefetch_index;

use super::AHEAD;
use crate::PageId;
use crate::policy::Memory;
use crate::stream::CACHED_PAGES;

const CLEAR: u8 = 0;
const SET: u8 = 1;
const VACANT: u8 = 3;
/// The marks of this many slots are read as one word.
const WORD: usize = 8;

/// Pages in a circle, each with a reference bit, and a hand.
///
/// The bits lie in the order of the circle, so the hand reads them a word at a time and touches
/// nothing else of the pages that it spares. While each victim is replaced at once, no page moves.
#[derive(Default)]
pub struct Circle {
    slots: Vec<PageId>,
    /// By slot, and then `WORD` vacant ones, so that the last slots too can be read as a word.
    marks: Vec<u8>,
    /// Where each page is, or last was.
    slot_of: Vec<u32>,
    /// The slots from `behind` up to `hand` are vacant, and the next page goes into the first.
    behind: usize,
    hand: usize,
    /// The slot up to which likely victims have been prefetched.
    scout: usize,
    pages: usize,
    /// How many pages the hand has examined.
    pub steps: u64,
}

impl Circle {
    pub fn grow(&mut self, pages: usize) {
        self.slot_of.resize(pages, u32::MAX);
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.slot_of, page.index());
    }

    /// Sets the bit of a page that is in the circle.
    #[inline(always)]
    pub fn reference(&mut self, page: PageId) {
        self.marks[self.slot_of[page.index()] as usize] = SET;
    }

    /// The bit of a page that is in the circle.
    pub fn is_referenced(&self, page: PageId) -> bool {
        self.marks[self.slot_of[page.index()] as usize] == SET
    }

    /// The pages, from the hand on.
    pub fn pages(&self) -> impl Iterator<Item = PageId> {
        let slots = (self.hand..self.slots.len()).chain(0..self.behind);
        slots.filter(|&slot| self.marks[slot] != VACANT).map(|slot| self.slots[slot])
    }

    /// The same for each of some pages, and says how many. The loop keeps the arrays in registers.
    #[inline(always)]
    pub fn reference_all(&mut self, pages: impl Iterator<Item = PageId>) -> usize {
        let (marks, slot_of, mut count) = (&mut self.marks[..], &self.slot_of[..], 0);
        for page in pages {
            (marks[slot_of[page.index()] as usize], count) = (SET, count + 1);
        }
        count
    }

    /// Puts a page that is not in the circle behind the hand.
    #[inline(always)]
    pub fn insert(&mut self, page: PageId, referenced: bool) {
        if self.behind == self.hand {
            self.rebuild();
        }
        self.put_behind(page, u8::from(referenced));
        self.pages += 1;
    }

    #[inline(always)]
    fn put_behind(&mut self, page: PageId, mark: u8) {
        (self.slots[self.behind], self.marks[self.behind]) = (page, mark);
        self.slot_of[page.index()] = self.behind as u32;
        self.behind += 1;
    }

    /// Takes a page out, if it is in the circle.
    pub fn remove(&mut self, page: PageId) {
        let slot = self.slot_of[page.index()] as usize;
        if self.slots.get(slot) == Some(&page) && self.marks[slot] != VACANT {
            self.marks[slot] = VACANT;
            self.pages -= 1;
        }
    }

    /// The marks from a slot on, and how many come before the first that is clear.
    #[inline(always)]
    fn word_at(&self, slot: usize) -> Option<(u64, usize)> {
        let word = u64::from_le_bytes(*self.marks.get(slot..)?.first_chunk()?);
        let clear = !word & u64::from_le_bytes([SET; WORD]);
        Some((word, clear.trailing_zeros() as usize / 8))
    }

    /// Clears the set bits that the hand passes, and takes the first page whose bit is clear.
    #[inline(always)]
    pub fn sweep(&mut self, memory: &dyn Memory) -> Option<PageId> {
        if self.slot_of.len() > CACHED_PAGES {
            self.scout = self.scout.max(self.hand + AHEAD).min(self.hand + 8 * AHEAD);
            if let Some((_, spared)) = self.word_at(self.scout) {
                self.scout += spared + 1;
                self.slots.get(self.scout - 1).inspect(|&&likely| memory.prefetch(likely));
            }
        }
        if self.behind == self.hand
            && let Some((word, spared @ ..WORD)) = self.word_at(self.hand)
            && word & u64::from_le_bytes([VACANT ^ SET; WORD]) & !(u64::MAX << (8 * spared)) == 0
        {
            let word = (word >> (8 * spared) | u64::from(VACANT)) << (8 * spared);
            self.marks[self.hand..][..WORD].copy_from_slice(&word.to_le_bytes());
            (self.behind, self.hand) = (self.hand + spared, self.hand + spared + 1);
            (self.pages, self.steps) = (self.pages - 1, self.steps + spared as u64 + 1);
            return Some(self.slots[self.behind]);
        }
        self.sweep_slot_by_slot()
    }

    /// Spared pages close up the vacant slots, which go at the end of the turn.
    #[inline(never)]
    fn sweep_slot_by_slot(&mut self) -> Option<PageId> {
        while self.pages > 0 {
            if self.hand == self.slots.len() {
                self.slots.truncate(self.behind);
                self.marks.truncate(self.behind + WORD);
                (self.behind, self.hand, self.scout) = (0, 0, 0);
            }
            let page = self.slots[self.hand];
            let mark = std::mem::replace(&mut self.marks[self.hand], VACANT);
            self.hand += 1;
            self.steps += u64::from(mark != VACANT);
            if mark == SET {
                self.put_behind(page, CLEAR);
            } else if mark == CLEAR {
                self.pages -= 1;
                return Some(page);
            }
        }
        None
    }

    /// Makes room behind the hand, in proportion to the work that this takes.
    #[cold]
    fn rebuild(&mut self) {
        let (mut slots, mut marks) =
            (std::mem::take(&mut self.slots), std::mem::take(&mut self.marks));
        marks.truncate(slots.len());
        slots.rotate_left(self.hand);
        marks.rotate_left(self.hand);
        let room = self.pages / 2 + WORD;
        self.slots = vec![PageId::default(); room + self.pages];
        self.marks = vec![VACANT; room + self.pages + WORD];
        self.behind = room;
        for (page, mark) in slots.into_iter().zip(marks).filter(|slot| slot.1 != VACANT) {
            self.put_behind(page, mark);
        }
        (self.behind, self.hand, self.scout) = (0, room, 0);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;
    use crate::policy::tests::machine::Ram;

    #[test]
    fn it_gives_the_victims_and_steps_of_a_queue_with_second_chances() {
        let mut random = fastrand::Rng::with_seed(1);
        // Without disturbances, the hand mostly goes a word at a time.
        for (frames, calm) in [(1, 5), (9, 3), (9, 500), (100, 3), (100, 500)] {
            let (mut circle, mut plain, mut steps) = (Circle::default(), VecDeque::new(), 0);
            circle.grow(2 * frames);
            for _ in 0..20_000 {
                let page = PageId(random.usize(..2 * frames) as u32);
                if random.u32(..calm) == 0 {
                    circle.remove(page);
                    plain.retain(|&(other, _)| other != page);
                } else if let Some(found) = plain.iter_mut().find(|it| it.0 == page) {
                    circle.reference(page);
                    found.1 = true;
                } else {
                    while plain.len() == frames || random.u32(..calm) == 0 {
                        while let Some((spared, _)) = plain.pop_front_if(|it| it.1) {
                            plain.push_back((spared, false));
                            steps += 1;
                        }
                        let victim = plain.pop_front().map(|it| it.0);
                        steps += u64::from(victim.is_some());
                        assert_eq!((circle.sweep(&Ram::default()), circle.steps), (victim, steps));
                    }
                    circle.insert(page, plain.push_back_mut((page, random.bool())).1);
                }
            }
        }
    }
}
