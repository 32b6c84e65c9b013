//! Taking references that are most likely hits. This is compiled for each policy.

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::flag::*;
use crate::replacement::{Policy, Repeats, Use};
use crate::stream::{Key, Merged, Segment};

/// The flags that a page must have for a reference to be no more than a hit.
#[inline]
pub(super) fn needed(key: Key) -> u32 {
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
        let uses = merged.iter().map(|it| segment.used(it.key, it.at, it.count, it.place as usize));
        policy.hit_all(uses.clone().filter(|used| states[used.page.index()].is(HELD)));
        if let Some(next_uses) = &mut self.next_uses {
            uses.for_each(|used| next_uses[used.page.index()] = used.next_use);
        }
        true
    }

    /// Takes any references to one page. Each path makes its own `Use`: one that a call might need
    /// would be kept in memory on all of them.
    #[inline(always)]
    pub(super) fn take<P: Policy>(&mut self, policy: &mut P, key: Key, used: impl Fn() -> Use) {
        let state = self.ram.pages[key.page().index()];
        if state.is_all(needed(key)) && used().time < self.deadline {
            self.hit(policy, used());
            if policy.repeats() == Repeats::Matter {
                self.update_deadline(policy);
            }
        } else {
            self.take_other(policy, used());
        }
    }

    /// Takes a first write with calls that are compiled for the policy, and passes on the rest.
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
        } else {
            self.serve(policy, used);
        }
        self.update_deadline(policy);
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
