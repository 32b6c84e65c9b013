//! The commonest fault: one ordinary page takes the frame of another, and nothing else happens.
//!
//! It does what [`serve`](MemoryManager::serve) would, with one load and one store for each page.
//! Causes and dirty victims come in no order, so they are tallied without a branch.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use super::ram::Note;
use crate::PageId;
use crate::replacement::{Arrival, NEVER, Policy, Use};

/// Exchanges that are not in the counters yet, by the [`CAUSE`] bits and whether they wrote.
#[derive(Debug, Default)]
pub(super) struct Exchanges([[u32; 2]; 8]);

/// The flags that tell how a fault counts. They are neighbours.
const CAUSE: u32 = REFERENCED | SWAPPED | FROM_FILE;
const _: () = assert!(CAUSE / REFERENCED == 7);

impl MemoryManager {
    /// Takes a reference that comes before the deadline if it is such a fault, and says whether it
    /// is. [`Self::count_exchanges`] must follow before anyone reads the counters.
    #[inline(always)]
    pub(super) fn exchange<P: Policy>(
        &mut self,
        policy: &mut P,
        make_use: impl Fn() -> Use,
    ) -> bool {
        let used = make_use();
        let (page, before) = (used.page, self.ram.pages[used.page.index()]);
        let after =
            before.with(READY | REFERENCED | RESIDENT | HELD).with(u32::from(used.write) * DIRTY);
        if before.is(RESIDENT | LOCKED | GROUPED | COPY | PREPAGED)
            || after.is_dirty_file()
            || !self.may_exchange
            || self.held != self.frames
            || self.share as u64 != self.frames
        {
            return false;
        }
        self.ram.now = used.time;
        policy.miss(make_use(), &mut self.ram);
        if !self.ram.released.is_empty() {
            self.finish_exchange(policy, make_use(), None);
            return true;
        }
        let victim = policy.evict(Some(page), &mut self.ram);
        let (ram, old) = (&mut self.ram, victim.index());
        let state = ram.pages[old];
        if !state.is(HELD)
            || state.is(IN_TRANSFER | HUGE | OWNED)
            || state.is_dirty_file()
            || !ram.released.is_empty()
            || ram.unsent > 0
            || !self.may_tally
        {
            self.finish_exchange(policy, make_use(), Some(victim));
            return true;
        }
        let (pages, writes) = (&mut ram.pages[..], state.is(DIRTY));
        pages[old] = state
            .without(HELD | READY | RESIDENT | DIRTY | PREPAGED)
            .with(u32::from(writes) * SWAPPED);
        pages[page.index()] = after;
        self.exchanges.0[(before.flags(CAUSE) / REFERENCED) as usize][usize::from(writes)] += 1;
        ram.tell_tlb(Note::Unmapped(victim));
        if let Some(frames) = &mut ram.frames {
            frames.of[page.index()] = frames.of[old];
        }
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[page.index()] = used.next_use;
        }
        policy.insert(make_use(), Arrival::Demand);
        if policy.next_tick() != NEVER {
            self.update_deadline(policy);
        }
        true
    }

    /// Goes on from where the policy, its victim, an observer or the cleaner needs more.
    #[inline(never)]
    fn finish_exchange(&mut self, lists: &mut dyn Lists, used: Use, victim: Option<PageId>) {
        self.ram.sum_space_time();
        victim.into_iter().for_each(|victim| self.evict(victim, false));
        self.evict_released();
        self.ram.send_writes(false);
        let reads = self.count_fault(used.page);
        self.ram.counters.work.reads.add(reads.into());
        self.ram.take_frame(used.page);
        self.ram.used += 1;
        self.admit(lists, used);
        self.update_deadline(lists);
    }

    #[inline(never)]
    pub(super) fn count_exchanges(&mut self) {
        if self.exchanges.0.as_flattened().iter().fold(0, |any, count| any | count) == 0 {
            return;
        }
        let (tally, counters) = (std::mem::take(&mut self.exchanges).0, &mut self.ram.counters);
        for (cause, [clean, written]) in (0..).zip(tally.map(|it| it.map(u64::from))) {
            let (has, faults) = (|flag: u32| (cause * REFERENCED) & flag != 0, clean + written);
            let work = &mut counters.work;
            counters.faults += faults;
            counters.evictions += faults;
            counters.cold_faults += if has(REFERENCED) { 0 } else { faults };
            counters.writebacks += written;
            work.writes.add_singles(written);
            if has(SWAPPED | FROM_FILE) {
                let causes = &mut counters.causes;
                *(if has(SWAPPED) { &mut causes.swap_in } else { &mut causes.file_in }) += faults;
                work.reads.add_singles(faults);
            } else {
                counters.causes.zero_fill += faults;
                work.filled += faults;
            }
        }
    }
}
