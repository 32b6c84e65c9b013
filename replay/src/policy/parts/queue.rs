use std::collections::{HashMap, VecDeque};

use prefetch_index::prefetch_index;

use super::AHEAD;
use crate::PageId;
use crate::policy::Memory;

/// Pages, first in and first out, and a `T` for each. Unlike a linked list it is read in
/// address order, which matters once it outgrows the processor's caches.
///
/// A page removed from the middle leaves a stale entry. Those always precede the page's live
/// entry, so a count of them is enough to tell the two apart.
#[derive(Default)]
pub struct Queue<T = ()> {
    entries: VecDeque<PageId>,
    /// Whether a page is in the queue, and its value.
    pages: Vec<(bool, T)>,
    stale: Vec<u32>,
    all_stale: usize,
}

impl<T: Copy + Default> Queue<T> {
    pub fn grow(&mut self, pages: usize) {
        self.pages.resize(pages, Default::default());
        self.stale.resize(pages, 0);
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.pages, page.index());
    }

    /// Appends a page that is not in the queue.
    #[inline]
    pub fn push(&mut self, page: PageId, value: T) {
        self.pages[page.index()] = (true, value);
        self.entries.push_back(page);
    }

    #[inline]
    pub fn set(&mut self, page: PageId, value: T) {
        self.pages[page.index()].1 = value;
    }

    pub fn get(&self, page: PageId) -> T {
        self.pages[page.index()].1
    }

    /// The pages, from the front.
    pub fn in_order(&self) -> impl Iterator<Item = PageId> {
        let mut passed = HashMap::new();
        self.entries.iter().copied().filter(move |&page| {
            *passed.entry(page).and_modify(|times| *times += 1).or_insert(1)
                > self.stale[page.index()]
        })
    }

    /// Takes the first page that `spare` does not send to the back.
    #[inline(always)]
    pub fn pop_unless(
        &mut self,
        memory: &mut dyn Memory,
        mut spare: impl FnMut(PageId, &mut T, &mut dyn Memory) -> bool,
    ) -> Option<PageId> {
        loop {
            if let Some(&later) = self.entries.get(AHEAD) {
                self.prefetch(later);
                memory.prefetch(later);
            }
            let page = self.entries.pop_front()?;
            if self.all_stale > 0 && self.stale[page.index()] > 0 {
                self.stale[page.index()] -= 1;
                self.all_stale -= 1;
            } else if spare(page, &mut self.pages[page.index()].1, memory) {
                self.entries.push_back(page);
            } else {
                self.pages[page.index()].0 = false;
                return Some(page);
            }
        }
    }

    pub fn remove(&mut self, page: PageId) {
        if !std::mem::take(&mut self.pages[page.index()].0) {
            return;
        }
        self.stale[page.index()] += 1;
        self.all_stale += 1;
        if 2 * self.all_stale > self.entries.len() {
            self.entries.retain(|page| {
                let stale = &mut self.stale[page.index()];
                std::mem::replace(stale, stale.saturating_sub(1)) == 0
            });
            self.all_stale = 0;
        }
    }
}
