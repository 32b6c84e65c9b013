//! Counting the preloaded pages that a trace never references.

use super::batch::{Batch, Change, PageChange};
use crate::PageId;

#[derive(Debug, Default)]
pub(super) struct Preloads {
    pub pages: u64,
    pub untouched: u64,
    /// Whether each page is among the untouched. It is empty if a trace preloads nothing.
    is_untouched: Vec<bool>,
}

impl Preloads {
    /// Makes it look at batches from now on.
    pub fn expect(&mut self) {
        self.is_untouched.resize(self.is_untouched.len().max(1), false);
    }

    #[inline]
    fn touch(&mut self, page: PageId) {
        if self.is_untouched[page.index()] {
            self.is_untouched[page.index()] = false;
            self.untouched -= 1;
        }
    }

    pub fn take(&mut self, batch: &Batch) {
        if self.is_untouched.is_empty() {
            return;
        }
        self.is_untouched.resize(batch.pages().max(1), false);
        for segment in batch.segments() {
            for change in segment.changes {
                match *change {
                    Change::Preload { page, .. } => {
                        self.is_untouched[page.index()] = true;
                        (self.pages, self.untouched) = (self.pages + 1, self.untouched + 1);
                    }
                    Change::Copy { from, .. } => self.touch(from),
                    // It stays in the count, and its id is another page's from now on.
                    Change::Page(PageChange::Free(page)) => self.is_untouched[page.index()] = false,
                    _ => {}
                }
            }
            segment.touches.iter().for_each(|touch| self.touch(touch.key.page()));
        }
    }
}
