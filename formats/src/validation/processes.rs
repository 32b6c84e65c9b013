//! The processes, threads and address spaces that are alive at a place in a trace.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::Nonsense;
use super::space::{Recent, Space, View};
use crate::wire::require;
use crate::{Event, Origin, ProcessId, SpaceChange, Task, ThreadId, limits};

struct Process {
    space: u64,
    threads: BTreeSet<ThreadId>,
}

#[derive(Default)]
pub struct World {
    processes: BTreeMap<ProcessId, Process>,
    /// Each space, and how many processes use it.
    spaces: HashMap<u64, (Space, usize)>,
    spaces_made: u64,
    stretches: usize,
    known_processes: HashSet<ProcessId>,
    known_threads: HashSet<ThreadId>,
    recent: Recent,
    /// The space that `recent` speaks of.
    viewed: u64,
}

impl World {
    fn process(&mut self, id: ProcessId) -> Result<&mut Process, Nonsense> {
        self.processes.get_mut(&id).ok_or(Nonsense::NoProcess(id))
    }

    fn process_of(&mut self, task: Task) -> Result<&mut Process, Nonsense> {
        let process = self.processes.get_mut(&task.process);
        process
            .filter(|process| process.threads.contains(&task.thread))
            .ok_or(Nonsense::NoThread(task))
    }

    /// The address space of a live thread.
    pub(super) fn view(&mut self, task: Task) -> Result<View<'_>, Nonsense> {
        let space = self.process_of(task)?.space;
        if std::mem::replace(&mut self.viewed, space) != space {
            self.recent.forget();
        }
        Ok(View { space: &self.spaces[&space].0, recent: &mut self.recent })
    }

    fn make_space(&mut self, space: Space) -> u64 {
        self.spaces_made += 1;
        self.stretches += space.stretches();
        self.spaces.insert(self.spaces_made, (space, 1));
        self.spaces_made
    }

    fn leave_space(&mut self, id: u64) {
        match self.spaces.remove(&id) {
            Some((space, users @ 2..)) => _ = self.spaces.insert(id, (space, users - 1)),
            Some((space, _)) => self.stretches -= space.stretches(),
            None => {}
        }
    }

    /// Refuses a process that has more than `most` threads.
    fn at_most(&mut self, most: usize, id: ProcessId) -> Result<&mut Process, Nonsense> {
        let process = self.process(id)?;
        match process.threads.last() {
            Some(&last) if process.threads.len() > most => {
                Err(Nonsense::ThreadRemains(Task::new(id, last)))
            }
            _ => Ok(process),
        }
    }

    /// Takes the next event, without a look at its accesses.
    pub fn apply(&mut self, event: &Event) -> Result<(), Nonsense> {
        match *event {
            Event::ProcessStart { process, origin, .. } => {
                if self.known_processes.contains(&process) {
                    return Err(Nonsense::ProcessAgain(process));
                }
                let space = match origin {
                    Origin::Root => self.make_space(Space::default()),
                    Origin::Fork(parent) => {
                        let space = self.process(parent)?.space;
                        self.make_space(self.spaces[&space].0.clone())
                    }
                    Origin::SharedSpace(parent) => {
                        let space = self.process(parent)?.space;
                        self.spaces.entry(space).or_default().1 += 1;
                        space
                    }
                };
                self.known_processes.insert(process);
                self.processes.insert(process, Process { space, threads: BTreeSet::new() });
            }
            Event::Exec { process, .. } => {
                let old = self.at_most(1, process)?.space;
                self.leave_space(old);
                self.process(process)?.space = self.make_space(Space::default());
            }
            Event::ProcessExit { process, .. } => {
                let space = self.at_most(0, process)?.space;
                self.leave_space(space);
                self.processes.remove(&process);
            }
            Event::ThreadStart { task, .. } => {
                if self.known_threads.contains(&task.thread) {
                    return Err(Nonsense::ThreadAgain(task));
                }
                self.process(task.process)?.threads.insert(task.thread);
                self.known_threads.insert(task.thread);
            }
            Event::ThreadExit { task } => _ = self.process_of(task)?.threads.remove(&task.thread),
            Event::Signal { task, .. } => _ = self.process_of(task)?,
            Event::Space { process, ref change } => {
                let space = self.process(process)?.space;
                let space = &mut self.spaces.entry(space).or_default().0;
                self.stretches -= space.stretches();
                space.apply(change);
                self.stretches += space.stretches();
                if matches!(change, SpaceChange::Unmap(_) | SpaceChange::Remap { .. }) {
                    self.recent.forget();
                }
            }
            _ => {}
        }
        let fits = self.stretches <= limits::MAPPED_STRETCHES
            && self.known_processes.len().max(self.known_threads.len()) <= limits::TASKS;
        require(fits, "there are more mappings or threads than the limit").map_err(Nonsense::Flaw)
    }

    /// The events that end every thread and process that is alive.
    pub fn farewells(&self) -> Vec<Event> {
        let mut events = Vec::new();
        for (&process, Process { threads, .. }) in &self.processes {
            let exit = |&thread| Event::ThreadExit { task: Task::new(process, thread) };
            events.extend(threads.iter().map(exit));
            events.push(Event::ProcessExit { process, status: None });
        }
        events
    }
}
