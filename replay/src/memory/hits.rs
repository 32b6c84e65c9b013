//! The loops that take one trace's references. They are compiled for each policy.

use prefetch_index::prefetch_index;

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use crate::replacement::{Memory, Policy, Repeats, Use};
use crate::stream::{CACHED_PAGES, Key, Merged, Segment, Stretch};

/// How many touches ahead a page's state is asked for, when there are many.
const AHEAD: usize = 16;

/// The flags that a page must have for a reference to be no more than a hit.
#[inline]
fn needed(key: Key) -> u32 {
    READY | if key.writes() { DIRTY } else { 0 }
}

impl MemoryManager {
    /// Takes merged references if they are all plain hits.
    #[inline]
    pub fn take_merged<P: Policy>(
        &mut self,
        policy: &mut P,
        segment: &Segment,
        merged: &[Merged],
    ) -> bool {
        if policy.repeats() < Repeats::Counted {
            return false;
        }
        let states = &self.ram.pages[..];
        let is_hit = |Merged { key, .. }: &Merged| {
            let state = states[key.page().index()];
            state.is_all(needed(*key))
                && (!policy.has_unsettled_pages()
                    || !state.is(HELD)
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

    /// Takes the references of a stretch in order.
    #[inline]
    pub fn take_each<P: Policy>(&mut self, policy: &mut P, segment: &Segment, stretch: &Stretch) {
        let touches = segment.touches;
        let (mut code, mut next) = (touches[stretch.code].key, stretch.at(touches));
        let is_large = self.ram.pages.len() > CACHED_PAGES;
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
        let state = self.ram.pages[used.page.index()];
        if state.is_all(needed(key)) && used.time < self.deadline {
            self.hit(policy, used);
            if policy.repeats() == Repeats::Matter {
                self.update_deadline(policy);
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
        self.update_deadline(policy);
    }

    /// A plain fault in a full memory.
    #[inline(always)]
    fn replace<P: Policy>(&mut self, policy: &mut P, used: Use) {
        policy.miss(used, &mut self.ram);
        if self.ram.released.is_empty() {
            let victim = policy.evict(Some(used.page), &mut self.ram);
            self.ram.sum_space_time();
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
        self.ram.counters.work.reads.add(reads.into());
        self.ram.take_frame(used.page);
        self.ram.used += 1;
        self.admit(policy, used);
    }

    /// Takes any references to one page.
    #[inline(never)]
    fn take_slowly(&mut self, lists: &mut dyn Lists, all: Use) {
        let mut time = all.time + 1 - u64::from(all.count);
        while time <= all.time {
            self.ram.now = time;
            self.run_clock(lists);
            let is_hit = self.ram.is(all.page, READY) && !all.write && !self.transfer.is_open;
            let last =
                if is_hit { self.deadline.saturating_sub(1).clamp(time, all.time) } else { time };
            let next_use = if last == all.time { all.next_use } else { last + 1 };
            self.serve(lists, Use { time: last, count: (last - time + 1) as u32, next_use, ..all });
            self.update_deadline(lists);
            time = last + 1;
        }
    }
}
