//! Holds accesses against the mappings.

use super::error::ValidationError;
use super::processes::ProcessTable;
use crate::address_space::AddressSpace;
use crate::wire::Flaw;
use crate::{Access, Event, Metadata, ProcessId, SpaceChange, Task, VirtAddr, Walker};

const PAGE: u64 = 4096;
const CACHED_PAGES: usize = 1024;

/// Follows a recording, event by event.
pub struct Validator {
    pub processes: ProcessTable,
    walker: Walker,
    cache: MappedPages,
}

/// Pages of one process that were lately found to be mapped, each with the epoch in which that held.
struct MappedPages {
    pages: Box<[(u64, u64); CACHED_PAGES]>,
    epoch: u64,
    process: Option<ProcessId>,
}

impl MappedPages {
    /// Whether all bytes from `first` to `last` are mapped.
    #[inline]
    fn holds(&mut self, space: &AddressSpace<()>, first: u64, last: u64) -> bool {
        let page = first / PAGE;
        let known = &mut self.pages[(page ^ page >> 10) as usize % CACHED_PAGES];
        if *known == (page, self.epoch) && last / PAGE == page {
            return true;
        }
        let Some((area, _)) = space.find(first) else { return false };
        if area.start <= page * PAGE && (first | (PAGE - 1)) < area.end {
            *known = (page, self.epoch);
        }
        last < area.end || last < u64::MAX && space.covers(area.end..last + 1)
    }
}

impl Validator {
    /// `None` for a trace that tells of no mappings and no threads' lives.
    pub fn new(metadata: &Metadata) -> Option<Self> {
        let cache = MappedPages { pages: Box::new([(0, 0); _]), epoch: 0, process: None };
        Some(Self { processes: ProcessTable::new(metadata)?, walker: Walker::default(), cache })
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
            self.cache.process = None;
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
            _ => return self.walker.accesses(event, |_, _| {}).map_err(misfit),
        };
        let (space, cache) = (self.processes.space_of(task)?, &mut self.cache);
        if cache.process.replace(task.process) != Some(task.process) {
            cache.epoch += 1;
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
