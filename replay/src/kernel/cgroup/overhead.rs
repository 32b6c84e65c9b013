//! What the kernel charges a cgroup for its own objects, in bytes. The sizes are those of Linux 6.12
//! on x86-64 with ext4. Those said to be fitted come from the programs of `benches/guest`.

pub const PAGE: u64 = 4096;
/// A kernel stack and a `task_struct`.
pub const THREAD: u64 = 24 << 10;
/// The top page table, an `mm_struct`, signal handlers and the table of descriptors.
pub const PROCESS: u64 = 16 << 10;
/// A `vm_area_struct` with its lock, and its share of the reverse map.
pub const AREA: u64 = 320;
pub const CACHE_NODE: u64 = 584;
pub const BUFFER_HEAD: u64 = 112;
/// An inode and a dentry, which reclaim can take.
pub const INODE: u64 = 1320;

/// A processor charges 64 pages at a time, so half of those are charged and unused on average.
pub const CHARGE_STOCK: u64 = 32 * PAGE;
/// Blocks of directories and inode tables that the first look-ups of a cold start read. Fitted.
pub const FIRST_METADATA: u64 = 64 * PAGE;
/// The same for each further file. Fitted.
pub const METADATA: u64 = 512;
/// What a cgroup must have beside what cannot be reclaimed, for pages under I/O, pipes and the
/// code at hand. With less it is killed, or rereads its code with next to no progress. Fitted.
pub const LEAST_ROOM_COLD: u64 = 96 * PAGE;
pub const LEAST_ROOM_WARM: u64 = 16 * PAGE;
