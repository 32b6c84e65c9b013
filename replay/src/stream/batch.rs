//! References and changes, in the form that simulators read.

use std::ops::Range;

use pagetape_formats::{AccessKind, Event, Task};

use super::merge::{Detail, Merges, Piece, Stretch, shared};
use super::sites::Sites;
use crate::PageId;
use crate::policy::{NEVER, Use};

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

/// What happens to a page between references.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PageChange {
    /// It ceases to exist, and so to be pinned. Its id may come back at once as another page.
    Free(PageId),
    /// It stays in memory from now on, or from its next reference if it is not there.
    Pin(PageId),
    /// It may be evicted again.
    Unpin(PageId),
}

/// What happens between references.
#[derive(Clone, Debug)]
pub(crate) enum Change {
    Page(PageChange),
    /// A new page has its contents in a file, and if `shared`, is written back there.
    FileBacked {
        page: PageId,
        shared: bool,
    },
    /// The new page `to` starts as a copy.
    Copy {
        from: PageId,
        to: PageId,
    },
    /// The page's contents are no longer wanted, unless it is written again.
    Discard(PageId),
    /// The program asks for the page to be read, evicted or cleaned. `EndRequest` ends each list.
    Prefetch(PageId),
    PageOut(PageId),
    Sync(PageId),
    EndRequest,
    /// Where the page lies, for prepaging.
    Place {
        page: PageId,
        place: Place,
    },
    /// The references from here to `EndTransfer` or the next buffer are the kernel's.
    Buffer,
    EndTransfer,
    /// The page belongs to an aligned range that may become a huge page.
    Join {
        page: PageId,
        region: Region,
    },
    /// The range no longer may. If `split`, some of it lives on.
    Dissolve {
        region: u64,
        split: bool,
    },
    Switch {
        task: Task,
        space: u32,
    },
    EndThread(u32),
    /// A page that lives on is no longer mapped here.
    Detach {
        page: PageId,
        space: u32,
        number: u64,
    },
    Invalidate {
        space: u32,
        numbers: Range<u64>,
    },
    Unmap {
        space: u32,
        numbers: Range<u64>,
    },
    FlushSpace(u32),
    EndSpace(u32),
    /// The warm-up ends, after so many instructions.
    Warm {
        instructions: u64,
    },
    /// For an observer.
    Event(Box<Event>),
}

/// A page's index in a file or an address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub object: u64,
    pub index: u64,
}

/// An aligned range that may become a huge page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Region {
    pub id: u64,
    pub order: u8,
    /// It is promoted when this many base pages are resident.
    pub threshold: u32,
    /// It is from `MAP_HUGETLB`: room is made for it, and it is pinned.
    pub reserved: bool,
}

#[derive(Debug)]
pub(super) struct Span {
    pub changes: Range<usize>,
    pub touches: Range<usize>,
    pub at: u32,
    /// By detail.
    pub merges: [Merges; 2],
}

/// A stretch of a trace, as references to pages.
#[derive(Debug, Default)]
pub struct Batch {
    pub(super) start: u64,
    /// Only those that the spans name are in use.
    pub(super) touches: Vec<Touch>,
    pub(super) spans: Vec<Span>,
    pub(super) changes: Vec<Change>,
    pub(super) pages: usize,
    /// By place, with look-ahead.
    pub(super) next_uses: Vec<u64>,
    /// For an observer.
    pub(crate) sites: Sites,
    pub(super) has_byte_pages: bool,
}

impl Batch {
    /// Every page id so far is below this.
    pub fn pages(&self) -> usize {
        self.pages
    }

    /// Its segments in order.
    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        self.spans.iter().map(|span| {
            let Range { start, end } = span.touches;
            Segment {
                span,
                changes: &self.changes[span.changes.clone()],
                touches: &self.touches[start..end],
                next_uses: self.next_uses.get(2 * start..2 * end).unwrap_or_default(),
                has_byte_pages: self.has_byte_pages,
                epoch: self.start,
            }
        })
    }
}

/// Some changes, and then some references by one thread. Either may be none.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    span: &'a Span,
    pub(crate) changes: &'a [Change],
    pub(crate) touches: &'a [Touch],
    pub(crate) next_uses: &'a [u64],
    has_byte_pages: bool,
    /// The time from which its touches count.
    pub(crate) epoch: u64,
}

impl<'a> Segment<'a> {
    /// The changes that come before its references.
    pub fn changes(&self) -> impl Iterator<Item = PageChange> + use<'a> {
        self.changes.iter().filter_map(|change| match change {
            Change::Page(change) => Some(*change),
            _ => None,
        })
    }

    /// The times of its references. No segment spans the end of the warm-up.
    pub fn times(&self) -> Range<u64> {
        let end = self.touches.last().map_or(self.span.at, |last| last.at + 1);
        self.epoch + u64::from(self.span.at)..self.epoch + u64::from(end)
    }

    /// Gives all its references in order. Adjacent ones to one page may come as one with a count.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(Use)) {
        self.for_each_place(|key, at, count, place| visit(self.used(key, at, count, place)));
    }

    /// Its references with each page's merged into its last few, in order of time. Counts add up,
    /// and no write is hidden. The work is done once for all who ask.
    pub fn merged(&self) -> impl ExactSizeIterator<Item = Use> + Clone + use<'a> {
        let this = *self;
        (self.whole(Detail::Full).merged)
            .iter()
            .map(move |m| this.used(m.key, m.at, m.count, m.place as usize))
    }

    /// Gives each gap and touch: its key, its last time, its references and its place.
    #[inline]
    pub(crate) fn for_each_place(&self, mut visit: impl FnMut(Key, u32, u32, usize)) {
        let (mut code, mut next) = (Key::default(), self.span.at);
        for (index, touch) in self.touches.iter().enumerate() {
            if touch.at != next {
                visit(code, touch.at - 1, touch.at - next, 2 * index);
            }
            visit(touch.key, touch.at, 1, 2 * index + 1);
            next = touch.at + 1;
            code = if touch.key.is_fetch() { touch.key } else { code };
        }
    }

    #[inline]
    pub(crate) fn used(&self, key: Key, at: u32, count: u32, place: usize) -> Use {
        let next_use = self.next_uses.get(place).copied().unwrap_or(NEVER);
        let time = self.epoch + u64::from(at);
        Use { page: key.page(), time, count, write: key.writes(), next_use }
    }

    /// The page whose number is the largest there is would be lost among last uses.
    fn detail(&self, wanted: Detail) -> Detail {
        if self.has_byte_pages { Detail::Full } else { wanted }
    }

    pub(crate) fn whole(&self, detail: Detail) -> &'a Piece {
        let make = || Piece::new(self.touches, Stretch::all_of(self), self.detail(detail)).0;
        shared(&self.span.merges[detail as usize].whole, make)
    }

    /// Its parts, whose size is the same each time.
    pub(crate) fn parts(&self, size: usize, detail: Detail) -> &'a [Piece] {
        let make =
            || Piece::divide(self.touches, &Stretch::all_of(self), size, self.detail(detail));
        shared(&self.span.merges[detail as usize].parts, make).as_slice()
    }
}
