//! The page filter: lets through a page's first touch and first write in each phase of a thread.
//!
//! Translated code keeps a copy of the filter, and reports whatever it does not find there. This one
//! has the last word, and also sees the instructions that are stepped or that only the tracer can
//! work out.

use std::collections::hash_map::Entry;
use std::time::{Duration, Instant};

use pagetape_formats::{Access, Block, BlockId, Counts, Event, Task};
use rustc_hash::FxHashMap;

use super::batcher::Batcher;
use crate::space::PAGE;

/// A trace's time goes by counts, so they come at least this often.
const INSTRUCTIONS_PER_COUNT: u64 = 1 << 20;
/// A page that a mostly idle thread keeps touching is logged at least this often.
const MAX_PHASE_TIME: Duration = Duration::from_secs(1);

/// What the filters of all threads share.
pub(super) struct Common {
    pub window: u64,
    /// Pages logged so far.
    pub logged: u64,
    /// It grows when a page's next touch may matter again.
    pub epoch: u64,
    /// The time of the last tick.
    pub now: Instant,
}

pub(super) struct ThreadFilter {
    /// The pages of this phase, and whether they have been written.
    pages: FxHashMap<u64, bool>,
    /// Not yet announced.
    counts: Counts,
    epoch: u64,
    /// What [`Common::logged`] would be if no one else had logged in this phase.
    logged_alone: u64,
    began: Instant,
    has_logged: bool,
    /// The phase was ended here, and translated code does not know.
    overflowed: bool,
}

impl ThreadFilter {
    pub fn new(task: Task, common: &Common) -> Self {
        Self {
            pages: FxHashMap::default(),
            counts: Counts::new(task, 0),
            epoch: common.epoch,
            logged_alone: common.logged,
            began: common.now,
            has_logged: false,
            overflowed: false,
        }
    }

    pub fn is_stale(&self, common: &Common) -> bool {
        self.overflowed
            || self.has_logged
                && (common.logged - self.logged_alone > common.window
                    || common.now - self.began > MAX_PHASE_TIME)
    }
}

/// One thread's filter, at work.
pub struct Filtered<'a> {
    filter: &'a mut ThreadFilter,
    common: &'a mut Common,
    pub output: &'a mut Batcher,
}

fn page_count(access: &Access) -> u64 {
    access.last().0 / PAGE - access.address.0 / PAGE + 1
}

impl<'a> Filtered<'a> {
    pub(super) fn new(
        filter: &'a mut ThreadFilter,
        common: &'a mut Common,
        output: &'a mut Batcher,
    ) -> Self {
        if std::mem::replace(&mut filter.epoch, common.epoch) != common.epoch {
            filter.pages.clear();
        }
        Self { filter, common, output }
    }

    /// Whether an access must be logged. The caller then logs it.
    #[inline]
    pub fn admits(&mut self, access: &Access) -> bool {
        let (first, count, writes) =
            (access.address.0 / PAGE, page_count(access), access.kind.stores());
        let has_room = self.filter.pages.len() < self.common.window as usize;
        let new = match self.filter.pages.entry(first) {
            Entry::Occupied(mut page) if count == 1 => u64::from(writes && !page.insert(true)),
            Entry::Vacant(page) if count == 1 && has_room => {
                page.insert(writes);
                1
            }
            _ => self.take_pages(first, count, writes),
        };
        self.common.logged += new;
        self.filter.logged_alone += new;
        self.filter.has_logged |= new > 0;
        new > 0
    }

    /// Ends the phase if these pages do not fit in it, and gives how many of them must be logged.
    fn take_pages(&mut self, first: u64, count: u64, writes: bool) -> u64 {
        let pages = (first..first + count).rev().take(self.common.window as usize);
        let (window, known) = (self.common.window as usize, &self.filter.pages);
        if known.len() + count as usize > window
            && known.len() + pages.clone().filter(|page| !known.contains_key(page)).count() > window
        {
            self.end_phase();
            self.filter.overflowed = true;
        }
        let mut new = count.saturating_sub(self.common.window);
        for page in pages {
            let was_written = self.filter.pages.insert(page, writes);
            if was_written == Some(true) && !writes {
                self.filter.pages.insert(page, true);
            }
            new += u64::from(was_written.is_none_or(|written| writes && !written));
        }
        new
    }

    /// Counts and filters a block of one instruction. `id` remembers its number, once it has one.
    pub fn execute(
        &mut self,
        block: &Block,
        id: &mut Option<BlockId>,
        values: &[u64],
        must_log: bool,
    ) {
        let mut is_admitted = must_log;
        for instruction in block.instructions() {
            self.filter.counts.instructions += 1;
            instruction.expand(values, |access| is_admitted |= self.count_and_admit(&access));
        }
        if is_admitted {
            let id = *id.get_or_insert_with(|| self.output.id_of(block.clone()));
            self.output.execute(self.filter.counts.task, id, values);
        }
    }

    pub(super) fn count_and_admit(&mut self, access: &Access) -> bool {
        let counts = &mut self.filter.counts;
        counts.loads += u64::from(access.kind.loads());
        counts.stores += u64::from(access.kind.stores());
        counts.references += page_count(access);
        self.admits(access)
    }

    /// Adds instructions, loads, stores and references that translated code has counted.
    #[inline]
    pub fn count(&mut self, [instructions, loads, stores, references]: [u64; 4]) {
        let counts = &mut self.filter.counts;
        counts.instructions += instructions;
        counts.loads += loads;
        counts.stores += stores;
        counts.references += references;
        if counts.instructions >= INSTRUCTIONS_PER_COUNT {
            self.announce_counts();
        }
    }

    pub(super) fn announce_counts(&mut self) {
        let none = Counts::new(self.filter.counts.task, 0);
        let counts = std::mem::replace(&mut self.filter.counts, none);
        if counts != none {
            self.output.push(Event::Counts(counts));
        }
    }

    pub fn end_phase(&mut self) {
        if std::mem::take(&mut self.filter.has_logged) {
            self.announce_counts();
            self.output.push(Event::Phase(self.filter.counts.task));
        }
        let filter = &mut *self.filter;
        filter.pages.clear();
        (filter.logged_alone, filter.began, filter.overflowed) =
            (self.common.logged, self.common.now, false);
    }
}
