//! A stretch's gaps and touches as one list, so that a loop over them needs no branch on gaps.
//!
//! Fetches alternate with data, so nearly half of the list would be the same page of code. A policy
//! that needs only last uses gets a list without the gaps that the next gap repeats.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::touch::{Key, Touch};

/// A list is of at most this many touches, which keeps it in the nearest cache.
pub(crate) const LISTED_TOUCHES: usize = 256;

/// A gap or a touch: its key, and above that its place. One word takes one store.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ListedUse(u64);

impl ListedUse {
    #[inline(always)]
    fn new(key: Key, place: usize) -> Self {
        Self(u64::from(key.0) | (place as u64) << 32)
    }

    #[inline(always)]
    pub fn key(self) -> Key {
        Key(self.0 as u32)
    }

    /// As [`Touch`] defines it.
    #[inline(always)]
    pub fn place(self) -> usize {
        (self.0 >> 32) as usize
    }

    /// The time of its last reference, and how many it has. Nothing here can panic, so a policy
    /// that ignores these does not pay for them.
    #[inline(always)]
    pub fn at_and_count(self, touches: &[Touch]) -> (u32, u32) {
        let (index, is_gap) = (self.place() / 2, self.place().is_multiple_of(2));
        let at = |index: usize| touches.get(index).map_or(0, |touch| touch.at);
        let last = at(index).wrapping_sub(is_gap.into());
        (last, select_unpredictable(is_gap, last.wrapping_sub(at(index.saturating_sub(1))), 1))
    }
}

/// Room for a list.
#[derive(Debug)]
pub(crate) struct UseList([ListedUse; 2 * LISTED_TOUCHES]);

/// A list that is ready.
#[derive(Clone, Copy)]
pub(crate) struct Listing<'a> {
    pub uses: &'a [ListedUse],
    /// Whether it may lack gaps.
    pub is_thinned: bool,
}

impl UseList {
    pub fn new() -> Box<Self> {
        Box::new(Self([ListedUse::default(); _]))
    }

    /// Lists some touches of a segment, of which there is at least one, after a fetch of `code`.
    /// If it `thins`, a gap is left out where one data touch parts it from the next.
    pub fn fill(
        &mut self,
        all: &[Touch],
        range: Range<usize>,
        code: Key,
        thins: bool,
    ) -> Listing<'_> {
        let has_gaps = has_gaps(all, &range);
        let length = match (has_gaps, thins) {
            (false, _) => self.fill_touches(all, range),
            (true, false) => self.fill_with_gaps::<false>(all, range, code),
            (true, true) => self.fill_with_gaps::<true>(all, range, code),
        };
        Listing { uses: &self.0[..length], is_thinned: has_gaps && thins }
    }

    fn fill_touches(&mut self, all: &[Touch], range: Range<usize>) -> usize {
        for (index, (listed, touch)) in self.0.iter_mut().zip(&all[range.clone()]).enumerate() {
            *listed = ListedUse::new(touch.key, 2 * (range.start + index) + 1);
        }
        range.len()
    }

    #[inline(never)]
    fn fill_with_gaps<const THINS: bool>(
        &mut self,
        all: &[Touch],
        range: Range<usize>,
        mut code: Key,
    ) -> usize {
        let (touches, mut length, mut place) = (&all[range.clone()], 0, 2 * range.start);
        let mut add = |key: Key, keeps_gap: bool| {
            self.0[length % (2 * LISTED_TOUCHES)] = ListedUse::new(code, place);
            length += usize::from(keeps_gap);
            self.0[length % (2 * LISTED_TOUCHES)] = ListedUse::new(key, place + 1);
            (length, place) = (length + 1, place + 2);
            code = select_unpredictable(key.is_fetch(), key, code);
        };
        let mut has_gap = has_gaps(all, &(range.start..range.start + 1));
        for (touch, next) in touches.iter().zip(&touches[1..]) {
            let next_has_gap = next.at != touch.at + 1;
            add(touch.key, has_gap & !(THINS & next_has_gap & !touch.key.is_fetch()));
            has_gap = next_has_gap;
        }
        add(touches[touches.len() - 1].key, has_gap);
        length
    }
}

/// Whether any of some touches of a segment has a gap before it.
#[inline]
pub(crate) fn has_gaps(all: &[Touch], range: &Range<usize>) -> bool {
    let (before, last) = (range.start.saturating_sub(1), range.end - 1);
    (all[last].at - all[before].at) as usize != last - before
}
