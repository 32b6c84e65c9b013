//! What the changes between references do to memory.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use super::page::{Class, Page};
use super::ram::Counters;
use crate::PageId;
use crate::stream::{Change, PageChange};

impl MemoryManager {
    /// Follows a change whose page ids are the machine's.
    pub fn apply(&mut self, lists: &mut dyn Lists, change: &Change) {
        match *change {
            Change::Page(PageChange::Free(page)) => self.free(lists, page),
            Change::Page(PageChange::Pin(page)) => self.pin(lists, page),
            Change::Page(PageChange::Unpin(page)) => self.unpin(lists, page),
            Change::FileBacked { page, shared } => self.ram.describe(page, Page::from_file(shared)),
            Change::SharedMemory(page) => self.ram.describe(page, Page::of(Class::Shared)),
            Change::Copy { from, to } => self.ram.describe(to, self.copy_of(from)),
            Change::Preload { page, state } => self.preload(lists, page, state),
            Change::Discard(page) => {
                if self.ram.is(page, DIRTY) {
                    lists.on_cleaned(page, &mut self.ram);
                }
                self.ram.forget_writes(page);
                self.ram.clear(page, SWAPPED | FROM_FILE);
            }
            Change::Prefetch(page) => self.prefetched += u64::from(self.prefetch(lists, page)),
            Change::PageOut(page) => self.page_out(lists, page),
            Change::Sync(page) => self.clean(lists, page),
            Change::EndRequest => {
                self.ram.counters.work.background_reads.add(std::mem::take(&mut self.prefetched));
                self.ram.send_writes(false);
            }
            Change::Place { page, place } => {
                self.read_ahead.iter_mut().for_each(|read_ahead| read_ahead.place(page, place));
            }
            Change::Buffer => self.start_buffer(),
            Change::EndTransfer => self.end_transfer(lists),
            Change::Join { page, region } => {
                self.regions.join(page, region, &mut self.ram);
                if region.is_collapsed {
                    self.ram.sum_space_time();
                    self.promote(lists, page);
                    self.ram.note_peak();
                }
            }
            Change::Dissolve { region, split } => {
                self.regions.dissolve(region, split, &mut self.ram);
                self.resize(lists);
            }
            Change::Warm { .. } => self.reset_counters(),
            // These are for the TLBs and for observers.
            Change::Switch { .. }
            | Change::EndThread(_)
            | Change::Detach { .. }
            | Change::Invalidate { .. }
            | Change::Unmap { .. }
            | Change::FlushSpace(_)
            | Change::EndSpace(_)
            | Change::Event(_) => {}
        }
    }

    /// How a page starts that is made as a copy of `original`.
    pub fn copy_of(&self, original: PageId) -> Page {
        let reads = !self.ram.is(original, RESIDENT | POOLED) && self.ram.is_on_device(original);
        Page::default().with(COPY | if reads { COPY_READS } else { 0 })
    }

    fn reset_counters(&mut self) {
        (self.ram.counters, self.ram.summed_to) = (Counters::default(), self.ram.now);
        self.ram.pages.iter_mut().for_each(|page| *page = page.without(PREPAGED));
        self.regions.most_huge = self.regions.huge;
        self.ram.note_peak();
        self.count_pinned(0);
    }
}
