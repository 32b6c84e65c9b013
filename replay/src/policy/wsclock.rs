//! WSClock: Carr and Hennessy, "WSCLOCK: a simple and effective algorithm for virtual memory
//! management", SOSP 1981.
//!
//! The hand clears the reference bits that it passes, and stamps those pages with the time. A page
//! whose stamp is more than tau old has left the working set: the hand evicts it if it is clean, and
//! otherwise cleans it and moves on. After a full turn it takes the first page that it cleaned, or,
//! if every page is in the working set, the one with the oldest stamp.

use prefetch_index::prefetch_index;

use super::parts::{BitSet, Dial, HOLDS_A_PAGE, Lists};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, PageValue, Parameter, Policy, Repeats, State,
    Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "wsclock",
    "Clock that evicts clean pages which have left the working set",
    |setup| Instance::new(WsClock { tau: setup.whole("tau"), ..WsClock::default() }),
)
.with(&[Parameter::whole("tau", "the window, in references", 1, MAX_TIME).or(10_000.0)]);

/// Pages not yet known to be older than tau, by stamp.
const YOUNG: usize = 0;

#[derive(Default)]
struct WsClock {
    dial: Dial,
    referenced: Vec<bool>,
    stamps: Lists<1, u64>,
    /// The frames of referenced pages and of old ones. The hand jumps over the rest.
    stops: BitSet,
    tau: u64,
    steps: u64,
}

impl WsClock {
    fn stamp(&mut self, page: PageId, time: u64) {
        self.stamps[page] = time;
        self.stamps.push(YOUNG, page);
    }

    /// The victim's frame and the steps to it, if any page has left the working set.
    fn sweep(&mut self, memory: &mut dyn Memory) -> Option<(usize, usize)> {
        let mut first_cleaned = None;
        let mut passed = 0;
        while let Some((frame, ahead)) = self.dial.find(&self.stops, passed) {
            passed = ahead + 1;
            let page = self.dial.page(frame);
            if std::mem::take(&mut self.referenced[page.index()]) {
                self.stamp(page, memory.now());
                self.stops.remove(frame);
            } else if memory.is_dirty(page) {
                memory.clean(page);
                first_cleaned.get_or_insert((frame, self.dial.turn() + passed));
            } else {
                return Some((frame, passed));
            }
        }
        first_cleaned
    }
}

impl Policy for WsClock {
    fn grow(&mut self, pages: usize) {
        self.dial.grow(pages);
        self.referenced.resize(pages, false);
        self.stamps.grow(pages);
        self.stops.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.dial.prefetch(page);
        self.stamps.prefetch(page);
        prefetch_index(&self.referenced, page.index());
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        if !std::mem::replace(&mut self.referenced[used.page.index()], true) {
            self.stops.insert(self.dial.frame(used.page));
        }
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        while let Some(page) = self.stamps.front(YOUNG)
            && memory.now().saturating_sub(self.stamps[page]) > self.tau
        {
            self.stamps.remove(page);
            self.stops.insert(self.dial.frame(page));
        }
        let (frame, steps) = self.sweep(memory).unwrap_or_else(|| {
            (self.dial.frame(self.stamps.front(YOUNG).expect(HOLDS_A_PAGE)), self.dial.turn())
        });
        self.steps += steps as u64;
        let victim = self.dial.stop_after(frame);
        self.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.dial.insert(used.page);
        self.stamp(used.page, used.time);
        if arrival != Arrival::Prepaged {
            self.hit(used);
        }
    }

    fn remove(&mut self, page: PageId) {
        if let Some(frame) = self.dial.remove(page) {
            self.referenced[page.index()] = false;
            self.stamps.remove(page);
            self.stops.remove(frame);
        }
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.referenced[page.index()]);
        state.per_page("last_use", |page| PageValue::Time(Some(self.stamps[page])));
        state.hand("hand", self.dial.at_hand());
    }
}
