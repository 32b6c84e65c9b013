//! A trace as plain accesses, one at a time.

use std::collections::{HashMap, VecDeque};
use std::iter::FusedIterator;

use pagetape_formats::{
    self as formats, AccessKind, Block, Engine, Event, Events, Metadata, ProcessId, Run, Task,
    ThreadId, VirtAddr,
};

use super::error::{Context, Result};

/// A fetch of an instruction, or an instruction's access to data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Access {
    /// The process, whose addresses these are.
    pub process: ProcessId,
    /// The thread that made it.
    pub thread: ThreadId,
    /// The address of the instruction that made it, if the trace tells.
    pub instruction: Option<VirtAddr>,
    /// What it does.
    pub kind: AccessKind,
    /// Its lowest address.
    pub address: VirtAddr,
    /// Its length in bytes, if the trace tells.
    pub size: Option<u64>,
}

impl Access {
    fn new(task: Task, instruction: Option<VirtAddr>, access: formats::Access) -> Self {
        let formats::Access { kind, address, size, .. } = access;
        let size = (size > 0).then_some(size);
        Self { process: task.process, thread: task.thread, instruction, kind, address, size }
    }
}

/// The iterator of [`Trace::accesses`](crate::Trace::accesses). It ends after its first error.
pub struct Accesses<'a> {
    name: &'a str,
    /// `None` once they have ended or failed.
    events: Option<Box<dyn Events + 'a>>,
    table: Vec<Block>,
    /// The run being expanded, and how many of its blocks and values are used up.
    run: (Run, usize, usize),
    ready: VecDeque<Access>,
    /// The fault engine sees only some of the fetches, so an access need not belong to the latest.
    sees_every_fetch: bool,
    latest_fetch: HashMap<Task, Option<VirtAddr>>,
}

impl<'a> Accesses<'a> {
    pub(super) fn new(name: &'a str, metadata: &Metadata, events: Box<dyn Events + 'a>) -> Self {
        Self {
            name,
            events: Some(events),
            table: Vec::new(),
            run: Default::default(),
            ready: VecDeque::new(),
            sees_every_fetch: metadata.engine != Engine::Fault,
            latest_fetch: HashMap::new(),
        }
    }

    /// Expands the run's next block, or else takes the next event.
    fn advance(&mut self) -> formats::Result<()> {
        let (run, blocks_used, values_used) = &mut self.run;
        let Some(id) = run.blocks.get(*blocks_used) else { return self.take_event() };
        let misfit = || formats::Error::Refused("a run does not fit the block table".into());
        let block = self.table.get(id.0 as usize).ok_or_else(misfit)?;
        let values = run.values[*values_used..].get(..block.slots()).ok_or_else(misfit)?;
        (*blocks_used, *values_used) = (*blocks_used + 1, *values_used + values.len());
        for instruction in block.instructions() {
            instruction.expand(values, |access| {
                self.ready.push_back(Access::new(run.task, Some(instruction.address), access));
            });
        }
        Ok(())
    }

    fn take_event(&mut self) -> formats::Result<()> {
        match self.events.as_mut().and_then(Iterator::next).transpose()? {
            None => self.events = None,
            Some(Event::Blocks(blocks)) => self.table.extend(blocks),
            Some(Event::Run(run)) => {
                self.latest_fetch.remove(&run.task);
                self.run = (run, 0, 0);
            }
            Some(Event::Accesses { task, accesses }) => {
                let latest = self.latest_fetch.entry(task).or_default();
                for access in accesses {
                    if access.kind == AccessKind::Fetch {
                        *latest = Some(access.address);
                    } else if !self.sees_every_fetch {
                        *latest = None;
                    }
                    self.ready.push_back(Access::new(task, *latest, access));
                }
            }
            Some(Event::Gap { .. }) => self.latest_fetch.clear(),
            Some(_) => {}
        }
        Ok(())
    }
}

impl Iterator for Accesses<'_> {
    type Item = Result<Access>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(access) = self.ready.pop_front() {
                return Some(Ok(access));
            }
            self.events.as_ref()?;
            if let Err(error) = self.advance().context(|| self.name.into()) {
                self.events = None;
                return Some(Err(error));
            }
        }
    }
}

impl FusedIterator for Accesses<'_> {}

impl std::fmt::Debug for Accesses<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Accesses").field("trace", &self.name).finish_non_exhaustive()
    }
}
