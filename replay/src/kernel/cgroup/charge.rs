//! The cgroup, and how it keeps to its limit.

use pagetape_formats::{Event, ProcessId};

use super::files::Files;
use super::memory::{Activity, Memory};
use super::overhead::{LEAST_ROOM_COLD, LEAST_ROOM_WARM, PAGE, THREAD};
use super::pages::{Flags, PageRef};
use super::reclaim::{self, Arrival, Reclaimer};
use super::spaces::Spaces;
use crate::kernel::Cache;
use crate::kernel::options::Machine;

/// Rounds of reclaim that may free nothing before a charge gives up.
const RETRIES: u32 = 16;
/// With no limit, page cache past this many pages is only counted, so the model's own memory is bounded.
const MOST_CACHED: u64 = 1 << 24;

/// What is charged at one moment, in bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub anonymous: u64,
    pub shared: u64,
    pub cache: u64,
    pub kernel: u64,
}

impl Usage {
    pub fn total(&self) -> u64 {
        self.anonymous + self.shared + self.cache + self.kernel
    }
}

/// The greatest values so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Peaks {
    pub usage: Usage,
    /// The limit that it takes to stay alive, in bytes.
    pub needed: u64,
    /// The same without the untouched parts of huge pages, which a tight limit would not give.
    pub needed_in_small_pages: u64,
}

pub struct Cgroup {
    pub(super) memory: Memory,
    pub(super) reclaimer: Box<dyn Reclaimer>,
    pub(super) spaces: Spaces,
    pub(super) files: Files,
    /// In bytes; `u64::MAX` for none.
    pub(super) limit: u64,
    /// Bytes of page cache that are counted and not kept.
    forgotten: u64,
    pub peaks: Peaks,
    pub is_killed: bool,
}

impl Cgroup {
    pub fn new(machine: &Machine, limit: Option<u64>) -> Self {
        Self {
            memory: Memory::new(machine.clone()),
            reclaimer: reclaim::create(machine.reclaim),
            spaces: Spaces::default(),
            files: Files::default(),
            limit: limit.map_or(u64::MAX, |limit| limit / PAGE * PAGE),
            forgotten: 0,
            peaks: Peaks::default(),
            is_killed: false,
        }
    }

    /// What it has done, if it ended now and its dirty pages were written.
    pub fn activity(&self) -> Activity {
        let mut activity = self.memory.activity;
        activity.pages_written_back += self.memory.census.dirty_file;
        activity
    }

    /// Makes this the process whose pages are touched.
    pub fn switch_to(&mut self, process: ProcessId) {
        self.spaces.current = self.space_of(process);
    }

    /// Follows an event other than an access.
    pub fn event(&mut self, event: &Event) {
        match *event {
            Event::Space { process, ref change } => self.change_space(process, change),
            Event::ProcessStart { process, origin, .. } => self.start_process(process, origin),
            Event::Exec { process, .. } => self.exec(process),
            Event::ProcessExit { process, .. } => self.leave_space(process),
            Event::ThreadStart { .. } => self.charge_kernel(THREAD),
            Event::ThreadExit { .. } => self.uncharge_kernel(THREAD),
            Event::Resident(ref residency) => self.preload(residency),
            Event::File { file, ref change } => self.change_file(file, change),
            Event::FileIo(ref io) => self.file_io(io),
            _ => {}
        }
        self.note_usage();
    }

    pub(super) fn has_room_for(&self, bytes: u64) -> bool {
        self.memory.usage() + bytes <= self.limit
    }

    /// Reclaims until `bytes` more fit, and says whether they do. A caller that cannot do without
    /// them takes them anyway: what kills a program is only what [`Self::note_usage`] finds.
    #[inline]
    pub(super) fn make_room(&mut self, bytes: u64) -> bool {
        self.has_room_for(bytes) || self.reclaim_for(bytes)
    }

    fn reclaim_for(&mut self, bytes: u64) -> bool {
        self.note_usage();
        let mut failures = 0;
        while !self.has_room_for(bytes) && failures < RETRIES && !self.is_killed {
            let freed = self.reclaimer.reclaim(&mut self.memory);
            // zswap's pool is spared while it leaves half of the limit to the rest.
            let pool_is_large = 2 * self.memory.kernel_usage() > self.limit;
            let written =
                if freed == 0 || pool_is_large { self.memory.write_back_pool(64) } else { 0 };
            failures += u32::from(freed + written == 0);
            self.memory.prune_shadows();
        }
        self.has_room_for(bytes)
    }

    pub(super) fn charge_kernel(&mut self, bytes: u64) {
        self.make_room(bytes);
        self.memory.kernel_bytes += bytes;
    }

    pub(super) fn uncharge_kernel(&mut self, bytes: u64) {
        self.memory.kernel_bytes = self.memory.kernel_bytes.saturating_sub(bytes);
    }

    /// Gives a page a frame, for which there should be room. It is on no list yet, so no reclaim
    /// takes it before its I/O is done. Gives whether it had been evicted.
    pub(super) fn bring_in(&mut self, page: PageRef, flags: Flags) -> bool {
        let was_evicted = self.memory.pages[page].has(Flags::SHADOW);
        self.memory.change(page, Flags::RESIDENT | flags, Flags::SHADOW);
        was_evicted
    }

    pub(super) fn admit(&mut self, page: PageRef, arrival: Arrival) {
        let side = reclaim::side_of(&self.memory.pages[page]);
        self.memory.activity.refaults[side] += u64::from(arrival.is_refault);
        if !self.memory.pages[page].has(Flags::LOCKED | Flags::FOREIGN) {
            self.reclaimer.admit(&mut self.memory, page, arrival);
        }
    }

    pub(super) fn mark_accessed(&mut self, page: PageRef) {
        if self.memory.pages[page].list().is_some() {
            self.reclaimer.mark_accessed(&mut self.memory, page);
        }
    }

    /// Brings the peaks up to date, and kills a program that cannot fit.
    pub(super) fn note_usage(&mut self) {
        let memory = &mut self.memory;
        while self.limit == u64::MAX && memory.census.resident[2] > MOST_CACHED {
            let (before, swappiness) =
                (memory.usage(), std::mem::take(&mut memory.machine.swappiness));
            let freed = self.reclaimer.reclaim(memory);
            memory.prune_shadows();
            memory.machine.swappiness = swappiness;
            self.forgotten += before.saturating_sub(memory.usage());
            if freed == 0 {
                break;
            }
        }
        let [anonymous, shared, cache] = memory.census.resident.map(|pages| pages * PAGE);
        let (cache, kernel) = (cache + self.forgotten, memory.kernel_usage());
        let usage = Usage { anonymous, shared, cache, kernel };
        if usage.total() > self.peaks.usage.total() {
            self.peaks.usage = usage;
        }
        let is_warm = memory.machine.cache == Cache::Warm;
        let needed =
            memory.unreclaimable() + if is_warm { LEAST_ROOM_WARM } else { LEAST_ROOM_COLD };
        let needed = needed.next_multiple_of(PAGE);
        let in_small_pages = needed.saturating_sub(memory.census.untouched * PAGE);
        self.peaks.needed = self.peaks.needed.max(needed);
        self.peaks.needed_in_small_pages = self.peaks.needed_in_small_pages.max(in_small_pages);
        self.is_killed |= needed > self.limit;
    }
}
