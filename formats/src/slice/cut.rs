//! Keeps the selected accesses, and the state that they need.

use std::mem::take;
use std::ops::Range;

use super::Selection;
use crate::validation::ProcessTable;
use crate::wire::Flaw;
use crate::{
    Access, AccessKind, Block, BlockId, Counts, Error, Event, EventSink, Metadata, Result, Run,
    Task, UnknownEvent,
};

/// Dropped fetches are counted in groups of this many, which is how finely the slice can be cut.
const COUNTED_AT_ONCE: u64 = 4096;

/// What a range counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Fetches,
    /// For a trace that tells of no instructions.
    Accesses,
    /// The instructions in [`Counts`] events, each of which goes with the accesses before it.
    Counts,
}

pub struct Cutter<'a> {
    selection: &'a Selection,
    range: Range<u64>,
    /// How many units have gone by. What follows a fetch belongs to its instruction.
    position: u64,
    unit: Unit,
    /// The gap for the instructions before the range, until it is given.
    gap: Option<Event>,
    /// The last wall-clock mark before the range, until it is given.
    clock: Option<Event>,
    /// Selected instructions whose fetches were dropped, and that no counts have told of yet.
    uncounted: Counts,
    processes: Option<ProcessTable>,
    /// Each block, and its new id once a kept run has used it.
    table: Vec<(Block, Option<BlockId>)>,
    defined: u32,
    fresh: Vec<Block>,
    run: Run,
    accesses: Vec<Access>,
    sink: &'a mut dyn EventSink,
}

impl<'a> Cutter<'a> {
    /// `range` stands in for the selection's. The runs and accesses to come start at `position`.
    pub fn new(
        selection: &'a Selection,
        (range, unit): (Range<u64>, Unit),
        position: u64,
        metadata: &Metadata,
        sink: &'a mut dyn EventSink,
    ) -> Self {
        let skips = range.start > 0 && unit != Unit::Accesses;
        Self {
            selection,
            gap: skips.then_some(Event::Gap { instructions: range.start }),
            clock: None,
            uncounted: Counts::default(),
            range,
            position,
            unit,
            processes: ProcessTable::new(metadata),
            table: Vec::new(),
            defined: 0,
            fresh: Vec::new(),
            run: Run::default(),
            accesses: Vec::new(),
            sink,
        }
    }

    fn is_inside(&self) -> bool {
        self.range.contains(&self.position.saturating_sub((self.unit != Unit::Counts).into()))
    }

    fn wants(&self, task: Task) -> bool {
        let Selection { processes, threads, .. } = self.selection;
        (processes.is_empty() || processes.contains(&task.process))
            && (threads.is_empty() || threads.contains(&task.thread))
    }

    fn keeps(&self, task: Task) -> bool {
        self.is_inside() && self.wants(task)
    }

    /// The part of `kind` that is selected.
    fn part_of(&self, kind: AccessKind) -> Option<AccessKind> {
        let kinds = &self.selection.kinds;
        let has = |kind| kinds.is_empty() || kinds.contains(&kind);
        match (kind, has(AccessKind::Load), has(AccessKind::Store)) {
            _ if has(kind) => Some(kind),
            (AccessKind::Modify, true, true) => Some(kind),
            (AccessKind::Modify, true, false) => Some(AccessKind::Load),
            (AccessKind::Modify, false, true) => Some(AccessKind::Store),
            _ => None,
        }
    }

    pub fn push(&mut self, mut event: Event) -> Result<()> {
        match event {
            Event::Blocks(blocks) => {
                self.table.extend(blocks.into_iter().map(|block| (block, None)))
            }
            Event::Run(run) => self.run(&run)?,
            Event::Accesses { task, accesses } => {
                self.plain(task, &accesses)?;
                self.give_pending(task)?;
            }
            Event::KernelAccess { task, ref mut kind, .. } => {
                if let Some(part) = self.part_of(*kind).filter(|_| self.keeps(task)) {
                    *kind = part;
                    self.give(event)?;
                }
            }
            Event::Counts(Counts { task, instructions, .. }) => {
                if self.keeps(task) {
                    self.give(event)?;
                }
                if self.unit == Unit::Counts {
                    self.position = self.position.saturating_add(instructions);
                }
            }
            Event::Signal { task, .. } | Event::Phase(task) => {
                if self.keeps(task) {
                    self.give(event)?;
                }
            }
            // One that names no task may speak of the whole trace, which the slice is not.
            Event::Unknown(ref unknown) if !unknown.has(UnknownEvent::STATE) => {
                if unknown.task.is_some_and(|task| self.keeps(task)) {
                    self.give(event)?;
                }
            }
            Event::Names(_) => self.sink.push(event)?,
            _ if self.position > self.range.end => {}
            Event::Clock(_) if self.position <= self.range.start && self.gap.is_some() => {
                self.clock = Some(event);
            }
            // A mark is outside the digest, so it must not decide where other events stand.
            Event::Clock(_) => {
                self.clock
                    .take()
                    .into_iter()
                    .chain([event])
                    .try_for_each(|it| self.sink.push(it))?;
            }
            _ => {
                self.give_counts()?;
                if let Some(processes) = &mut self.processes {
                    let refused = |error| Error::Refused(format!("{error}; try `pagetape repair`"));
                    processes.apply(&event).map_err(refused)?;
                }
                self.sink.push(event)?;
            }
        }
        Ok(())
    }

    fn run(&mut self, run: &Run) -> Result<()> {
        let (wanted, mut rest) = (self.wants(run.task), run.values.as_slice());
        let mut expanded = Vec::new();
        for id in &run.blocks {
            let (block, _) = self.table.get(id.0 as usize).ok_or(Flaw::MISFIT)?;
            let values = rest.split_off(..block.slots()).ok_or(Flaw::MISFIT)?;
            let (end, overlaps) = match self.unit {
                Unit::Counts => (self.position, self.is_inside()),
                _ => {
                    let end = self.position + block.instructions().len() as u64;
                    (end, self.range.start < end && self.position < self.range.end)
                }
            };
            if !wanted || !overlaps {
                self.position = end;
            } else if self.selection.kinds.is_empty()
                && self.range.start <= self.position
                && end <= self.range.end
            {
                if !self.accesses.is_empty() {
                    self.give_pending(run.task)?;
                }
                let (block, new_id) = &mut self.table[id.0 as usize];
                self.run.blocks.push(*new_id.get_or_insert_with(|| {
                    self.fresh.push(block.clone());
                    self.defined += 1;
                    BlockId(self.defined - 1)
                }));
                self.run.values.extend_from_slice(values);
                self.position = end;
            } else {
                expanded.clear();
                block
                    .instructions()
                    .for_each(|one| one.expand(values, |access| expanded.push(access)));
                self.plain(run.task, &expanded)?;
            }
        }
        self.give_pending(run.task)
    }

    fn plain(&mut self, task: Task, accesses: &[Access]) -> Result<()> {
        let wanted = self.wants(task);
        for (index, access) in accesses.iter().enumerate() {
            let is_fetch = access.kind == AccessKind::Fetch;
            let advances = self.unit == Unit::Accesses || self.unit == Unit::Fetches && is_fetch;
            self.position += u64::from(advances);
            if !(wanted && self.is_inside()) {
                continue;
            }
            if self.uncounted.task != task
                || is_fetch && self.uncounted.instructions == COUNTED_AT_ONCE
            {
                self.give_counts()?;
                self.uncounted.task = task;
            }
            if let Some(kind) = self.part_of(access.kind) {
                let partner = accesses.get(index + 1).filter(|_| access.alternates);
                let alone = partner.is_some_and(|partner| self.part_of(partner.kind).is_none());
                self.accesses.push(Access {
                    kind,
                    alternates: access.alternates && !alone,
                    ..*access
                });
            } else if is_fetch {
                self.uncounted.instructions += 1;
            }
        }
        Ok(())
    }

    /// Tells of the instructions whose fetches were dropped, after their other accesses.
    fn give_counts(&mut self) -> Result<()> {
        let Counts { task, instructions, .. } = self.uncounted;
        if instructions == 0 {
            return Ok(());
        }
        self.uncounted.instructions = 0;
        self.give_pending(task)?;
        self.give(Event::Counts(Counts::new(task, instructions)))
    }

    /// Gives the run so far, and then the accesses that follow it.
    fn give_pending(&mut self, task: Task) -> Result<()> {
        if !self.fresh.is_empty() {
            self.sink.push(Event::Blocks(take(&mut self.fresh)))?;
        }
        if !self.run.blocks.is_empty() {
            let run = take(&mut self.run);
            self.give(Event::Run(Run { task, ..run }))?;
        }
        if !self.accesses.is_empty() {
            let accesses = take(&mut self.accesses);
            self.give(Event::Accesses { task, accesses })?;
        }
        Ok(())
    }

    fn give(&mut self, event: Event) -> Result<()> {
        let held = [self.clock.take(), self.gap.take()];
        held.into_iter().flatten().chain([event]).try_for_each(|event| self.sink.push(event))
    }

    /// Ends the threads and processes that outlive the slice.
    pub fn finish(mut self) -> Result<()> {
        self.give_counts()?;
        self.processes
            .iter()
            .flat_map(ProcessTable::exit_events)
            .try_for_each(|event| self.sink.push(event))
    }
}
