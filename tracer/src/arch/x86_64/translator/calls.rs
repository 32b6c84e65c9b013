//! Logs calls, returns and the entries of allocators.
//!
//! In exact mode a block's record gains a word or two. In pages mode these are records of their own,
//! which the tracer does not see until a guard, a poll or a system call moves the cursor past them.
//! Till then a return takes its call's record back, so only the calls that matter are ever read.

use super::assembler::{BELOW, EQUAL, Mem, NEGATIVE, NOT_EQUAL, Operation};
use super::emitter::{Emitter, InR11};
use super::outline::Outline;
use super::state::{ID_BYTES, Mode, State};
use super::writer::Translator;
use crate::arch::x86_64::calls::ARGUMENTS;
use crate::arch::x86_64::regs::{Gpr, R9, R10, R11, RAX, RDI, RSP};
use crate::stacks::{Ending, Signature};

const CALL_RECORD_BYTES: i32 = ID_BYTES as i32 + 8;

/// The top byte of the id in the record of an allocator's entry. Its arguments and the stack
/// pointer follow.
pub fn entry_tag(mode: Mode) -> u8 {
    if mode == Mode::Exact { 0xff } else { 0x7f }
}

/// The stack pointer in a record's last word.
pub fn logged_pointer(word: u64) -> u64 {
    word << 8 >> 8
}

impl Emitter {
    /// Writes a record of `registers` and the stack pointer at `cursor`, and moves that on. Unless
    /// it `is_call`, the pointer's top byte is set, so that no return takes the record back.
    fn stack_record(&mut self, cursor: Gpr, id: u32, registers: &[Gpr], is_call: bool) {
        let at = |offset| Mem::in_slot(Some(cursor), offset);
        let length = ID_BYTES + 8 * (registers.len() + 1);
        self.code.store_u32(at(0), id);
        for (word, &register) in registers.iter().chain(&[RSP]).enumerate() {
            self.code.store(at(ID_BYTES + 8 * word), register);
        }
        if !is_call {
            self.code.store_u8(at(length - 1), 0xff);
        }
        self.code.lea(cursor, Mem::at(cursor, length as i32));
    }

    /// Puts in R10 what a function returns, or what it has stored if it is like `posix_memalign`.
    fn function_result(&mut self) {
        self.code.copy(R10, RAX);
        self.code.operate(Operation::Compare, RSP, State::StoringFrame);
        let is_other = self.code.branch_if(NOT_EQUAL);
        self.code.clear(State::StoringFrame);
        // test eax, eax
        self.code.bytes(&[0x85, 0xc0]);
        let has_failed = self.code.branch_if(NOT_EQUAL);
        self.code.load(R10, State::StoringAddress);
        self.code.load(R10, Mem::at(R10, 0));
        self.code.land(has_failed);
        self.code.land(is_other);
    }
}

impl Translator {
    pub(super) fn log_allocator_entry(&mut self, signature: Signature, fragment: u32, live: u8) {
        let (emit, arguments) = (&mut self.emit, &ARGUMENTS[..signature.arguments()]);
        if signature.stores_result {
            emit.clobber_flags(live);
            emit.code.operate(Operation::Compare, RSP, State::StoringFrame);
            let is_nested = emit.code.branch_if(BELOW);
            emit.code.store(State::StoringAddress, RDI);
            emit.code.store(State::StoringFrame, RSP);
            emit.code.land(is_nested);
        }
        let cursor = if emit.mode == Mode::Exact { R11 } else { R9 };
        if emit.mode == Mode::Pages {
            emit.code.load(R9, State::Tail);
        }
        emit.stack_record(
            cursor,
            fragment | u32::from(entry_tag(emit.mode)) << 24,
            arguments,
            false,
        );
        emit.code.store(emit.log_end(), cursor);
    }

    /// Comes just before a return, with the registers at rest and the flags saved. In pages mode it
    /// leaves the log's new end in R9.
    pub(super) fn log_return(&mut self, fragment: u32) {
        if self.emit.mode == Mode::Exact {
            self.emit.function_result();
            return [R10, RSP].into_iter().for_each(|register| self.log(register));
        }
        let emit = &mut self.emit;
        emit.code.load(R9, State::Tail);
        emit.code.operate(Operation::Compare, R9, State::Cursor);
        emit.code.jump_if(EQUAL, emit.cold.here());
        emit.code.operate(
            Operation::Compare,
            RSP,
            Mem { displacement: -8, ..Mem::in_slot(Some(R9), 0) },
        );
        emit.rarely(NOT_EQUAL, |emit, resume| {
            emit.function_result();
            emit.stack_record(R9, fragment, &[R10], false);
            emit.code.operate(Operation::Compare, R9, State::LogLimit);
            emit.code.lea(R9, Mem::at(R9, CALL_RECORD_BYTES));
            emit.code.jump_if(NEGATIVE, resume);
            // The next poll hands the log over.
            emit.code.store(State::Limit, R11);
            emit.code.jump(resume);
        });
        emit.code.lea(R9, Mem::at(R9, -CALL_RECORD_BYTES));
    }

    /// In exact mode, comes when the stack pointer has its last value in the block.
    pub(super) fn log_stack_pointer(&mut self, outline: &Outline) {
        let is_logged =
            outline.stack_effect.is_some_and(|it| !matches!(it.ending, Ending::Return(_)));
        if is_logged && self.emit.mode == Mode::Exact {
            self.emit.put_in_r11(InR11::Cursor);
            self.log(RSP);
        }
    }

    /// In pages mode, comes when the whole block has run. It keeps the flags and R10.
    pub(super) fn commit_stack_effect(&mut self, outline: &Outline, fragment: u32) {
        let Some(effect) = outline.stack_effect else { return };
        if !matches!(effect.ending, Ending::Return(_)) {
            self.emit.code.load(R9, State::Tail);
            self.emit.stack_record(R9, fragment, &[], !effect.loads_pointer);
        }
        self.emit.code.store(State::Tail, R9);
        self.emit.code.note(|point| point.stack_effect_is_logged = true);
    }
}
