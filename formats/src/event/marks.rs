//! What a recording says beside its accesses.

use super::{AddrRange, ProcessId, Task};

/// A process that the recording let go. It ran on natively, so its later accesses are missing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostProcess {
    /// The process.
    pub process: ProcessId,
    /// Why it could not be followed; empty once redacted.
    pub cause: String,
}

impl LostProcess {
    /// A loss from its parts.
    pub fn new(process: ProcessId, cause: impl Into<String>) -> Self {
        Self { process, cause: cause.into() }
    }
}

/// What a thread executed since its previous counts.
///
/// In a [filtered](crate::Metadata::is_filtered) trace these are the true counts, the logged
/// touches included. In any other they add to what its accesses show: a slice that drops fetches
/// keeps their number here.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// The thread.
    pub task: Task,
    /// Instructions.
    pub instructions: u64,
    /// Accesses that read data. A read-modify-write counts here and as a store.
    pub loads: u64,
    /// Accesses that write data.
    pub stores: u64,
    /// Touches of 4 KiB pages, fetches included.
    pub references: u64,
}

impl Counts {
    /// So many instructions, with the other counts at 0.
    pub fn new(task: Task, instructions: u64) -> Self {
        Self { task, instructions, ..Self::default() }
    }
}

/// Where a page's contents are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PageState {
    /// Private data, in memory.
    Private,
    /// Private data, in swap.
    Swapped,
    /// A page of a file or of shared memory, in memory and mapped by this process.
    Shared,
}

/// Pages of a process that already held something when a window opened.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Residency {
    /// The process.
    pub process: ProcessId,
    /// The state of all these pages.
    pub state: PageState,
    /// Whole pages. No range may be longer than [`RANGE_BYTES`](crate::limits::RANGE_BYTES).
    pub ranges: Vec<AddrRange>,
}

impl Residency {
    /// A residency from its parts.
    pub fn new(process: ProcessId, state: PageState, ranges: Vec<AddrRange>) -> Self {
        Self { process, state, ranges }
    }
}

/// An optional event that a later release wrote. It can be ignored, or copied to another tape.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownEvent {
    pub(crate) code: u64,
    pub(crate) flags: u64,
    /// The thread with which its fields start, if its flags say that they do.
    pub(crate) task: Option<Task>,
    pub(crate) fields: Vec<u8>,
}

impl UnknownEvent {
    /// A reader that does not know its code must refuse the tape.
    pub(crate) const REQUIRED: u64 = 1;
    pub(crate) const OUTSIDE_DIGEST: u64 = 2;
    /// It holds for the rest of the trace, so a slice that starts later keeps it.
    pub(crate) const STATE: u64 = 4;
    /// Its fields start with a task.
    pub(crate) const OF_TASK: u64 = 8;

    /// Its code in the tape format.
    pub fn code(&self) -> u64 {
        self.code
    }

    pub(crate) fn has(&self, flag: u64) -> bool {
        self.flags & flag != 0
    }
}
