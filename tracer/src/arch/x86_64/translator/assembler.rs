//! Encodes the few instructions that instrumentation needs, and notes the [`Point`] of each.

use super::point::{Point, Progress, ResumeAt};
use super::state::State;
use crate::arch::x86_64::regs::Gpr;

/// Conditions, by their numbers in the encoding.
pub const BELOW: u8 = 2;
pub const EQUAL: u8 = 4;
pub const NOT_EQUAL: u8 = 5;
pub const ABOVE: u8 = 7;
pub const NEGATIVE: u8 = 8;
pub const NOT_NEGATIVE: u8 = 9;

/// Operations on two numbers, by their numbers in the encoding.
#[derive(Clone, Copy)]
pub enum Operation {
    Add = 0,
    And = 4,
    Subtract = 5,
    Compare = 7,
}

/// A memory operand.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mem {
    /// A segment override.
    pub prefix: Option<u8>,
    pub base: Option<Gpr>,
    /// With its scale.
    pub index: Option<(Gpr, u8)>,
    pub displacement: i32,
}

pub const FS: u8 = 0x64;
const GS: u8 = 0x65;

impl Mem {
    pub fn at(base: Gpr, displacement: i32) -> Self {
        Self { base: Some(base), displacement, ..Self::default() }
    }

    pub fn indexed(base: Gpr, index: Gpr, scale: u8) -> Self {
        Self { index: Some((index, scale)), ..Self::at(base, 0) }
    }

    /// A place in the thread's slot.
    pub fn in_slot(base: Option<Gpr>, offset: usize) -> Self {
        Self { prefix: Some(GS), base, index: None, displacement: offset as i32 }
    }
}

impl From<State> for Mem {
    fn from(field: State) -> Self {
        Self::in_slot(None, field.offset())
    }
}

#[derive(Default)]
pub struct Assembler {
    pub code: Vec<u8>,
    points: Vec<Point>,
    /// Where the code will lie.
    origin: u64,
}

impl Assembler {
    pub fn begin(&mut self, origin: u64, point: Point) {
        self.origin = origin;
        self.code.clear();
        self.points.clear();
        self.assume(point);
    }

    pub fn here(&self) -> u64 {
        self.origin + self.code.len() as u64
    }

    pub fn point(&self) -> Point {
        self.points[self.points.len() - 1]
    }

    /// The point that holds at `address`, if that is in this code.
    pub fn point_at(&self, address: u64) -> Option<Point> {
        self.points
            .iter()
            .rfind(|point| point.address <= address)
            .copied()
            .filter(|_| address < self.here())
    }

    /// From here on `point` holds, as at the far end of a jump.
    pub fn assume(&mut self, point: Point) {
        self.points.push(Point { address: self.here(), ..point });
    }

    pub fn note(&mut self, edit: impl FnOnce(&mut Point)) {
        let mut point = self.point();
        edit(&mut point);
        self.assume(point);
    }

    pub fn reach(&mut self, resume_at: ResumeAt, progress: Progress) {
        self.assume(Point { resume_at, progress, ..self.point() });
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.code.extend_from_slice(bytes);
    }

    #[inline]
    fn with_memory(&mut self, wide: bool, opcode: &[u8], register: u8, memory: Mem) {
        let (index, scale) = memory.index.unwrap_or((4, 1));
        let rex = u8::from(wide) << 3 | register >> 3 << 2 | index >> 3 << 1;
        let rex = rex | memory.base.map_or(0, |base| base >> 3);
        self.code.extend(memory.prefix);
        if rex != 0 {
            self.code.push(0x40 | rex);
        }
        self.bytes(opcode);
        let (mode, base, displacement_bytes) = match memory.base {
            None => (0, 5, 4),
            Some(base) if memory.displacement == 0 && base & 7 != 5 => (0, base & 7, 0),
            Some(base) if i8::try_from(memory.displacement).is_ok() => (1, base & 7, 1),
            Some(base) => (2, base & 7, 4),
        };
        let fields = mode << 6 | (register & 7) << 3;
        if memory.base.is_none() || memory.index.is_some() || base == 4 {
            self.bytes(&[fields | 4, (scale.ilog2() as u8) << 6 | (index & 7) << 3 | base]);
        } else {
            self.code.push(fields | base);
        }
        self.bytes(&memory.displacement.to_le_bytes()[..displacement_bytes]);
    }

    pub fn load(&mut self, register: Gpr, memory: impl Into<Mem>) {
        self.with_memory(true, &[0x8b], register, memory.into());
    }

    /// Loads 1, 2, 4 or 8 bytes, and clears the rest of the register.
    pub fn load_sized(&mut self, register: Gpr, memory: impl Into<Mem>, bytes: usize) {
        let opcode: &[u8] = match bytes {
            1 => &[0x0f, 0xb6],
            2 => &[0x0f, 0xb7],
            _ => &[0x8b],
        };
        self.with_memory(bytes == 8, opcode, register, memory.into());
    }

    pub fn store(&mut self, memory: impl Into<Mem>, register: Gpr) {
        self.with_memory(true, &[0x89], register, memory.into());
    }

    pub fn store_low_half(&mut self, memory: impl Into<Mem>, register: Gpr) {
        self.with_memory(false, &[0x89], register, memory.into());
    }

    pub fn store_u32(&mut self, memory: impl Into<Mem>, value: u32) {
        self.with_memory(false, &[0xc7], 0, memory.into());
        self.bytes(&value.to_le_bytes());
    }

    pub fn store_u8(&mut self, memory: Mem, value: u8) {
        self.with_memory(false, &[0xc6], 0, memory);
        self.code.push(value);
    }

    /// Stores a word of zeros.
    pub fn clear(&mut self, memory: impl Into<Mem>) {
        self.with_memory(true, &[0xc7], 0, memory.into());
        self.bytes(&[0; 4]);
    }

    pub fn lea(&mut self, register: Gpr, memory: Mem) {
        self.with_memory(true, &[0x8d], register, memory);
    }

    pub fn copy(&mut self, to: Gpr, from: Gpr) {
        self.with_registers(true, 0x8b, to, from);
    }

    pub fn with_registers(&mut self, wide: bool, opcode: u8, register: u8, other: Gpr) {
        let rex = 0x40 | u8::from(wide) << 3 | register >> 3 << 2 | other >> 3;
        self.bytes(&[rex, opcode, 0xc0 | (register & 7) << 3 | other & 7]);
    }

    pub fn shift_right(&mut self, register: Gpr, bits: u8) {
        self.with_registers(true, 0xc1, 5, register);
        self.code.push(bits);
    }

    /// `register`, with what lies in `memory`.
    pub fn operate(&mut self, operation: Operation, register: Gpr, memory: impl Into<Mem>) {
        self.with_memory(true, &[8 * operation as u8 + 3], register, memory.into());
    }

    /// What lies in `memory`, with `register`.
    pub fn operate_on(
        &mut self,
        operation: Operation,
        memory: impl Into<Mem>,
        register: Gpr,
        bytes: usize,
    ) {
        let opcode = 8 * operation as u8 + u8::from(bytes > 1);
        self.code.extend((bytes == 2).then_some(0x66));
        self.with_memory(bytes == 8, &[opcode], register, memory.into());
    }

    pub fn operate_with(&mut self, operation: Operation, register: Gpr, constant: i32) {
        self.with_registers(true, 0x81, operation as u8, register);
        self.bytes(&constant.to_le_bytes());
    }

    pub fn compare_with(&mut self, wide: bool, memory: Mem, constant: u32) {
        self.with_memory(wide, &[0x81], Operation::Compare as u8, memory);
        self.bytes(&constant.to_le_bytes());
    }

    pub fn set(&mut self, register: Gpr, value: u64) {
        let wide = value > u32::MAX.into();
        self.bytes(&[0x40 | u8::from(wide) << 3 | register >> 3, 0xb8 | register & 7]);
        self.bytes(&value.to_le_bytes()[..if wide { 8 } else { 4 }]);
    }

    pub fn push(&mut self, register: Gpr) {
        self.bytes(&[0x40 | register >> 3, 0x50 | register & 7]);
    }

    pub fn pop(&mut self, register: Gpr) {
        self.bytes(&[0x40 | register >> 3, 0x58 | register & 7]);
    }

    pub fn jump_if(&mut self, condition: u8, target: u64) {
        let distance = target.wrapping_sub(self.here() + 6) as u32;
        self.bytes(&[0x0f, 0x80 + condition]);
        self.bytes(&distance.to_le_bytes());
    }

    pub fn jump(&mut self, target: u64) {
        let distance = target.wrapping_sub(self.here() + 5) as u32;
        self.code.push(0xe9);
        self.bytes(&distance.to_le_bytes());
    }

    pub fn jump_through(&mut self, memory: Mem) {
        self.with_memory(false, &[0xff], 4, memory);
    }

    /// A jump that can be redirected while threads run it: its distance, whose address this gives,
    /// lies within one aligned stretch of 16 bytes, which the processor fetches at once.
    pub fn link(&mut self, condition: Option<u8>) -> u64 {
        self.bytes(match (self.here() + 1 + u64::from(condition.is_some())) % 16 {
            13 => &[0x0f, 0x1f, 0x00],
            14 => &[0x66, 0x90],
            15 => &[0x90],
            _ => &[],
        });
        match condition {
            Some(condition) => self.jump_if(condition, self.here()),
            None => self.jump(self.here()),
        }
        self.here() - 4
    }

    /// A short forward branch, to be ended by [`Self::land`].
    pub fn branch(&mut self, opcode: &[u8]) -> Label {
        self.bytes(opcode);
        self.code.push(0);
        Label { end: self.code.len(), point: self.point() }
    }

    pub fn branch_if(&mut self, condition: u8) -> Label {
        self.branch(&[0x70 + condition])
    }

    pub fn land(&mut self, label: Label) {
        let distance = self.code.len() - label.end;
        debug_assert!(distance < 128, "instrumentation outgrew a short branch");
        self.code[label.end - 1] = distance as u8;
        self.assume(label.point);
    }
}

pub struct Label {
    end: usize,
    point: Point,
}
