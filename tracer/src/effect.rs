//! What a system call can mean for a recording.

use pagetape_formats::AccessKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// The recording need not know of it.
    Harmless,
    /// It reads or fills I/O buffers.
    Transfers(AccessKind, Buffers),
    /// It changes a descriptor or its file, and its first four arguments and its result tell how.
    UsesDescriptor,
    /// It opens, removes or copies files, and only a look at the stopped thread tells which.
    UsesFiles,
    /// It can change an address space.
    ChangesSpace,
    /// It makes a thread or a process.
    Spawns,
    /// If it succeeds, it takes the thread out of its address space.
    LeavesSpace,
    /// It reads or sets state that the tracer borrows or follows, so it is made from the
    /// program's own code, between two stops.
    Watched,
    /// A reason to let the process go, unless its engine can bear it.
    Hazard(Hazard),
}

/// Where a call's I/O buffers are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffers {
    /// This argument is the buffer, and the next its length.
    One(usize),
    Vectors,
    Message,
    Messages,
}

/// Something that a program does, and that some engines would break or misread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    SyscallDispatch,
    ShadowStack,
    DenyWriteExecute,
    Userfaultfd,
    AsynchronousIo,
    Sealing,
    GrowingMapping,
    TaggedAddresses,
    ReadImpliesExecute,
    MovedHeap,
    Unknown,
}

impl Hazard {
    /// Whether the tracer could no longer take its changes back once the call has been made.
    pub fn is_irreversible(self) -> bool {
        matches!(self, Self::SyscallDispatch | Self::DenyWriteExecute | Self::Sealing)
    }

    pub fn cause(self) -> &'static str {
        match self {
            Self::SyscallDispatch => "it uses syscall user dispatch; try --engine step",
            Self::ShadowStack => "it uses a CET shadow stack; try --engine step",
            Self::DenyWriteExecute => {
                "PR_SET_MDWE forbids the fault engine to open its code again; try another engine"
            }
            Self::Userfaultfd => "it serves its own page faults by userfaultfd; try another engine",
            Self::AsynchronousIo => {
                "io_uring or asynchronous I/O would fail on closed pages; try another engine"
            }
            Self::Sealing => "mseal would keep its pages closed; try another engine",
            Self::GrowingMapping => "it has a MAP_GROWSDOWN mapping; try another engine",
            Self::TaggedAddresses => "it tags its addresses by linear address masking",
            Self::ReadImpliesExecute => "READ_IMPLIES_EXEC makes all its data executable",
            Self::MovedHeap => "it moves its own heap by PR_SET_MM",
            Self::Unknown => "it made a system call or a prctl that is newer than this pagetape",
        }
    }
}
