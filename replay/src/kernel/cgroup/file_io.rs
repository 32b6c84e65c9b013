//! Reads and writes through the page cache, and past it.

use std::ops::Range;

use pagetape_formats::{FileIo, FileOperation};

use super::charge::Cgroup;
use super::overhead::PAGE;
use super::pages::{Flags, Kind, NONE, PageRef};
use super::read_ahead::{LARGEST_REQUEST, Plan, ReadAhead};
use super::reclaim::Arrival;

fn indices_of(bytes: &Range<u64>) -> Range<u64> {
    bytes.start / PAGE..bytes.end.div_ceil(PAGE).max(bytes.start / PAGE)
}

impl Cgroup {
    pub(super) fn file_io(&mut self, io: &FileIo) {
        let (file, indices) = (self.file(io.file, Kind::File), indices_of(&io.bytes));
        let (usual, length) = (self.memory.machine.read_ahead, indices.end - indices.start);
        let known = self.files.openings.get(&io.handle).cloned();
        let mut state = known.unwrap_or_else(|| ReadAhead::new(usual));
        let is_on_disk = self.files.all[file].kind == Kind::File;
        match io.operation {
            FileOperation::ReadDirect if is_on_disk => {
                self.sync(file, indices);
                self.memory.activity.reads.add(length);
            }
            FileOperation::WriteDirect if is_on_disk => {
                self.sync(file, indices.clone());
                self.drop_clean(file, indices.clone());
                self.extend(file, indices.end);
                self.memory.stored_pages[file] = self.memory.stored_pages[file].max(indices.end);
                self.memory.activity.writes.add(length);
            }
            FileOperation::Read | FileOperation::ReadDirect => {
                self.extend(file, indices.end);
                self.read(file, &mut state, io.bytes.clone());
            }
            FileOperation::Write | FileOperation::WriteDirect => self.write(file, io.bytes.clone()),
            FileOperation::Sync => self.sync(file, indices),
            FileOperation::AdviseNormal => (state.most, state.is_random) = (usual, false),
            FileOperation::AdviseSequential => (state.most, state.is_random) = (2 * usual, false),
            FileOperation::AdviseRandom => state.is_random = true,
            FileOperation::AdviseWillNeed => self.read_as_asked(file, indices),
            FileOperation::AdviseDontNeed if is_on_disk => {
                // It starts to write dirty pages, and does not wait for them.
                self.drop_clean(file, io.bytes.start.div_ceil(PAGE)..io.bytes.end / PAGE);
                self.memory.activity.pages_written_back += self.clean(file, indices);
            }
            _ => {}
        }
        self.memory.activity.bytes_filled += io.moved();
        self.files.openings.entry(io.handle).and_modify(|known| *known = state);
    }

    fn extend(&mut self, file: usize, pages: u64) {
        self.files.all[file].pages = self.files.all[file].pages.max(pages);
    }

    fn drop_clean(&mut self, file: usize, indices: Range<u64>) {
        for id in self.memory.cache.within(file, indices) {
            let page = self.memory.pages[id];
            if page.has(Flags::RESIDENT) && !page.has(Flags::DIRTY) && page.first_entry == NONE {
                self.memory.free(id);
            }
        }
    }

    #[inline]
    pub(super) fn resident(&self, file: usize, index: u64) -> Option<PageRef> {
        self.memory
            .cache
            .get(file, index)
            .filter(|&page| self.memory.pages[page].has(Flags::RESIDENT))
    }

    pub(super) fn read(&mut self, file: usize, state: &mut ReadAhead, bytes: Range<u64>) {
        let (indices, last) = (indices_of(&bytes), state.position.and_then(|it| it.checked_sub(1)));
        for index in indices.start.max(self.files.all[file].foreign_pages)..indices.end {
            let (wanted, arrival) = (indices.end - index, Arrival::default());
            let page = match self.resident(file, index) {
                Some(page) => page,
                // A hole in a file that lives in memory reads as zeros, and stays a hole.
                None if self.files.all[file].kind == Kind::Shared => {
                    match self.memory.cache.get(file, index) {
                        Some(_) => self.page_in(file, index, arrival),
                        None => continue,
                    }
                }
                None => {
                    let plan = self.plan_for_miss(file, state, index, wanted);
                    self.read_pages(file, plan, true, arrival);
                    self.page_in(file, index, arrival)
                }
            };
            // Small reads that work through a page count as one use of it.
            if index != indices.start || last.is_none_or(|last| last / PAGE != index) {
                self.mark_accessed(page);
            }
            self.pull_trigger(file, state, page, wanted, arrival);
            if self.is_killed {
                return;
            }
        }
        state.position = Some(bytes.end);
    }

    pub(super) fn plan_for_miss(
        &self,
        file: usize,
        state: &mut ReadAhead,
        index: u64,
        wanted: u64,
    ) -> Plan {
        state.on_miss(index, wanted, |most| {
            let before = (index.saturating_sub(most)..index).rev();
            before.take_while(|&index| self.resident(file, index).is_some()).count() as u64
        })
    }

    /// Reads the next window if `page` is a trigger. That may evict the page itself.
    pub(super) fn pull_trigger(
        &mut self,
        file: usize,
        state: &mut ReadAhead,
        page: PageRef,
        wanted: u64,
        arrival: Arrival,
    ) {
        if !self.memory.pages[page].has(Flags::READ_AHEAD) {
            return;
        }
        self.memory.pages[page].flags.remove(Flags::READ_AHEAD);
        let (_, index) = self.memory.cache.place(self.memory.pages[page].slot);
        let next_miss =
            |most| (index + 1..=index + most).find(|&it| self.resident(file, it).is_none());
        if let Some(plan) = state.on_trigger(index, wanted, next_miss) {
            self.read_pages(file, plan, false, arrival);
        }
    }

    /// `WILLNEED` reads one request's worth at most.
    pub(super) fn read_as_asked(&mut self, file: usize, indices: Range<u64>) {
        let most = self.memory.machine.read_ahead.max(LARGEST_REQUEST);
        let end = indices.end.min(indices.start.saturating_add(most));
        self.read_pages(file, Plan::only(indices.start..end), false, Arrival::default());
    }

    /// Reads the planned pages that are missing, as far as there is room for them.
    pub(super) fn read_pages(
        &mut self,
        file: usize,
        plan: Plan,
        is_awaited: bool,
        arrival: Arrival,
    ) {
        let (known, mut read) = (&self.files.all[file], Vec::new());
        let end = if known.kind == Kind::File { plan.indices.end.min(known.pages) } else { 0 };
        let mut from_device = 0;
        for index in plan.indices.start.max(known.foreign_pages)..end {
            if self.resident(file, index).is_some() {
                continue;
            }
            if !self.make_room(PAGE) {
                break;
            }
            let page = self.cached_or_new(file, index);
            let flags =
                if plan.trigger == Some(index) { Flags::READ_AHEAD } else { Flags::empty() };
            read.push((page, self.bring_in(page, flags)));
            from_device += u64::from(index < self.memory.stored_pages[file]);
        }
        read.into_iter()
            .for_each(|(page, is_refault)| self.admit(page, Arrival { is_refault, ..arrival }));
        match is_awaited {
            true => self.memory.activity.reads.add(from_device),
            false => self.memory.activity.pages_read_ahead += from_device,
        }
    }

    /// The page at this place, which is read or made if it is not in memory.
    pub(super) fn page_in(&mut self, file: usize, index: u64, arrival: Arrival) -> PageRef {
        if let Some(page) = self.resident(file, index) {
            return page;
        }
        let is_foreign = index < self.files.all[file].foreign_pages;
        self.make_room(if is_foreign { 0 } else { PAGE });
        let page = self.cached_or_new(file, index);
        let is_refault = self.memory.pages[page].has(Flags::SHADOW);
        if self.memory.pages[page].has(Flags::IN_SWAP) {
            self.swap_in(page, Flags::empty());
        } else {
            self.bring_in(page, if is_foreign { Flags::FOREIGN } else { Flags::empty() });
            let is_stored =
                self.files.all[file].kind == Kind::File && index < self.memory.stored_pages[file];
            self.memory.activity.reads.add((is_stored && !is_foreign).into());
        }
        self.admit(page, Arrival { is_refault, ..arrival });
        page
    }

    pub(super) fn allocate(&mut self, file: usize, indices: Range<u64>) {
        for index in indices {
            if self.memory.cache.get(file, index).is_none() && !self.is_killed {
                self.page_in(file, index, Arrival::default());
            }
        }
    }

    fn write(&mut self, file: usize, bytes: Range<u64>) {
        let indices = indices_of(&bytes);
        self.extend(file, indices.end);
        for index in indices {
            let is_in_memory = self.files.all[file].kind == Kind::Shared;
            let is_foreign = index < self.files.all[file].foreign_pages;
            let page = match self.resident(file, index) {
                _ if is_foreign => {
                    self.memory.activity.pages_written_back += u64::from(!is_in_memory);
                    continue;
                }
                Some(page) => page,
                None if is_in_memory => self.page_in(file, index, Arrival::default()),
                // A write is no refault, and reads only a page that it does not cover.
                None => {
                    self.make_room(PAGE);
                    let page = self.cached_or_new(file, index);
                    self.bring_in(page, Flags::empty());
                    self.admit(page, Arrival::default());
                    let is_covered =
                        bytes.start <= index * PAGE && bytes.end - index * PAGE >= PAGE;
                    let is_stored = index < self.memory.stored_pages[file];
                    self.memory.activity.reads.add((is_stored && !is_covered).into());
                    page
                }
            };
            if is_in_memory {
                self.mark_accessed(page);
            }
            self.dirty(file, page);
            if self.is_killed {
                return;
            }
        }
    }
}
