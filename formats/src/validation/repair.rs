//! Makes up the events that a lost stretch of a recording must have held.

use std::collections::BTreeSet;

use super::{Checker, Nonsense};
use crate::{
    Backing, Error, Event, EventSink, Mapping, Origin, Protection, Result, SpaceChange, Task,
    VirtAddr,
};

const PAGE: u64 = 4096;

/// Passes events on, after whatever each needs to make sense: the start of its thread or process,
/// the end of others, or anonymous mappings for its accesses.
pub struct Mending<'a> {
    checker: Checker,
    has_state: bool,
    sink: &'a mut dyn EventSink,
}

impl<'a> Mending<'a> {
    /// Without `has_state`, every event makes sense as it is.
    pub fn new(sink: &'a mut dyn EventSink, has_state: bool) -> Self {
        Self { checker: Checker::default(), has_state, sink }
    }

    /// Ends whatever is still alive.
    pub fn finish(self) -> Result<()> {
        self.checker.world.farewells().into_iter().try_for_each(|event| self.sink.push(event))
    }

    /// Gives false for an event that nothing can mend, such as one of a thread that has ended.
    pub fn push(&mut self, event: Event) -> Result<bool> {
        while self.has_state
            && let Err(nonsense) = self.checker.check(&event)
        {
            let mended = match nonsense {
                Nonsense::NoProcess(process) => {
                    self.push(Event::ProcessStart { process, origin: Origin::Root, pid: 0 })?
                }
                Nonsense::NoThread(task) => self.push(Event::ThreadStart { task, tid: 0 })?,
                Nonsense::ThreadRemains(task) => self.push(Event::ThreadExit { task })?,
                Nonsense::Unmapped(task, _) => self.map_strays(task, &event)?,
                Nonsense::ProcessAgain(_) | Nonsense::ThreadAgain(_) => false,
                Nonsense::Flaw(flaw) => return Err(flaw.into()),
            };
            if !mended {
                return Ok(false);
            }
        }
        self.sink.push(event).map(|()| true)
    }

    /// Maps the holes that the event touches. Gives false if there is none that can be mapped.
    fn map_strays(&mut self, task: Task, event: &Event) -> Result<bool> {
        let refused = |nonsense: Nonsense| Error::Refused(nonsense.to_string());
        let mut strays = BTreeSet::new();
        let listed = self.checker.strays(event, |_, access| {
            let end = (access.last().0 | (PAGE - 1)).saturating_add(1);
            strays.insert((access.address.0 / PAGE * PAGE, end));
        });
        listed.map_err(refused)?;
        let mut mapped = false;
        for (mut start, end) in strays {
            while start < end {
                let space = self.checker.world.view(task).map_err(refused)?.space;
                if let Some((_, past)) = space.stretch_at(start) {
                    start = past;
                    continue;
                }
                let hole =
                    VirtAddr(start)..VirtAddr(space.next_start(start).unwrap_or(end).min(end));
                let mapping = Mapping::new(hole, Protection::from_bits(7), Backing::Anonymous);
                let change = SpaceChange::Map(mapping);
                mapped |= self.push(Event::Space { process: task.process, change })?;
            }
        }
        Ok(mapped)
    }
}
