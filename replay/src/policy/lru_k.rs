//! LRU-K: O'Neil, O'Neil and Weikum, "The LRU-K page replacement algorithm for database disk
//! buffering", SIGMOD 1993.
//!
//! It keeps the times of each page's last k references, even after eviction. References that follow
//! each other within the correlated period count as one, of no length. The victim is the page whose
//! kth last reference is oldest, among those whose period is over. Pages with fewer than k
//! references go first, in LRU order.

use prefetch_index::prefetch_index;

use super::parts::{HOLDS_A_PAGE, Heap, Lists};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, NEVER, PageValue, Parameter, Policy, Repeats,
    State, Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("lru-k", "Evicts the page whose kth last use was longest ago", |setup| {
        Instance::new(LruK {
            k: setup.whole("k") as usize,
            correlated: setup.whole("correlated"),
            retained: setup.get("retained").map_or(NEVER, |period| period as u64),
            ..LruK::default()
        })
    })
    .with(&[
        Parameter::whole("k", "how many uses it remembers", 1, 8).or(2.0),
        Parameter::whole(
            "correlated",
            "uses this many references apart, or fewer, count as one",
            0,
            MAX_TIME,
        )
        .or(0.0),
        Parameter::whole(
            "retained",
            "for how many references an evicted page's uses are remembered; for ever by default",
            0,
            MAX_TIME,
        ),
    ]);

/// The pages that are not in the heap, by last use. A hit costs no more than moving there.
const RECENT: usize = 0;

/// Times count from 1 here, so that 0 is before them all.
#[derive(Default)]
struct LruK {
    /// The paper's HIST: k times for each page, the latest first.
    histories: Vec<u64>,
    /// The paper's LAST.
    last: Vec<u64>,
    recent: Lists<1>,
    /// Pages by their kth last reference, and then by their last.
    eligible: Heap<(u64, u64)>,
    sorted: u64,
    k: usize,
    correlated: u64,
    retained: u64,
}

impl LruK {
    #[inline]
    fn history(&mut self, page: PageId) -> &mut [u64] {
        &mut self.histories[page.index() * self.k..][..self.k]
    }

    /// Starts a new period at `time`, and moves the earlier references `later`.
    #[inline]
    fn record(&mut self, page: PageId, mut time: u64, later: u64) {
        for entry in self.history(page) {
            let earlier = std::mem::replace(entry, time);
            time = if earlier == 0 { 0 } else { earlier + later };
        }
    }
}

impl Policy for LruK {
    fn grow(&mut self, pages: usize) {
        self.histories.resize(pages * self.k, 0);
        self.last.resize(pages, 0);
        self.recent.grow(pages);
        self.eligible.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.recent.prefetch(page);
        prefetch_index(&self.last, page.index());
        self.eligible.prefetch(page);
        prefetch_index(&self.histories, page.index() * self.k);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        let Use { page, .. } = used;
        let end = used.time + 1;
        let start = end + 1 - u64::from(used.count);
        if start.saturating_sub(self.last[page.index()]) > self.correlated {
            let length = self.last[page.index()] - self.history(page)[0];
            self.record(page, start, length);
        }
        if self.correlated == 0 {
            for time in start.max(end.saturating_sub(self.k as u64)) + 1..=end {
                self.record(page, time, 0);
            }
        }
        self.last[page.index()] = end;
        self.recent.push(RECENT, page);
        self.eligible.remove(page);
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        while let Some(page) = self.recent.front(RECENT)
            && (memory.now() + 1).saturating_sub(self.last[page.index()]) > self.correlated
        {
            self.recent.remove(page);
            self.sorted += 1;
            let kth = self.histories[(page.index() + 1) * self.k - 1];
            self.eligible.set(page, (kth, self.sorted));
        }
        self.eligible.pop().or_else(|| self.recent.pop(RECENT)).expect(HOLDS_A_PAGE)
    }

    fn insert(&mut self, Use { page, time, .. }: Use, _: Arrival) {
        if (time + 1).saturating_sub(self.last[page.index()]) > self.retained {
            self.history(page).fill(0);
        }
        self.record(page, time + 1, 0);
        self.last[page.index()] = time + 1;
        self.recent.push(RECENT, page);
    }

    fn remove(&mut self, page: PageId) {
        self.history(page).fill(0);
        self.recent.remove(page);
        self.eligible.remove(page);
    }

    fn repeats(&self) -> Repeats {
        Repeats::Adjacent
    }

    fn show(&self, state: &mut State) {
        state.per_page("last_use", |page| PageValue::Time(self.last[page.index()].checked_sub(1)));
        state.per_page("kth_last_use", |page| {
            PageValue::Time(self.histories[(page.index() + 1) * self.k - 1].checked_sub(1))
        });
    }
}
