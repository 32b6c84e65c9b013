use std::time::Duration;

use super::{
    Access, AccessKind, AddrRange, Annotations, Block, Counts, ExitStatus, FileChange, FileId,
    FileIo, LostProcess, Module, Origin, ProcessId, Residency, Run, SpaceChange, Stacks, Task,
    UnknownEvent,
};

/// One step of a trace.
///
/// Each thread's events are in its program order. A recorded trace announces every process and
/// thread before its first event; a trace from another tool may hold nothing but `Accesses`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Appends to the block table. The first block ever defined has id 0. Only the order of blocks
    /// has meaning: a tape gives them sooner than it took them.
    Blocks(Vec<Block>),
    /// A thread executed blocks.
    Run(Run),
    /// A thread made accesses that no block describes.
    Accesses {
        /// Who made them.
        task: Task,
        /// In program order. A fetch stands for one instruction.
        accesses: Vec<Access>,
    },
    /// The kernel read or wrote the buffers of one system call.
    KernelAccess {
        /// Who made the call.
        task: Task,
        /// `Load` when the kernel read the buffers, as for `write`; `Store` when it filled them.
        kind: AccessKind,
        /// The bytes that were really moved.
        buffers: Vec<AddrRange>,
    },
    /// An address space changed.
    Space {
        /// Whose space.
        process: ProcessId,
        /// What happened to it.
        change: SpaceChange,
    },
    /// A process began. Its first `ThreadStart` follows.
    ProcessStart {
        /// The new process.
        process: ProcessId,
        /// Where its address space comes from.
        origin: Origin,
        /// Its id in the operating system.
        pid: u32,
    },
    /// A process left its address space for an empty one. `Map` changes follow.
    Exec {
        /// The process, whose other threads have ended.
        process: ProcessId,
        /// The new executable.
        path: String,
    },
    /// A process ended, after all its threads.
    ProcessExit {
        /// The process.
        process: ProcessId,
        /// `None` when it ran on after the recording.
        status: Option<ExitStatus>,
    },
    /// A thread began.
    ThreadStart {
        /// The new thread.
        task: Task,
        /// Its id in the operating system.
        tid: u32,
    },
    /// A thread ended, or the recording left it.
    ThreadExit {
        /// The thread.
        task: Task,
    },
    /// A thread entered a signal handler.
    Signal {
        /// The thread.
        task: Task,
        /// The signal's number on Linux.
        number: u8,
    },
    /// Accesses are missing here on purpose. Address-space changes never are.
    Gap {
        /// How many instructions were left out.
        instructions: u64,
    },
    /// Names for a module's addresses. They hold for the whole trace, wherever the event stands.
    Names(Module),
    /// The recording let a process go. The ends of its threads and its own end follow.
    ProcessLost(LostProcess),
    /// Counts that the accesses do not show. They follow the accesses that they cover.
    Counts(Counts),
    /// The page filter of a thread was cleared, so its next touch of any page is logged.
    Phase(Task),
    /// The wall-clock time since the recording began. It is no part of the digest.
    Clock(Duration),
    /// What memory held when a window opened. It follows the mappings that it speaks of.
    Resident(Residency),
    /// A step in the life of a file that the program opens or maps.
    File {
        /// The file, under the id that its mappings have.
        file: FileId,
        /// What happened to it.
        change: FileChange,
    },
    /// A system call read, wrote or spoke of a file's bytes. Its `KernelAccess` follows.
    FileIo(FileIo),
    /// Defines call stacks. It is no part of the digest.
    Stacks(Stacks),
    /// The stacks and allocations of the runs that come next. It is no part of the digest.
    Annotations(Annotations),
    /// An optional event that this release does not know.
    Unknown(UnknownEvent),
}
