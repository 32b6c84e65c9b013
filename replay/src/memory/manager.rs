//! The memory manager's state.

use super::exchange::Exchanges;
use super::lists::Lists;
use super::page::Page;
use super::queue::Queue;
use super::ram::Ram;
use super::read_ahead::ReadAhead;
use super::regions::Regions;
use crate::replacement::NEVER;
use crate::stream::UseList;
use crate::{PageId, Paging};

/// The kernel's transfer to or from I/O buffers that is in progress.
#[derive(Debug, Default)]
pub(super) struct Transfer {
    pub is_open: bool,
    /// Its pages so far, and perhaps some that have left it.
    pub pages: Vec<PageId>,
    /// How many of them the policy holds.
    pub held: u64,
    /// The frame of the buffer's latest page, and whether that is part of a huge page.
    pub latest: Option<(u32, bool)>,
}

/// All that the kernel keeps around its replacement [`Lists`].
#[derive(Debug)]
pub(crate) struct MemoryManager {
    pub ram: Ram,
    pub(super) paging: Paging,
    /// The frames that are not wired.
    pub(super) frames: u64,
    /// How many pages the lists hold.
    pub(super) held: u64,
    /// Resident pages that are locked or in a transfer.
    pub(super) pinned: u64,
    /// Resident pages that are locked.
    pub(super) locked: u64,
    /// The most that were, warm-up included.
    pub most_locked: u64,
    /// What the lists were last told that they have.
    pub share: usize,
    /// Pins left no frame. It goes on without a limit, to learn how many it needs.
    pub starved: bool,
    /// How often room was made by evicting a page.
    pub replacements: u64,
    pub(super) pool: Queue,
    pub(super) transfer: Transfer,
    pub regions: Regions,
    pub(super) read_ahead: Option<ReadAhead>,
    /// The pages read so far for the program's request at hand.
    pub(super) prefetched: u64,
    /// Each page's next use, if the policy looks ahead: it needs that back after a pin.
    pub next_uses: Option<Vec<u64>>,
    /// A reference from this time on cannot be taken without a look at the clock.
    pub deadline: u64,
    pub(super) next_cleaning: u64,
    pub(super) next_flush: u64,
    /// Only the policy and the counts have a part in a fault on an ordinary page.
    pub(super) may_exchange: bool,
    /// And no observer or cleaner must hear of it.
    pub(super) may_tally: bool,
    pub(super) exchanges: Exchanges,
    /// Storage for the loop over listed uses, while that is not running.
    pub(super) use_list: Option<Box<UseList>>,
}

impl MemoryManager {
    pub fn new(ram: Ram, frames: u64, paging: &Paging) -> Self {
        let may_tally = !ram.is_observed && paging.clean_every.is_none();
        Self {
            ram,
            paging: paging.clone(),
            frames,
            held: 0,
            pinned: 0,
            locked: 0,
            most_locked: 0,
            share: frames.saturating_sub(paging.pool_low).clamp(1, PageId::LIMIT.into()) as usize,
            starved: false,
            replacements: 0,
            pool: Queue::default(),
            transfer: Transfer::default(),
            regions: Regions::default(),
            read_ahead: (paging.reach() > 0).then(ReadAhead::default),
            prefetched: 0,
            next_uses: None,
            deadline: 0,
            next_cleaning: paging.clean_every.unwrap_or(NEVER),
            next_flush: paging.flush_every.unwrap_or(NEVER),
            exchanges: Exchanges::default(),
            may_tally,
            may_exchange: frames > 0
                && paging.evict_batch == 1
                && paging.pool_high == 0
                && paging.reach() == 0,
            use_list: None,
        }
    }

    /// Page ids are below `pages` from now on, and the new ones start as `initial`.
    pub fn grow(&mut self, pages: usize, initial: Page) {
        self.ram.pages.resize(pages, initial);
        if let Some(frames) = &mut self.ram.frames {
            frames.of.resize(pages, 0);
        }
        if let Some(next_uses) = &mut self.next_uses {
            next_uses.resize(pages, NEVER);
        }
    }

    /// Frames that are empty or in the pool.
    pub fn free_frames(&self) -> u64 {
        self.frames - self.ram.used
    }

    /// How many pages the lists could give up.
    pub(super) fn evictable(&self) -> u64 {
        self.held - self.transfer.held
    }

    #[inline]
    pub fn update_deadline<L: Lists + ?Sized>(&mut self, lists: &L) {
        self.deadline = match self.transfer.is_open {
            true => 0,
            false => lists.tick_due(&self.ram).min(self.next_cleaning).min(self.next_flush),
        };
    }

    /// Tells the lists their share of memory, if that has changed.
    pub(super) fn resize(&mut self, lists: &mut dyn Lists) {
        let others = (self.locked + self.ram.filler).saturating_add(self.paging.pool_low);
        let share = self.frames.saturating_sub(others).clamp(1, PageId::LIMIT.into()) as usize;
        if std::mem::replace(&mut self.share, share) != share {
            lists.on_resize(share, &mut self.ram);
        }
    }

    /// Counts resident pages that have become locked, or unlocked if negative.
    pub(super) fn count_locked(&mut self, pages: i64) {
        self.locked = self.locked.saturating_add_signed(pages);
        self.count_pinned(pages);
    }

    pub(super) fn count_pinned(&mut self, pages: i64) {
        self.pinned = self.pinned.saturating_add_signed(pages);
        let (reserved, counters) = (self.regions.reserved_filler, &mut self.ram.counters);
        self.most_locked = self.most_locked.max(self.locked + reserved);
        counters.pinned_peak = counters.pinned_peak.max(self.pinned + reserved);
    }
}
