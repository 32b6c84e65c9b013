//! In pages mode, spares most masked vector instructions their records.
//!
//! The C library's string functions end with one where AVX-512 is at hand. If its whole vector lies in
//! a page of the filter, and its active lanes are adjacent, it need only be counted.

use super::assembler::{ABOVE, EQUAL, Mem, NOT_EQUAL, Operation};
use super::guards::{Guard, REQUEST_BYTES};
use super::outline::{Outline, flag_use};
use super::point::{Progress, ResumeAt, STOLEN};
use super::state::{Mode, pack_counts};
use super::writer::{Plan, Translator};
use crate::arch::x86_64::decode::{MemoryOperand, Shape};
use crate::arch::x86_64::masks::Mask;
use crate::arch::x86_64::regs::{R9, R10, R11};

const PAGE: u64 = 4096;

impl Translator {
    /// The operand and the mask of the fragment's one instruction, if it can do without a record.
    pub(super) fn countable_vector(&self, outline: &Outline) -> Option<(MemoryOperand, Mask)> {
        let decoded = self.first_instruction();
        let (Shape::Masked(masked), [Some(operand), None]) = (decoded.shape, decoded.operands)
        else {
            return None;
        };
        let is_plain = masked.is_direct()
            && decoded.used & STOLEN == 0
            && flag_use(&decoded) == [0; 3]
            && !operand.place.is_fixed()
            && outline.address % PAGE + outline.source_bytes as u64 <= PAGE;
        (is_plain && self.emit.mode == Mode::Pages).then_some((operand, masked.mask))
    }

    /// Writes the quick way as hot code, and `logged` as cold code.
    pub(super) fn count_vector(
        &mut self,
        (outline, source, plan): (&Outline, &[u8], Plan),
        (operand, mask): (MemoryOperand, Mask),
        logged: impl FnOnce(&mut Self, Plan) -> Option<()>,
    ) -> Option<()> {
        let (guard, emit) = (Guard::of_vector(&operand), &mut self.emit);
        let active_lanes = |code: &mut super::assembler::Assembler| {
            // kmovq r9, k; shl r9, the bits that are no lanes; test r9, r9
            code.bytes(&[0xc4, 0x61, 0xfb, 0x93, 0xc8 | mask.register.number() as u8]);
            code.bytes(&[0x49, 0xc1, 0xe1, 64 - mask.lanes]);
            code.with_registers(true, 0x85, R9, R9);
        };
        emit.clobber_flags(outline.live_before(plan.live));
        let (failure, slow) = (guard.test(emit), emit.cold.here());
        emit.code.jump_if(failure, slow);
        emit.cold.assume(emit.code.point());
        active_lanes(&mut emit.code);
        emit.code.jump_if(EQUAL, slow);
        // Adding its lowest bit to a mask of one stretch clears the stretch: blsi r10, r9
        emit.code.bytes(&[0xc4, 0xc2, 0xa8, 0xf3, 0xd9]);
        emit.code.with_registers(true, 0x03, R10, R9);
        emit.code.with_registers(true, 0x85, R10, R9);
        emit.code.jump_if(NOT_EQUAL, slow);
        emit.code.set(
            R10,
            pack_counts([1, operand.kind.loads().into(), operand.kind.stores().into(), 1]),
        );
        emit.code.bytes(source);
        emit.code.reach(ResumeAt::Address(outline.onward?), Progress::Nothing);
        emit.code.note(|point| point.increase_is_in_r10 = true);
        emit.code.lea(R11, Mem::indexed(R11, R10, 1));
        emit.code.note(|point| point.increase_is_in_r10 = false);
        emit.restore_flags(plan.live);
        self.go_on(outline, plan);

        // The filter takes the page if that is surely touched. The record then tells how.
        let emit = &mut self.emit;
        std::mem::swap(&mut emit.code, &mut emit.cold);
        guard.store_address(emit);
        emit.code.operate_with(Operation::And, R10, PAGE as i32 - 1);
        emit.code.operate_with(Operation::Compare, R10, (PAGE - u64::from(operand.size)) as i32);
        let is_across = emit.code.branch(&[0x70 + ABOVE]);
        active_lanes(&mut emit.code);
        let is_empty = emit.code.branch(&[0x70 + EQUAL]);
        guard.request(emit, plan.fragment, emit.code.here() + REQUEST_BYTES);
        [is_across, is_empty].into_iter().for_each(|label| emit.code.land(label));
        let written = logged(self, Plan { falls_through: false, ..plan });
        std::mem::swap(&mut self.emit.code, &mut self.emit.cold);
        written
    }
}
