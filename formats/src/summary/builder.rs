//! The half of a summary that needs events in order.

use std::collections::HashSet;

use sha2::{Digest as _, Sha256};

use super::runs::Totals;
use super::{Digest, Position, RunCounter, Summary};
use crate::event_stream::EventStream;
use crate::wire::{Checked, Put, require};
use crate::{
    Address, Backing, Block, Counts, Event, Extent, FileChange, LostProcess, Metadata, PageState,
    Residency, SpaceChange, Task, UnknownEvent, limits,
};

/// Listing more would make a tape's trailer slow to fetch.
const LISTED_PATH_BYTES: usize = 64 << 10;
const LISTED_LOSSES: usize = 16;
const LISTED_CAUSE_BYTES: usize = 1024;
/// Counts stay below this, so that adding to them cannot overflow.
const MOST_COUNTED: u64 = 1 << 62;

#[derive(Default)]
pub struct SummaryBuilder {
    pub position: Position,
    /// The stored form of the latest event that has one.
    pub entry: EventStream,
    /// Its counts of instructions and accesses are so far those of [`Counts`] events alone.
    summary: Summary,
    is_filtered: bool,
    is_past_first_window: bool,
    /// Whether the latest stretch was of plain accesses, and whose it was.
    stretch: Option<(bool, Task)>,
    processes: HashSet<u32>,
    threads: HashSet<Task>,
    paths: HashSet<String>,
    path_bytes: usize,
    events: Sha256,
    blocks: Sha256,
    scratch: Vec<u8>,
}

impl SummaryBuilder {
    pub fn new(metadata: &Metadata) -> Self {
        let reduction =
            metadata.reduction.map_or([0; 3], |r| [r.frames, r.page_size, r.references]);
        let reading =
            [metadata.engine as u64, metadata.address_unit, metadata.window().unwrap_or(0)];
        let mut bytes = Vec::new();
        [reading, reduction].as_flattened().iter().for_each(|&number| bytes.number(number));
        Self {
            is_filtered: metadata.is_filtered(),
            events: Sha256::new_with_prefix(bytes),
            ..Self::default()
        }
    }

    pub fn enter(&mut self, event: &Event) -> Checked<()> {
        match event {
            Event::Blocks(blocks) => {
                blocks.iter().for_each(|block| self.define(block));
                return Ok(());
            }
            Event::Run(run) => {
                self.continue_stretch(false, run.task, run.blocks.len())?;
                self.position.blocks += run.blocks.len() as u64;
                self.position.values += run.values.len() as u64;
                return Ok(());
            }
            Event::Accesses { task, accesses } => {
                self.continue_stretch(true, *task, accesses.len())?;
                self.position.accesses += accesses.len() as u64;
                return Ok(());
            }
            Event::ThreadStart { task, .. } => self.meet(*task)?,
            Event::KernelAccess { .. } => self.summary.kernel_accesses += 1,
            Event::Exec { path, .. }
            | Event::File { change: FileChange::Found { path, .. }, .. } => self.list_path(path),
            Event::Space { change: SpaceChange::Map(mapping), .. } => {
                if let Backing::File { path, .. } = &mapping.backing {
                    self.list_path(path);
                }
            }
            Event::Gap { instructions } => {
                let skipped = &mut self.summary.skipped_instructions;
                *skipped = skipped.saturating_add(*instructions);
                self.is_past_first_window |= self.stretch.is_some();
            }
            Event::Names(module) => self.summary.symbols += module.symbols.len() as u64,
            Event::ProcessLost(lost) => self.list_loss(lost),
            Event::Counts(counts) => self.add(counts)?,
            Event::Resident(found) if !self.is_past_first_window => self.add_resident(found),
            Event::Clock(time) => self.summary.elapsed = Some(*time),
            _ => {}
        }
        self.entry.clear();
        self.entry.event(event)?;
        match event {
            Event::Clock(_) | Event::Stacks(_) | Event::Annotations(_) => {}
            Event::Unknown(unknown) if unknown.has(UnknownEvent::OUTSIDE_DIGEST) => {}
            _ => self.hash_entry(),
        }
        Ok(())
    }

    /// The instructions so far, if the runs and accesses so far hold so many fetches.
    pub fn instructions(&self, fetches: u64) -> u64 {
        self.summary.instructions + if self.is_filtered { 0 } else { fetches }
    }

    fn add(&mut self, counts: &Counts) -> Checked<()> {
        let Summary { instructions, loads, stores, references, .. } = &mut self.summary;
        let more = [counts.instructions, counts.loads, counts.stores, counts.references];
        for (total, more) in [instructions, loads, stores, references].into_iter().zip(more) {
            require(more < MOST_COUNTED - *total, "a count is past its limit")?;
            *total += more;
        }
        self.meet(counts.task)
    }

    fn add_resident(&mut self, Residency { state, ranges, .. }: &Residency) {
        let Summary { resident_bytes, resident_private_bytes, swapped_bytes, .. } =
            &mut self.summary;
        let lengths = ranges.iter().map(|range| range.end.0.saturating_sub(range.start.0));
        let bytes = lengths.fold(0, u64::saturating_add);
        let add = |total: &mut u64| *total = total.saturating_add(bytes);
        add(if *state == PageState::Swapped { swapped_bytes } else { resident_bytes });
        if *state == PageState::Private {
            add(resident_private_bytes);
        }
    }

    fn list_loss(&mut self, LostProcess { process, cause }: &LostProcess) {
        self.summary.lost_processes += 1;
        if self.summary.losses.len() < LISTED_LOSSES {
            let cause = &cause[..cause.floor_char_boundary(LISTED_CAUSE_BYTES)];
            self.summary.losses.push(LostProcess::new(*process, cause));
        }
    }

    fn continue_stretch(&mut self, plain: bool, task: Task, length: usize) -> Checked<()> {
        if length > 0 && self.stretch.replace((plain, task)) != Some((plain, task)) {
            self.meet(task)?;
            self.entry.clear();
            self.entry.stretch(plain, task, 0);
            self.hash_entry();
        }
        Ok(())
    }

    fn meet(&mut self, task: Task) -> Checked<()> {
        if self.threads.insert(task) {
            self.processes.insert(task.process.0);
        }
        require(self.threads.len() <= limits::TASKS, "there are more threads than the limit")
    }

    fn list_path(&mut self, path: &str) {
        if path.is_empty() || self.paths.contains(path) {
            return;
        }
        if self.path_bytes + path.len() > LISTED_PATH_BYTES {
            self.summary.more_paths = true;
            return;
        }
        self.path_bytes += path.len();
        self.paths.insert(path.into());
        self.summary.paths.push(path.into());
    }

    fn hash_entry(&mut self) {
        self.events.update((self.position.blocks + self.position.accesses).to_le_bytes());
        self.events.update(&self.entry.numbers);
        self.events.update(&self.entry.text);
    }

    fn define(&mut self, block: &Block) {
        self.summary.blocks += 1;
        let bytes = &mut self.scratch;
        bytes.clear();
        bytes.number(block.start().0);
        bytes.push(block.shapes().len() as u8);
        bytes.extend(block.shapes().iter().flat_map(|&(length, operands)| [length, operands]));
        for operand in block.operands() {
            bytes.push(operand.kind as u8);
            match operand.address {
                Address::Fixed(address) => {
                    bytes.push(0);
                    bytes.number(address.0);
                }
                Address::Slot { slot, offset } => {
                    bytes.extend([1, slot]);
                    bytes.difference(0, i64::from(offset).cast_unsigned());
                }
            }
            match operand.extent {
                Extent::Bytes(size) => {
                    bytes.push(0);
                    bytes.number(size);
                }
                Extent::Elements { size, count } => bytes.extend([1, size, count]),
                Extent::Lanes { size, mask, first, lanes } => {
                    bytes.extend([2, size, mask, first, lanes]);
                }
            }
        }
        self.blocks.update(bytes);
    }

    /// Joins both halves.
    pub fn close(self, counters: Vec<RunCounter>) -> Checked<Summary> {
        let (counts, pages) = RunCounter::join(counters)?;
        let mut digest = Sha256::new();
        digest.update(self.events.finalize());
        digest.update(self.blocks.finalize());
        let Position { blocks, values, accesses } = self.position;
        for number in [[blocks, values, accesses], counts.sums].as_flattened() {
            digest.update(number.to_le_bytes());
        }
        let (counted, shown) =
            (&self.summary, if self.is_filtered { Totals::default() } else { counts });
        Ok(Summary {
            instructions: counted.instructions + shown.instructions,
            loads: counted.loads + shown.loads,
            stores: counted.stores + shown.stores,
            references: counted.references + shown.references,
            counted_instructions: counted.instructions,
            logged_touches: self.is_filtered.then_some(counts.instructions),
            pages,
            processes: self.processes.len() as u64,
            threads: self.threads.len() as u64,
            digest: Digest(digest.finalize().into()),
            ..self.summary
        })
    }
}
