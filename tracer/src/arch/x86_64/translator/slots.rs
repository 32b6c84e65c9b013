//! Follows registers through a block, so that operands a constant apart share one logged value.

use std::ops::Range;

use iced_x86::{Code, Register};
use pagetape_formats::{Address, VirtAddr};

use crate::arch::x86_64::decode::{Decoded, Place, Segment, gpr};
use crate::arch::x86_64::regs::{Gpr, RSP};

/// An unknown number, plus a known one.
#[derive(Clone, Copy, Default)]
struct Value {
    unknown: u16,
    plus: i64,
}

/// The unknowns of an address.
#[derive(Clone, Copy, PartialEq)]
struct Sum {
    segment: Segment,
    base: Option<u16>,
    index: Option<(u16, u8)>,
}

#[derive(Default)]
pub struct Slots {
    registers: [Value; 16],
    unknowns: u16,
    /// Each slot's unknowns, and the known part of what was logged.
    logged: Vec<(Sum, i64)>,
    /// The bytes that each slot's operands cover, counted from its value.
    pub spans: Vec<Range<i64>>,
}

impl Slots {
    pub fn reset(&mut self) {
        self.registers = std::array::from_fn(|number| Value { unknown: number as u16, plus: 0 });
        self.unknowns = 16;
        self.logged.clear();
        self.spans.clear();
    }

    /// The address of `place`. A new slot must get the place's value without
    /// its displacement. The operands of one slot lie within `reach` bytes.
    pub fn address(&mut self, place: &Place, size: u32, reach: i64) -> Address {
        if place.is_fixed() {
            return Address::Fixed(VirtAddr(place.displacement));
        }
        let value = |number: Option<Gpr>| number.map(|number| self.registers[usize::from(number)]);
        let (base, index) = (value(place.base), value(place.index));
        let sum = Sum {
            segment: place.segment,
            base: base.map(|base| base.unknown),
            index: index.map(|index| (index.unknown, place.scale)),
        };
        let known =
            base.unwrap_or_default().plus + index.unwrap_or_default().plus * i64::from(place.scale);
        let displacement = place.displacement as i32;
        for (slot, &(logged_sum, logged_known)) in (0..).zip(&self.logged) {
            if logged_sum == sum
                && let Ok(offset) = i32::try_from(known - logged_known + i64::from(displacement))
            {
                let (span, start) = (&mut self.spans[usize::from(slot)], i64::from(offset));
                let wider = span.start.min(start)..span.end.max(start + i64::from(size));
                if wider.end - wider.start <= reach {
                    *span = wider;
                    return Address::Slot { slot, offset };
                }
            }
        }
        self.logged.push((sum, known));
        self.spans.push(displacement.into()..i64::from(displacement) + i64::from(size));
        Address::Slot { slot: self.logged.len() as u8 - 1, offset: displacement }
    }

    /// Takes the effect of an instruction on the registers.
    pub fn pass(&mut self, decoded: &Decoded) {
        let sum = constant_sum(decoded).map(|(target, source, constant)| {
            let source = self.registers[usize::from(source)];
            (target, Value { plus: source.plus + constant, ..source })
        });
        let mut written = decoded.written;
        while written != 0 {
            self.registers[written.trailing_zeros() as usize] =
                Value { unknown: self.unknowns, plus: 0 };
            self.unknowns += 1;
            written &= written - 1;
        }
        if let Some((target, value)) = sum {
            self.registers[usize::from(target)] = value;
        }
    }
}

/// The registers and the constant, if the instruction sets one to the other plus a constant.
fn constant_sum(decoded: &Decoded) -> Option<(Gpr, Gpr, i64)> {
    use Code::*;
    let instruction = &decoded.instruction;
    let target = gpr(instruction.op0_register());
    let immediate = || instruction.immediate(1).cast_signed();
    let (source, constant) = match instruction.code() {
        Push_r64 | Push_rm64 | Pushq_imm8 | Pushq_imm32 => return Some((RSP, RSP, -8)),
        Pop_r64 if target != Some(RSP) => return Some((RSP, RSP, 8)),
        Add_rm64_imm8 | Add_rm64_imm32 | Add_RAX_imm32 => (target, immediate()),
        Sub_rm64_imm8 | Sub_rm64_imm32 | Sub_RAX_imm32 => (target, -immediate()),
        Inc_rm64 => (target, 1),
        Dec_rm64 => (target, -1),
        Mov_r64_rm64 | Mov_rm64_r64 => (gpr(instruction.op1_register()), 0),
        Lea_r64_m
            if instruction.memory_base().is_gpr64()
                && instruction.memory_index() == Register::None =>
        {
            (gpr(instruction.memory_base()), instruction.memory_displacement64().cast_signed())
        }
        _ => return None,
    };
    Some((target?, source?, constant))
}
