//! Divides accesses into touches of single pages, in the order in which replay takes them.

use std::num::NonZeroU64;

use crate::pages::{page_of, split};
use crate::{Access, AccessKind, Error, ProcessId, Result, Task};

pub struct References {
    page_size: NonZeroU64,
    /// An access that alternates with the next.
    waiting: Option<(Task, Access)>,
}

impl References {
    pub fn new(page_size: NonZeroU64) -> Self {
        Self { page_size, waiting: None }
    }

    #[inline]
    fn give(
        &self,
        task: Task,
        accesses: &[Access],
        visit: &mut impl FnMut(ProcessId, AccessKind, u64) -> Result<()>,
    ) -> Result<()> {
        split(accesses, self.page_size, |access, _, at| visit(task.process, access.kind, at))
    }

    #[inline]
    pub fn push(
        &mut self,
        task: Task,
        access: &Access,
        visit: &mut impl FnMut(ProcessId, AccessKind, u64) -> Result<()>,
    ) -> Result<()> {
        if let Some((_, first)) = self.waiting.take_if(|waiting| waiting.0 == task) {
            return self.give(task, &[first, *access], visit);
        }
        self.finish(visit)?;
        if access.alternates {
            self.waiting = Some((task, *access));
            return Ok(());
        }
        self.give(task, &[*access], visit)
    }

    /// Gives an access whose partner never came.
    #[inline]
    pub fn finish(
        &mut self,
        visit: &mut impl FnMut(ProcessId, AccessKind, u64) -> Result<()>,
    ) -> Result<()> {
        let Some((task, access)) = self.waiting.take() else { return Ok(()) };
        self.give(task, &[access], visit)
    }
}

/// One number for each page of each process. Process 0 keeps its own page numbers, and the others
/// are told apart in the 16 high bits of an address, which programs leave all clear or all set.
pub struct PageNames {
    page_size: NonZeroU64,
    high_bits_used: bool,
    highest_process: u32,
}

impl PageNames {
    pub fn new(page_size: NonZeroU64) -> Self {
        Self { page_size, high_bits_used: false, highest_process: 0 }
    }

    #[inline]
    pub fn of(&mut self, process: ProcessId, address: u64) -> Result<u64> {
        let page = page_of(address, self.page_size);
        let start = page * self.page_size.get();
        self.high_bits_used |= !matches!(start >> 48, 0 | 0xffff);
        self.highest_process = self.highest_process.max(process.0);
        if self.highest_process == 0 {
            Ok(page)
        } else if self.high_bits_used || self.highest_process >= 1 << 15 {
            Err(Error::Refused(
                "page numbers cannot tell its processes apart; export to csv, or pick one with \
                 `pagetape slice --process`"
                    .into(),
            ))
        } else {
            Ok(page_of(start ^ u64::from(process.0) << 48, self.page_size))
        }
    }
}
