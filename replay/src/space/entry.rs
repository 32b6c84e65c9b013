//! One entry of a page table.

use crate::PageId;

/// A page with its rights in one address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry(u32);

impl Entry {
    pub const NONE: Self = Self(u32::MAX);
    /// A write needs no copy.
    pub const WRITABLE: u32 = 1 << 30;
    pub const LOCKED: u32 = 1 << 31;

    pub fn new(page: PageId) -> Self {
        Self(page.0)
    }

    #[inline]
    pub fn page(self) -> PageId {
        PageId(self.0 % PageId::LIMIT)
    }

    #[inline]
    pub fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    pub fn with(self, flag: u32, set: bool) -> Self {
        Self(if set { self.0 | flag } else { self.0 & !flag })
    }
}
