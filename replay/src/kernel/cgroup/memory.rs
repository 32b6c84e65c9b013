//! What a cgroup is charged for, and what becomes of a page that reclaim takes.

use std::collections::VecDeque;

use super::cache::CacheIndex;
use super::overhead::{BUFFER_HEAD, CACHE_NODE, PAGE};
use super::pages::{Flags, Kind, NONE, Page, PageRef, Pages};
use super::tables::{Bits, Tables};
use crate::cost::Requests;
use crate::kernel::options::Machine;

/// Pages by state. Foreign ones are not counted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    /// By [`Kind`].
    pub resident: [u64; 3],
    pub locked: u64,
    /// Those that only swap can take, wherever they are.
    pub swappable: u64,
    pub untouched: u64,
    pub in_swap: u64,
    pub compressed: u64,
    pub dirty_file: u64,
    buffers: u64,
}

impl Census {
    /// `sign` is 1, or −1 with wrapping.
    #[inline]
    fn count(&mut self, page: &Page, sign: u64) {
        if page.has(Flags::FOREIGN) {
            return;
        }
        let add =
            |total: &mut u64, holds: bool| *total = total.wrapping_add(sign * u64::from(holds));
        let exists = page.has(Flags::RESIDENT | Flags::IN_SWAP);
        add(&mut self.resident[page.kind as usize], page.has(Flags::RESIDENT));
        add(&mut self.locked, page.has(Flags::LOCKED));
        add(&mut self.swappable, exists && !page.is_file_backed() && !page.has(Flags::LOCKED));
        add(&mut self.untouched, page.has(Flags::UNTOUCHED));
        add(&mut self.in_swap, page.has(Flags::IN_SWAP));
        add(&mut self.compressed, page.has(Flags::COMPRESSED));
        add(&mut self.dirty_file, page.kind == Kind::File && page.has(Flags::DIRTY));
        add(&mut self.buffers, page.has(Flags::BUFFERS));
    }
}

/// What has happened so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Activity {
    pub faults: u64,
    pub major_faults: u64,
    /// Of pages that need swap, and of the others.
    pub refaults: [u64; 2],
    /// Reads that the program waits for, and those that it does not.
    pub reads: Requests,
    pub pages_read_ahead: u64,
    /// Likewise.
    pub writes: Requests,
    pub pages_written_back: u64,
    pub pages_compressed: u64,
    pub pages_expanded: u64,
    /// Zeroed or copied.
    pub bytes_filled: u64,
}

impl Activity {
    /// What it would come to in a run that went on alike for `factor` times as long.
    pub fn scaled(self, factor: f64) -> Self {
        let scale = |count: u64| (count as f64 * factor) as u64;
        let requests = |it: Requests| Requests { count: scale(it.count), pages: scale(it.pages) };
        Self {
            faults: scale(self.faults),
            major_faults: scale(self.major_faults),
            refaults: self.refaults.map(scale),
            reads: requests(self.reads),
            pages_read_ahead: scale(self.pages_read_ahead),
            writes: requests(self.writes),
            pages_written_back: scale(self.pages_written_back),
            pages_compressed: scale(self.pages_compressed),
            pages_expanded: scale(self.pages_expanded),
            bytes_filled: scale(self.bytes_filled),
        }
    }
}

pub struct Memory {
    pub machine: Machine,
    pub pages: Pages,
    pub tables: Tables,
    pub cache: CacheIndex,
    pub census: Census,
    pub activity: Activity,
    /// Page tables and the like, which no reclaim takes.
    pub kernel_bytes: u64,
    /// By file: up to which index the device may hold its pages. The rest is a hole.
    pub stored_pages: Vec<u64>,
    /// What zswap was given, oldest first. Some have left it since.
    pool: VecDeque<PageRef>,
}

impl Memory {
    pub fn new(machine: Machine) -> Self {
        let (pages, tables, cache, census, activity, stored_pages, pool) = Default::default();
        Self {
            machine,
            pages,
            tables,
            cache,
            census,
            activity,
            kernel_bytes: 0,
            stored_pages,
            pool,
        }
    }

    /// `memory.current`, in bytes.
    #[inline]
    pub fn usage(&self) -> u64 {
        self.census.resident.iter().sum::<u64>() * PAGE + self.kernel_usage()
    }

    #[inline]
    pub fn kernel_usage(&self) -> u64 {
        let slab = self.cache.node_count() * CACHE_NODE + self.census.buffers * BUFFER_HEAD;
        self.kernel_bytes + slab + self.census.compressed * self.machine.compressed_page_bytes
    }

    /// What would stay charged if reclaim took all that it can.
    pub fn unreclaimable(&self) -> u64 {
        let beyond_swap = self.census.swappable.saturating_sub(self.machine.swap_pages);
        self.kernel_bytes + (self.census.locked + beyond_swap) * PAGE
    }

    pub fn free_swap(&self) -> u64 {
        self.machine.swap_pages.saturating_sub(self.census.in_swap)
    }

    /// Sets and clears flags that the census counts.
    #[inline]
    pub fn change(&mut self, id: PageRef, set: Flags, clear: Flags) {
        let page = &mut self.pages[id];
        let was_resident = page.has(Flags::RESIDENT);
        self.census.count(page, u64::MAX);
        page.flags = page.flags & !clear | set;
        self.census.count(page, 1);
        // Only a file's evicted pages are mere shadows.
        if page.slot != NONE && page.kind == Kind::File && page.has(Flags::RESIDENT) != was_resident
        {
            self.cache.set_resident(page.slot, !was_resident);
        }
    }

    pub fn create_in_cache(&mut self, kind: Kind, file: usize, index: u64) -> PageRef {
        let page = self.pages.create(kind);
        let slot = self.cache.insert(file, index, page);
        self.pages[page].slot = slot;
        if kind != Kind::File {
            self.cache.set_resident(slot, true);
        }
        page
    }

    pub fn free(&mut self, id: PageRef) {
        self.unlink_entries(id);
        self.change(id, Flags::empty(), Flags::all());
        let Page { slot, kind, .. } = self.pages[id];
        if slot != NONE {
            if kind != Kind::File {
                self.cache.set_resident(slot, false);
            }
            self.cache.remove(slot);
        }
        self.pages.destroy(id);
    }

    fn unlink_entries(&mut self, id: PageRef) {
        while self.pages[id].first_entry != NONE {
            self.tables.clear(self.pages[id].first_entry, &mut self.pages);
        }
    }

    /// Clears these bits in every entry of a page.
    pub fn clear_bits(&mut self, id: PageRef, bits: Bits) {
        let first = self.pages[id].first_entry;
        self.tables.each_from(first, |tables, entry| tables[entry].bits.remove(bits));
    }

    /// Makes a file's page clean, and says whether it had to be written.
    pub fn clean(&mut self, id: PageRef) -> bool {
        let page = self.pages[id];
        let is_dirty = page.kind == Kind::File && page.has(Flags::DIRTY);
        if is_dirty {
            self.change(id, Flags::empty(), Flags::DIRTY);
            self.clear_bits(id, Bits::WRITABLE);
            let (file, index) = self.cache.place(page.slot);
            self.stored_pages[file] = self.stored_pages[file].max(index + 1);
        }
        is_dirty
    }

    /// Whether there is somewhere for the page to go.
    pub fn can_evict(&self, id: PageRef) -> bool {
        let page = &self.pages[id];
        page.is_file_backed() || page.has(Flags::IN_SWAP) || self.free_swap() > 0
    }

    /// Takes a page out of memory, and says whether it had to go to swap first.
    pub fn evict(&mut self, id: PageRef, shadow: u32) -> bool {
        let page = self.pages[id];
        if page.has(Flags::LAZY | Flags::UNTOUCHED) {
            self.free(id);
            return false;
        }
        self.pages.unlist(id);
        self.pages[id].shadow = shadow;
        self.activity.pages_written_back += u64::from(self.clean(id));
        let mut set = Flags::SHADOW;
        let swaps_out = page.kind != Kind::File && !page.has(Flags::IN_SWAP);
        if swaps_out && self.machine.compressed_page_bytes > 0 {
            set |= Flags::IN_SWAP | Flags::COMPRESSED;
            self.activity.pages_compressed += 1;
            self.remember_compressed(id);
        } else if swaps_out {
            set |= Flags::IN_SWAP;
            self.activity.pages_written_back += 1;
        }
        match page.kind {
            Kind::Anonymous => self.clear_bits(id, Bits::all()),
            _ => self.unlink_entries(id),
        }
        self.change(id, set, !(Flags::IN_SWAP | Flags::WORKING_SET));
        swaps_out
    }

    fn remember_compressed(&mut self, id: PageRef) {
        if self.pool.len() as u64 > 2 * self.census.compressed + 1024 {
            let mut seen = rustc_hash::FxHashSet::default();
            self.pool.retain(|&id| self.pages[id].has(Flags::COMPRESSED) && seen.insert(id));
        }
        self.pool.push_back(id);
    }

    /// Moves the oldest of zswap's pages to the device, and gives how many there were.
    pub fn write_back_pool(&mut self, most: u64) -> u64 {
        let mut written = 0;
        while let Some(id) = self.pool.pop_front_if(|_| written < most) {
            if self.pages[id].has(Flags::COMPRESSED) {
                self.change(id, Flags::empty(), Flags::COMPRESSED);
                written += 1;
            }
        }
        self.activity.pages_written_back += written;
        written
    }

    /// Forgets the oldest evictions once their nodes take much room, as the kernel's shrinker does.
    pub fn prune_shadows(&mut self) {
        let most = self.census.resident.iter().sum::<u64>() / 8;
        while let Some(shadows) = self.cache.excess_shadows(most) {
            shadows.into_iter().for_each(|shadow| self.free(shadow));
        }
    }
}
