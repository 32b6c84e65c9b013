//! Reading from swap and from zswap.
//!
//! A page that is read back keeps its place in swap until it is written, as the swap cache lets it,
//! so evicting it again costs nothing.

use std::ops::Range;

use super::charge::Cgroup;
use super::faults::Fault;
use super::overhead::PAGE;
use super::pages::{Flags, Kind, NONE, PageRef};
use super::reclaim::Arrival;
use super::tables::ENTRIES;

/// What an area remembers of its faults on swap.
#[derive(Clone, Copy, Debug)]
pub struct SwapWindow {
    last_fault: u64,
    length: u64,
    /// Pages that were read ahead and then used, since the last read.
    hits: u64,
}

impl Default for SwapWindow {
    /// An area starts as if reading ahead had gone well.
    fn default() -> Self {
        Self { last_fault: 0, length: 0, hits: 4 }
    }
}

impl SwapWindow {
    /// The pages to read for a fault. The window grows with its hits, shrinks by halves, and lies in
    /// the direction in which the faults move.
    fn advance(&mut self, number: u64, most: u64) -> Range<u64> {
        let step = number.wrapping_sub(self.last_fault).cast_signed();
        let earned = match self.hits {
            0 => 1 + u64::from(step.unsigned_abs() == 1),
            hits => (hits + 2).next_power_of_two(),
        };
        let length = earned.min(most).max(self.length / 2);
        *self = Self { last_fault: number, length, hits: 0 };
        let before = match step {
            1 => 0,
            -1 => length - 1,
            _ => (length - 1) / 2,
        };
        number.saturating_sub(before)..number + length - before
    }
}

impl Cgroup {
    /// Leaves a private page in memory, for a fault whose entry is not present.
    pub(super) fn swap_fault(&mut self, fault: &Fault, page: PageRef) {
        let flags = self.memory.pages[page].flags;
        if flags.contains(Flags::UNTOUCHED) {
            return;
        }
        self.memory.activity.faults += 1;
        let most = self.memory.machine.swap_read_ahead;
        let window =
            self.spaces.all[fault.space].swap_windows.entry(fault.pages.start * PAGE).or_default();
        if flags.contains(Flags::RESIDENT) {
            window.last_fault = fault.number;
            window.hits += u64::from(flags.contains(Flags::READ_AHEAD));
            return self.memory.pages[page].flags.remove(Flags::READ_AHEAD);
        }
        let (around, table) =
            (window.advance(fault.number, most), fault.number / ENTRIES * ENTRIES);
        let start = around.start.max(fault.pages.start).max(table);
        let end = around.end.min(fault.pages.end).min(table + ENTRIES);
        self.memory.activity.major_faults += 1;
        self.swap_in(page, Flags::empty());
        self.swap_in_ahead(fault.space, start..end, fault.arrival());
        self.admit(page, Arrival { is_refault: true, ..fault.arrival() });
    }

    /// Reads whichever of these private pages are in swap, and maps none.
    pub(super) fn swap_in_ahead(&mut self, space: usize, pages: Range<u64>, arrival: Arrival) {
        if self.memory.census.in_swap == 0 {
            return;
        }
        for (_, entry) in self.spaces.all[space].entries(pages) {
            let id = self.memory.tables[entry].page;
            let page = (id != NONE).then(|| self.memory.pages[id]);
            if page.is_some_and(|page| page.kind == Kind::Anonymous && !page.has(Flags::RESIDENT)) {
                self.swap_in(id, Flags::READ_AHEAD);
                self.admit(id, Arrival { is_refault: true, ..arrival });
            }
        }
    }

    /// Brings a page in, and leaves it off the lists. The program waits unless it is read ahead.
    pub(super) fn swap_in(&mut self, page: PageRef, flags: Flags) {
        self.make_room(PAGE);
        self.bring_in(page, flags);
        let memory = &mut self.memory;
        let is_compressed = memory.pages[page].has(Flags::COMPRESSED);
        match () {
            () if is_compressed => memory.activity.pages_expanded += 1,
            () if flags.contains(Flags::READ_AHEAD) => memory.activity.pages_read_ahead += 1,
            () => memory.activity.reads.add(1),
        }
        // zswap keeps no copy, and swap that is half full wants its room back.
        if is_compressed || memory.census.in_swap >= memory.machine.swap_pages / 2 {
            memory.change(page, Flags::DIRTY, Flags::IN_SWAP | Flags::COMPRESSED);
        }
    }
}
