//! Keeps the selected accesses, and the state that they need.

use std::collections::BTreeSet;
use std::mem::take;
use std::ops::Range;
use std::time::Duration;

use super::Selection;
use super::resident::ResidentSets;
use super::window::{Unit, Window};
use crate::event_stream::nanoseconds;
use crate::validation::ProcessTable;
use crate::wire::Flaw;
use crate::{
    Access, AccessKind, Annotations, Block, BlockId, Counts, Error, Event, EventSink, FileIo,
    Metadata, PendingNotes, ProcessId, Result, Run, Task, Trace, UnknownEvent,
};

/// Dropped fetches are counted in groups of this many, which is how finely the slice can be cut.
const COUNTED_AT_ONCE: u64 = 4096;

pub struct Cutter<'a> {
    selection: &'a Selection,
    range: Range<u64>,
    /// How many units have gone by. What follows a fetch belongs to its instruction.
    position: u64,
    unit: Unit,
    /// What stands for the dropped start, until the first kept event comes.
    opening: Option<Opening>,
    /// The last wall-clock mark before the range, which is the slice's time 0.
    origin: Option<Duration>,
    is_filtered: bool,
    /// The processes whose resident pages are kept, unless that is all.
    chosen: Option<BTreeSet<ProcessId>>,
    /// Selected instructions whose fetches were dropped, and that no counts have told of yet.
    uncounted: Counts,
    processes: Option<ProcessTable>,
    /// Each block, the end of its code, and its new id once a kept run has used it.
    table: Vec<(Block, u64, Option<BlockId>)>,
    defined: u32,
    fresh: Vec<Block>,
    run: Run,
    accesses: Vec<Access>,
    /// The notes on the runs to come, and those on `run` and `accesses`. Allocations and each
    /// thread's last stack hold beyond the blocks that are dropped.
    notes: PendingNotes,
    kept_notes: Annotations,
    sink: &'a mut dyn EventSink,
}

struct Opening {
    /// The instructions that have gone by before the range.
    skipped: u64,
    resident: Option<ResidentSets>,
}

impl<'a> Cutter<'a> {
    /// `window` stands in for the selection's range.
    pub fn new(
        selection: &'a Selection,
        Window { range, unit }: Window,
        metadata: &Metadata,
        sink: &'a mut dyn EventSink,
    ) -> Self {
        let is_warm = metadata.has_state() && !selection.cold && selection.reduce.is_none();
        let opening = || Opening { skipped: 0, resident: is_warm.then(ResidentSets::new) };
        Self {
            selection,
            opening: (range.start > 0).then(opening),
            origin: None,
            is_filtered: metadata.is_filtered(),
            chosen: None,
            uncounted: Counts::default(),
            range,
            position: 0,
            unit,
            processes: ProcessTable::new(metadata),
            table: Vec::new(),
            defined: 0,
            fresh: Vec::new(),
            run: Run::default(),
            accesses: Vec::new(),
            notes: PendingNotes::default(),
            kept_notes: Annotations::default(),
            sink,
        }
    }

    /// Finds the processes that have a selected thread.
    pub fn choose_processes(&mut self, trace: &dyn Trace) -> Result<()> {
        let Selection { processes, threads, .. } = self.selection;
        if self.processes.is_none() || processes.is_empty() && threads.is_empty() {
            return Ok(());
        }
        let mut chosen = BTreeSet::new();
        for event in trace.outline()? {
            if let Event::ThreadStart { task, .. } = event? {
                chosen.extend(self.wants(task).then_some(task.process));
            }
        }
        self.chosen = Some(chosen);
        Ok(())
    }

    /// Whether it must get the runs and accesses before its range.
    pub fn needs_the_start(&self) -> bool {
        self.opening.as_ref().is_some_and(|opening| opening.resident.is_some())
    }

    /// The runs and accesses to come start after so many instructions.
    pub fn start_at(&mut self, position: u64) {
        self.position = position;
        self.opening.iter_mut().for_each(|opening| opening.skipped = position);
    }

    /// Whether it takes nothing more but names.
    pub fn is_past_the_end(&self) -> bool {
        self.position > self.range.end
            || self.unit == Unit::Nanoseconds && self.position == self.range.end
    }

    /// Whether `position` counts single fetches or accesses, the current one included.
    fn counts_each(&self) -> bool {
        matches!(self.unit, Unit::Fetches | Unit::Accesses)
    }

    fn current(&self) -> u64 {
        self.position.saturating_sub(self.counts_each().into())
    }

    fn is_inside(&self) -> bool {
        self.range.contains(&self.current())
    }

    fn is_before(&self) -> bool {
        self.current() < self.range.start
    }

    fn is_chosen(&self, process: ProcessId) -> bool {
        self.chosen.as_ref().is_none_or(|chosen| chosen.contains(&process))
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
        if (self.is_before() || !matches!(event, Event::KernelAccess { .. }))
            && let Some(Opening { resident: Some(resident), .. }) = &mut self.opening
        {
            resident.event(&event);
        }
        if !matches!(event, Event::Blocks(_) | Event::Run(_))
            && let Some(rest) = self.notes.rest(0).filter(|_| !self.is_past_the_end())
        {
            self.sink.push(Event::Annotations(rest))?;
        }
        match event {
            Event::Annotations(annotations) => {
                (self.kept_notes.task, self.notes) = (annotations.task, annotations.into());
            }
            Event::Blocks(blocks) => self.table.extend(blocks.into_iter().map(|block| {
                let length: u64 = block.instructions().map(|it| u64::from(it.length)).sum();
                let end = block.start().0.wrapping_add(length);
                (block, end, None)
            })),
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
                if self.is_before()
                    && let Some(Opening { skipped, .. }) = &mut self.opening
                {
                    *skipped = skipped.saturating_add(instructions);
                }
                if self.unit == Unit::Counts {
                    self.position = self.position.saturating_add(instructions);
                }
            }
            // It ends a phase that was dropped.
            Event::Phase(_) if self.opening.is_some() => {}
            Event::Signal { task, .. }
            | Event::Phase(task)
            | Event::FileIo(FileIo { task, .. }) => {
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
            _ if self.is_past_the_end() => {}
            Event::Clock(time) => self.mark(time)?,
            // The opening tells of these pages, or else they were left out on purpose.
            Event::Resident(_) if self.needs_the_start() || self.is_before() => {}
            Event::Resident(ref found) if !self.is_chosen(found.process) => {}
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

    /// A mark is outside the digest, so it must not decide where other events stand.
    fn mark(&mut self, time: Duration) -> Result<()> {
        if self.unit == Unit::Nanoseconds {
            self.position = self.position.max(nanoseconds(time));
        }
        if self.opening.is_some() && self.position <= self.range.start {
            self.origin = Some(time);
            return Ok(());
        }
        self.sink.push(Event::Clock(time.saturating_sub(self.origin.unwrap_or_default())))
    }

    fn run(&mut self, run: &Run) -> Result<()> {
        let (wanted, mut rest) = (self.wants(run.task), run.values.as_slice());
        let mut expanded = Vec::new();
        for id in &run.blocks {
            self.take_notes(run.task)?;
            let (block, code_end, _) = self.table.get(id.0 as usize).ok_or(Flaw::MISFIT)?;
            let values = rest.split_off(..block.slots()).ok_or(Flaw::MISFIT)?;
            let instructions = block.instructions().len() as u64;
            // A block has one place on a scale that does not count its fetches.
            let (first, length) =
                (self.position, if self.counts_each() { instructions } else { 1 });
            let (end, Range { start: from, end: to }) = (first.saturating_add(length), &self.range);
            let next = if self.counts_each() { end } else { first };
            if end <= *from {
                if let Some(Opening { skipped, resident }) = &mut self.opening {
                    *skipped =
                        skipped.saturating_add(if self.is_filtered { 0 } else { instructions });
                    resident
                        .iter_mut()
                        .for_each(|it| it.block(run.task.process, block, *code_end, values));
                }
                self.position = next;
            } else if first >= *to || !wanted && first >= *from {
                self.position = next;
            } else if self.selection.kinds.is_empty() && *from <= first && end <= *to {
                if !self.accesses.is_empty() {
                    self.give_pending(run.task)?;
                }
                let (block, _, new_id) = &mut self.table[id.0 as usize];
                self.run.blocks.push(*new_id.get_or_insert_with(|| {
                    self.fresh.push(block.clone());
                    self.defined += 1;
                    BlockId(self.defined - 1)
                }));
                self.run.values.extend_from_slice(values);
                self.position = next;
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

    /// Takes those that come before the next block.
    fn take_notes(&mut self, task: Task) -> Result<()> {
        if self.notes.is_empty() || self.is_past_the_end() {
            return Ok(());
        }
        let notes: Vec<_> = self.notes.advance(1).collect();
        // Plain accesses have no places between them.
        if !notes.is_empty() && !self.accesses.is_empty() {
            self.give_pending(task)?;
        }
        let place = self.run.blocks.len() as u64;
        notes.into_iter().for_each(|(_, note)| self.kept_notes.push(place, note));
        Ok(())
    }

    fn plain(&mut self, task: Task, accesses: &[Access]) -> Result<()> {
        let wanted = self.wants(task);
        for (index, access) in accesses.iter().enumerate() {
            let is_fetch = access.kind == AccessKind::Fetch;
            let advances = self.unit == Unit::Accesses || self.unit == Unit::Fetches && is_fetch;
            self.position += u64::from(advances);
            if self.is_before()
                && let Some(Opening { skipped, resident }) = &mut self.opening
            {
                *skipped = skipped.saturating_add((is_fetch && !self.is_filtered).into());
                resident.iter_mut().for_each(|resident| resident.access(task.process, *access));
            }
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
        if !self.kept_notes.notes.is_empty() {
            let none = Annotations::new(self.kept_notes.task);
            let notes = Event::Annotations(std::mem::replace(&mut self.kept_notes, none));
            if self.run.blocks.is_empty() { self.sink.push(notes) } else { self.give(notes) }?;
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
        if let Some(Opening { skipped: instructions, resident }) = self.opening.take() {
            let gap = (instructions > 0).then_some(Event::Gap { instructions });
            let resident = resident.map(|it| it.events(|process| self.is_chosen(process)));
            let mut opening = gap.into_iter().chain(resident.into_iter().flatten());
            opening.try_for_each(|event| self.sink.push(event))?;
        }
        self.sink.push(event)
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
