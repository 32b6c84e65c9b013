//! Finding frames: eviction, the free pool, pins, and pages that cease to exist.

use super::pager::Pager;
use super::ram::Note;
use super::ram::flag::*;
use crate::PageId;
use crate::policy::{Arrival, Memory, NEVER, Policy, Use};

impl Pager {
    /// How many pages the policy could give up.
    pub(super) fn evictable(&self) -> u64 {
        self.held - self.transfer.held
    }

    /// Frames that are empty or in the pool.
    pub(super) fn free_frames(&self) -> u64 {
        self.frames - self.ram.used
    }

    /// Leaves `wanted` frames empty.
    pub(super) fn make_room(
        &mut self,
        policy: &mut dyn Policy,
        wanted: u64,
        incoming: Option<PageId>,
    ) {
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
                let victim = policy.evict(incoming, &mut self.ram);
                self.evict(victim, to_pool);
                self.evict_released();
            }
        }
        while self.free_frames() < wanted && self.split_any() {}
        self.ram.send_writes(in_background);
        if self.free_frames() < wanted {
            (self.starved, self.frames) = (true, u64::MAX);
        }
        self.drain_pool(wanted);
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
        let state = self.ram.states[page.index()];
        assert!(state & HELD != 0, "the policy gave up a page that it does not hold");
        self.held -= 1;
        if state & (IN_TRANSFER | HUGE | DIRTY) != 0 {
            self.ram.clear(page, HELD);
            if state & IN_TRANSFER != 0 {
                self.transfer.held -= 1;
                return;
            }
            if state & HUGE != 0 {
                self.split_region_of(page);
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
        self.ram.tally.evictions += 1;
        self.ram.vacate_frame(page);
    }

    pub(super) fn evict_released(&mut self) {
        self.ram.settle();
        let mut released = std::mem::take(&mut self.ram.released);
        released.drain(..).for_each(|page| self.evict(page, self.paging.pool_high > 0));
        self.ram.released = released;
    }

    /// Tells the policy its share of memory, if that has changed.
    pub(super) fn resize(&mut self, policy: &mut dyn Policy) {
        let others = (self.locked + self.ram.filler).saturating_add(self.paging.pool_low);
        let share = self.frames.saturating_sub(others).clamp(1, PageId::LIMIT.into()) as usize;
        if std::mem::replace(&mut self.share, share) != share {
            policy.resize(share);
        }
    }

    /// Counts resident pages that have become locked, or unlocked if negative.
    pub(super) fn count_locked(&mut self, pages: i64) {
        self.locked = self.locked.saturating_add_signed(pages);
        self.count_pinned(pages);
    }

    pub(super) fn count_pinned(&mut self, pages: i64) {
        self.pinned = self.pinned.saturating_add_signed(pages);
        let reserved = self.regions.reserved_filler;
        self.most_locked = self.most_locked.max(self.locked + reserved);
        self.ram.tally.pinned_peak = self.ram.tally.pinned_peak.max(self.pinned + reserved);
    }

    /// Takes a page from the policy without evicting it.
    fn withdraw(&mut self, policy: &mut dyn Policy, page: PageId) {
        policy.remove(page);
        self.held -= u64::from(self.ram.is(page, HELD));
        self.ram.clear(page, HELD);
    }

    /// Gives the policy a resident page that it does not hold.
    pub(super) fn hand_over(&mut self, policy: &mut dyn Policy, page: PageId, arrival: Arrival) {
        let next_use = self.next_uses.as_ref().map_or(NEVER, |next_uses| next_uses[page.index()]);
        self.ram.set(page, HELD);
        self.held += 1;
        policy.insert(Use { next_use, ..Use::new(page, self.ram.now) }, arrival);
    }

    pub(super) fn pin(&mut self, policy: &mut dyn Policy, page: PageId) {
        self.leave_transfer(page);
        self.ram.set(page, LOCKED);
        self.withdraw(policy, page);
        if self.ram.is(page, RESIDENT) {
            self.count_locked(1);
            self.resize(policy);
        }
    }

    pub(super) fn unpin(&mut self, policy: &mut dyn Policy, page: PageId) {
        self.leave_transfer(page);
        self.ram.clear(page, LOCKED);
        if self.ram.is(page, RESIDENT) {
            self.count_locked(-1);
            self.resize(policy);
            self.hand_over(policy, page, Arrival::Unpinned);
        }
    }

    /// `MADV_PAGEOUT`.
    pub(super) fn page_out(&mut self, policy: &mut dyn Policy, page: PageId) {
        if self.ram.is(page, HELD) {
            policy.remove(page);
            self.ram.settle();
            self.evict(page, false);
        }
    }

    pub(super) fn free(&mut self, policy: &mut dyn Policy, page: PageId) {
        self.leave_transfer(page);
        self.withdraw(policy, page);
        self.ram.forget_writes(page);
        self.pool.remove(page);
        if self.ram.is(page, RESIDENT | POOLED) {
            self.ram.vacate_frame(page);
        }
        if self.ram.is(page, RESIDENT) {
            self.ram.settle();
            self.ram.used -= 1;
            self.ram.tell_tlb(Note::Unmapped(page));
            if self.ram.is(page, LOCKED) {
                self.count_locked(-1);
                self.resize(policy);
            }
        }
        self.ram.states[page.index()] = 0;
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[page.index()] = NEVER;
        }
        if let Some(prepager) = &mut self.prepager {
            prepager.forget(page);
        }
    }
}
