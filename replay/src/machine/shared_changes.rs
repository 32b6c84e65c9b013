//! From one owner's changes to those of the machine that it shares.

use pagetape_formats::{FileId, PageState, Task, ThreadId};

use super::shared::{Replacement, SharedMachine};
use super::translation::OWNER_BITS;
use crate::memory::{Class, Departure, Owner, Page};
use crate::stream::{Change, PageChange, Place, Region};
use crate::{PageId, Result};

/// What tells the places of the machine's files from those of owners' spaces.
const OF_FILE: u64 = 1 << 63;
/// The same for files that have no path.
const OF_UNNAMED_FILE: u64 = 3 << 62;

/// How owners know that they map one file.
#[derive(Clone, Copy, Debug)]
pub(crate) enum File<'a> {
    Path(&'a str),
    /// A file without a path is shared only among copies of the trace with this number.
    OfTrace(usize),
}

/// What a program has asked of the device.
#[derive(Debug)]
pub(crate) struct Request {
    /// Pages to read while it runs on.
    pub reads: Vec<PageId>,
    /// How many to write while it waits.
    pub writes: u64,
}

impl SharedMachine<'_> {
    /// Follows a change of the current owner, and gives the request that it completes, if any.
    pub fn apply<'f>(
        &mut self,
        change: &Change,
        file: impl FnOnce(FileId) -> File<'f>,
    ) -> Result<Option<Request>> {
        match *change {
            Change::Page(PageChange::Free(id)) => self.release(id),
            Change::Page(PageChange::Pin(id)) => {
                self.memory.ram.owners.mapping(id).pinned = true;
                self.lock_if_pinned(id);
            }
            Change::Page(PageChange::Unpin(id)) => {
                self.memory.ram.owners.mapping(id).pinned = false;
                self.set_locked(id, false);
            }
            Change::FileBacked { page, shared } => self.describe(page, Page::from_file(shared)),
            Change::SharedMemory(id) => self.describe(id, Page::of(Class::Shared)),
            Change::Copy { from, to } => {
                let from = self.bind(from);
                self.describe(to, self.memory.copy_of(from));
            }
            Change::Place { page, place } => self.place(page, place, file),
            Change::Preload { page: id, state } => {
                if state != PageState::Swapped {
                    self.pin_before_huge_page(id);
                }
                self.forward(id, |page| Change::Preload { page, state });
                self.lock_if_pinned(id);
                self.update_tlb();
            }
            Change::Discard(id) => self.forward(id, Change::Discard),
            Change::Prefetch(id) => {
                let page = self.bind(id);
                if self.memory.prefetch(self.replacement.lists(), page) {
                    self.prefetched.push(page);
                }
                self.request_writes += self.take_writes();
            }
            Change::PageOut(id) => {
                let (page, owners) = (self.bind(id), &mut self.memory.ram.owners);
                let others = owners.pages[page.index()].map_count;
                if others == u32::from(owners.mapping(id).present) {
                    self.forward(id, Change::PageOut);
                }
                self.request_writes += self.take_writes();
            }
            Change::Sync(id) => {
                self.forward(id, Change::Sync);
                self.request_writes += self.take_writes();
            }
            Change::EndRequest => {
                let reads = std::mem::take(&mut self.prefetched);
                return Ok(Some(Request {
                    reads,
                    writes: std::mem::take(&mut self.request_writes),
                }));
            }
            Change::Join { page, region } => {
                let region = Region { id: self.tagged(region.id), ..region };
                self.forward(page, |page| Change::Join { page, region });
            }
            Change::Dissolve { region, split } => {
                let dissolve = Change::Dissolve { region: self.tagged(region), split };
                self.memory.apply(self.replacement.lists(), &dissolve);
            }
            Change::Switch { .. }
            | Change::EndThread(_)
            | Change::Detach { .. }
            | Change::Invalidate { .. }
            | Change::Unmap { .. }
            | Change::FlushSpace(_)
            | Change::EndSpace(_) => self.change_tlb(change),
            // An owner may wait in the middle of a transfer, so its buffers are not pinned. The
            // scheduler counts the pages that this loses.
            Change::Buffer | Change::EndTransfer => {}
            // A shared machine has no warm-up and no observer.
            Change::Warm { .. } | Change::Event(_) => {}
        }
        self.finish_step().map(|()| None)
    }

    /// A number of the current owner that no other owner has.
    fn tagged(&self, number: u64) -> u64 {
        number << OWNER_BITS | self.owners().current as u64
    }

    /// Gives the memory manager a change to the page behind an id.
    fn forward(&mut self, id: PageId, change: impl FnOnce(PageId) -> Change) {
        let change = change(self.bind(id));
        self.memory.apply(self.replacement.lists(), &change);
    }

    fn describe(&mut self, id: PageId, more: Page) {
        let mapping = self.memory.ram.owners.mapping(id);
        mapping.initial = mapping.initial.and(more);
        mapping.page.into_iter().for_each(|page| self.memory.ram.describe(page, more));
    }

    fn place<'f>(&mut self, id: PageId, place: Place, file: impl FnOnce(FileId) -> File<'f>) {
        let mut place = Place { object: self.tagged(place.object), ..place };
        let owners = &mut self.memory.ram.owners;
        if owners.mapping(id).initial.class() == Class::File {
            let (number, next) = ((place.object >> OWNER_BITS) as u32, self.files.len() as u64);
            place.object = match file(FileId(number)) {
                File::OfTrace(trace) => OF_UNNAMED_FILE | (trace as u64) << 32 | u64::from(number),
                File::Path(path) => match self.files.get(path) {
                    Some(known) => OF_FILE | known,
                    None => OF_FILE | *self.files.entry(path.into()).or_insert(next),
                },
            };
            owners.accounts[owners.current].places.insert(id, place);
        }
        if self.prepages {
            self.forward(id, |page| Change::Place { page, place });
        }
    }

    /// Follows a change that is for the TLB alone.
    pub fn change_tlb(&mut self, change: &Change) {
        let owner = self.owners().current;
        let tagged = |number: u32| number << OWNER_BITS | owner as u32;
        let change = match change.clone() {
            _ if self.translation.is_none() => return,
            Change::Switch { task, space } => {
                let task = Task::new(task.process, ThreadId(tagged(task.thread.0)));
                let context = &mut self.contexts[owner];
                context.spaces = context.spaces.max(space + 1);
                context.switch.insert(Change::Switch { task, space: tagged(space) }).clone()
            }
            Change::EndThread(thread) => {
                self.contexts[owner].switch = None;
                Change::EndThread(tagged(thread))
            }
            Change::Detach { page, space, number } => {
                Change::Detach { page: self.bind(page), space: tagged(space), number }
            }
            Change::Invalidate { space, numbers } => {
                Change::Invalidate { space: tagged(space), numbers }
            }
            Change::Unmap { space, numbers } => Change::Unmap { space: tagged(space), numbers },
            Change::FlushSpace(space) => Change::FlushSpace(tagged(space)),
            Change::EndSpace(space) => {
                self.contexts[owner].switch = None;
                Change::EndSpace(tagged(space))
            }
            _ => return,
        };
        self.update_tlb();
        self.translation.iter_mut().for_each(|translation| translation.change(&change));
    }

    /// Ends one of the owner's ids. Under global replacement, a file's page stays cached.
    fn release(&mut self, id: PageId) {
        self.set_locked(id, false);
        let (owner, ram) = (self.owners().current, &mut self.memory.ram);
        let page = ram.owners.mapping(id).page;
        let is_cached = page.is_some_and(|page| ram.class(page) == Class::File);
        if is_cached && matches!(self.replacement, Replacement::Local(_)) {
            self.withdraw(id, Departure::None);
        } else if let Some(page) = page {
            ram.unmap(owner, id);
            if !is_cached {
                self.memory.free(self.replacement.lists(), page);
            }
        }
        self.memory.ram.owners.unbind(id, is_cached);
    }

    /// Takes everything from an owner whose trace has ended.
    pub fn end(&mut self, owner: Owner) {
        self.enter(owner);
        for space in 0..self.contexts[owner].spaces {
            self.change_tlb(&Change::EndSpace(space));
        }
        for region in self.memory.regions.of_owner(owner) {
            self.memory.apply(self.replacement.lists(), &Change::Dissolve { region, split: false });
        }
        let ids = self.owners().accounts[owner].mappings.len() as u32;
        (0..ids).for_each(|id| self.release(PageId(id)));
        self.memory.ram.owners.accounts[owner].mappings = Vec::new();
    }
}
