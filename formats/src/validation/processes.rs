//! The processes, threads and address spaces that are alive at a place in a trace.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::error::ValidationError;
use crate::address_space::{AddressSpace, Area, SpaceTable};
use crate::wire::require;
use crate::{
    Advice, Annotations, Counts, Event, FileIo, LostProcess, Metadata, Origin, ProcessId,
    Residency, SpaceChange, Task, ThreadId, limits,
};

type Result<T> = std::result::Result<T, ValidationError>;

#[derive(Default)]
pub struct ProcessTable {
    threads: BTreeMap<ProcessId, BTreeSet<ThreadId>>,
    spaces: SpaceTable<AddressSpace<()>>,
    /// In all the live spaces.
    areas: usize,
    known_processes: HashSet<ProcessId>,
    known_threads: HashSet<ThreadId>,
    /// A repaired tape may have lost a `MADV_DOFORK`, or the mapping that a remap moves.
    is_repaired: bool,
}

impl ProcessTable {
    /// `None` for a trace that tells of no mappings and no threads' lives.
    pub fn new(metadata: &Metadata) -> Option<Self> {
        let is_repaired = metadata.edits.iter().any(|edit| edit.starts_with("repaired"));
        metadata.has_state().then(|| Self { is_repaired, ..Self::default() })
    }

    fn threads_of(&mut self, id: ProcessId) -> Result<&mut BTreeSet<ThreadId>> {
        self.threads.get_mut(&id).ok_or(ValidationError::NoProcess(id))
    }

    /// The address space of a live thread.
    pub fn space_of(&mut self, task: Task) -> Result<&AddressSpace<()>> {
        if !self.threads.get(&task.process).is_some_and(|threads| threads.contains(&task.thread)) {
            return Err(ValidationError::NoThread(task));
        }
        Ok(self.spaces.get_or_default(task.process))
    }

    /// Refuses a process that has more than `most_threads` left.
    fn leave_space(&mut self, id: ProcessId, most_threads: usize) -> Result<()> {
        if let Some(&thread) = self.threads_of(id)?.iter().nth(most_threads) {
            return Err(ValidationError::ThreadRemains(Task::new(id, thread)));
        }
        self.areas -= self.spaces.leave(id).map_or(0, |space| space.len());
        Ok(())
    }

    /// Only what decides whether an address is mapped is followed, so that neighbours merge.
    fn change_space(&mut self, process: ProcessId, change: &SpaceChange) {
        let space = self.spaces.get_or_default(process);
        self.areas -= space.len();
        match change {
            SpaceChange::Map(new) => {
                space.insert(new.range.start.0..new.range.end.0, Area::default());
            }
            SpaceChange::Remap { to, .. } if self.is_repaired => {
                space.apply(change, |_, _| ());
                space.insert(to.start.0..to.end.0, Area::default());
            }
            SpaceChange::Advise(..) if self.is_repaired => {}
            SpaceChange::Unmap(_)
            | SpaceChange::Remap { .. }
            | SpaceChange::Advise(_, Advice::DontFork | Advice::DoFork) => {
                space.apply(change, |_, _| ());
            }
            _ => {}
        }
        self.areas += space.len();
    }

    /// Takes the next event, without a look at its accesses.
    pub fn apply(&mut self, event: &Event) -> Result<()> {
        match *event {
            Event::ProcessStart { process, origin, .. } => {
                if self.known_processes.contains(&process) {
                    return Err(ValidationError::ProcessAgain(process));
                }
                if let Origin::Fork(parent) | Origin::SharedSpace(parent) = origin {
                    self.threads_of(parent)?;
                }
                self.spaces.start(process, origin, |parent| {
                    let child = parent.fork();
                    self.areas += child.len();
                    child
                });
                self.known_processes.insert(process);
                self.threads.insert(process, BTreeSet::new());
            }
            Event::Exec { process, .. } => self.leave_space(process, 1)?,
            Event::ProcessExit { process, .. } => {
                self.leave_space(process, 0)?;
                self.threads.remove(&process);
            }
            Event::ThreadStart { task, .. } => {
                if self.known_threads.contains(&task.thread) {
                    return Err(ValidationError::ThreadAgain(task));
                }
                self.threads_of(task.process)?.insert(task.thread);
                self.known_threads.insert(task.thread);
            }
            Event::ThreadExit { task } => {
                self.space_of(task)?;
                self.threads_of(task.process)?.remove(&task.thread);
            }
            Event::Signal { task, .. }
            | Event::Counts(Counts { task, .. })
            | Event::FileIo(FileIo { task, .. })
            | Event::Annotations(Annotations { task, .. })
            | Event::Phase(task) => {
                self.space_of(task)?;
            }
            Event::ProcessLost(LostProcess { process, .. })
                if !self.known_processes.contains(&process) =>
            {
                return Err(ValidationError::NoProcess(process));
            }
            Event::Resident(Residency { process, .. }) => _ = self.threads_of(process)?,
            Event::Space { process, ref change } => {
                self.threads_of(process)?;
                self.change_space(process, change);
            }
            _ => {}
        }
        let fits = self.areas <= limits::MAPPED_STRETCHES
            && self.known_processes.len().max(self.known_threads.len()) <= limits::TASKS;
        require(fits, "there are more mappings or threads than the limit")
            .map_err(ValidationError::Flaw)
    }

    /// The events that end every thread and process that is alive.
    pub fn exit_events(&self) -> Vec<Event> {
        let mut events = Vec::new();
        for (&process, threads) in &self.threads {
            let exit = |&thread| Event::ThreadExit { task: Task::new(process, thread) };
            events.extend(threads.iter().map(exit));
            events.push(Event::ProcessExit { process, status: None });
        }
        events
    }
}
