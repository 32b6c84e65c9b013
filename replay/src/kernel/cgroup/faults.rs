//! Touches of pages, and the faults on private ones.

use std::ops::Range;

use pagetape_formats::HugePageMode;
use pagetape_formats::address_space::Area;

use super::charge::Cgroup;
use super::overhead::PAGE;
use super::pages::{Flags, Kind, NONE, PageRef};
use super::reclaim::Arrival;
use super::spaces::{Order, Source, Vma, pages_of};
use super::tables::{Bits, ENTRIES, EntryRef};

/// No more huge pages are given while their untouched parts come to this many base pages, so the
/// model's own memory is bounded.
const MOST_UNTOUCHED: u64 = 1 << 24;

/// What a touch met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Touched {
    /// It changed what is mapped.
    Fault,
    /// A mapped page that reclaim can take without swap.
    FileBacked,
    /// Any other mapped page.
    Private,
}

/// A fault, and the area that it is in.
pub(super) struct Fault {
    pub space: usize,
    pub number: u64,
    pub write: bool,
    pub pages: Range<u64>,
    pub area: Area<Vma>,
}

impl Fault {
    /// For the entry that it makes.
    pub fn bits(&self) -> Bits {
        let mut bits = Bits::PRESENT | Bits::ACCESSED;
        bits.set(Bits::EXECUTABLE, self.area.protection.execute);
        bits.set(Bits::LOCKED, self.area.locked);
        bits
    }

    pub fn arrival(&self) -> Arrival {
        Arrival { by_fault: self.area.data.order == Order::Normal, is_refault: false }
    }
}

impl Cgroup {
    /// The current process touches the page with this number.
    #[inline]
    pub fn touch(&mut self, number: u64, write: bool) -> Touched {
        let space = self.spaces.current;
        if let Some(id) = self.spaces.all[space].entry(number) {
            let bits = &mut self.memory.tables[id].bits;
            if bits.contains(if write { Bits::WRITABLE } else { Bits::PRESENT }) {
                bits.insert(Bits::ACCESSED);
                return if bits.contains(Bits::FILE_BACKED) {
                    Touched::FileBacked
                } else {
                    Touched::Private
                };
            }
        }
        self.fault(space, number, write);
        Touched::Fault
    }

    /// Whether the current process could read this page without a fault.
    pub fn is_mapped(&self, number: u64) -> bool {
        let entry = self.spaces.all[self.spaces.current].entry(number);
        entry.is_some_and(|id| self.memory.tables[id].bits.contains(Bits::PRESENT))
    }

    /// An address outside every area is private anonymous memory.
    pub(super) fn fault_at(&self, space: usize, number: u64, write: bool) -> Fault {
        let found = self.spaces.all[space].areas.find(number.saturating_mul(PAGE));
        let alone = || (number..number + 1, Area::default());
        let (pages, area) = found.map_or_else(alone, |(range, area)| (pages_of(range), *area));
        Fault { space, number, write, pages, area }
    }

    #[inline(never)]
    fn fault(&mut self, space: usize, number: u64, write: bool) {
        let fault = self.fault_at(space, number, write);
        self.spaces.all[space].is_loading = false;
        let had_table = self.spaces.all[space].entry(number).is_some();
        let entry = self.make_entry(space, number);
        let page = self.memory.tables[entry].page;
        let is_private = page != NONE && self.memory.pages[page].kind == Kind::Anonymous;
        // The kernel takes none for a page that came with a huge page, or for a first write to one
        // that it has mapped.
        self.memory.activity.faults += u64::from(!is_private);
        match fault.area.data.source {
            _ if is_private => self.private_fault(&fault, entry, page),
            Source::File { file, shift, shared } => {
                self.file_fault(&fault, entry, file, shift, shared)
            }
            Source::Anonymous if write => self.first_write(&fault, entry, had_table),
            _ => {
                self.drop_entry(entry);
                self.memory.tables[entry].bits = Bits::PRESENT;
                self.memory.tables[entry].bits.set(Bits::WRITABLE, write);
            }
        }
        let page = self.memory.tables[entry].page;
        if fault.area.locked && page != NONE {
            self.follow_lock(page);
        }
        self.note_usage();
    }

    /// Gives an entry a new dirty page, in place of what it had.
    pub(super) fn new_private_page(
        &mut self,
        entry: EntryRef,
        bits: Bits,
        arrival: Arrival,
    ) -> PageRef {
        self.make_room(PAGE);
        self.drop_entry(entry);
        let page = self.memory.pages.create(Kind::Anonymous);
        let is_touched = bits.contains(Bits::WRITABLE);
        self.bring_in(page, if is_touched { Flags::DIRTY } else { Flags::UNTOUCHED });
        let bits = if is_touched { bits | Bits::PRESENT } else { Bits::empty() };
        self.memory.tables.link(entry, page, bits, &mut self.memory.pages);
        self.memory.activity.bytes_filled += PAGE;
        self.admit(page, arrival);
        page
    }

    fn first_write(&mut self, fault: &Fault, entry: EntryRef, had_table: bool) {
        if let Some(pages) = self.huge_page_for(fault, had_table) {
            self.fill_untouched(fault.space, pages, fault.arrival());
        }
        self.new_private_page(entry, fault.bits() | Bits::WRITABLE, fault.arrival());
    }

    /// The parts of a huge page stay unmapped here until they are touched, which tells them apart.
    fn fill_untouched(&mut self, space: usize, pages: Range<u64>, arrival: Arrival) {
        for (_, entry) in self.spaces.all[space].entries(pages) {
            if self.memory.tables[entry].page == NONE {
                self.new_private_page(entry, Bits::empty(), arrival);
            }
        }
    }

    /// The largest huge page that the kernel would give at this fault. It reclaims to make room for
    /// one only in an area that has asked.
    fn huge_page_for(&mut self, fault: &Fault, had_table: bool) -> Option<Range<u64>> {
        let (space, wanted) = (&self.spaces.all[fault.space], fault.area.data.wants_huge);
        if wanted == Some(false)
            || space.refuses_huge_pages
            || self.memory.census.untouched > MOST_UNTOUCHED
        {
            return None;
        }
        let fitting = self.memory.machine.huge_pages.iter().filter_map(|&(length, mode)| {
            let first = fault.number / length * length;
            let pages = first..first + length;
            let is_on = mode == HugePageMode::Always || wanted.is_some();
            let fits = is_on && fault.pages.start <= first && pages.end <= fault.pages.end;
            let is_vacant = || match length {
                ENTRIES => !had_table,
                _ => space.entries(pages.clone()).all(|(_, id)| self.memory.tables[id].is_empty()),
            };
            (fits && is_vacant()).then_some(pages)
        });
        fitting.collect::<Vec<_>>().into_iter().find(|pages| {
            let bytes = (pages.end - pages.start) * PAGE;
            let could_fit = self.memory.unreclaimable() + 2 * bytes <= self.limit;
            self.has_room_for(bytes) || wanted.is_some() && could_fit && self.make_room(bytes)
        })
    }

    /// `MADV_COLLAPSE` makes a huge page of each aligned range that has a page.
    pub(super) fn collapse(&mut self, space: usize, addresses: Range<u64>) {
        let areas = self.spaces.all[space].areas.within(addresses);
        let anonymous = areas.filter(|(_, area)| area.data.source == Source::Anonymous);
        for pages in anonymous.map(|(part, _)| pages_of(part)).collect::<Vec<_>>() {
            let whole = pages.start.next_multiple_of(ENTRIES)..pages.end / ENTRIES * ENTRIES;
            let used = self.spaces.all[space]
                .entries(whole)
                .filter(|&(_, id)| self.memory.tables[id].page != NONE);
            let mut firsts: Vec<u64> = used.map(|(number, _)| number / ENTRIES * ENTRIES).collect();
            firsts.dedup();
            for first in firsts {
                if self.memory.census.untouched <= MOST_UNTOUCHED && self.make_room(ENTRIES * PAGE)
                {
                    self.fill_untouched(space, first..first + ENTRIES, Arrival::default());
                }
            }
        }
    }

    /// The page may be in swap, shared since a fork, given up by `MADV_FREE`, or merely unmapped.
    fn private_fault(&mut self, fault: &Fault, entry: EntryRef, page: PageRef) {
        if !self.memory.tables[entry].bits.contains(Bits::PRESENT) {
            self.swap_fault(fault, page);
        }
        let mut bits = fault.bits();
        if fault.write && !self.memory.tables.is_only_entry(entry) {
            self.memory.activity.faults += 1;
            self.new_private_page(entry, bits | Bits::WRITABLE, fault.arrival());
            return;
        }
        let was_lazy = self.memory.pages[page].has(Flags::LAZY);
        if fault.write {
            bits.insert(Bits::WRITABLE);
            let stale = Flags::IN_SWAP | Flags::LAZY | Flags::UNTOUCHED;
            self.memory.change(page, Flags::DIRTY, stale);
        }
        bits.set(Bits::FILE_BACKED, was_lazy && !fault.write);
        self.memory.tables[entry].bits = bits;
        if was_lazy && fault.write {
            self.admit(page, fault.arrival());
        }
    }
}
