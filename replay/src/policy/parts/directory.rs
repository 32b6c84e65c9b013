use super::{Logs, Stack};
use crate::PageId;
use crate::policy::State;

/// The pages that were used once.
pub const T1: usize = 0;
/// The pages that were used again.
pub const T2: usize = 1;

/// A resident page's reference bit, or an evicted page's side and height among its ghosts.
#[derive(Clone, Copy, Default)]
pub struct Mark(u32);

impl Mark {
    pub const REFERENCED: Self = Self(Stack::NOWHERE << 1 | 1);

    fn ghost(side: usize, height: u32) -> Self {
        Self(height << 1 | side as u32)
    }

    #[inline]
    pub fn is_referenced(self) -> bool {
        self.0 == Self::REFERENCED.0
    }

    fn side(self) -> usize {
        (self.0 & 1) as usize
    }

    fn height(self) -> u32 {
        self.0 >> 1
    }
}

/// The four lists and the adaptive target that ARC and CAR share.
#[derive(Default)]
pub struct Directory {
    pub lists: Logs<2, Mark>,
    /// The papers' B1 and B2: what T1 and T2 have lost.
    ghosts: [Stack; 2],
    /// The size that T1 should have: the papers' p.
    pub target: f64,
    frames: usize,
    pages: usize,
}

impl Directory {
    pub fn new(frames: usize) -> Self {
        Self { frames, ..Self::default() }
    }

    pub fn grow(&mut self, pages: usize) {
        self.lists.grow(pages);
        self.pages = pages;
    }

    pub fn resize(&mut self, frames: usize) {
        self.frames = frames;
        self.target = self.target.min(frames as f64);
    }

    /// The list that lost `page`, if it is a ghost.
    #[inline]
    pub fn lost_by(&self, page: PageId) -> Option<usize> {
        let mark = self.lists[page];
        self.ghosts[mark.side()].has(mark.height()).then_some(mark.side())
    }

    /// As [`Policy::show`](crate::policy::Policy::show).
    pub fn show(&self, state: &mut State) {
        state.list("t1", self.lists.pages(T1));
        state.list("t2", self.lists.pages(T2));
        for (name, side) in [("b1", T1), ("b2", T2)] {
            let pages = (0..self.pages as u32).map(PageId);
            let mut ghosts: Vec<_> =
                pages.filter(|&page| self.lost_by(page) == Some(side)).collect();
            ghosts.sort_by_key(|&page| self.lists[page].height());
            state.list(name, ghosts);
        }
        state.number("target", self.target);
    }

    /// If `page` is a ghost, moves the target in favour of the list that lost it.
    #[inline]
    pub fn adapt(&mut self, page: PageId) {
        if let Some(side) = self.lost_by(page) {
            let ratio = self.ghosts[1 - side].len() as f64 / self.ghosts[side].len() as f64;
            let step = ratio.max(1.0) * [1.0, -1.0][side];
            self.target = (self.target + step).clamp(0.0, self.frames as f64);
        }
    }

    /// Makes a ghost of a page of the list `side`.
    #[inline]
    pub fn evict(&mut self, side: usize, page: PageId) {
        if self.ghosts[side].is_sparse(self.pages) {
            self.compact(side);
        }
        self.lists.remove(page);
        self.lists[page] = Mark::ghost(side, self.ghosts[side].top());
        self.ghosts[side].push();
    }

    #[cold]
    fn compact(&mut self, side: usize) {
        let moved = self.ghosts[side].compact();
        for mark in self.lists.values_mut() {
            if mark.side() == side && !mark.is_referenced() {
                *mark = Mark::ghost(side, moved(mark.height()));
            }
        }
    }

    /// Puts a referenced ghost in T2 and any other page in T1. Then it drops the oldest ghosts, so
    /// that T1 and B1 hold no more pages than there are frames, and all four lists twice that.
    #[inline]
    pub fn admit(&mut self, page: PageId, referenced: bool) {
        let list = if referenced && self.lost_by(page).is_some() { T2 } else { T1 };
        self.remove(page);
        let Self { lists, ghosts: [b1, b2], frames, .. } = self;
        lists.append(list, page);
        while lists.len(T1) + b1.len() > *frames && b1.len() > 0 {
            b1.drop_lowest();
        }
        let others = lists.len(T1) + lists.len(T2) + b1.len();
        while others + b2.len() > frames.saturating_mul(2) && b2.len() > 0 {
            b2.drop_lowest();
        }
    }

    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let mark = std::mem::take(&mut self.lists[page]);
        self.ghosts[mark.side()].remove(mark.height());
        self.lists.remove(page);
    }
}
