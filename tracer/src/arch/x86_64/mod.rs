//! x86-64: its registers, what its instructions touch, Linux's interface on it, and how to write
//! instrumented copies of its code.

mod abi;
mod calls;
mod decode;
mod evaluate;
mod masks;
mod regs;
mod requests;
mod syscalls;
pub mod translator;
mod xsave;

pub use abi::*;
pub use calls::{RETURN, stack_effect};
pub use decode::{Decoded, Decoder, Flow, MAX_INSTRUCTION_BYTES};
pub use evaluate::Snapshot;
pub use regs::{Regs, SYSCALL};
pub use syscalls::{canonical, effect_of, syscall_name};
