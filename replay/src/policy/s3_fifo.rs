//! S3-FIFO: Yang, Zhang, Qiu, Yue and Vinayak, "FIFO queues are all you need for cache eviction",
//! SOSP 2023.
//!
//! It keeps a small queue, a main queue and a queue of ghosts, and counts up to three hits a page.
//! A new page enters the small queue, and a ghost the main one. At the end of the small queue, a
//! page with enough hits moves to the main one, and any other is evicted and becomes a ghost. At
//! the end of the main queue, a page goes round again for each hit.

use super::parts::{HOLDS_A_PAGE, Lists};
use super::{
    Arrival, Definition, Instance, Memory, PageValue, Parameter, Policy, Repeats, State, Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "s3-fifo",
    "A small FIFO queue filters out pages before they reach the main one",
    |setup| {
        let (small_share, threshold) = (setup.real("small"), setup.whole("threshold") as u8);
        let mut policy = S3Fifo { small_share, threshold, ..S3Fifo::default() };
        policy.resize(setup.frames);
        Instance::new(policy)
    },
)
.with(&[
    Parameter::real("small", "the share of frames for the small queue", 0.0, 1.0).or(0.1),
    Parameter::whole("threshold", "the hits that move a page to the main queue", 1, 3).or(2.0),
]);

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOSTS: usize = 2;
const MAX_HITS: u32 = 3;

#[derive(Default)]
struct S3Fifo {
    hits: Lists<3, u8>,
    small_size: usize,
    main_size: usize,
    small_share: f64,
    threshold: u8,
    steps: u64,
}

impl S3Fifo {
    /// Gives no victim if the small queue runs out, or overfills the main one.
    fn evict_small(&mut self) -> Option<PageId> {
        loop {
            let page = self.hits.front(SMALL)?;
            self.steps += 1;
            if std::mem::take(&mut self.hits[page]) < self.threshold {
                self.hits.push(GHOSTS, page);
                return Some(page);
            }
            self.hits.push(MAIN, page);
            if self.hits.len(MAIN) > self.main_size {
                return None;
            }
        }
    }

    fn evict_main(&mut self) -> Option<PageId> {
        loop {
            let page = self.hits.pop(MAIN)?;
            self.steps += 1;
            if self.hits[page] == 0 {
                return Some(page);
            }
            self.hits[page] -= 1;
            self.hits.push(MAIN, page);
        }
    }
}

impl Policy for S3Fifo {
    fn grow(&mut self, pages: usize) {
        self.hits.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.hits.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        let hits = &mut self.hits[used.page];
        *hits = used.count.saturating_add((*hits).into()).min(MAX_HITS) as u8;
    }

    #[inline]
    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        let from_small = self.hits.len(SMALL) >= self.small_size || self.hits.len(MAIN) == 0;
        let victim = if from_small { self.evict_small() } else { None };
        victim.or_else(|| self.evict_main()).expect(HOLDS_A_PAGE)
    }

    #[inline]
    fn insert(&mut self, used: Use, arrival: Arrival) {
        let came_back = arrival == Arrival::Demand && self.hits.contains(used.page);
        self.hits[used.page] = 0;
        self.hits.push(if came_back { MAIN } else { SMALL }, used.page);
        while self.hits.len(GHOSTS) > self.main_size {
            self.hits.pop(GHOSTS);
        }
    }

    fn remove(&mut self, page: PageId) {
        self.hits.remove(page);
    }

    fn resize(&mut self, frames: usize) {
        self.small_size = ((self.small_share * frames as f64) as usize).max(1);
        self.main_size = frames.saturating_sub(self.small_size);
    }

    fn repeats(&self) -> Repeats {
        Repeats::Counted
    }

    fn hand_steps(&self) -> Option<u64> {
        Some(self.steps)
    }

    fn show(&self, state: &mut State) {
        state.per_page("count", |page| PageValue::Count(self.hits[page].into()));
        state.list("small", self.hits.pages(SMALL));
        state.list("main", self.hits.pages(MAIN));
        state.list("ghosts", self.hits.pages(GHOSTS));
    }
}
