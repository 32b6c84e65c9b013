//! What changes to an address space do to its pages.

use std::ops::Range;

use pagetape_formats::{
    AddrRange, Advice, Backing, Mapping, PageState, ProcessId, Residency, SpaceChange,
};

use super::charge::Cgroup;
use super::overhead::PAGE;
use super::pages::{Flags, Kind, NONE, PageRef};
use super::reclaim::Arrival;
use super::spaces::{EVERY_PAGE, Order, Source, Vma, pages_of};
use super::tables::{Bits, EntryRef};

fn numbers(range: &AddrRange) -> Range<u64> {
    range.start.0..range.end.0.max(range.start.0)
}

impl Cgroup {
    pub(super) fn change_space(&mut self, process: ProcessId, change: &SpaceChange) {
        let space = self.space_of(process);
        let mut vma = Vma::default();
        match *change {
            SpaceChange::Map(ref mapping) => {
                vma = self.vma_for(space, mapping);
                self.drop_pages(space, pages_of(numbers(&mapping.range)));
            }
            SpaceChange::Unmap(ref range) => self.unmap(space, numbers(range)),
            SpaceChange::Remap { ref from, ref to, .. } => {
                self.move_pages(space, pages_of(numbers(from)), pages_of(numbers(to)));
            }
            SpaceChange::Advise(ref range, advice) => self.advise(space, numbers(range), advice),
            SpaceChange::Sync(ref range) => {
                for (file, indices) in self.files_in(space, numbers(range)) {
                    self.sync(file, indices);
                }
            }
            SpaceChange::HugePages { allowed } => {
                self.spaces.all[space].refuses_huge_pages = !allowed
            }
            _ => {}
        }
        let replaced = match change {
            SpaceChange::Map(mapping) => self.files_in(space, numbers(&mapping.range)),
            _ => Vec::new(),
        };
        self.spaces.all[space].areas.apply(change, |_, _| vma);
        replaced.into_iter().for_each(|(file, _)| self.release_if_unused(file));
        match change {
            SpaceChange::Remap { from, .. } => self.free_tables(space, pages_of(numbers(from))),
            SpaceChange::Lock { range, .. } | SpaceChange::Unlock(range) => {
                self.follow_locks(space, numbers(range));
            }
            SpaceChange::LockAll { .. } | SpaceChange::UnlockAll => {
                self.follow_locks(space, 0..u64::MAX)
            }
            _ => {}
        }
        self.charge_areas(space);
    }

    fn vma_for(&mut self, space: usize, mapping: &Mapping) -> Vma {
        let pages = pages_of(numbers(&mapping.range));
        let mut of_file = |id, kind, offset: u64| {
            let (first, is_loading) = (offset / PAGE, self.spaces.all[space].is_loading);
            let file = self.map_file(id, kind, first + pages.end - pages.start, is_loading);
            Source::File { file, shift: first.wrapping_sub(pages.start), shared: mapping.shared }
        };
        let source = match mapping.backing {
            _ if mapping.huge_page_size.is_some() => Source::Uncharged,
            Backing::File { file, offset, .. } => of_file(file, Kind::File, offset),
            Backing::SharedMemory { file, offset } => of_file(file, Kind::Shared, offset),
            Backing::Kernel(_) => Source::Uncharged,
            _ => Source::Anonymous,
        };
        // A stack that grows by itself never covers a huge page's range before it is touched.
        let is_stack = mapping.stack || mapping.grows_down || mapping.backing == Backing::Stack;
        Vma { source, order: Order::Normal, wants_huge: is_stack.then_some(false) }
    }

    /// The files that these addresses show, each with the indices of its pages there.
    fn files_in(&self, space: usize, addresses: Range<u64>) -> Vec<(usize, Range<u64>)> {
        let files = self.spaces.all[space].areas.within(addresses).filter_map(|(part, area)| {
            let (Source::File { file, shift, .. }, pages) = (area.data.source, pages_of(part))
            else {
                return None;
            };
            Some((file, pages.start.wrapping_add(shift)..pages.end.wrapping_add(shift)))
        });
        files.collect()
    }

    pub(super) fn unmap(&mut self, space: usize, addresses: Range<u64>) {
        let (files, pages) = (self.files_in(space, addresses.clone()), pages_of(addresses.clone()));
        self.drop_pages(space, pages.clone());
        let unmapped = &mut self.spaces.all[space];
        unmapped.areas.remove(addresses.clone());
        unmapped.swap_windows.retain(|start, _| !addresses.contains(start));
        self.free_tables(space, pages);
        files.into_iter().for_each(|(file, _)| self.release_if_unused(file));
    }

    pub(super) fn drop_pages(&mut self, space: usize, pages: Range<u64>) {
        for (_, entry) in self.spaces.all[space].entries(pages) {
            if !self.memory.tables[entry].is_empty() {
                self.drop_entry(entry);
            }
        }
    }

    /// Empties an entry. A private page goes with its last one.
    pub(super) fn drop_entry(&mut self, id: EntryRef) {
        let entry = self.memory.tables.clear(id, &mut self.memory.pages);
        match (entry.page != NONE).then(|| self.memory.pages[entry.page]) {
            None => {}
            Some(page) if page.kind == Kind::Anonymous && page.first_entry == NONE => {
                self.memory.free(entry.page);
            }
            Some(_) if entry.bits.contains(Bits::LOCKED) => self.follow_lock(entry.page),
            Some(page) if page.kind != Kind::Anonymous && entry.bits.contains(Bits::ACCESSED) => {
                self.mark_accessed(entry.page);
            }
            Some(_) => {}
        }
    }

    fn move_pages(&mut self, space: usize, from: Range<u64>, to: Range<u64>) {
        let kept = (from.end - from.start).min(to.end - to.start);
        self.drop_pages(space, from.start + kept..from.end);
        if from.start == to.start {
            return;
        }
        self.drop_pages(space, to.clone());
        for (number, old) in self.spaces.all[space].entries(from.start..from.start + kept) {
            if self.memory.tables[old].page == NONE {
                self.drop_entry(old);
                continue;
            }
            let new = self.make_entry(space, number - from.start + to.start);
            self.drop_entry(new);
            let entry = self.memory.tables.clear(old, &mut self.memory.pages);
            if entry.page != NONE {
                self.memory.tables.link(new, entry.page, entry.bits, &mut self.memory.pages);
            }
        }
    }

    fn advise(&mut self, space: usize, addresses: Range<u64>, advice: Advice) {
        let pages = pages_of(addresses.clone());
        let mut edit = |edit: &dyn Fn(&mut Vma)| {
            self.spaces.all[space].areas.update(addresses.clone(), |area| edit(&mut area.data));
        };
        match advice {
            Advice::Normal => edit(&|vma| vma.order = Order::Normal),
            Advice::Sequential => edit(&|vma| vma.order = Order::Sequential),
            Advice::Random => edit(&|vma| vma.order = Order::Random),
            Advice::HugePage => edit(&|vma| vma.wants_huge = Some(true)),
            Advice::NoHugePage => edit(&|vma| vma.wants_huge = Some(false)),
            Advice::DontNeed | Advice::GuardInstall => self.drop_pages(space, pages),
            Advice::Collapse => self.collapse(space, addresses),
            Advice::Remove => {
                for (file, indices) in self.files_in(space, addresses) {
                    self.discard(file, indices);
                }
            }
            Advice::WillNeed => {
                for (file, indices) in self.files_in(space, addresses) {
                    self.read_as_asked(file, indices);
                }
                self.swap_in_ahead(space, pages, Arrival::default());
            }
            Advice::Free | Advice::Cold | Advice::PageOut => {
                for (_, entry) in self.spaces.all[space].entries(pages) {
                    self.let_go(entry, advice);
                }
            }
            _ => {}
        }
    }

    /// The advice that hands a page to reclaim. It passes over pages that others map too.
    fn let_go(&mut self, entry: EntryRef, advice: Advice) {
        let id = self.memory.tables[entry].page;
        if id == NONE || !self.memory.tables.is_only_entry(entry) {
            return;
        }
        let page = self.memory.pages[id];
        match advice {
            Advice::Free if page.kind != Kind::Anonymous => {}
            Advice::Free if !page.has(Flags::RESIDENT) => self.drop_entry(entry),
            _ if page.list().is_none() => {}
            Advice::PageOut if self.memory.can_evict(id) => {
                self.reclaimer.evict(&mut self.memory, id)
            }
            _ => {
                let bits = &mut self.memory.tables[entry].bits;
                bits.remove(Bits::ACCESSED);
                if advice == Advice::Free {
                    *bits = (*bits - Bits::WRITABLE) | Bits::FILE_BACKED;
                    let stale =
                        Flags::DIRTY | Flags::IN_SWAP | Flags::COMPRESSED | Flags::UNTOUCHED;
                    self.memory.change(id, Flags::LAZY, stale);
                }
                self.reclaimer.deactivate(&mut self.memory, id);
            }
        }
    }

    fn follow_locks(&mut self, space: usize, addresses: Range<u64>) {
        let areas = self.spaces.all[space].areas.within(addresses);
        for (part, locked) in areas.map(|(part, area)| (part, area.locked)).collect::<Vec<_>>() {
            for (_, id) in self.spaces.all[space].entries(pages_of(part)) {
                let entry = &mut self.memory.tables[id];
                if entry.page != NONE && entry.bits.contains(Bits::PRESENT) {
                    entry.bits.set(Bits::LOCKED, locked);
                    let page = entry.page;
                    self.follow_lock(page);
                }
            }
        }
    }

    /// A page is off the lists while any entry locks it.
    pub(super) fn follow_lock(&mut self, id: PageRef) {
        let (page, mut is_locked) = (self.memory.pages[id], false);
        self.memory.tables.each_from(page.first_entry, |tables, entry| {
            is_locked |= tables[entry].bits.contains(Bits::LOCKED);
        });
        if is_locked {
            self.memory.change(id, Flags::LOCKED, Flags::empty());
            self.memory.pages.unlist(id);
        } else if page.has(Flags::LOCKED) {
            self.memory.change(id, Flags::empty(), Flags::LOCKED);
            self.admit(id, Arrival::default());
        }
    }

    /// What a window found in memory took no faults and no I/O of this run.
    pub(super) fn preload(&mut self, residency: &Residency) {
        let (space, before) = (self.space_of(residency.process), self.memory.activity);
        self.spaces.all[space].is_loading = false;
        for number in residency.ranges.iter().flat_map(|range| pages_of(numbers(range))) {
            let known = self.spaces.all[space].entry(number).map(|id| self.memory.tables[id]);
            if known.is_some_and(|entry| !entry.is_empty()) || number >= EVERY_PAGE.end {
                continue;
            }
            if residency.state == PageState::Shared {
                self.preload_file_page(space, number);
            } else {
                let entry = self.make_entry(space, number);
                let page = self.new_private_page(entry, Bits::WRITABLE, Arrival::default());
                if residency.state == PageState::Swapped && self.memory.can_evict(page) {
                    self.reclaimer.evict(&mut self.memory, page);
                }
            }
            if self.is_killed {
                break;
            }
        }
        self.follow_locks(space, 0..u64::MAX);
        self.memory.activity = before;
    }
}
