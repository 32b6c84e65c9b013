//! Makes up the events that a lost stretch of a recording must have held.

use std::collections::BTreeSet;

use super::error::ValidationError;
use super::validator::Validator;
use crate::{
    Backing, Event, EventSink, Mapping, Metadata, Origin, Protection, Result, SpaceChange, Task,
    VirtAddr,
};

const PAGE: u64 = 4096;

/// Passes events on, after whatever each needs to make sense: the start of its thread or process,
/// the end of others, or anonymous mappings for its accesses.
pub struct Repairing<'a> {
    /// Without one, every event makes sense as it is.
    validator: Option<Validator>,
    sink: &'a mut dyn EventSink,
}

impl<'a> Repairing<'a> {
    pub fn new(sink: &'a mut dyn EventSink, metadata: &Metadata) -> Self {
        Self { validator: Validator::new(metadata), sink }
    }

    /// Ends whatever is still alive.
    pub fn finish(self) -> Result<()> {
        let mut exits = self.validator.iter().flat_map(|it| it.processes.exit_events());
        exits.try_for_each(|event| self.sink.push(event))
    }

    /// Gives false for an event that nothing can mend, such as one of a thread that has ended.
    pub fn push(&mut self, event: Event) -> Result<bool> {
        while let Some(Err(error)) = self.validator.as_mut().map(|it| it.check(&event)) {
            let mended = match error {
                ValidationError::NoProcess(process) => {
                    self.push(Event::ProcessStart { process, origin: Origin::Root, pid: 0 })?
                }
                ValidationError::NoThread(task) => {
                    self.push(Event::ThreadStart { task, tid: 0 })?
                }
                ValidationError::ThreadRemains(task) => self.push(Event::ThreadExit { task })?,
                ValidationError::Unmapped(task, _) => self.map_holes(task, &event)?,
                ValidationError::ProcessAgain(_) | ValidationError::ThreadAgain(_) => false,
                ValidationError::Flaw(flaw) => return Err(flaw.into()),
            };
            if !mended {
                return Ok(false);
            }
        }
        self.sink.push(event).map(|()| true)
    }

    /// Maps the holes that the event touches. Gives false if there is none that can be mapped.
    fn map_holes(&mut self, task: Task, event: &Event) -> Result<bool> {
        let Some(validator) = &mut self.validator else { return Ok(false) };
        let (mut touched, mut mapped) = (BTreeSet::new(), false);
        validator.unmapped_accesses(event, |_, access| {
            let end = (access.last().0 | (PAGE - 1)).saturating_add(1);
            touched.insert((access.address.0 / PAGE * PAGE, end));
        })?;
        for (start, end) in touched {
            let holes: Vec<_> = validator.processes.space_of(task)?.holes(&(start..end)).collect();
            for hole in holes {
                let hole = VirtAddr(hole.start)..VirtAddr(hole.end);
                let mapping = Mapping::new(hole, Protection::from_bits(7), Backing::Anonymous);
                let map = Event::Space { process: task.process, change: SpaceChange::Map(mapping) };
                validator.check(&map)?;
                self.sink.push(map)?;
                mapped = true;
            }
        }
        Ok(mapped)
    }
}
