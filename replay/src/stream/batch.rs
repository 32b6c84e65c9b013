//! References and changes, in the form that simulators read.

use std::ops::Range;
use std::time::Duration;

use pagetape_formats::{AccessKind, BlockId, Event, PageState, Task, VirtAddr};

use super::merge::{Detail, Merges, Piece, shared};
use super::sites::{BlockReference, Site, SiteFinder, Sites, Source};
use super::touch::{Key, Stretch, Touch};
use crate::PageId;
use crate::policy::{NEVER, Use};
use crate::space::Region;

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
    /// A new page belongs to memory that processes share and that swap holds.
    SharedMemory(PageId),
    /// The new page `to` starts as a copy.
    Copy {
        from: PageId,
        to: PageId,
    },
    /// A new page held something when a window opened. Unless it was in swap, it comes into memory
    /// as by a reference that takes no time and is not counted.
    Preload {
        page: PageId,
        state: PageState,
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

impl Change {
    /// Whether it concerns translations, and leaves every page as it is.
    pub fn is_for_tlb(&self) -> bool {
        matches!(
            self,
            Self::Switch { .. }
                | Self::EndThread(_)
                | Self::Detach { .. }
                | Self::Invalidate { .. }
                | Self::Unmap { .. }
                | Self::FlushSpace(_)
                | Self::EndSpace(_)
        )
    }
}

/// A page's index in a file or an address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub object: u64,
    pub index: u64,
}

#[derive(Debug)]
pub(super) struct Span {
    pub changes: Range<usize>,
    pub touches: Range<usize>,
    pub at: u32,
    pub task: Task,
    /// By detail.
    pub merges: [Merges; 2],
}

/// What a pass has seen so far, warm-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Touches of one page, with those that a filtered trace only counts.
    pub references: u64,
    /// Instructions, also when their fetches are left out.
    pub instructions: u64,
    /// The most referenced or preloaded pages that existed at once. With so many frames nothing is
    /// evicted.
    pub footprint: u64,
    /// Pages that were in memory or in swap when a window opened.
    pub preloaded: u64,
    /// Those of them that have not been referenced.
    pub untouched: u64,
    /// The references of the warm-up, once it has ended.
    pub warmup: u64,
}

impl Totals {
    /// The preloaded pages and the untouched ones as results give them: only if there are some.
    pub(crate) fn preloads(&self) -> (Option<u64>, Option<u64>) {
        (self.preloaded > 0).then_some((self.preloaded, self.untouched)).unzip()
    }
}

/// One reference with its site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference {
    /// Its virtual time, warm-up included.
    pub time: u64,
    /// The page.
    pub page: PageId,
    /// What it does. A read-modify-write is a store.
    pub kind: AccessKind,
    /// The lowest address that it touches in its page.
    pub address: VirtAddr,
    /// The thread's latest instruction, if the trace has instructions. For a reference by the
    /// kernel, that is the system call.
    pub instruction: Option<VirtAddr>,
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
    pub(super) totals: Totals,
    /// By place, with look-ahead.
    pub(super) next_uses: Vec<u64>,
    pub(crate) sites: Sites,
    /// Wall-clock marks, each with its virtual time.
    pub(crate) clock_marks: Vec<(u64, Duration)>,
    pub(super) has_byte_pages: bool,
}

impl Batch {
    /// Every page id so far is below this.
    pub fn pages(&self) -> usize {
        self.pages
    }

    /// What the trace holds up to this batch's end.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Where the next uses of preloaded pages start, after those of the touches.
    pub(super) fn first_change_place(&self) -> usize {
        2 * self.spans.last().map_or(0, |span| span.touches.end) + 1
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
                batch: self,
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
    batch: &'a Batch,
    /// The time from which its touches count.
    pub(crate) epoch: u64,
}

impl Stretch {
    pub fn all_of(segment: &Segment) -> Self {
        Self { touches: 0..segment.touches.len(), code: 0 }
    }
}

impl<'a> Segment<'a> {
    /// The changes that come before its references.
    pub fn changes(&self) -> impl Iterator<Item = PageChange> + use<'a> {
        self.changes.iter().filter_map(|change| match change {
            Change::Page(change) => Some(*change),
            _ => None,
        })
    }

    /// The events that come before its references, other than blocks, runs and accesses. It has
    /// them if [sites](crate::Needs::with_sites) were asked for.
    pub fn events(&self) -> impl Iterator<Item = &'a Event> + use<'a> {
        self.changes.iter().filter_map(|change| match change {
            Change::Event(event) => Some(&**event),
            _ => None,
        })
    }

    /// Who makes its references, or on whose behalf the kernel does.
    pub fn task(&self) -> Task {
        self.span.task
    }

    /// The times of its references. No segment spans the end of the warm-up.
    ///
    /// They follow on from the last segment's, unless the trace is
    /// [filtered](pagetape_formats::Metadata::is_filtered). The times in between are then those of
    /// hits that it only counts.
    pub fn times(&self) -> Range<u64> {
        let end = self.touches.last().map_or(self.span.at, |last| last.at + 1);
        self.epoch + u64::from(self.span.at)..self.epoch + u64::from(end)
    }

    /// Gives all its references in order. Adjacent ones to one page may come as one with a count.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(Use)) {
        self.for_each_place(|key, at, count, place| visit(self.used(key, at, count, place)));
    }

    /// Gives its references in order: the page, its virtual number, whether they write, and how
    /// many in a row. This is for pagetape's own crates, and may change in any release.
    #[doc(hidden)]
    #[inline]
    pub fn for_each_numbered(&self, mut visit: impl FnMut(PageId, u64, bool, u32)) {
        let Some(mut code) = self.touches.first() else { return };
        let mut next = self.span.at;
        for touch in self.touches {
            if touch.at != next {
                visit(code.key.page(), code.number, false, touch.at - next);
            }
            visit(touch.key.page(), touch.number, touch.key.writes(), 1);
            next = touch.at + 1;
            code = if touch.key.is_fetch() { touch } else { code };
        }
    }

    /// Gives each of its references with its site, which takes several times as long.
    ///
    /// # Panics
    /// If [sites](crate::Needs::with_sites) were not asked for.
    pub fn for_each_reference(&self, mut visit: impl FnMut(Reference)) {
        let sites = &self.batch.sites;
        let mut finder = SiteFinder::starting_at(sites, self.span.at);
        self.for_each_place(|key, last, count, _| {
            for at in last + 1 - count..=last {
                let Site { address, instruction, .. } = finder.site(sites, at);
                let instruction = (instruction != Site::UNKNOWN).then_some(VirtAddr(instruction));
                let (time, address) = (self.epoch + u64::from(at), VirtAddr(address));
                visit(Reference { time, page: key.page(), kind: key.kind(), address, instruction });
            }
        });
    }

    /// The sites of its references in bulk. This is for pagetape's own crates, and may change in
    /// any release.
    #[doc(hidden)]
    pub fn sources(&self) -> impl Iterator<Item = Source<'a>> + use<'a> {
        self.batch.sites.sources(self.span.at..(self.times().end - self.epoch) as u32)
    }

    /// The references of a block that a [`Source`] has named. Likewise.
    #[doc(hidden)]
    pub fn references_of(&self, block: BlockId) -> impl Iterator<Item = BlockReference> + use<'a> {
        self.batch.sites.references_of(block)
    }

    /// Its references with each page's merged into its last few, in order of time. Counts add up,
    /// and no write is hidden. The work is done once for all who ask.
    pub fn merged(&self) -> impl ExactSizeIterator<Item = Use> + Clone + use<'a> {
        let this = *self;
        (self.whole(Detail::Full).merged)
            .iter()
            .map(move |m| this.used(m.key, m.at, m.count, m.place as usize))
    }

    /// The next use of the page that its change at `index` preloads, with look-ahead.
    pub(crate) fn next_use_of_change(&self, index: usize) -> u64 {
        let place = self.batch.first_change_place() + self.span.changes.start + index;
        self.batch.next_uses.get(place).copied().unwrap_or(NEVER)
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
        if self.batch.has_byte_pages { Detail::Full } else { wanted }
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
