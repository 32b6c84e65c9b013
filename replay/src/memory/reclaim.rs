//! Finding frames: eviction, the free pool, pins, and pages that cease to exist.

use super::lists::{Allowance, Lists};
use super::manager::MemoryManager;
use super::page::Page;
use super::page::flag::*;
use super::ram::Note;
use crate::PageId;
use crate::replacement::{Arrival, Memory, NEVER, Use};

impl MemoryManager {
    /// Leaves `wanted` frames empty.
    pub(super) fn make_room(
        &mut self,
        lists: &mut dyn Lists,
        wanted: u64,
        incoming: Option<PageId>,
    ) {
        self.keep_quota(lists, wanted, incoming);
        let paging = &self.paging;
        let to_pool = paging.pool_high > 0;
        let (high, batch) = (wanted.saturating_add(paging.pool_high), paging.evict_batch);
        // With frames in the pool, no one waits for the victims to be written.
        let in_background = to_pool && self.free_frames() >= wanted;
        if self.free_frames() < wanted.saturating_add(paging.pool_low) {
            let before = self.ram.used;
            while (self.free_frames() < high || before - self.ram.used < batch)
                && self.evictable() > 0
            {
                self.replace_one(lists, incoming);
            }
        }
        while self.free_frames() < wanted && self.regions.split_any(&mut self.ram) {}
        self.ram.send_writes(in_background);
        if self.free_frames() < wanted {
            (self.starved, self.frames) = (true, u64::MAX);
        }
        self.drain_pool(wanted);
    }

    /// Takes pages from the current owner until its quota allows it `wanted` more.
    pub(super) fn keep_quota(
        &mut self,
        lists: &mut dyn Lists,
        wanted: u64,
        incoming: Option<PageId>,
    ) {
        while let Allowance { spare, evictable: 1.. } = lists.allowance(&self.ram)
            && spare < wanted
        {
            self.replace_one(lists, incoming);
        }
    }

    /// Has the lists give up a page, of which they hold at least one.
    pub fn replace_one(&mut self, lists: &mut dyn Lists, incoming: Option<PageId>) {
        self.replacements += 1;
        if let Some(victim) = lists.victim(incoming, &mut self.ram) {
            self.evict(victim, self.paging.pool_high > 0);
        }
        self.evict_released();
    }

    /// Takes the oldest pages out of the pool until `wanted` frames are empty.
    pub(super) fn drain_pool(&mut self, wanted: u64) {
        while self.free_frames() - self.pool.len().min(self.free_frames()) < wanted
            && let Some(oldest) = self.pool.first()
        {
            self.pool.remove(oldest);
            self.lose_frame(oldest);
        }
    }

    /// Evicts a page that the policy has given up. The frames in use must have been summed.
    #[inline(always)]
    pub(super) fn evict(&mut self, page: PageId, to_pool: bool) {
        let state = self.ram.pages[page.index()];
        assert!(state.is(HELD), "the policy gave up a page that it does not hold");
        self.held -= 1;
        if state.is(IN_TRANSFER | HUGE | DIRTY | OWNED) {
            self.ram.clear(page, HELD);
            if state.is(IN_TRANSFER) {
                self.transfer.held -= 1;
                return;
            }
            if state.is(HUGE) {
                self.regions.split(page, &mut self.ram);
            }
            if state.is(OWNED) {
                self.ram.owners.evict(page);
            }
            self.ram.clean(page);
        }
        self.ram.clear(page, HELD | READY | RESIDENT);
        self.ram.used -= 1;
        self.ram.tell_tlb(Note::Unmapped(page));
        if to_pool {
            self.ram.set(page, POOLED);
            self.pool.push(page);
        } else {
            self.lose_frame(page);
        }
    }

    #[inline]
    fn lose_frame(&mut self, page: PageId) {
        self.ram.clear(page, POOLED | PREPAGED);
        self.ram.counters.evictions += 1;
        self.ram.vacate_frame(page);
    }

    pub(super) fn evict_released(&mut self) {
        self.ram.sum_space_time();
        let mut released = std::mem::take(&mut self.ram.released);
        released.drain(..).for_each(|page| self.evict(page, self.paging.pool_high > 0));
        self.ram.released = released;
    }

    /// Takes a page from the policy without evicting it.
    fn withdraw(&mut self, lists: &mut dyn Lists, page: PageId) {
        lists.on_remove(page, &mut self.ram);
        self.held -= u64::from(self.ram.is(page, HELD));
        self.ram.clear(page, HELD);
    }

    /// Gives the policy a resident page that it does not hold.
    pub(super) fn hand_over(&mut self, lists: &mut dyn Lists, page: PageId, arrival: Arrival) {
        let next_use = self.next_uses.as_ref().map_or(NEVER, |next_uses| next_uses[page.index()]);
        self.ram.set(page, HELD);
        self.held += 1;
        lists.on_insert(Use { next_use, ..Use::new(page, self.ram.now) }, arrival, &mut self.ram);
    }

    pub fn pin(&mut self, lists: &mut dyn Lists, page: PageId) {
        if self.ram.is(page, LOCKED) {
            return;
        }
        self.leave_transfer(page);
        self.ram.set(page, LOCKED);
        self.withdraw(lists, page);
        if self.ram.is(page, RESIDENT) {
            self.count_locked(1);
            self.resize(lists);
        }
    }

    pub fn unpin(&mut self, lists: &mut dyn Lists, page: PageId) {
        self.leave_transfer(page);
        self.ram.clear(page, LOCKED);
        if self.ram.is(page, RESIDENT) {
            self.count_locked(-1);
            self.resize(lists);
            self.hand_over(lists, page, Arrival::Unpinned);
        }
    }

    /// Evicts a page that the lists did not choose, unless it is locked.
    pub fn page_out(&mut self, lists: &mut dyn Lists, page: PageId) {
        if self.ram.is(page, HELD) {
            lists.on_remove(page, &mut self.ram);
            self.ram.sum_space_time();
            self.evict(page, false);
        }
    }

    pub fn free(&mut self, lists: &mut dyn Lists, page: PageId) {
        self.leave_transfer(page);
        self.withdraw(lists, page);
        self.ram.forget_writes(page);
        self.pool.remove(page);
        if self.ram.is(page, RESIDENT | POOLED) {
            self.ram.vacate_frame(page);
        }
        if self.ram.is(page, RESIDENT) {
            self.ram.sum_space_time();
            self.ram.used -= 1;
            self.ram.tell_tlb(Note::Unmapped(page));
            if self.ram.is(page, LOCKED) {
                self.count_locked(-1);
                self.resize(lists);
            }
        }
        self.ram.pages[page.index()] = Page::default();
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[page.index()] = NEVER;
        }
        if let Some(read_ahead) = &mut self.read_ahead {
            read_ahead.forget(page);
        }
    }
}
