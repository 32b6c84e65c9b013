//! References that need more than telling a policy, and what falls due between them.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::Class;
use super::page::flag::*;
use super::ram::Note;
use crate::PageId;
use crate::replacement::{Arrival, Memory, NEVER, Use};

impl MemoryManager {
    /// Does what is due before the reference at hand.
    pub fn run_clock(&mut self, lists: &mut dyn Lists) {
        let now = self.ram.now;
        if lists.tick_due(&self.ram) <= now {
            lists.on_tick(&mut self.ram);
            self.evict_released();
            self.ram.send_writes(true);
        }
        if self.next_flush <= now {
            self.next_flush = now.saturating_add(self.paging.flush_every.unwrap_or(NEVER));
            while let Some(page) = self.ram.dirty_files.first() {
                self.clean(lists, page);
            }
            self.ram.send_writes(true);
        }
        if self.next_cleaning <= now {
            self.next_cleaning = now.saturating_add(self.paging.clean_every.unwrap_or(NEVER));
            while self.ram.unsent < self.paging.clean_pages
                && let Some(page) = self.ram.dirty.first()
            {
                self.clean(lists, page);
            }
            self.ram.send_writes(true);
        }
        self.update_deadline(lists);
    }

    pub(super) fn clean(&mut self, lists: &mut dyn Lists, page: PageId) {
        if self.ram.is(page, DIRTY) {
            self.ram.clean(page);
            lists.on_cleaned(page, &mut self.ram);
        }
    }

    #[inline]
    pub(super) fn dirty(&mut self, page: PageId) {
        if !self.ram.is(page, DIRTY) {
            self.ram.set(page, DIRTY);
            if self.next_cleaning != NEVER {
                self.ram.dirty.push(page);
            }
            if self.ram.class(page) == Class::File {
                self.ram.dirty_files.push(page);
            }
        }
    }

    #[inline(always)]
    pub(super) fn hit<L: Lists + ?Sized>(&mut self, lists: &mut L, used: Use) {
        lists.on_hit(used, &mut self.ram);
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[used.page.index()] = used.next_use;
        }
    }

    /// Serves a reference, whatever the state of its page.
    pub fn serve(&mut self, lists: &mut dyn Lists, used: Use) {
        let page = used.page;
        if !self.ram.is(page, RESIDENT) {
            self.bring_in(lists, used);
        } else if lists.lacks(page, &self.ram) {
            self.share(lists, used);
        } else {
            self.ram.map(page);
            self.note_use(used, 0);
            self.hit(lists, used);
        }
        if self.transfer.is_open {
            self.join_transfer(page);
        }
    }

    /// Marks a page as referenced, and sets these `flags` in the same store.
    #[inline(always)]
    pub fn note_use(&mut self, used: Use, flags: u32) {
        let state = &mut self.ram.pages[used.page.index()];
        self.ram.counters.prepaged_used += u64::from(state.is(PREPAGED));
        *state = state.without(PREPAGED).with(READY | REFERENCED | flags);
        if used.write {
            self.dirty(used.page);
        }
    }

    /// Gives the current owner's policy a page that another owner has in memory.
    fn share(&mut self, lists: &mut dyn Lists, used: Use) {
        lists.on_miss(used, &mut self.ram);
        self.evict_released();
        self.keep_quota(lists, 1, Some(used.page));
        self.ram.map(used.page);
        self.note_use(used, 0);
        lists.on_insert(used, Arrival::Demand, &mut self.ram);
    }

    fn bring_in(&mut self, lists: &mut dyn Lists, used: Use) {
        let page = used.page;
        let (is_soft, is_locked) = (self.ram.is(page, POOLED), self.ram.is(page, LOCKED));
        self.ram.sum_space_time();
        let is_filler = !is_soft && self.regions.take_filler(page, &mut self.ram);
        if is_soft {
            self.pool.remove(page);
        }
        if self.ram.used >= self.frames && self.evictable() == 0 {
            self.restart_transfer(lists);
        }
        if !is_locked {
            lists.on_miss(used, &mut self.ram);
            self.evict_released();
        }
        let guesses = if is_soft || is_filler { Vec::new() } else { self.guess(lists, page) };
        self.make_room(lists, 1 + guesses.len() as u64, (!is_locked).then_some(page));
        if is_soft {
            self.ram.counters.soft_faults += 1;
            self.ram.clear(page, POOLED);
        } else {
            if !is_filler {
                let reads = self.count_fault(page);
                self.ram.counters.work.reads.add(u64::from(reads) + guesses.len() as u64);
            }
            self.ram.take_frame(page);
        }
        self.ram.used += 1;
        self.ram.map(page);
        if is_locked {
            self.count_locked(1);
        }
        self.resize(lists);
        self.admit(lists, used);
        for guess in guesses {
            self.prepage(lists, guess);
        }
        if !is_soft && !is_filler && self.ram.is(page, GROUPED) {
            self.promote(lists, page);
        }
        self.ram.note_peak();
    }

    /// Makes a referenced page resident in the frame that it has been given.
    #[inline(always)]
    pub(super) fn admit<L: Lists + ?Sized>(&mut self, lists: &mut L, used: Use) {
        let (page, is_held) = (used.page, !self.ram.is(used.page, LOCKED));
        self.note_use(used, RESIDENT | if is_held { HELD } else { 0 });
        if is_held {
            self.held += 1;
            lists.on_insert(used, Arrival::Demand, &mut self.ram);
        }
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[page.index()] = used.next_use;
        }
    }

    /// Counts a fault by its cause, and says whether it reads the device.
    #[inline(always)]
    pub(super) fn count_fault(&mut self, page: PageId) -> bool {
        let state = self.ram.pages[page.index()];
        let (counters, cold) = (&mut self.ram.counters, !state.is(REFERENCED));
        counters.faults += 1;
        counters.cold_faults += u64::from(cold);
        let causes = &mut counters.causes;
        let (cause, reads) = match () {
            _ if state.is(COPY) => (&mut causes.cow, state.is(COPY_READS)),
            _ if state.is(SWAPPED) => (&mut causes.swap_in, true),
            _ if state.is(FROM_FILE) => (&mut causes.file_in, true),
            _ => (&mut causes.zero_fill, false),
        };
        *cause += 1;
        counters.work.filled += u64::from(!reads || state.is(COPY));
        self.ram.clear(page, COPY | COPY_READS);
        self.ram.tell_observer(Note::Fault { cold });
        reads
    }
}
