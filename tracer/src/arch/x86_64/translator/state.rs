//! The memory that translated code works with: a thread's slot, and its process's lookup table.

use crate::arch::x86_64::regs::Gpr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Every block logs its id and its values.
    Exact,
    /// Operands are checked against the page filter, and only what it lacks is logged.
    Pages,
}

/// A word of a thread's state. Places in the log are distances from the slot's start.
#[derive(Clone, Copy, Debug)]
pub enum State {
    /// The end of the last whole record that the tracer may read.
    Cursor,
    /// In pages mode, where the next record goes. Those of calls and returns wait past the cursor.
    Tail,
    /// Where the return address lies of a call that stores its result, or 0, and where it stores.
    StoringFrame,
    StoringAddress,
    /// A poll calls for service once R11 has reached this.
    Limit,
    /// The packed counts, while R11 holds something else.
    Counter,
    /// The arithmetic flags, as `lahf` and `seto` give them.
    Flags,
    /// Where in the cache the request lies that is being served.
    Request,
    Resume,
    /// The first byte that a guard has checked.
    Address,
    FsBase,
    /// Where the half of the log that is in use counts as full.
    LogLimit,
    HalfBytes,
    /// Where each half starts.
    HalfStart(u8),
    /// Where a half ended when it was handed over, or 0 once it has been read.
    HalfEnd(u8),
    /// How many polls may be served before the thread stops.
    Polls,
    /// The pages of this phase, and how many it may have.
    Pages,
    PageCapacity,
    /// The offset of the last entry in the set of pages.
    SetMask,
    /// Not zero if the phase must end.
    MustClear,
    /// Polls served in this phase.
    PhaseAge,
    /// Where the lookup table lies.
    Table,
    /// 1 if the thread may make harmless system calls without a stop.
    FastCalls,
    /// The end of the instruction whose system call is being made, its fragment and its number.
    CallEnd,
    CallSite,
    CallNumber,
    /// Not zero while the thread is in a system call.
    InKernel,
    /// Why the thread stopped: [`MISSED_LOOKUP`], [`LOG_IS_FULL`], or 0.
    StopReason,
    /// The program's signal mask while the doorbell rings, and where that word lies.
    SignalMask,
    SignalMaskAddress,
    /// The program's own value of a register.
    Home(Gpr),
    /// What a register held when the service routine was entered.
    Frame(Gpr),
}

impl State {
    pub const fn offset(self) -> usize {
        8 * match self {
            Self::Cursor => 0,
            Self::InKernel => 1,
            Self::HalfEnd(half) => 2 + half as usize,
            Self::MustClear => 4,
            // The tracer reads the words above while the thread runs, so the rest have other lines.
            Self::Limit => 8,
            Self::Counter => 9,
            Self::Flags => 10,
            Self::Request => 11,
            Self::Resume => 12,
            Self::Address => 13,
            Self::FsBase => 14,
            Self::LogLimit => 15,
            Self::HalfBytes => 16,
            Self::HalfStart(half) => 17 + half as usize,
            Self::Polls => 19,
            Self::Pages => 20,
            Self::PageCapacity => 21,
            Self::SetMask => 22,
            Self::PhaseAge => 23,
            Self::Table => 24,
            Self::FastCalls => 25,
            Self::CallEnd => 26,
            Self::CallSite => 27,
            Self::CallNumber => 28,
            Self::StopReason => 29,
            Self::SignalMask => 30,
            Self::SignalMaskAddress => 31,
            Self::Home(register) => 32 + register as usize,
            Self::Frame(register) => 48 + register as usize,
            Self::Tail => 64,
            Self::StoringFrame => 65,
            Self::StoringAddress => 66,
        }
    }
}

pub const MISSED_LOOKUP: u64 = 1;
pub const LOG_IS_FULL: u64 = 2;
pub const STATE_BYTES: usize = 4096;

/// In pages mode the state is followed by the pages that may be read and those that may be written,
/// each in a direct-mapped table, and then by a hashed set of them all. An entry of the set is a
/// page's address, plus 2, plus 1 if it has been written.
pub const READ_TABLE: usize = STATE_BYTES;
pub const WRITE_TABLE: usize = READ_TABLE + PAGE_TABLE_BYTES;
pub const PAGE_SET: usize = WRITE_TABLE + PAGE_TABLE_BYTES;
const PAGE_TABLE_BYTES: usize = 64 << 10;
pub(super) const PAGE_TABLE_MASK: u32 = PAGE_TABLE_BYTES as u32 - 8;
/// A table's entry that no address matches.
pub const NO_PAGE: u64 = 1 << 63;

/// Where in each table the page of `address` belongs.
pub fn page_entry(address: u64) -> usize {
    (address >> 9) as usize & PAGE_TABLE_MASK as usize
}

/// The lookup table has a landing pad for each value of a target's low 16 bits, then for each the
/// first node of a chain, then the nodes: a target, its pad's offset and the next node's number.
pub const LOOKUP_BUCKETS: usize = 1 << 16;
pub const LOOKUP_ALIGNMENT: u64 = 8 * LOOKUP_BUCKETS as u64;
pub const LOOKUP_CHAINS: usize = 8 * LOOKUP_BUCKETS;
pub const LOOKUP_NODES: usize = LOOKUP_CHAINS + 4 * LOOKUP_BUCKETS;
pub const NODE_BYTES: usize = 16;

/// A record starts with its fragment's id, whose top byte is the number of words that follow. The
/// reader then finds the next record without waiting for a lookup.
pub const ID_BYTES: usize = 4;
pub const MAX_FRAGMENTS: usize = 1 << 24;
/// A system call's record: its number, first two arguments, and result.
pub const CALL_RECORD_WORDS: usize = 6;

/// In a top byte with this bit, the rest tells which guard of the fragment failed. The counter and
/// the guard's address follow.
pub const GUARD_RECORD: u8 = 0x80;
pub const GUARD_RECORD_BYTES: usize = ID_BYTES + 16;
/// The filter was cleared just before.
pub const NEW_PHASE: u8 = 0x40;
/// Lower numbers are slots of the block.
pub const FIXED_GUARD: u8 = 62;
pub const FETCH_GUARD: u8 = 63;

/// Code polls on every jump that goes back or leaves its stretch of this many bytes.
pub(super) const POLL_BYTES: u64 = 1024;
pub const MAX_INSTRUCTIONS: usize = 96;
pub const INSTRUCTIONS_BETWEEN_POLLS: u64 = POLL_BYTES + 2 * MAX_INSTRUCTIONS as u64;
/// More than the code between two polls logs.
pub const LOG_SLACK_BYTES: usize = 48 << 10;
/// In pages mode a poll is served this often, so that no field of the counter overflows.
pub const INSTRUCTIONS_PER_SERVICE: u64 = 1 << 14;

/// The counter's increase for instructions, loads, stores, and references beyond one fetch for each
/// instruction.
pub fn pack_counts([instructions, loads, stores, references]: [u64; 4]) -> u64 {
    instructions << 48 | loads << 32 | stores << 16 | references
}

/// Instructions, loads, stores, and all references.
pub fn unpack_counts(increase: u64) -> [u64; 4] {
    let [instructions, loads, stores, more] = [48, 32, 16, 0].map(|at| increase >> at & 0xffff);
    [instructions, loads, stores, instructions + more]
}
