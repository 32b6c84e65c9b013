//! The life of a page id.

use crate::stream::{Change, PageChange, Writer};
use crate::{Error, PageId, Result, budget};

/// The least memory that a page takes here: its record, and an entry in a table.
pub(super) const BYTES_PER_PAGE: u64 = size_of::<Page>() as u64 + 4;
/// Pages are charged to the budget so many at a time.
const CHARGED_TOGETHER: usize = 4096;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Page {
    /// The entries that map it.
    pub users: u32,
    /// Those of them that are locked.
    locks: u32,
    /// It belongs to a file or to shared memory, and outlives its entries.
    pub in_object: bool,
    /// It has only been read, so Linux would show its one page of zeros.
    pub blank: bool,
    /// It is part of a range that may become a huge page.
    pub grouped: bool,
    touched: bool,
}

/// All pages that exist.
#[derive(Debug, Default)]
pub(super) struct Pages {
    pages: Vec<Page>,
    vacant: Vec<PageId>,
    touched: u64,
    pub footprint: u64,
}

impl Pages {
    pub fn ids(&self) -> usize {
        self.pages.len()
    }

    pub fn create(&mut self) -> Result<PageId> {
        if let Some(page) = self.vacant.pop() {
            return Ok(page);
        }
        // The last id, with both flags set, stands for no entry.
        if self.pages.len() + 1 >= PageId::LIMIT as usize {
            return Err(Error::Unfit("the trace has more than 2^30 pages: use larger ones".into()));
        }
        if self.pages.len().is_multiple_of(CHARGED_TOGETHER) {
            budget::charge(CHARGED_TOGETHER as u64 * BYTES_PER_PAGE)?;
        }
        self.pages.push(Page::default());
        Ok(PageId(self.pages.len() as u32 - 1))
    }

    /// Notes that a page is about to be referenced, and says whether that is the first time.
    pub fn touch(&mut self, page: PageId) -> bool {
        let first = !std::mem::replace(&mut self[page].touched, true);
        self.touched += u64::from(first);
        self.footprint = self.footprint.max(self.touched);
        first
    }

    pub fn free(&mut self, page: PageId, out: &mut Writer) {
        self.touched -= u64::from(std::mem::take(&mut self[page]).touched);
        self.vacant.push(page);
        out.change(Change::Page(PageChange::Free(page)));
    }

    /// Ends the use of a page by an entry, and says whether the page lives on.
    #[inline]
    pub fn put(&mut self, page: PageId, locked: bool, out: &mut Writer) -> bool {
        self[page].users -= 1;
        let lives = self[page].users > 0 || self[page].in_object;
        if !lives {
            self.free(page, out);
        } else if locked {
            self.lock(page, false, out);
        }
        lives
    }

    /// Adds or takes away one of a page's locks.
    pub fn lock(&mut self, page: PageId, locked: bool, out: &mut Writer) {
        let locks = &mut self[page].locks;
        *locks = if locked { *locks + 1 } else { *locks - 1 };
        match (*locks, locked) {
            (1, true) => out.change(Change::Page(PageChange::Pin(page))),
            (0, _) => out.change(Change::Page(PageChange::Unpin(page))),
            _ => {}
        }
    }
}

impl std::ops::Index<PageId> for Pages {
    type Output = Page;

    fn index(&self, page: PageId) -> &Page {
        &self.pages[page.index()]
    }
}

impl std::ops::IndexMut<PageId> for Pages {
    fn index_mut(&mut self, page: PageId) -> &mut Page {
        &mut self.pages[page.index()]
    }
}
