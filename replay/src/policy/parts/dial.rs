use prefetch_index::prefetch_index;

use super::BitSet;
use crate::PageId;

const NO_FRAME: u32 = u32::MAX;

/// A circle of frames with a hand, for policies whose hand passes over pages without changing
/// them. Such a policy keeps the pages of interest in a [`BitSet`] of frames, and jumps.
///
/// A new page takes the frame that was vacated last, or else a new frame at the end.
#[derive(Default)]
pub struct Dial {
    pages: Vec<PageId>,
    frame_of: Vec<u32>,
    vacant: Vec<u32>,
    occupied: BitSet,
    hand: usize,
}

impl Dial {
    /// There are never more frames than `pages`, so that is enough for a set of frames too.
    pub fn grow(&mut self, pages: usize) {
        self.frame_of.resize(pages, NO_FRAME);
        self.occupied.grow(pages);
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.frame_of, page.index());
    }

    /// The steps in a full turn of the hand.
    pub fn turn(&self) -> usize {
        self.pages.len()
    }

    pub fn occupied(&self) -> &BitSet {
        &self.occupied
    }

    pub fn page(&self, frame: usize) -> PageId {
        self.pages[frame]
    }

    /// The frame of a page that is in one.
    #[inline]
    pub fn frame(&self, page: PageId) -> usize {
        self.frame_of[page.index()] as usize
    }

    /// The page that the hand comes to next.
    pub fn at_hand(&self) -> Option<PageId> {
        self.find(&self.occupied, 0).map(|(frame, _)| self.page(frame))
    }

    /// The first of `frames` that is at least `steps` ahead of the hand but less than a turn,
    /// and how far ahead it is.
    pub fn find(&self, frames: &BitSet, steps: usize) -> Option<(usize, usize)> {
        let from = self.hand + steps;
        if let Some(frame) = frames.next(from) {
            return Some((frame, frame - self.hand));
        }
        let frame = frames.next(from.saturating_sub(self.turn()))?;
        (frame < self.hand).then(|| (frame, frame + self.turn() - self.hand))
    }

    /// Gives a page a frame.
    pub fn insert(&mut self, page: PageId) -> usize {
        let frame = self.vacant.pop().map_or(self.turn(), |frame| frame as usize);
        if frame == self.turn() {
            self.pages.push(page);
        }
        self.pages[frame] = page;
        self.frame_of[page.index()] = frame as u32;
        self.occupied.insert(frame);
        frame
    }

    /// Vacates a page's frame, if it has one.
    pub fn remove(&mut self, page: PageId) -> Option<usize> {
        let frame = std::mem::replace(&mut self.frame_of[page.index()], NO_FRAME);
        (frame != NO_FRAME).then(|| {
            self.vacant.push(frame);
            self.occupied.remove(frame as usize);
            frame as usize
        })
    }

    /// Moves the hand just past `frame`, and gives the page there.
    pub fn stop_after(&mut self, frame: usize) -> PageId {
        self.hand = if frame + 1 == self.turn() { 0 } else { frame + 1 };
        self.pages[frame]
    }
}
