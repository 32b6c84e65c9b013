//! The small pieces between copies.

use super::assembler::{NOT_EQUAL, Operation};
use super::guards::Guard;
use super::point::{Point, ResumeAt};
use super::state::Mode;
use super::writer::{Plan, Translator};
use crate::arch::x86_64::regs::{R9, R10};

impl Translator {
    /// Writes cold code on the way to `target`, which either looks that up or stops for the tracer.
    pub fn stub(&mut self, target: u64, offsets: [u32; 2], looks_up: bool) {
        self.begin(offsets, ResumeAt::Address(target));
        self.emit.cold.set(R10, target);
        self.emit.cold.jump(if looks_up { self.routines.look_up } else { self.routines.stop });
    }

    /// Writes a jump, in the place of a fragment that another one falls into.
    pub fn jump(&mut self, target: u64, offsets: [u32; 2]) {
        self.begin(offsets, ResumeAt::Address(target));
        self.link(None, target, false);
    }

    /// Writes the ways into the fragment for `address` from elsewhere, and gives their offsets: a
    /// landing pad for lookups, and an entry for jumps from other pages.
    pub fn entrance(&mut self, address: u64, plan: Plan) -> [u32; 2] {
        self.begin(plan.offsets, ResumeAt::Address(address));
        let emit = &mut self.emit;
        let (guards, mut direct) = (emit.mode == Mode::Pages, emit.code.here());
        let past_pad = (guards && plan.live != 0).then(|| {
            emit.clobber_flags(plan.live);
            emit.code.branch(&[0xeb])
        });
        emit.code.assume(Point { flags_are_saved: true, ..Point::at_rest(ResumeAt::R10) });
        let pad = emit.code.here();
        if let Ok(low) = i32::try_from(address) {
            emit.code.operate_with(Operation::Compare, R10, low);
        } else {
            emit.code.set(R9, address);
            emit.code.with_registers(true, 0x3b, R10, R9);
        }
        emit.code.jump_if(NOT_EQUAL, self.routines.search);
        let flags_are_saved = plan.live != 0;
        emit.code.assume(Point { flags_are_saved, ..Point::at_rest(ResumeAt::Address(address)) });
        match past_pad {
            Some(label) => emit.code.land(label),
            None => direct = emit.code.here(),
        }
        if guards {
            Guard::of_entry(address).emit(emit, plan.fragment);
        }
        emit.restore_flags(plan.live);
        if !plan.falls_through {
            self.link(None, address, false);
        }
        [pad, direct].map(|entry| (entry - self.emit.base) as u32)
    }
}
