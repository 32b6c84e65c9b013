//! References: hits, faults and the clock.

use prefetch_index::prefetch_index;

use super::huge::Regions;
use super::prepage::Prepager;
use super::queue::Queue;
use super::ram::flag::*;
use super::ram::{FrameMap, Note, Ram};
use super::transfer::Transfer;
use crate::policy::{Arrival, Memory, NEVER, Policy, Repeats, Use};
use crate::stream::{CACHED_PAGES, Key, Merged, Segment, Stretch};
use crate::{Config, PageId, Paging};

/// How many touches ahead a page's state is asked for, when there are many.
const AHEAD: usize = 16;

/// All that the kernel keeps around a policy.
#[derive(Debug)]
pub(crate) struct Pager {
    pub(super) ram: Ram,
    pub(super) paging: Paging,
    pub(super) linux: bool,
    /// The frames that are not wired.
    pub(super) frames: u64,
    /// How many pages the policy holds.
    pub(super) held: u64,
    /// Resident pages that are locked or in a transfer.
    pub(super) pinned: u64,
    /// Resident pages that are locked.
    pub(super) locked: u64,
    /// The most that were, warm-up included.
    pub(super) most_locked: u64,
    /// What the policy was last told that it has.
    pub(super) share: usize,
    /// Pins left no frame. The replay goes on without a limit, to learn how many it needs.
    pub(super) starved: bool,
    pub(super) pool: Queue,
    pub(super) transfer: Transfer,
    pub(super) regions: Regions,
    pub(super) prepager: Option<Prepager>,
    /// Each page's next use, if the policy looks ahead: it needs that back after a pin.
    pub(super) next_uses: Option<Vec<u64>>,
    /// A reference from this time on cannot be taken without a look at the clock.
    deadline: u64,
    next_cleaning: u64,
    next_flush: u64,
    /// Only the policy and the counts have a part in a fault on an ordinary page.
    is_plain: bool,
}

/// The flags that a page must have for a reference to be no more than a hit.
#[inline]
fn needed(key: Key) -> u16 {
    READY | if key.writes() { DIRTY } else { 0 }
}

impl Pager {
    pub(super) fn new(config: &Config, frames: u64, linux: bool, is_observed: bool) -> Self {
        let paging = config.paging.clone();
        let ram = Ram {
            frames: (linux || is_observed).then(FrameMap::default),
            has_tlb: config.tlb.is_some(),
            is_observed,
            ..Ram::default()
        };
        Self {
            ram,
            linux,
            frames,
            held: 0,
            pinned: 0,
            locked: 0,
            most_locked: 0,
            share: frames.saturating_sub(paging.pool_low).clamp(1, PageId::LIMIT.into()) as usize,
            starved: false,
            pool: Queue::default(),
            transfer: Transfer::default(),
            regions: Regions::default(),
            prepager: (paging.reach() > 0).then(Prepager::default),
            next_uses: config.policy.definition().looks_ahead.then(Vec::new),
            deadline: 0,
            next_cleaning: paging.clean_every.unwrap_or(NEVER),
            next_flush: paging.flush_every.filter(|_| linux).unwrap_or(NEVER),
            is_plain: frames > 0
                && paging.evict_batch == 1
                && paging.pool_high == 0
                && paging.reach() == 0,
            paging,
        }
    }

    pub(super) fn grow(&mut self, policy: &mut dyn Policy, pages: usize) {
        if pages > self.ram.states.len() {
            policy.grow(pages);
            self.ram.states.resize(pages, 0);
            if let Some(frames) = &mut self.ram.frames {
                frames.of.resize(pages, 0);
            }
            if let Some(next_uses) = &mut self.next_uses {
                next_uses.resize(pages, NEVER);
            }
        }
    }

    #[inline]
    pub(super) fn wind<P: Policy + ?Sized>(&mut self, policy: &P) {
        self.deadline = match self.transfer.is_open {
            true => 0,
            false => policy.next_tick().min(self.next_cleaning).min(self.next_flush),
        };
    }

    /// Takes merged references if they are all plain hits.
    #[inline]
    pub(crate) fn take_merged<P: Policy>(
        &mut self,
        policy: &mut P,
        segment: &Segment,
        merged: &[Merged],
    ) -> bool {
        if policy.repeats() < Repeats::Counted {
            return false;
        }
        let states = &self.ram.states[..];
        let is_hit = |Merged { key, .. }: &Merged| {
            let state = states[key.page().index()];
            state & needed(*key) == needed(*key)
                && (!policy.has_unsettled_pages()
                    || state & HELD == 0
                    || policy.is_settled(key.page()))
        };
        if merged.last().is_some_and(|last| segment.epoch + u64::from(last.at) >= self.deadline)
            || !merged.iter().all(is_hit)
        {
            return false;
        }
        for &Merged { key, at, count, place, .. } in merged {
            self.hit(policy, segment.used(key, at, count, place as usize));
        }
        true
    }

    #[inline(always)]
    fn hit<P: Policy + ?Sized>(&mut self, policy: &mut P, used: Use) {
        if self.ram.is(used.page, HELD) {
            policy.hit(used);
        }
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[used.page.index()] = used.next_use;
        }
    }

    /// Takes the references of a stretch in order.
    #[inline]
    pub(crate) fn take_each<P: Policy>(
        &mut self,
        policy: &mut P,
        segment: &Segment,
        stretch: &Stretch,
    ) {
        let touches = segment.touches;
        let (mut code, mut next) = (touches[stretch.code].key, stretch.at(touches));
        let is_large = self.ram.states.len() > CACHED_PAGES;
        for (index, touch) in stretch.touches.clone().zip(&touches[stretch.touches.clone()]) {
            if is_large && let Some(later) = touches.get(index + AHEAD) {
                self.ram.prefetch(later.key.page());
                policy.prefetch(later.key.page());
                if let Some(next_uses) = &self.next_uses {
                    prefetch_index(next_uses, later.key.page().index());
                }
            }
            if touch.at != next {
                let used = segment.used(code, touch.at - 1, touch.at - next, 2 * index);
                if policy.repeats() == Repeats::Matter {
                    for left in (1..used.count.into()).rev() {
                        let time = used.time - left;
                        self.take(policy, code, Use { time, count: 1, next_use: time + 1, ..used });
                    }
                    self.take(policy, code, Use { count: 1, ..used });
                } else {
                    self.take(policy, code, used);
                }
            }
            self.take(policy, touch.key, segment.used(touch.key, touch.at, 1, 2 * index + 1));
            next = touch.at + 1;
            code = if touch.key.is_fetch() { touch.key } else { code };
        }
    }

    #[inline(always)]
    fn take<P: Policy>(&mut self, policy: &mut P, key: Key, used: Use) {
        let state = self.ram.states[used.page.index()];
        if state & needed(key) == needed(key) && used.time < self.deadline {
            self.hit(policy, used);
            if policy.repeats() == Repeats::Matter {
                self.wind(policy);
            }
        } else {
            self.take_other(policy, used);
        }
    }

    /// Takes the commonest of the rest with calls that are compiled for the policy.
    #[inline(never)]
    fn take_other<P: Policy>(&mut self, policy: &mut P, used: Use) {
        let page = used.page;
        if used.count > 1 || used.time >= self.deadline {
            return self.take_slowly(policy, used);
        }
        self.ram.now = used.time;
        if self.ram.is(page, READY) {
            self.dirty(page);
            self.hit(policy, used);
        } else if self.is_plain
            && self.ram.used == self.frames
            && self.held == self.frames
            && !self.ram.is(page, LOCKED | GROUPED | RESIDENT)
        {
            self.replace(policy, used);
        } else {
            self.serve(policy, used);
        }
        self.wind(policy);
    }

    /// A plain fault in a full memory.
    #[inline(always)]
    fn replace<P: Policy>(&mut self, policy: &mut P, used: Use) {
        policy.miss(used, &mut self.ram);
        if self.ram.released.is_empty() {
            let victim = policy.evict(Some(used.page), &mut self.ram);
            self.ram.settle();
            self.evict(victim, false);
        }
        if !self.ram.released.is_empty() {
            self.evict_released();
        }
        self.ram.send_writes(false);
        if self.share as u64 != self.frames {
            self.resize(policy);
        }
        let reads = self.count_fault(used.page);
        self.ram.tally.work.reads.add(reads.into());
        self.ram.take_frame(used.page);
        self.ram.used += 1;
        self.admit(policy, used);
    }

    /// Takes any references to one page.
    #[inline(never)]
    fn take_slowly(&mut self, policy: &mut dyn Policy, all: Use) {
        let mut time = all.time + 1 - u64::from(all.count);
        while time <= all.time {
            self.ram.now = time;
            self.run_clock(policy);
            let is_hit = self.ram.is(all.page, READY) && !all.write && !self.transfer.is_open;
            let last =
                if is_hit { self.deadline.saturating_sub(1).clamp(time, all.time) } else { time };
            let next_use = if last == all.time { all.next_use } else { last + 1 };
            self.serve(
                policy,
                Use { time: last, count: (last - time + 1) as u32, next_use, ..all },
            );
            self.wind(policy);
            time = last + 1;
        }
    }

    /// Does what is due before the reference at hand.
    fn run_clock(&mut self, policy: &mut dyn Policy) {
        let now = self.ram.now;
        if policy.next_tick() <= now {
            policy.tick(&mut self.ram);
            self.evict_released();
            self.ram.send_writes(true);
        }
        if self.next_flush <= now {
            self.next_flush = now.saturating_add(self.paging.flush_every.unwrap_or(NEVER));
            while let Some(page) = self.ram.dirty_files.first() {
                self.clean(policy, page);
            }
            self.ram.send_writes(true);
        }
        if self.next_cleaning <= now {
            self.next_cleaning = now.saturating_add(self.paging.clean_every.unwrap_or(NEVER));
            while self.ram.unsent < self.paging.clean_pages
                && let Some(page) = self.ram.dirty.first()
            {
                self.clean(policy, page);
            }
            self.ram.send_writes(true);
        }
        self.wind(policy);
    }

    pub(super) fn clean(&mut self, policy: &mut dyn Policy, page: PageId) {
        if self.ram.is(page, DIRTY) {
            self.ram.clean(page);
            if self.ram.is(page, HELD) {
                policy.cleaned(page);
            }
        }
    }

    #[inline]
    fn dirty(&mut self, page: PageId) {
        if !self.ram.is(page, DIRTY) {
            self.ram.set(page, DIRTY);
            if self.next_cleaning != NEVER {
                self.ram.dirty.push(page);
            }
            if self.ram.is(page, TO_FILE) {
                self.ram.dirty_files.push(page);
            }
        }
    }

    /// Serves a reference, whatever the state of its page.
    fn serve(&mut self, policy: &mut dyn Policy, used: Use) {
        let page = used.page;
        if self.ram.is(page, RESIDENT) {
            self.note_use(page, 0);
            if used.write {
                self.dirty(page);
            }
            self.hit(policy, used);
        } else {
            self.bring_in(policy, used);
        }
        if self.transfer.is_open {
            self.join_transfer(page);
        }
    }

    /// Marks a page as referenced, and sets these `flags` in the same store.
    #[inline(always)]
    fn note_use(&mut self, page: PageId, flags: u16) {
        let state = &mut self.ram.states[page.index()];
        self.ram.tally.prepaged_used += u64::from(*state & PREPAGED != 0);
        *state = *state & !PREPAGED | READY | REFERENCED | flags;
    }

    fn bring_in(&mut self, policy: &mut dyn Policy, used: Use) {
        let page = used.page;
        let (is_soft, is_locked) = (self.ram.is(page, POOLED), self.ram.is(page, LOCKED));
        self.ram.settle();
        let is_filler = !is_soft && self.take_filler(page);
        if is_soft {
            self.pool.remove(page);
        }
        if self.ram.used >= self.frames && self.evictable() == 0 {
            self.restart_transfer(policy);
        }
        if !is_locked {
            policy.miss(used, &mut self.ram);
            self.evict_released();
        }
        let guesses = if is_soft || is_filler { Vec::new() } else { self.guess(page) };
        self.make_room(policy, 1 + guesses.len() as u64, (!is_locked).then_some(page));
        if is_soft {
            self.ram.tally.soft_faults += 1;
            self.ram.clear(page, POOLED);
        } else {
            if !is_filler {
                let reads = self.count_fault(page);
                self.ram.tally.work.reads.add(u64::from(reads) + guesses.len() as u64);
            }
            self.ram.take_frame(page);
        }
        self.ram.used += 1;
        if is_locked {
            self.count_locked(1);
        }
        self.resize(policy);
        self.admit(policy, used);
        for guess in guesses {
            self.prepage(policy, guess);
        }
        if !is_soft && !is_filler && self.ram.is(page, GROUPED) {
            self.promote(policy, page);
        }
        self.ram.note_peak();
    }

    /// Makes a referenced page resident in the frame that it has been given.
    #[inline(always)]
    fn admit<P: Policy + ?Sized>(&mut self, policy: &mut P, used: Use) {
        let (page, is_held) = (used.page, !self.ram.is(used.page, LOCKED));
        self.note_use(page, RESIDENT | if is_held { HELD } else { 0 });
        if used.write {
            self.dirty(page);
        }
        if is_held {
            self.held += 1;
            policy.insert(used, Arrival::Demand);
        }
        if let Some(next_uses) = &mut self.next_uses {
            next_uses[page.index()] = used.next_use;
        }
    }

    /// Whether the page's contents must come from the device.
    #[inline]
    pub(super) fn is_on_device(&self, page: PageId) -> bool {
        !self.linux || self.ram.is(page, SWAPPED | FROM_FILE)
    }

    /// Counts a fault by its cause, and says whether it reads the device.
    #[inline(always)]
    fn count_fault(&mut self, page: PageId) -> bool {
        let state = self.ram.states[page.index()];
        let (tally, cold) = (&mut self.ram.tally, state & REFERENCED == 0);
        tally.faults += 1;
        tally.cold_faults += u64::from(cold);
        let mut reads = true;
        if self.linux {
            let causes = &mut tally.causes;
            let cause;
            (cause, reads) = match state {
                _ if state & COPY != 0 => (&mut causes.cow, state & COPY_READS != 0),
                _ if state & SWAPPED != 0 => (&mut causes.swap_in, true),
                _ if state & FROM_FILE != 0 => (&mut causes.file_in, true),
                _ => (&mut causes.zero_fill, false),
            };
            *cause += 1;
            tally.work.filled += u64::from(!reads || state & COPY != 0);
            self.ram.clear(page, COPY | COPY_READS);
        }
        self.ram.tell_observer(Note::Fault { cold });
        reads
    }
}
