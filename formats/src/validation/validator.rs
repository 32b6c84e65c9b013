//! Holds accesses against the mappings.

use super::error::ValidationError;
use super::mapped::MappedPages;
use super::processes::ProcessTable;
use super::runs::RunChecker;
use crate::wire::Flaw;
use crate::{Access, Event, Metadata, ProcessId, SpaceChange, Task, VirtAddr, Walker};

/// Follows a recording, event by event.
pub struct Validator {
    pub processes: ProcessTable,
    walker: Walker,
    runs: RunChecker,
    cache: MappedPages,
    /// Whose pages those are, while none has been unmapped.
    cached: Option<ProcessId>,
}

impl Validator {
    /// `None` for a trace that tells of no mappings and no threads' lives.
    pub fn new(metadata: &Metadata) -> Option<Self> {
        let (processes, (walker, runs)) = (ProcessTable::new(metadata)?, Default::default());
        Some(Self { processes, walker, runs, cache: MappedPages::new(), cached: None })
    }

    /// Takes the next event. One that is refused changes nothing.
    pub fn check(&mut self, event: &Event) -> Result<(), ValidationError> {
        let mut first = None;
        self.unmapped_accesses(event, |task, access| {
            _ = first.get_or_insert(ValidationError::Unmapped(task, access))
        })?;
        if let Event::Exec { .. }
        | Event::Space { change: SpaceChange::Unmap(_) | SpaceChange::Remap { .. }, .. } = event
        {
            self.cached = None;
        }
        first.map_or_else(|| self.processes.apply(event), Err)
    }

    /// Gives the event's accesses that lie in no mapping.
    pub fn unmapped_accesses(
        &mut self,
        event: &Event,
        mut visit: impl FnMut(Task, Access),
    ) -> Result<(), ValidationError> {
        let misfit = |_| ValidationError::Flaw(Flaw::MISFIT);
        let task = match event {
            Event::Run(run) => run.task,
            Event::Accesses { task, .. } | Event::KernelAccess { task, .. } => *task,
            Event::Blocks(blocks) => {
                let defined = blocks.iter().try_for_each(|block| self.runs.define(block));
                defined.map_err(ValidationError::Flaw)?;
                return self.walker.accesses(event, |_, _| {}).map_err(misfit);
            }
            _ => return Ok(()),
        };
        let (space, cache) = (self.processes.space_of(task)?, &mut self.cache);
        if self.cached.replace(task.process) != Some(task.process) {
            cache.forget();
        }
        if let Event::Run(run) = event
            && self.runs.passes(run, self.walker.blocks(), space, cache)
        {
            return Ok(());
        }
        let mut check = |task, access: Access| {
            if !cache.holds(space, access.address.0, access.last().0) {
                visit(task, access);
            }
        };
        if let Event::KernelAccess { kind, buffers, .. } = event {
            for buffer in buffers.iter().filter(|buffer| !buffer.is_empty()) {
                let (VirtAddr(start), VirtAddr(end)) = (buffer.start, buffer.end);
                check(task, Access::new(*kind, buffer.start, end - start));
            }
        }
        self.walker.accesses(event, check).map_err(misfit)
    }
}
