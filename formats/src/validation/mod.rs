//! Whether a recording makes sense: every access lies in a live mapping, and every thread and
//! process starts once, acts only while it lives, and ends.

mod mend;
mod space;
#[cfg(test)]
mod tests;
mod world;

use std::fmt;

pub(crate) use mend::Mending;
pub(crate) use world::World;

use crate::wire::Flaw;
use crate::{Access, Engine, Event, Metadata, ProcessId, Task, VirtAddr, Walker};

impl Metadata {
    /// Whether the trace tells of threads' lives and of mappings.
    pub(crate) fn has_state(&self) -> bool {
        self.engine != Engine::Import && self.reduction.is_none()
    }
}

/// Why an event cannot follow those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nonsense {
    NoProcess(ProcessId),
    NoThread(Task),
    ProcessAgain(ProcessId),
    ThreadAgain(Task),
    /// Its process ends or calls exec while it lives.
    ThreadRemains(Task),
    Unmapped(Task, Access),
    Flaw(Flaw),
}

impl fmt::Display for Nonsense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |task: &Task| format!("thread {} of process {}", task.thread.0, task.process.0);
        match self {
            Self::NoProcess(id) => write!(f, "process {} is named while it is not alive", id.0),
            Self::NoThread(task) => write!(f, "{} acts while it is not alive", name(task)),
            Self::ProcessAgain(id) => write!(f, "process {} starts a second time", id.0),
            Self::ThreadAgain(task) => write!(f, "{} starts a second time", name(task)),
            Self::ThreadRemains(task) => write!(f, "{} outlives its address space", name(task)),
            Self::Unmapped(task, Access { kind, address, size, .. }) => {
                let (kind, who) = (format!("{kind:?}").to_lowercase(), name(task));
                write!(f, "a {kind} of {size} bytes at {address} by {who} lies in no live mapping")
            }
            Self::Flaw(flaw) => f.write_str(flaw.0),
        }
    }
}

/// Follows a recording, event by event.
#[derive(Default)]
pub(crate) struct Checker {
    pub world: World,
    walker: Walker,
}

impl Checker {
    /// Takes the next event. One that is refused changes nothing.
    pub fn check(&mut self, event: &Event) -> Result<(), Nonsense> {
        let mut first = None;
        self.strays(event, |task, access| {
            _ = first.get_or_insert(Nonsense::Unmapped(task, access))
        })?;
        first.map_or_else(|| self.world.apply(event), Err)
    }

    /// Gives the event's accesses that lie in no mapping.
    fn strays(
        &mut self,
        event: &Event,
        mut stray: impl FnMut(Task, Access),
    ) -> Result<(), Nonsense> {
        let misfit = |_| Nonsense::Flaw(Flaw::MISFIT);
        let task = match event {
            Event::Run(run) => run.task,
            Event::Accesses { task, .. } | Event::KernelAccess { task, .. } => *task,
            _ => return self.walker.accesses(event, |_, _| {}).map_err(misfit),
        };
        let mut view = self.world.view(task)?;
        let mut check = |task, access: Access| {
            if !view.holds(access.address.0, access.last().0) {
                stray(task, access);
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
