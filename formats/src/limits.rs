//! How large the parts of a trace may be. Each limit is far above real use, and input past one is
//! refused before memory or time is spent on it.

/// Bytes in one range that a program or the kernel touches at once: 64 GiB, or 2²⁴ pages of 4 KiB.
pub const RANGE_BYTES: u64 = 1 << 36;
/// Bytes in an operand of fixed size.
pub const OPERAND_BYTES: u32 = 1 << 16;
/// Bytes in a name, a path or a build id.
pub const NAME_BYTES: usize = 1 << 20;
/// Symbols or segments in a module, or buffers in a system call.
pub const LIST_ITEMS: usize = 1 << 21;
/// Blocks in a trace.
pub const BLOCKS: usize = 1 << 24;
/// Slots in all the blocks of a trace.
pub const SLOTS: usize = 1 << 26;
/// Bytes in a record of a tape as it is stored, and again in all its streams once expanded.
pub const RECORD_BYTES: usize = 1 << 27;
/// Bytes in a tape's metadata or trailer, or in a bundle's manifest.
pub const DESCRIPTION_BYTES: usize = 1 << 23;
/// Executed blocks, values and accesses in a chunk, together.
pub const CHUNK_WORDS: usize = 1 << 24;
/// Other events in a chunk.
pub const CHUNK_EVENTS: usize = 1 << 20;
/// Tapes in a bundle.
pub const MEMBERS: usize = 4096;
/// Aligned stretches of 64 pages in which a trace touches anything.
pub const TOUCHED_STRETCHES: usize = 14_000_000;
/// Separate mapped stretches in all the address spaces that are alive at once.
pub const MAPPED_STRETCHES: usize = 1 << 23;
/// Threads in a trace, and likewise processes.
pub const TASKS: usize = 1 << 22;
/// Call stacks in a trace, the empty one included.
pub const STACKS: usize = 1 << 24;
