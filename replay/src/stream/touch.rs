//! References as a batch stores them, singly and merged.

use std::ops::Range;

use pagetape_formats::AccessKind;

use crate::PageId;

/// The state of more pages than this does not stay in a core's cache.
pub(crate) const CACHED_PAGES: usize = 1 << 16;

/// A page and the side from which it is referenced: fetch, load or store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Key(pub u32);

impl Key {
    pub const FETCH: u32 = 0;
    pub const LOAD: u32 = 1;
    pub const STORE: u32 = 2;

    #[inline]
    pub fn side_of(kind: AccessKind) -> u32 {
        match kind {
            AccessKind::Fetch => Self::FETCH,
            AccessKind::Load => Self::LOAD,
            _ => Self::STORE,
        }
    }

    #[inline]
    pub fn new(page: PageId, side: u32) -> Self {
        Self(page.0 << 2 | side)
    }

    #[inline]
    pub fn page(self) -> PageId {
        PageId(self.0 >> 2)
    }

    #[inline]
    pub fn side(self) -> usize {
        self.0 as usize & 3
    }

    #[inline]
    pub fn is_fetch(self) -> bool {
        self.0 & 3 == Self::FETCH
    }

    #[inline]
    pub fn writes(self) -> bool {
        self.0 & Self::STORE != 0
    }

    #[inline]
    pub fn kind(self) -> AccessKind {
        [AccessKind::Fetch, AccessKind::Load, AccessKind::Store, AccessKind::Store][self.side()]
    }
}

/// A reference that is written down.
///
/// Most references are not: the times between two touches of a segment are its *gap*, and are all
/// fetches from the page of the latest touch that was a fetch. Touch `i` has *place* `2i + 1`, and
/// the gap before it has place `2i`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Touch {
    pub key: Key,
    /// Its time since the start of the batch.
    pub at: u32,
    /// The virtual page number.
    pub number: u64,
}

/// Some touches of a segment, each with the gap before it.
#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    pub touches: Range<usize>,
    /// The latest fetch before them, if a gap needs it.
    pub code: usize,
}

impl Stretch {
    /// The time at which it starts.
    #[inline]
    pub fn at(&self, touches: &[Touch]) -> u32 {
        self.touches.start.checked_sub(1).map_or(touches[0].at, |before| touches[before].at + 1)
    }
}

/// Keys that collide in a table of this size are merged less, which is still exact.
pub(super) const TABLE: usize = 4096;

/// References to one page from one side, with the time and place of the last.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Merged {
    pub number: u64,
    pub key: Key,
    pub count: u32,
    pub place: u32,
    pub at: u32,
}
