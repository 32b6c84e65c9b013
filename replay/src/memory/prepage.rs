//! Reading pages before they are referenced: clusters, read-ahead and `MADV_WILLNEED`.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use crate::PageId;
use crate::replacement::Arrival;

impl MemoryManager {
    fn can_be_prepaged(&self, page: PageId) -> bool {
        self.ram.is_on_device(page)
            && !self.ram.is(page, RESIDENT | POOLED | LOCKED | HUGE)
            && (!self.ram.is(page, OWNED) || self.ram.owners.id_of(page).is_some())
    }

    /// The frames that the current owner could have for new pages.
    fn obtainable(&self, lists: &dyn Lists) -> u64 {
        let allowance = lists.allowance(&self.ram);
        let allowed = allowance.spare.saturating_add(allowance.evictable);
        self.free_frames().saturating_add(self.evictable()).min(allowed)
    }

    /// The pages to read along with a faulting one. They take at most half of what can be had.
    pub(super) fn guess(&mut self, lists: &dyn Lists, page: PageId) -> Vec<PageId> {
        if self.read_ahead.is_none() || !self.ram.is_on_device(page) {
            return Vec::new();
        }
        let room = self.obtainable(lists) / 2;
        let (cluster, ahead) = (self.paging.cluster.into(), self.paging.read_ahead.into());
        let fault = (self.ram.owners.current, page);
        let pages = self.read_ahead.as_mut().map(|it| it.neighbours(fault, cluster, ahead, room));
        let mut pages = pages.unwrap_or_default();
        pages.retain(|&page| self.can_be_prepaged(page));
        pages.truncate(room.try_into().unwrap_or(usize::MAX));
        pages
    }

    /// Loads a page into an empty frame.
    pub(super) fn prepage(&mut self, lists: &mut dyn Lists, page: PageId) {
        self.ram.take_frame(page);
        self.ram.used += 1;
        self.ram.map(page);
        self.ram.set(page, RESIDENT | PREPAGED);
        self.ram.counters.prepaged += 1;
        self.hand_over(lists, page, Arrival::Prepaged);
    }

    /// Reads a page that was asked for, and says whether it did.
    pub fn prefetch(&mut self, lists: &mut dyn Lists, page: PageId) -> bool {
        let can = self.can_be_prepaged(page) && self.obtainable(lists) > 0;
        if can {
            self.ram.sum_space_time();
            self.make_room(lists, 1, None);
            self.prepage(lists, page);
            self.ram.note_peak();
        }
        can
    }
}
