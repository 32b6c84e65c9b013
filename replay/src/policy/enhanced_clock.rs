//! Enhanced second chance, in the steps of Stallings, "Operating Systems: Internals and Design
//! Principles".
//!
//! In one turn the hand looks for a page that is neither referenced nor modified, and changes
//! nothing. In the next it takes the first page that is not referenced, and clears the reference
//! bits that it passes. If both fail, it starts again.

use prefetch_index::prefetch_index;

use super::parts::{BitSet, Dial, HOLDS_A_PAGE};
use super::{Arrival, Definition, Instance, Memory, Policy, Repeats, State, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "enhanced-clock",
    "Clock that takes the lowest class of (referenced, modified)",
    |_| Instance::new(EnhancedClock::default()),
)
.also_called(&["enhanced-second-chance"])
.tolerating_filtering();

#[derive(Default)]
struct EnhancedClock {
    dial: Dial,
    referenced: Vec<bool>,
    /// Includes the frame of every page that is neither referenced nor modified. It lets the first
    /// turn jump; the second is paid for by the hits whose bits it clears.
    maybe_best: BitSet,
    steps: u64,
}

impl EnhancedClock {
    fn seek_clean(&mut self, memory: &dyn Memory) -> Option<(usize, usize)> {
        loop {
            let (frame, ahead) = self.dial.find(&self.maybe_best, 0)?;
            let page = self.dial.page(frame);
            if !self.referenced[page.index()] && !memory.is_dirty(page) {
                return Some((frame, ahead));
            }
            self.maybe_best.remove(frame);
        }
    }

    fn seek_unreferenced(&mut self) -> Option<(usize, usize)> {
        let mut passed = 0;
        loop {
            let (frame, ahead) = self.dial.find(self.dial.occupied(), passed)?;
            if !std::mem::take(&mut self.referenced[self.dial.page(frame).index()]) {
                return Some((frame, ahead));
            }
            self.maybe_best.insert(frame);
            passed = ahead + 1;
        }
    }
}

impl Policy for EnhancedClock {
    fn grow(&mut self, pages: usize) {
        self.dial.grow(pages);
        self.referenced.resize(pages, false);
        self.maybe_best.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.dial.prefetch(page);
        prefetch_index(&self.referenced, page.index());
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.referenced[used.page.index()] = true;
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let (turns, (frame, ahead)) = (0..4)
            .find_map(|turn| {
                let found =
                    if turn % 2 == 0 { self.seek_clean(memory) } else { self.seek_unreferenced() };
                Some((turn, found?))
            })
            .expect(HOLDS_A_PAGE);
        self.steps += (turns * self.dial.turn() + ahead + 1) as u64;
        let victim = self.dial.stop_after(frame);
        self.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.referenced[used.page.index()] = arrival != Arrival::Prepaged;
        self.maybe_best.insert(self.dial.insert(used.page));
    }

    fn remove(&mut self, page: PageId) {
        if let Some(frame) = self.dial.remove(page) {
            self.maybe_best.remove(frame);
        }
    }

    fn cleaned(&mut self, page: PageId) {
        self.maybe_best.insert(self.dial.frame(page));
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.referenced[page.index()]);
        state.hand("hand", self.dial.at_hand());
    }
}
