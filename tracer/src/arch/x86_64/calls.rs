//! What instructions do to the call stack, and how functions take and give values.

use iced_x86::{Mnemonic, OpKind, Register};

use super::decode::{Decoded, Flow};
use super::regs::{Gpr, RAX, RCX, RDI, RDX, RSI, RSP, Regs};
use crate::stacks::{Ending, Signature, StackEffect};

/// The encoding of `ret`.
pub const RETURN: [u8; 1] = [0xc3];
pub(super) const ARGUMENTS: [Gpr; Signature::MOST_ARGUMENTS] = [RDI, RSI, RDX, RCX];

/// Whether it gives the stack pointer a value that does not follow from the frame's own registers.
fn loads_pointer(decoded: &Decoded) -> bool {
    let instruction = &decoded.instruction;
    let register =
        |at| (instruction.op_kind(at) == OpKind::Register).then(|| instruction.op_register(at));
    let is_of_frame = |register| matches!(register, Register::RSP | Register::RBP);
    decoded.written >> RSP & 1 != 0
        && match instruction.mnemonic() {
            Mnemonic::Mov => !register(1).is_some_and(is_of_frame),
            Mnemonic::Lea => !is_of_frame(instruction.memory_base()),
            Mnemonic::Pop => register(0) == Some(Register::RSP),
            mnemonic => mnemonic == Mnemonic::Xchg,
        }
}

/// Of instructions that run one after another, if they have any.
pub fn stack_effect(instructions: &[Decoded]) -> Option<StackEffect> {
    let (last, loads_pointer) = (instructions.last()?, instructions.iter().any(loads_pointer));
    let ending = match last.flow {
        Flow::Call | Flow::IndirectCall => Ending::Call,
        Flow::Return => Ending::Return(last.instruction.stack_pointer_increment().cast_unsigned()),
        _ if loads_pointer => Ending::Other,
        _ => return None,
    };
    Some(StackEffect { address: last.address(), ending, loads_pointer })
}

impl Regs {
    /// At a function's first instruction.
    pub fn function_arguments(&self) -> [u64; Signature::MOST_ARGUMENTS] {
        ARGUMENTS.map(|register| self.gprs()[usize::from(register)])
    }

    pub fn function_result(&self) -> u64 {
        self.gprs()[usize::from(RAX)]
    }
}
