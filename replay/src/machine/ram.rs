//! Which pages are in memory, and what it costs to move them.

use prefetch_index::prefetch_index;

use super::queue::Queue;
use crate::PageId;
use crate::cost::Work;
use crate::policy::Memory;

/// The bits of a page's state.
pub(super) mod flag {
    /// A read of it is a hit that needs no more than telling the policy.
    pub const READY: u16 = 1;
    pub const DIRTY: u16 = 1 << 1;
    /// It is in a frame, and not in the pool.
    pub const RESIDENT: u16 = 1 << 2;
    /// The policy holds it.
    pub const HELD: u16 = 1 << 3;
    pub const LOCKED: u16 = 1 << 4;
    pub const IN_TRANSFER: u16 = 1 << 5;
    pub const POOLED: u16 = 1 << 6;
    /// It was read on a guess, and not referenced since.
    pub const PREPAGED: u16 = 1 << 7;
    pub const REFERENCED: u16 = 1 << 8;
    /// Its contents are in swap.
    pub const SWAPPED: u16 = 1 << 9;
    /// Its contents are in a file, unless they are in swap.
    pub const FROM_FILE: u16 = 1 << 10;
    /// It is written back to that file.
    pub const TO_FILE: u16 = 1 << 11;
    /// Its first fault copies another page.
    pub const COPY: u16 = 1 << 12;
    /// That page must be read from the device first.
    pub const COPY_READS: u16 = 1 << 13;
    /// It belongs to a region.
    pub const GROUPED: u16 = 1 << 14;
    /// That region is a huge page.
    pub const HUGE: u16 = 1 << 15;
}

use flag::*;

/// What the TLBs and an observer must hear of. It comes before the reference at its time.
#[derive(Clone, Copy, Debug)]
pub(super) enum Note {
    /// The page's translations are withdrawn.
    Unmapped(PageId),
    /// So are they here, and it now lies in a page of 2^order base pages.
    Resized(PageId, u8),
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
pub(super) struct Tally {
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
pub(super) struct Ram {
    pub states: Vec<u16>,
    pub now: u64,
    /// Frames of resident pages, and of the untouched parts of huge pages.
    pub used: u64,
    /// The latter alone.
    pub filler: u64,
    /// The time up to which `space_time` is summed.
    pub settled: u64,
    pub tally: Tally,
    /// Pages written back since the last request to the device.
    pub unsent: u64,
    /// Pages that the policy has released in the call at hand.
    pub released: Vec<PageId>,
    /// Dirty pages by age: all of them for the cleaner, and those of files for the flusher.
    pub dirty: Queue,
    pub dirty_files: Queue,
    pub frames: Option<FrameMap>,
    pub notes: Vec<(u64, Note)>,
    pub has_tlb: bool,
    pub is_observed: bool,
}

impl Ram {
    #[inline]
    pub fn is(&self, page: PageId, flags: u16) -> bool {
        self.states[page.index()] & flags != 0
    }

    #[inline]
    pub fn set(&mut self, page: PageId, flags: u16) {
        self.states[page.index()] |= flags;
    }

    #[inline]
    pub fn clear(&mut self, page: PageId, flags: u16) {
        self.states[page.index()] &= !flags;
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
    pub fn settle(&mut self) {
        self.tally.space_time += u128::from(self.used) * u128::from(self.now - self.settled);
        self.settled = self.now;
    }

    #[inline]
    pub fn note_peak(&mut self) {
        self.tally.peak_resident = self.tally.peak_resident.max(self.used);
        self.tally.peak_needed = self.tally.peak_needed.max(self.used - self.filler);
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
        self.set(page, if self.is(page, TO_FILE) { 0 } else { SWAPPED });
        self.tally.writebacks += 1;
        self.unsent += 1;
        self.tell_observer(Note::WrittenBack(page));
    }

    /// Sends the pages that were written back as one request.
    #[inline]
    pub fn send_writes(&mut self, in_background: bool) {
        let work = &mut self.tally.work;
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
        prefetch_index(&self.states, page.index());
    }

    fn release(&mut self, page: PageId) {
        self.released.push(page);
    }

    fn expire(&mut self, page: PageId) {
        self.settle();
        self.tally.space_time = self.tally.space_time.saturating_sub(1);
        self.release(page);
    }
}
