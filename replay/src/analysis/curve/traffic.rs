//! What LRU reads, fills and writes back in every size of memory, from one pass.
//!
//! A page at depth `d` of the stack has been evicted from every memory of fewer than `d` frames. So
//! the sizes in which it is dirty, or in swap, are always a range, and each page keeps only the
//! ends of those ranges (Thompson and Smith, 1989).

use std::hint::select_unpredictable;
use std::ops::Range;

use pagetape_formats::PageState;
use prefetch_index::prefetch_index;
use rustc_hash::FxHashSet;

use super::lru::{Deep, LruStack};
use super::result::WorkBySize;
use crate::stream::{Change, PageChange, Segment};
use crate::{PageId, Paging};

/// Larger than every size and every depth.
const BEYOND: u32 = u32::MAX;
/// How many references ahead a page's state is asked for.
const AHEAD: usize = 8;
/// Each opening of a window takes two looks at every page. Later ones than this are estimated.
const MOST_OPENINGS: u32 = 64;

#[derive(Clone, Copy, Debug)]
struct Page {
    /// It is dirty in the memories from this size up, or was when they evicted it.
    dirty_from: u32,
    /// A fault reads it from the device in memories below this size.
    read_below: u32,
    /// Its next fault copies another page, to which `read_below` then belongs.
    is_copy: bool,
    /// It is a page of shared memory.
    is_shared_memory: bool,
}

/// A count for each size of memory, kept as the differences between neighbours.
#[derive(Debug, Default)]
struct Differences(Vec<i64>);

impl Differences {
    #[inline]
    fn add(&mut self, sizes: Range<u32>) {
        if sizes.start < sizes.end {
            self.0[sizes.start as usize] += 1;
            if let Some(end) = self.0.get_mut(sizes.end as usize) {
                *end -= 1;
            }
        }
    }

    fn sums(&self) -> Vec<u64> {
        let add = |sum: &mut u64, &more: &i64| {
            *sum = sum.wrapping_add_signed(more);
            Some(*sum)
        };
        self.0.iter().scan(0, add).collect()
    }
}

/// It does not see hits in the stack's top, so it holds only for sizes from there up.
#[derive(Debug)]
pub(super) struct Traffic {
    /// One more follows the last, to take the stores that stand in for branches.
    pages: Vec<Page>,
    fresh: Page,
    /// Faults that read nothing, and copies that had to read.
    unread: Differences,
    copies_read: Differences,
    /// Dirty victims, each of which is a request of its own.
    victims: Differences,
    /// The pages and the requests of `msync`.
    synced: Differences,
    syncs: Differences,
    /// The least size in which the request at hand has written anything.
    syncing_from: u32,
    /// The pages that are written back to a file, and when the flusher next cleans them.
    shared: FxHashSet<PageId>,
    next_flush: u64,
    /// How often pages have begun to be preloaded, and whether that is still going on.
    openings: u32,
    is_preloading: bool,
    is_exact: bool,
}

fn flush_interval() -> u64 {
    Paging::default().flush_every.unwrap_or(u64::MAX)
}

impl Traffic {
    /// Under the flat model every fault reads.
    pub fn new(is_flat: bool) -> Self {
        let read_below = if is_flat { BEYOND } else { 0 };
        let (pages, unread, copies_read, victims, synced, syncs, shared) = Default::default();
        Self {
            pages,
            fresh: Page { dirty_from: BEYOND, read_below, is_copy: false, is_shared_memory: false },
            unread,
            copies_read,
            victims,
            synced,
            syncs,
            syncing_from: BEYOND,
            shared,
            next_flush: flush_interval(),
            openings: 0,
            is_preloading: false,
            is_exact: true,
        }
    }

    fn counts(&mut self) -> [&mut Differences; 5] {
        let Self { unread, copies_read, victims, synced, syncs, .. } = self;
        [unread, copies_read, victims, synced, syncs]
    }

    pub fn grow(&mut self, pages: usize) {
        self.pages.pop();
        self.pages.resize(pages + 1, self.fresh);
        self.counts().into_iter().for_each(|counts| counts.0.resize(pages + 2, 0));
    }

    /// Counts the write-backs of a page that has sunk to `depth`.
    #[inline]
    fn write_back(&mut self, page: usize, depth: u32) {
        let state = &mut self.pages[page];
        if state.dirty_from < depth {
            self.victims.add(state.dirty_from..depth);
            (state.dirty_from, state.read_below) = (depth, state.read_below.max(depth));
        }
    }

    /// The same up to now. It gives the page's depth.
    fn catch_up(&mut self, page: usize, stack: &LruStack) -> u32 {
        let depth = stack.depth(page).unwrap_or(BEYOND);
        self.write_back(page, depth);
        depth
    }

    fn catch_up_with_all(&mut self, stack: &LruStack) {
        for page in 0..self.pages.len().saturating_sub(1) {
            if self.pages[page].dirty_from != BEYOND {
                self.catch_up(page, stack);
            }
        }
    }

    fn preload(&mut self, page: PageId, state: PageState, stack: &LruStack) {
        if !self.is_preloading && self.openings < MOST_OPENINGS {
            self.catch_up_with_all(stack);
            (self.is_preloading, self.openings) = (true, self.openings + 1);
        }
        self.is_exact &= self.is_preloading;
        let page = &mut self.pages[page.index()];
        let is_anonymous = page.read_below != BEYOND;
        if state == PageState::Swapped {
            page.read_below = BEYOND;
        } else if page.is_shared_memory || is_anonymous && state == PageState::Private {
            page.dirty_from = 1;
        }
    }

    /// The write-backs that made room for preloaded pages happened before the trace.
    fn end_preloading(&mut self, stack: &LruStack) {
        if std::mem::take(&mut self.is_preloading) {
            let counted = self.victims.0.clone();
            self.catch_up_with_all(stack);
            self.victims.0 = counted;
        }
    }

    /// Cleans a page, and gives the least size in which that wrote it.
    fn clean(&mut self, page: PageId, stack: &LruStack) -> u32 {
        self.catch_up(page.index(), stack);
        let state = &mut self.pages[page.index()];
        if state.dirty_from != BEYOND {
            state.read_below = BEYOND;
        }
        std::mem::replace(&mut state.dirty_from, BEYOND)
    }

    /// Takes a change before the stack does.
    pub fn change(&mut self, change: &Change, stack: &LruStack) {
        if matches!(
            change,
            Change::Page(_) | Change::Discard(_) | Change::Copy { .. } | Change::Sync(_)
        ) {
            self.end_preloading(stack);
        }
        match *change {
            Change::Page(PageChange::Free(page)) | Change::Discard(page) => {
                self.catch_up(page.index(), stack);
                self.pages[page.index()] = self.fresh;
                self.shared.remove(&page);
            }
            Change::FileBacked { page, shared } => {
                self.pages[page.index()].read_below = BEYOND;
                self.shared.extend(shared.then_some(page));
            }
            Change::Copy { from, to } => {
                let depth = self.catch_up(from.index(), stack);
                let read_below = self.pages[from.index()].read_below.min(depth);
                self.pages[to.index()] = Page { read_below, is_copy: true, ..self.fresh };
            }
            Change::Sync(page) => {
                let from = self.clean(page, stack);
                self.synced.add(from..BEYOND);
                self.syncing_from = self.syncing_from.min(from);
            }
            Change::EndRequest => {
                self.syncs.add(std::mem::replace(&mut self.syncing_from, BEYOND)..BEYOND);
            }
            Change::SharedMemory(page) => self.pages[page.index()].is_shared_memory = true,
            Change::Preload { page, state } => self.preload(page, state, stack),
            Change::Warm { .. } => {
                self.catch_up_with_all(stack);
                self.counts().into_iter().for_each(|counts| counts.0.fill(0));
            }
            _ => {}
        }
    }

    /// Does what is due before the stack takes a segment's references.
    pub fn start_segment(&mut self, segment: &Segment, stack: &LruStack) {
        let times = segment.times();
        if times.is_empty() {
            return;
        }
        self.end_preloading(stack);
        if self.next_flush < times.end {
            self.next_flush = self.next_flush.max(times.start).saturating_add(flush_interval());
            // A replay flushes between two references of the segment, and not before them all.
            self.is_exact &= self.shared.is_empty();
            for page in self.shared.clone() {
                self.clean(page, stack);
            }
        }
    }

    /// Takes a segment, with those of its references that came from below the stack's top.
    pub fn segment(&mut self, segment: &Segment, deep: &[Deep]) {
        let (touches, mut next, spare) = (segment.touches, 0, self.pages.len() - 1);
        let mut write_until = |pages: &mut [Page], at: u32| {
            while let Some(touch) = touches.get(next).filter(|touch| touch.at < at) {
                let page =
                    select_unpredictable(touch.key.writes(), touch.key.page().index(), spare);
                pages[page].dirty_from = 1;
                next += 1;
            }
        };
        for (index, &Deep { page, distance, at }) in deep.iter().enumerate() {
            if let Some(later) = deep.get(index + AHEAD) {
                prefetch_index(&self.pages, later.page as usize);
                prefetch_index(&self.victims.0, later.distance as usize);
            }
            write_until(&mut self.pages, at);
            self.fault(page as usize, if distance == 0 { BEYOND } else { distance });
        }
        write_until(&mut self.pages, u32::MAX);
    }

    /// Takes a reference that faults in every memory below `distance`.
    #[inline]
    fn fault(&mut self, page: usize, distance: u32) {
        self.write_back(page, distance);
        let state = &mut self.pages[page];
        self.unread.add(state.read_below.max(1)..distance);
        if state.is_copy {
            self.copies_read.add(1..state.read_below);
            *state = self.fresh;
        }
    }

    pub fn finish(&mut self, stack: &LruStack) -> WorkBySize {
        self.end_preloading(stack);
        self.catch_up_with_all(stack);
        let [unread, copies_read, victims, synced, syncs] = self.counts().map(|it| it.sums());
        let is_exact = self.is_exact;
        WorkBySize { unread, copies_read, victims, synced, syncs, is_exact, pinned: 0 }
    }
}
