use super::AddrRange;

/// What a program may do with a mapping.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Protection {
    /// It may read.
    pub read: bool,
    /// It may write.
    pub write: bool,
    /// It may execute.
    pub execute: bool,
}

impl Protection {
    /// From `PROT_*` bits: 1 to read, 2 to write, 4 to execute.
    pub fn from_bits(bits: u8) -> Self {
        Self { read: bits & 1 != 0, write: bits & 2 != 0, execute: bits & 4 != 0 }
    }

    /// As `PROT_*` bits.
    pub fn bits(self) -> u8 {
        u8::from(self.read) | u8::from(self.write) << 1 | u8::from(self.execute) << 2
    }
}

/// A file or a piece of shared memory, numbered from 0 in order of appearance. Mappings with one
/// id show the same pages, whatever their paths say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileId(pub u32);

/// What holds a mapping's contents.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backing {
    /// Private zeroed memory.
    Anonymous,
    /// Private zeroed memory from `brk`.
    Heap,
    /// The first thread's stack, with all the room into which it may grow.
    Stack,
    /// A file.
    File {
        /// Which file.
        file: FileId,
        /// Its path when it was mapped; empty once redacted.
        path: String,
        /// The file offset of the mapping's first byte.
        offset: u64,
    },
    /// Zeroed memory that processes can share and that swap holds: `MAP_SHARED | MAP_ANONYMOUS`,
    /// System V segments and `memfd_create`.
    SharedMemory {
        /// Which piece.
        file: FileId,
        /// The offset in it of the mapping's first byte.
        offset: u64,
    },
    /// Pages that the kernel supplies, under their name, such as `[vdso]`.
    Kernel(String),
}

/// A range of addresses and what is behind it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mapping {
    /// Its addresses.
    pub range: AddrRange,
    /// What the program may do with it.
    pub protection: Protection,
    /// What holds its contents.
    pub backing: Backing,
    /// Writes reach the backing; otherwise they go to a private copy.
    pub shared: bool,
    /// `MAP_POPULATE`.
    pub populate: bool,
    /// `MAP_LOCKED`.
    pub locked: bool,
    /// The page size that `MAP_HUGETLB` asked for.
    pub huge_page_size: Option<u64>,
    /// `MAP_GROWSDOWN`.
    pub grows_down: bool,
    /// `MAP_STACK`.
    pub stack: bool,
    /// Flags that a later release stored, in their places.
    pub(crate) unknown_flags: u64,
}

impl Mapping {
    /// A private mapping with no flags.
    pub fn new(range: AddrRange, protection: Protection, backing: Backing) -> Self {
        Self {
            range,
            protection,
            backing,
            shared: false,
            populate: false,
            locked: false,
            huge_page_size: None,
            grows_down: false,
            stack: false,
            unknown_flags: 0,
        }
    }
}

/// The kinds of `madvise` that bear on paging, named as Linux names them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Advice {
    Normal,
    Random,
    Sequential,
    WillNeed,
    DontNeed,
    Free,
    Remove,
    DontFork,
    DoFork,
    WipeOnFork,
    KeepOnFork,
    HugePage,
    NoHugePage,
    Collapse,
    Cold,
    PageOut,
    PopulateRead,
    PopulateWrite,
    GuardInstall,
}

/// A change to an address space that succeeded. Ranges are whole 4 KiB pages, and may span holes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpaceChange {
    /// A new mapping, in place of whatever lay there. A growing heap maps its new part.
    Map(Mapping),
    /// `munmap`, `shmdt`, or a shrinking heap.
    Unmap(AddrRange),
    /// `mprotect`.
    Protect(AddrRange, Protection),
    /// `mremap`: the pages of `from` now start at `to`, in place of whatever else lay there, and
    /// the mapping is cut or extended to `to`'s length. An empty `from` duplicates a shared mapping.
    Remap {
        /// The old addresses.
        from: AddrRange,
        /// The new ones, which may start where the old ones did.
        to: AddrRange,
        /// `MREMAP_DONTUNMAP`: `from` stays mapped, without its pages.
        keep_source: bool,
    },
    /// `madvise`.
    Advise(AddrRange, Advice),
    /// `mlock` and `mlock2`.
    Lock {
        /// The addresses.
        range: AddrRange,
        /// Pages are locked as they are touched, not brought in at once.
        on_fault: bool,
    },
    /// `munlock`.
    Unlock(AddrRange),
    /// `mlockall`.
    LockAll {
        /// It locks the mappings that exist.
        current: bool,
        /// It locks those to come.
        future: bool,
        /// Pages are locked as they are touched, not brought in at once.
        on_fault: bool,
    },
    /// `munlockall`.
    UnlockAll,
    /// `msync` with `MS_SYNC`.
    Sync(AddrRange),
    /// `prctl(PR_SET_THP_DISABLE)`. It holds across `fork` and `exec`.
    HugePages {
        /// Whether the space may get transparent huge pages from now on.
        allowed: bool,
    },
}
