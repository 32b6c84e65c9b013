//! I/O buffers, which stay in memory while the kernel moves their bytes.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use crate::PageId;
use crate::replacement::Arrival;

impl MemoryManager {
    pub(super) fn start_buffer(&mut self) {
        self.ram.counters.io.transfers += u64::from(!self.transfer.is_open);
        (self.transfer.is_open, self.transfer.latest) = (true, None);
    }

    /// Takes the next page of a buffer, which is resident.
    pub(super) fn join_transfer(&mut self, page: PageId) {
        let frame = self.ram.frames.as_ref().map_or(0, |frames| frames.of[page.index()]);
        let is_huge = self.ram.is(page, HUGE);
        let before = self.transfer.latest.replace((frame, is_huge));
        let follows = before.is_some_and(|before| before.0 + 1 == frame || before.1 && is_huge);
        self.ram.counters.io.page_pieces += 1;
        self.ram.counters.io.frame_pieces += u64::from(!follows);
        if !self.ram.is(page, IN_TRANSFER | LOCKED) {
            self.ram.set(page, IN_TRANSFER);
            self.transfer.pages.push(page);
            self.transfer.held += u64::from(self.ram.is(page, HELD));
            self.count_pinned(1);
        }
    }

    /// Ends a page's part in the transfer. The policy may have given it up meanwhile.
    pub(super) fn leave_transfer(&mut self, page: PageId) {
        if self.ram.is(page, IN_TRANSFER) {
            self.ram.clear(page, IN_TRANSFER);
            self.transfer.held -= u64::from(self.ram.is(page, HELD));
            self.count_pinned(-1);
        }
    }

    fn unlock_buffers(&mut self, lists: &mut dyn Lists) {
        for page in std::mem::take(&mut self.transfer.pages) {
            if self.ram.is(page, IN_TRANSFER) {
                self.leave_transfer(page);
                if !self.ram.is(page, HELD) {
                    self.hand_over(lists, page, Arrival::Unpinned);
                }
            }
        }
    }

    /// A transfer that is larger than memory goes in parts, as the kernel would do it.
    pub(super) fn restart_transfer(&mut self, lists: &mut dyn Lists) {
        if !self.transfer.pages.is_empty() {
            self.unlock_buffers(lists);
            self.transfer.latest = None;
            self.ram.counters.io.restarts += 1;
        }
    }

    pub(super) fn end_transfer(&mut self, lists: &mut dyn Lists) {
        self.unlock_buffers(lists);
        self.transfer.is_open = false;
    }
}
