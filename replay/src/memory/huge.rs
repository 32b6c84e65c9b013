//! When a region becomes a huge page.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use super::regions::Group;
use crate::PageId;

impl MemoryManager {
    /// Makes a huge page of the region of a page that has just faulted or been collapsed, if it qualifies.
    pub(super) fn promote(&mut self, lists: &mut dyn Lists, page: PageId) {
        let ram = &self.ram;
        let Some(Group { region, members, filler: None, .. }) = self.regions.group_of(page, ram)
        else {
            return;
        };
        let (region, size) = (*region, 1u64 << region.order);
        let free = self.free_frames().min(lists.allowance(ram).spare);
        let fits = |resident: u64| {
            resident >= region.threshold.into()
                && (region.reserved || size.saturating_sub(resident) <= free)
        };
        let is_away = |&page: &PageId| {
            ram.is(page, POOLED) || ram.is(page, SWAPPED) && !ram.is(page, RESIDENT)
        };
        if !fits(members.len() as u64) || members.iter().any(is_away) {
            return;
        }
        let resident: Vec<PageId> =
            members.iter().copied().filter(|&page| ram.is(page, RESIDENT)).collect();
        if !fits(resident.len() as u64) {
            return;
        }
        let filler = size.saturating_sub(resident.len() as u64);
        if region.reserved {
            self.make_room(lists, filler, None);
        } else {
            self.drain_pool(filler);
        }
        self.regions.promote(region.id, &resident, filler, &mut self.ram);
        self.count_pinned(0);
        let reads = self.ram.is(page, FROM_FILE) && !self.ram.is(page, SWAPPED);
        let work = &mut self.ram.counters.work;
        *(if reads { &mut work.reads.pages } else { &mut work.filled }) += filler;
        self.resize(lists);
    }
}
