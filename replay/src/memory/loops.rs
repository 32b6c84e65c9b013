//! The loops for stretches that are too full of faults to be merged. They are compiled for each
//! policy, which keeps only those that its [`Repeats`] allow.
//!
//! Which touches have a gap before them cannot be predicted. So all but the plain loop run over
//! hits without a branch on that, and mispredict one branch for each fault.

use std::hint::select_unpredictable;

use prefetch_index::prefetch_index;

use super::hits::needed;
use super::manager::MemoryManager;
use super::page::flag::*;
use crate::PageId;
use crate::replacement::{Memory, Policy, Repeats, Use};
use crate::stream::{
    CACHED_PAGES, Key, LISTED_TOUCHES, ListedUse, Listing, Segment, Stretch, Touch, UseList,
    has_gaps,
};

/// How many touches ahead a page's state is asked for, when there are many.
const AHEAD: usize = 24;

#[inline(always)]
fn used(segment: &Segment, listed: ListedUse) -> Use {
    let (at, count) = listed.at_and_count(segment.touches);
    segment.used(listed.key(), at, count, listed.place())
}

/// The latest fetch, after a reference to `key`.
#[inline(always)]
fn code_after(key: Key, code: Key) -> Key {
    select_unpredictable(key.is_fetch(), key, code)
}

impl MemoryManager {
    /// Takes the references of a stretch, which has some, in order.
    #[inline]
    pub fn take_each<P: Policy>(&mut self, policy: &mut P, segment: &Segment, stretch: &Stretch) {
        let is_large = self.ram.pages.len() > CACHED_PAGES;
        if policy.repeats() == Repeats::Matter
            || is_large && !has_gaps(segment.touches, &stretch.touches)
        {
            self.take_plainly(policy, segment, stretch);
        } else if policy.only_marks_hits() {
            self.take_marking(policy, segment, stretch);
        } else {
            self.take_listed(policy, segment, stretch);
        }
        self.count_exchanges();
    }

    #[inline(always)]
    fn prefetch_state<P: Policy>(&self, policy: &P, page: PageId) {
        self.ram.prefetch(page);
        policy.prefetch(page);
        if let Some(next_uses) = &self.next_uses {
            prefetch_index(next_uses, page.index());
        }
    }

    /// Takes one reference, which may well be a fault.
    #[inline(always)]
    fn take_one<P: Policy>(&mut self, policy: &mut P, key: Key, used: impl Fn() -> Use + Copy) {
        if used().count > 1 || used().time >= self.deadline || !self.exchange(policy, used) {
            self.take(policy, key, used);
        }
    }

    /// For a policy that must hear of every reference. It also serves where there are no gaps and
    /// many pages: hits then come few in a row, and the time goes to waiting for each page's state.
    #[inline(never)]
    fn take_plainly<P: Policy>(&mut self, policy: &mut P, segment: &Segment, stretch: &Stretch) {
        let (segment, touches) = (&{ *segment }, segment.touches);
        let later = touches
            .get(AHEAD..)
            .filter(|_| self.ram.pages.len() > CACHED_PAGES)
            .unwrap_or_default();
        let (mut code, mut next) = (touches[stretch.code].key, stretch.at(touches));
        for (index, touch) in stretch.touches.clone().zip(&touches[stretch.touches.clone()]) {
            if let Some(later) = later.get(index) {
                self.prefetch_state(policy, later.key.page());
            }
            if policy.repeats() == Repeats::Matter {
                for at in next..touch.at {
                    let used = segment.used(code, at, 1, 2 * index);
                    let next_use = if at + 1 < touch.at { used.time + 1 } else { used.next_use };
                    self.take(policy, code, move || Use { next_use, ..used });
                }
                (code, next) = (code_after(touch.key, code), touch.at + 1);
            }
            let Touch { key, at, .. } = *touch;
            self.take_one(policy, key, move || segment.used(key, at, 1, 2 * index + 1));
        }
    }

    /// For a policy that only marks hits. Once the page of code is marked, gaps change nothing
    /// until something other than a hit happens.
    #[inline(never)]
    fn take_marking<P: Policy>(&mut self, policy: &mut P, segment: &Segment, stretch: &Stretch) {
        let touches = &segment.touches[..stretch.touches.end];
        let (mut index, mut code) = (stretch.touches.start, touches[stretch.code].key);
        let end = segment.epoch + u64::from(touches[touches.len() - 1].at);
        let has_gaps = has_gaps(touches, &stretch.touches);
        while let Some(touch) = touches.get(index) {
            let gap = touch.at.saturating_sub(touches[index.saturating_sub(1)].at + 1);
            let mut is_marked = !has_gaps;
            if gap > 0 {
                // A gap that faults may leave its page without a mark.
                let used = move || segment.used(code, touch.at - 1, gap, 2 * index);
                is_marked = self.ram.is(code.page(), READY) && used().time < self.deadline;
                self.take(policy, code, used);
            }
            if is_marked && end < self.deadline {
                let (states, first) = (&self.ram.pages[..], index);
                let is_hit =
                    |it: &&Touch| states[it.key.page().index()].is_all(needed(it.key) | HELD);
                index += policy.hit_all(touches[first..].iter().take_while(is_hit).map(|it| {
                    code = code_after(it.key, code);
                    segment.used(it.key, it.at, 1, usize::MAX)
                }));
            }
            let Some(&Touch { key, at, .. }) = touches.get(index) else { break };
            self.take_one(policy, key, move || segment.used(key, at, 1, 2 * index + 1));
            (index, code) = (index + 1, code_after(key, code));
        }
    }

    /// For a policy that allows a gap to be one hit.
    fn take_listed<P: Policy>(&mut self, policy: &mut P, segment: &Segment, stretch: &Stretch) {
        let mut list = self.use_list.take().unwrap_or_else(UseList::new);
        let (touches, mut code) = (segment.touches, segment.touches[stretch.code].key);
        let thins = policy.repeats() == Repeats::LastOnly && !policy.has_unsettled_pages();
        for start in stretch.touches.clone().step_by(LISTED_TOUCHES) {
            let range = start..stretch.touches.end.min(start + LISTED_TOUCHES);
            if self.ram.pages.len() > CACHED_PAGES {
                touches[range.clone()]
                    .iter()
                    .for_each(|it| self.prefetch_state(policy, it.key.page()));
            }
            code = self.take_list(policy, segment, list.fill(touches, range, code, thins), code);
        }
        self.use_list = Some(list);
    }

    /// Takes a list that follows a fetch of `code`, and gives its own latest fetch.
    #[inline(never)]
    fn take_list<P: Policy>(
        &mut self,
        policy: &mut P,
        segment: &Segment,
        listing: Listing,
        mut code: Key,
    ) -> Key {
        let (Listing { uses, is_thinned }, segment, mut index) = (listing, &{ *segment }, 0);
        let end = uses.last().map_or(0, |&last| used(segment, last).time);
        loop {
            // A gap may go untold only if it is a hit, and no tick comes before the one that is told.
            if end < self.deadline && (!is_thinned || self.ram.is(code.page(), READY)) {
                let (states, rest) = (&self.ram.pages[..], &uses[index..]);
                let is_hit = |it: &&ListedUse| {
                    states[it.key().page().index()].is_all(needed(it.key()) | HELD)
                };
                let hits = policy.hit_all(rest.iter().take_while(is_hit).map(|&it| {
                    code = code_after(it.key(), code);
                    used(segment, it)
                }));
                if let Some(next_uses) = &mut self.next_uses {
                    for used in rest[..hits].iter().map(|&it| used(segment, it)) {
                        next_uses[used.page.index()] = used.next_use;
                    }
                }
                index += hits;
            }
            let Some(&listed) = uses.get(index) else { return code };
            let (key, place) = (listed.key(), listed.place());
            let (at, count) = listed.at_and_count(segment.touches);
            if is_thinned && place % 2 == 1 {
                // Anything but a hit must come after the gap before it.
                let gap = at.saturating_sub(segment.touches[(place / 2).saturating_sub(1)].at + 1);
                if (gap > 0) & (uses[index.saturating_sub(1)].place() + 1 != place) {
                    self.take(policy, code, move || segment.used(code, at - 1, gap, place - 1));
                }
            }
            self.take_one(policy, key, move || segment.used(key, at, count, place));
            (index, code) = (index + 1, code_after(key, code));
        }
    }
}
