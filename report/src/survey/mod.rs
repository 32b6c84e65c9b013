//! Counts references by place, code and time, with no paging model.
//!
//! Most references are fetches and operands at fixed addresses, which a block makes alike each
//! time that it runs. So a block's runs are only counted, and what they stand for is added up when
//! the process, its mappings or the heat map's column change.

mod heat;
mod places;
#[cfg(test)]
mod tests;

use pagetape_formats::{BlockId, StackId};
use pagetape_replay::internal::{BlockReference, Site, Source};
use pagetape_replay::stream::{Batch, Segment};
use pagetape_replay::{Analysis, Needs, Result, View};
use rustc_hash::FxHashMap;

use crate::names::{Layout, Names, RegionId};
use crate::tally::{Code, Tally};
pub(crate) use heat::HeatMap;
use heat::{Heat, PAGE};
use places::Places;

/// Which references count, and what is kept of them.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub view: &'a View,
    /// Without this, only the counts by instruction are whole.
    pub places: bool,
    /// With names, references are counted by variable too.
    pub names: Option<&'a Names>,
    /// With the number of references to come, a heat map is made.
    pub heat_over: Option<u64>,
}

pub(crate) struct Survey {
    pub layout: Layout,
    pub references: Tally,
    pub heat: Option<Heat>,
}

/// What each run of a block needs.
#[derive(Clone, Copy, Default)]
struct Counter {
    /// Runs that have not been added up.
    runs: u64,
    references: u32,
    /// Those of its references whose address varies.
    moving: u32,
}

/// The rest of what is known of a block that has run.
#[derive(Default)]
struct Detail {
    start: u64,
    /// The addresses that each run touches, and how often.
    fixed: Vec<(u64, u32)>,
    /// Each instruction's distance from the start, and its references.
    instructions: Vec<(u16, u32)>,
}

pub(crate) struct Surveyor<'a> {
    scope: Scope<'a>,
    places: Places<'a>,
    /// By block.
    counters: Vec<Counter>,
    details: Vec<Detail>,
    /// The blocks with runs that have not been added up.
    pending: Vec<BlockId>,
    /// Runs by the block and its first instruction.
    runs: FxHashMap<(BlockId, Code), u64>,
    time: u64,
    /// Where the last segment ended, in the pipeline's time.
    end: u64,
}

impl Analysis for Surveyor<'_> {
    fn needs(&self) -> Needs {
        let needs = Needs::pages(self.scope.view);
        if self.scope.places { needs.with_addresses() } else { needs.with_sites() }
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        for segment in batch.segments() {
            for event in segment.events() {
                self.places.follow_allocations(event);
                if Layout::is_changed_by(event) {
                    self.add_up_runs();
                    self.places.observe(event);
                }
            }
            if segment.task().process != self.places.process() {
                self.add_up_runs();
                self.places.switch_to(segment.task().process);
            }
            let times = segment.times();
            self.time += times.start - std::mem::replace(&mut self.end, times.end);
            self.keep_time();
            for source in segment.sources() {
                match source {
                    Source::Single(site) => self.single(site),
                    Source::Blocks { blocks, addresses } => {
                        self.blocks(&segment, blocks, addresses)
                    }
                }
            }
        }
        Ok(())
    }
}

impl<'a> Surveyor<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        let places = Places::new(scope.names, scope.heat_over.map(Heat::new));
        let (counters, details, pending, runs) = Default::default();
        Self { scope, places, counters, details, pending, runs, time: 0, end: 0 }
    }

    /// Gives these allocation sites bands of the heat map, as if they were further regions.
    pub fn with_bands(mut self, bands: FxHashMap<StackId, RegionId>) -> Self {
        self.places.bands = bands;
        self
    }

    /// Filling a mapping is not the work of an instruction.
    fn single(&mut self, site: Site) {
        if !site.is_populated {
            let code = match site.instruction {
                Site::UNKNOWN => Code::Unknown,
                instruction => self.places.code_at(instruction),
            };
            self.places.tally.add_code(code, 1);
            self.places.touch(site.address, 1);
            self.time += 1;
            self.keep_time();
        }
    }

    fn blocks(&mut self, segment: &Segment, blocks: &[BlockId], mut addresses: &[u64]) {
        let (mut time, mut moving) = (self.time, 0);
        for &block in blocks {
            if self.counters.get(block.0 as usize).is_none_or(|counter| counter.runs == 0) {
                self.note_first_run(segment, block);
            }
            let counter = &mut self.counters[block.0 as usize];
            counter.runs += 1;
            (time, moving) = (time + u64::from(counter.references), moving + counter.moving);
            if time >= self.places.column_end {
                let before = addresses.split_off(..std::mem::take(&mut moving) as usize);
                self.places.touch_each(before.unwrap_or_default());
                self.time = time;
                self.keep_time();
            }
        }
        self.time = time;
        self.places.touch_each(addresses);
    }

    #[cold]
    fn note_first_run(&mut self, segment: &Segment, block: BlockId) {
        self.pending.push(block);
        let index = block.0 as usize;
        if index >= self.counters.len() {
            self.counters.resize(index + 1, Counter::default());
            self.details.resize_with(index + 1, Detail::default);
        }
        let (counter, detail) = (&mut self.counters[index], &mut self.details[index]);
        if counter.references > 0 {
            return;
        }
        for BlockReference { start, distance, is_fetch, address } in segment.references_of(block) {
            (detail.start, counter.references) = (start, counter.references + 1);
            count(&mut detail.instructions, distance, |other| other == distance);
            match address {
                // Only data needs its exact address, for the variable's sake.
                Some(at) => count(&mut detail.fixed, at, |other| {
                    other == at || is_fetch && (other ^ at) < PAGE
                }),
                None => counter.moving += 1,
            }
        }
    }

    #[inline]
    fn keep_time(&mut self) {
        if self.time >= self.places.column_end {
            self.add_up_runs();
            self.places.next_column(self.time);
        }
    }

    #[inline(never)]
    fn add_up_runs(&mut self) {
        for block in self.pending.drain(..) {
            let runs = std::mem::take(&mut self.counters[block.0 as usize].runs);
            let detail = &self.details[block.0 as usize];
            *self.runs.entry((block, self.places.code_at(detail.start))).or_default() += runs;
            for &(address, times) in &detail.fixed {
                self.places.touch(address, runs * u64::from(times));
            }
        }
    }

    pub fn finish(mut self) -> Survey {
        self.add_up_runs();
        let (layout, mut references, heat) = self.places.finish();
        for ((block, start), runs) in self.runs {
            for &(distance, each) in &self.details[block.0 as usize].instructions {
                references.add_code(start.after(distance.into()), runs * u64::from(each));
            }
        }
        Survey { layout, references, heat }
    }
}

/// Adds one to the entry that `is_same` accepts, or else to a new one for `key`.
fn count<T: Copy>(counts: &mut Vec<(T, u32)>, key: T, is_same: impl Fn(T) -> bool) {
    match counts.iter_mut().rfind(|entry| is_same(entry.0)) {
        Some(entry) => entry.1 += 1,
        None => counts.push((key, 1)),
    }
}
