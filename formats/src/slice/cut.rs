//! Keeps the selected accesses, and the state that they need.

use std::mem::take;
use std::ops::Range;

use super::Selection;
use crate::validation::ProcessTable;
use crate::wire::Flaw;
use crate::{
    Access, AccessKind, Block, BlockId, Error, Event, EventSink, Metadata, Result, Run, Task,
};

pub struct Cutter<'a> {
    selection: &'a Selection,
    range: Range<u64>,
    /// How many instructions have begun. What follows a fetch belongs to its instruction.
    position: u64,
    counts_accesses: bool,
    /// The gap for the instructions before the range, until it is given.
    gap: Option<Event>,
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
    /// The runs and accesses that it gets start at the instruction `position`.
    pub fn new(
        selection: &'a Selection,
        position: u64,
        counts_accesses: bool,
        metadata: &Metadata,
        sink: &'a mut dyn EventSink,
    ) -> Self {
        let range = selection.instructions.clone().unwrap_or(0..u64::MAX);
        let skips = range.start > 0 && !counts_accesses;
        Self {
            selection,
            gap: skips.then_some(Event::Gap { instructions: range.start }),
            range,
            position,
            counts_accesses,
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
        self.range.contains(&self.position.saturating_sub(1))
    }

    fn wants(&self, task: Task) -> bool {
        let Selection { processes, threads, .. } = self.selection;
        (processes.is_empty() || processes.contains(&task.process))
            && (threads.is_empty() || threads.contains(&task.thread))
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
                self.plain(task, &accesses);
                self.give_pending(task)?;
            }
            Event::KernelAccess { task, ref mut kind, .. } => {
                if let Some(part) =
                    self.part_of(*kind).filter(|_| self.is_inside() && self.wants(task))
                {
                    *kind = part;
                    self.give(event)?;
                }
            }
            Event::Signal { task, .. } if self.is_inside() && self.wants(task) => {
                self.give(event)?
            }
            Event::Names(_) => self.sink.push(event)?,
            Event::Signal { .. } => {}
            _ if self.position > self.range.end => {}
            _ => {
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
            let end = self.position + block.instructions().len() as u64;
            if !wanted || end <= self.range.start || self.position >= self.range.end {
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
                self.plain(run.task, &expanded);
            }
        }
        self.give_pending(run.task)
    }

    fn plain(&mut self, task: Task, accesses: &[Access]) {
        let wanted = self.wants(task);
        for (index, access) in accesses.iter().enumerate() {
            self.position += u64::from(self.counts_accesses || access.kind == AccessKind::Fetch);
            if let Some(kind) = self.part_of(access.kind).filter(|_| wanted && self.is_inside()) {
                let partner = accesses.get(index + 1).filter(|_| access.alternates);
                let alone = partner.is_some_and(|partner| self.part_of(partner.kind).is_none());
                self.accesses.push(Access {
                    kind,
                    alternates: access.alternates && !alone,
                    ..*access
                });
            }
        }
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
        self.gap.take().into_iter().chain([event]).try_for_each(|event| self.sink.push(event))
    }

    /// Ends the threads and processes that outlive the slice.
    pub fn finish(self) -> Result<()> {
        self.processes
            .iter()
            .flat_map(ProcessTable::exit_events)
            .try_for_each(|event| self.sink.push(event))
    }
}
