//! Faults in mappings of files and of shared memory.

use super::charge::Cgroup;
use super::faults::Fault;
use super::pages::{Flags, Kind, NONE, PageRef};
use super::reclaim::Arrival;
use super::spaces::{Order, Source};
use super::tables::{Bits, ENTRIES, EntryRef};

/// A read fault maps the cached pages of its aligned group of so many.
const FAULT_AROUND: u64 = 16;

impl Cgroup {
    pub(super) fn file_fault(
        &mut self,
        fault: &Fault,
        entry: EntryRef,
        file: usize,
        shift: u64,
        shared: bool,
    ) {
        let mut page = self.memory.tables[entry].page;
        if page == NONE && !fault.write {
            self.fault_around(fault, file, shift);
            if self.memory.tables[entry].page != NONE {
                return;
            }
        }
        if page == NONE {
            page = self.find_or_read(fault, file, file_index(fault.number, shift));
        }
        if fault.write && !shared {
            self.new_private_page(entry, fault.bits() | Bits::WRITABLE, fault.arrival());
            return;
        }
        if self.memory.tables[entry].page == NONE {
            self.map(entry, page, fault.bits());
        }
        if fault.write {
            self.memory.tables[entry].bits.insert(Bits::WRITABLE | Bits::ACCESSED);
            self.dirty(file, page);
        } else {
            // The fault is tried again once its read is done.
            self.fault_around(fault, file, shift);
        }
    }

    fn map(&mut self, entry: EntryRef, page: PageRef, mut bits: Bits) {
        bits.set(Bits::FILE_BACKED, self.memory.pages[page].kind == Kind::File);
        self.memory.tables.link(entry, page, bits, &mut self.memory.pages);
        if bits.contains(Bits::LOCKED) {
            self.follow_lock(page);
        }
    }

    /// A trigger is left unmapped, so that its first use is seen.
    fn fault_around(&mut self, fault: &Fault, file: usize, shift: u64) {
        let first = (fault.number / FAULT_AROUND * FAULT_AROUND).max(fault.pages.start);
        let table_end = (fault.number / ENTRIES + 1) * ENTRIES;
        let (end, mut hits) = ((first + FAULT_AROUND).min(fault.pages.end).min(table_end), 0);
        let Some(first_entry) = self.spaces.all[fault.space].entry(first) else { return };
        for (number, entry) in (first..end).zip(first_entry..) {
            let Some(page) = self.resident(file, file_index(number, shift)) else { continue };
            if !self.memory.pages[page].has(Flags::READ_AHEAD) {
                hits += u64::from(!self.memory.pages[page].has(Flags::WORKING_SET));
                if self.memory.tables[entry].is_empty() {
                    self.map(entry, page, fault.bits());
                }
            }
        }
        self.files.all[file].read_ahead.note_hits(hits);
    }

    fn find_or_read(&mut self, fault: &Fault, file: usize, index: u64) -> PageRef {
        let (known, order, arrival) =
            (&self.files.all[file], fault.area.data.order, fault.arrival());
        let mut state = known.read_ahead.clone();
        let most = state.most;
        match self.resident(file, index) {
            _ if index < known.foreign_pages => {}
            Some(_) if order == Order::Random => {}
            Some(page) => {
                state.note_hits(1);
                self.pull_trigger(file, &mut state, page, most, arrival);
            }
            None if known.kind == Kind::Shared => {
                let is_in_swap = self.memory.cache.get(file, index).is_some();
                self.memory.activity.major_faults += u64::from(is_in_swap);
            }
            None => {
                self.memory.activity.major_faults += 1;
                let plan = match order {
                    Order::Random => None,
                    Order::Sequential => {
                        Some(self.plan_for_miss(file, &mut state, index, most.max(1)))
                    }
                    Order::Normal => state.around(index),
                };
                plan.into_iter().for_each(|plan| self.read_pages(file, plan, true, arrival));
            }
        }
        self.files.all[file].read_ahead = state;
        self.page_in(file, index, arrival)
    }

    /// A page that a window found mapped, which came without its neighbours.
    pub(super) fn preload_file_page(&mut self, space: usize, number: u64) {
        let fault = self.fault_at(space, number, false);
        if let Source::File { file, shift, .. } = fault.area.data.source {
            // What the process keeps in shared memory is taken to be its own.
            let known = &mut self.files.all[file];
            known.foreign_pages *= u64::from(known.kind == Kind::File);
            let entry = self.make_entry(space, number);
            let page = self.page_in(file, file_index(number, shift), Arrival::default());
            self.map(entry, page, fault.bits() - Bits::ACCESSED);
        }
    }
}

/// No file has more pages than an offset can reach.
fn file_index(number: u64, shift: u64) -> u64 {
    number.wrapping_add(shift) % (1 << 52)
}
