//! Processes and threads.

/// A process, numbered from 0 in order of appearance, so that equal runs give equal events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessId(pub u32);

/// A thread, numbered from 0 in order of appearance over all processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(pub u32);

/// A thread together with its process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Task {
    /// The process.
    pub process: ProcessId,
    /// The thread.
    pub thread: ThreadId,
}

impl Task {
    /// The thread `thread` of `process`.
    pub fn new(process: ProcessId, thread: ThreadId) -> Self {
        Self { process, thread }
    }
}

/// How a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExitStatus {
    /// It exited with this code.
    Code(u8),
    /// This signal killed it.
    Signal(u8),
}

impl ExitStatus {
    /// The status as a shell gives it: the code, or 128 plus the signal.
    pub fn as_shell(self) -> u8 {
        match self {
            Self::Code(code) => code,
            Self::Signal(signal) => signal.saturating_add(128),
        }
    }
}

/// Where a process got its address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// It was launched or attached to. Its space starts empty, and `Map` changes follow.
    Root,
    /// It has a copy of this process's space.
    Fork(ProcessId),
    /// It shares this process's space until either calls exec or ends, as after `vfork`.
    SharedSpace(ProcessId),
}
