//! Which pages are in memory, and what it costs to move them.

use prefetch_index::prefetch_index;

use super::owners::{Owner, Owners};
use super::page::flag::*;
use super::page::{Class, Page};
use super::queue::Queue;
use crate::PageId;
use crate::cost::Work;
use crate::replacement::Memory;

/// What the TLBs and an observer must hear of. It comes before the reference at its time.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Note {
    /// The page's translations are withdrawn.
    Unmapped(PageId),
    /// So are they here, and it now lies in a page of 2^order base pages.
    Resized(PageId, u8),
    /// Those of one owner are.
    Detached(PageId, Owner),
    Loaded(PageId, u32),
    Unloaded(PageId, u32),
    WrittenBack(PageId),
    Fault {
        cold: bool,
    },
    Promoted,
}

/// Which frame each page has. The frame that was vacated last is filled first.
#[derive(Debug, Default)]
pub(super) struct FrameMap {
    pub of: Vec<u32>,
    vacant: Vec<u32>,
    fresh: u32,
}

/// The counts that a warm-up resets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub faults: u64,
    pub cold_faults: u64,
    pub evictions: u64,
    pub writebacks: u64,
    pub soft_faults: u64,
    pub prepaged: u64,
    pub prepaged_used: u64,
    pub peak_resident: u64,
    /// The peak without the untouched parts of huge pages.
    pub peak_needed: u64,
    pub pinned_peak: u64,
    pub space_time: u128,
    pub causes: crate::FaultCauses,
    pub io: crate::Transfers,
    pub huge: crate::HugeCounts,
    pub work: Work,
}

#[derive(Debug, Default)]
pub(crate) struct Ram {
    pub pages: Vec<Page>,
    pub owners: Owners,
    pub now: u64,
    /// Frames of resident pages, and of the untouched parts of huge pages.
    pub used: u64,
    /// The latter alone.
    pub filler: u64,
    /// The time up to which `space_time` is summed.
    pub summed_to: u64,
    pub counters: Counters,
    /// Pages written back since the last request to the device.
    pub unsent: u64,
    /// Pages that the policy has released in the call at hand.
    pub released: Vec<PageId>,
    /// Dirty pages by age: all of them for the cleaner, and those of files for the flusher.
    pub(super) dirty: Queue,
    pub(super) dirty_files: Queue,
    pub(super) frames: Option<FrameMap>,
    pub notes: Vec<(u64, Note)>,
    has_tlb: bool,
    pub(super) is_observed: bool,
}

impl Ram {
    /// Frames get numbers if it `has_transfers` or `is_observed`.
    pub fn new(has_tlb: bool, has_transfers: bool, is_observed: bool) -> Self {
        let frames = (has_transfers || is_observed).then(FrameMap::default);
        Self { frames, has_tlb, is_observed, ..Self::default() }
    }

    #[inline]
    pub fn class(&self, page: PageId) -> Class {
        self.pages[page.index()].class()
    }

    /// Adds to what is known of a new page.
    pub fn describe(&mut self, page: PageId, more: Page) {
        self.pages[page.index()] = self.pages[page.index()].and(more);
    }

    /// Whether the page's contents must come from the device.
    #[inline]
    pub fn is_on_device(&self, page: PageId) -> bool {
        self.is(page, SWAPPED | FROM_FILE)
    }

    /// Makes a resident page present for the current owner.
    #[inline]
    pub fn map(&mut self, page: PageId) {
        if self.is(page, OWNED)
            && let Some(id) = self.owners.id_of(page)
        {
            self.owners.set_present(self.owners.current, id, true);
        }
    }

    /// Takes a page from one owner, and gives it if that leaves it to nobody.
    pub fn unmap(&mut self, owner: Owner, id: PageId) -> Option<PageId> {
        let page = self.owners.accounts[owner].mappings[id.index()].page?;
        self.owners.set_present(owner, id, false).then_some(())?;
        self.tell_tlb(Note::Detached(page, owner));
        (self.owners.pages[page.index()].map_count == 0).then_some(page)
    }

    /// Gives an owner so many more frames of filler, or fewer if negative.
    pub(super) fn add_filler(&mut self, owner: Owner, frames: i64) {
        self.filler = self.filler.strict_add_signed(frames);
        self.used = self.used.strict_add_signed(frames);
        if let Some(account) = self.owners.accounts.get_mut(owner) {
            account.filler = account.filler.strict_add_signed(frames);
            self.owners.charge(owner, frames);
        }
    }

    #[inline]
    pub fn is(&self, page: PageId, flags: u32) -> bool {
        self.pages[page.index()].is(flags)
    }

    #[inline]
    pub fn set(&mut self, page: PageId, flags: u32) {
        let state = &mut self.pages[page.index()];
        *state = state.with(flags);
    }

    #[inline]
    pub fn clear(&mut self, page: PageId, flags: u32) {
        let state = &mut self.pages[page.index()];
        *state = state.without(flags);
    }

    #[inline]
    pub fn tell_tlb(&mut self, note: Note) {
        if self.has_tlb | self.is_observed {
            self.notes.push((self.now, note));
        }
    }

    #[inline]
    pub fn tell_observer(&mut self, note: Note) {
        if self.is_observed {
            self.notes.push((self.now, note));
        }
    }

    /// Sums the frames in use up to now. Call it before their number changes.
    #[inline]
    pub fn sum_space_time(&mut self) {
        self.counters.space_time += u128::from(self.used) * u128::from(self.now - self.summed_to);
        self.summed_to = self.now;
    }

    #[inline]
    pub fn note_peak(&mut self) {
        self.counters.peak_resident = self.counters.peak_resident.max(self.used);
        self.counters.peak_needed = self.counters.peak_needed.max(self.used - self.filler);
    }

    #[inline(always)]
    pub fn take_frame(&mut self, page: PageId) {
        if let Some(frames) = &mut self.frames {
            let frame = frames.vacant.pop().unwrap_or_else(|| {
                frames.fresh += 1;
                frames.fresh - 1
            });
            frames.of[page.index()] = frame;
            self.tell_observer(Note::Loaded(page, frame));
        }
    }

    #[inline(always)]
    pub fn vacate_frame(&mut self, page: PageId) {
        if let Some(frames) = &mut self.frames {
            let frame = frames.of[page.index()];
            frames.vacant.push(frame);
            self.tell_observer(Note::Unloaded(page, frame));
        }
    }

    /// Marks a page clean without writing it.
    #[inline]
    pub fn forget_writes(&mut self, page: PageId) {
        self.clear(page, DIRTY);
        self.dirty.remove(page);
        self.dirty_files.remove(page);
    }

    fn write_back(&mut self, page: PageId) {
        self.forget_writes(page);
        self.set(page, if self.class(page) == Class::File { 0 } else { SWAPPED });
        self.counters.writebacks += 1;
        self.unsent += 1;
        self.tell_observer(Note::WrittenBack(page));
    }

    /// Sends the pages that were written back as one request.
    #[inline]
    pub fn send_writes(&mut self, in_background: bool) {
        let work = &mut self.counters.work;
        let requests = if in_background { &mut work.background_writes } else { &mut work.writes };
        requests.add(std::mem::take(&mut self.unsent));
    }
}

impl Memory for Ram {
    fn now(&self) -> u64 {
        self.now
    }

    fn is_dirty(&self, page: PageId) -> bool {
        self.is(page, DIRTY)
    }

    #[inline(always)]
    fn clean(&mut self, page: PageId) {
        if self.is(page, DIRTY) {
            self.write_back(page);
        }
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        prefetch_index(&self.pages, page.index());
    }

    fn release(&mut self, page: PageId) {
        self.released.push(page);
    }

    fn expire(&mut self, page: PageId) {
        self.sum_space_time();
        self.counters.space_time = self.counters.space_time.saturating_sub(1);
        self.release(page);
    }
}
