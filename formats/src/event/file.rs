//! What a program does with files, apart from mapping them.

use std::ops::Range;

use super::{FileId, Task};

/// One opening of a file, numbered from 0. Descriptors that `dup` or `fork` made share it, along
/// with its position and the state of its read-ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileHandle(pub u32);

/// Where a file's contents live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileKind {
    /// On a device, behind the page cache.
    Disk,
    /// In memory or in swap: tmpfs and `memfd_create`.
    Memory,
    /// A directory on a device.
    Directory,
}

/// A step in a file's life.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileChange {
    /// The recording met the file. This precedes its other events and its first mapping.
    Found {
        /// Where its contents live.
        kind: FileKind,
        /// In bytes.
        size: u64,
        /// Empty once redacted.
        path: String,
    },
    /// It was opened.
    Open(FileHandle),
    /// The last descriptor of an opening was closed.
    Close(FileHandle),
    /// It has this size now, by `truncate`, `O_TRUNC` or the work of an unrecorded process.
    Resize(u64),
    /// `fallocate` gave these bytes room.
    Allocate(Range<u64>),
    /// `fallocate` made these bytes a hole.
    PunchHole(Range<u64>),
    /// It lost its last name, or never had one. It lives while it is open or mapped.
    Unlink,
}

/// What a system call did with some bytes of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileOperation {
    /// Read them through the page cache.
    Read,
    /// Wrote them through the page cache.
    Write,
    /// Read them with `O_DIRECT`.
    ReadDirect,
    /// Wrote them with `O_DIRECT`.
    WriteDirect,
    /// `fsync` and its kin, or a write with `O_SYNC`.
    Sync,
    /// `POSIX_FADV_NORMAL`.
    AdviseNormal,
    /// `POSIX_FADV_RANDOM`.
    AdviseRandom,
    /// `POSIX_FADV_SEQUENTIAL`.
    AdviseSequential,
    /// `POSIX_FADV_WILLNEED` or `readahead`.
    AdviseWillNeed,
    /// `POSIX_FADV_DONTNEED`.
    AdviseDontNeed,
    /// `POSIX_FADV_NOREUSE`.
    AdviseNoReuse,
}

/// A system call's use of a file. A call that copies between files gives one for each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileIo {
    /// Who made the call.
    pub task: Task,
    /// The file.
    pub file: FileId,
    /// The opening through which it went.
    pub handle: FileHandle,
    /// What it did.
    pub operation: FileOperation,
    /// Offsets in the file: the bytes that were moved, or that the call spoke of. "To the end of
    /// the file" ends at `u64::MAX`.
    pub bytes: Range<u64>,
}

impl FileIo {
    /// A use from its parts.
    pub fn new(
        task: Task,
        file: FileId,
        handle: FileHandle,
        operation: FileOperation,
        bytes: Range<u64>,
    ) -> Self {
        Self { task, file, handle, operation, bytes }
    }

    /// How many bytes it read or wrote.
    pub fn moved(&self) -> u64 {
        use FileOperation::{Read, ReadDirect, Write, WriteDirect};
        match self.operation {
            Read | Write | ReadDirect | WriteDirect => {
                self.bytes.end.saturating_sub(self.bytes.start)
            }
            _ => 0,
        }
    }
}
