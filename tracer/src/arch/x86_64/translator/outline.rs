//! Finds where a block ends, where it goes, and which flags it needs.

use std::ops::Range;

use iced_x86::{Mnemonic, OpKind, RflagsBits};

use super::state::{FIXED_GUARD, MAX_INSTRUCTIONS, Mode};
use crate::arch::x86_64::decode::{Decoded, Decoder, Flow, Shape};
use crate::arch::x86_64::regs::{RSP, SYSCALL};
use crate::stacks::StackEffect;

pub const MAX_SOURCE_BYTES: usize = 512;
/// The six arithmetic flags, as the decoder library numbers them.
pub const ALL_FLAGS: u8 = 0x3f;

/// What a copy logs after its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The values of its block, or in pages mode the guards that fail.
    Values,
    /// The state from which its one instruction's values are worked out.
    Snapshot,
    /// A system call's record.
    SystemCall,
}

#[derive(Clone, Debug)]
pub struct Outline {
    pub address: u64,
    pub source_bytes: usize,
    /// It can change without a system call, so the copy compares it before each run.
    pub volatile: bool,
    pub kind: Kind,
    /// Where it goes if it takes a branch, and where it goes otherwise, if those are known.
    pub taken: Option<u64>,
    pub onward: Option<u64>,
    /// Where the call that ends it comes back.
    pub return_address: Option<u64>,
    /// What it does to the call stack, if that is followed.
    pub stack_effect: Option<StackEffect>,
    /// Its places in the translator's list.
    pub(super) instructions: Range<usize>,
    /// The flags that it reads before it sets them, and those that it sets.
    reads: u8,
    sets: u8,
}

/// The flags that an instruction reads, always sets, and may change.
pub(super) fn flag_use(decoded: &Decoded) -> [u8; 3] {
    use Mnemonic::*;
    let instruction = &decoded.instruction;
    // No program counts on the adjust flag where it is undefined, which is after every logic operation.
    let undefined = instruction.rflags_undefined() & !RflagsBits::AF;
    let may_do_nothing = decoded.is_repeated()
        || match instruction.mnemonic() {
            Shl | Sal | Shr | Sar | Rol | Ror | Rcl | Rcr => {
                instruction.op1_kind() == OpKind::Register
            }
            Shld | Shrd => true,
            _ => false,
        };
    let reads = if decoded.flow == Flow::SystemCall { u32::MAX } else { instruction.rflags_read() };
    let sets = if may_do_nothing { 0 } else { instruction.rflags_modified() & !undefined };
    [reads, sets, instruction.rflags_modified()].map(|flags| flags as u8 & ALL_FLAGS)
}

impl Outline {
    /// Appends the block's instructions to `list`, unless the first must run in place.
    pub(super) fn of(
        (address, bytes, volatile): (u64, &[u8], bool),
        mode: Mode,
        decoder: &mut Decoder,
        list: &mut Vec<Decoded>,
    ) -> Option<Self> {
        let (first, mut operands, mut reads, mut sets) = (list.len(), 0, 0, 0);
        for decoded in decoder.decode_all(address, bytes) {
            let alone = decoded.shape != Shape::Plain || decoded.flow == Flow::SystemCall;
            operands += decoded.operands().count();
            let has_no_guard_left = mode == Mode::Pages && operands > FIXED_GUARD.into();
            if !is_copyable(&decoded) || has_no_guard_left || alone && list.len() > first {
                break;
            }
            list.push(decoded);
            let [read, set, _] = flag_use(&decoded);
            (reads, sets) = (reads | read & !sets, sets | set);
            let may_rewrite_block = volatile
                && decoded.operands().any(|it| it.kind.stores() && it.place.base != Some(RSP));
            // After `popf` the trap flag may be set, and its trap must come between blocks.
            if alone
                || may_rewrite_block
                || decoded.flow != Flow::Next
                || decoded.pops_flags()
                || list.len() - first == MAX_INSTRUCTIONS
            {
                break;
            }
        }
        let last = list[first..].last()?;
        let (next, target) = (last.next_address(), last.instruction.near_branch_target());
        Some(Self {
            address,
            source_bytes: (next - address) as usize,
            volatile,
            kind: match (last.flow, last.shape) {
                (Flow::SystemCall, _) => Kind::SystemCall,
                (_, Shape::Plain) => Kind::Values,
                _ => Kind::Snapshot,
            },
            taken: (last.flow == Flow::Branch).then_some(target),
            onward: match last.flow {
                Flow::Next | Flow::Branch => Some(next),
                Flow::Jump | Flow::Call => Some(target),
                _ => None,
            },
            return_address: matches!(last.flow, Flow::Call | Flow::IndirectCall | Flow::SystemCall)
                .then_some(next),
            stack_effect: None,
            instructions: first..list.len(),
            reads: if volatile { ALL_FLAGS } else { reads },
            sets,
        })
    }

    /// The flags that are live before it, if these are `live` after it.
    pub fn live_before(&self, live: u8) -> u8 {
        self.reads | live & !self.sets
    }
}

fn is_copyable(decoded: &Decoded) -> bool {
    let fits = |displacement: u64| i32::try_from(displacement.cast_signed()).is_ok();
    !decoded.immovable
        && decoded.operands().all(|it| it.place.is_fixed() || fits(it.place.displacement))
        && (decoded.flow != Flow::SystemCall || usize::from(decoded.length()) == SYSCALL.len())
}
