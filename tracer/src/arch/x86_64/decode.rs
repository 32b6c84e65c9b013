//! What an instruction is: where control goes, and which memory it touches.

use iced_x86::{
    Code, CodeSize, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic,
    OpAccess, OpKind, Register, UsedMemory,
};
use pagetape_formats::AccessKind;

use super::masks::{self, Gather, Masked};
use super::regs::{Gpr, RAX, RCX};

pub const MAX_INSTRUCTION_BYTES: usize = 15;
pub(super) const LINE_BYTES: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Segment {
    Flat,
    Fs,
    Gs,
}

/// How an operand's address is formed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub segment: Segment,
    pub base: Option<Gpr>,
    pub index: Option<Gpr>,
    pub scale: u8,
    /// For a RIP-relative operand, the whole address.
    pub displacement: u64,
    /// The sum is cut to 32 bits.
    pub narrow: bool,
}

impl Place {
    pub fn is_fixed(&self) -> bool {
        self.segment == Segment::Flat && self.base.is_none() && self.index.is_none() && !self.narrow
    }
}

#[derive(Clone, Copy, Debug)]
pub struct MemoryOperand {
    pub kind: AccessKind,
    pub place: Place,
    pub size: u32,
}

/// What decides the bytes touched, beyond each operand's place and size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Plain,
    /// A `rep` prefix.
    Repeated,
    Masked(Masked),
    Gather(Gather),
    /// `bt` and its kin, whose bit number can reach past the operand.
    BitOffset(Gpr),
    /// `xlat`.
    Table,
    /// `clzero`, which clears the whole cache line around its address.
    Line,
    /// The `xsave` family, in the standard or the compacted layout.
    Save {
        compacted: bool,
    },
    /// `xrstor`, which finds the layout in memory.
    Restore,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    Jump,
    Branch,
    Call,
    IndirectJump,
    IndirectCall,
    Return,
    SystemCall,
    /// `int 0x80` and `sysenter`, whose calls have other numbers.
    LegacySystemCall,
    /// It completes and then raises SIGTRAP.
    Breakpoint,
    /// Only the processor knows: far transfers, transactions, instructions that always fault.
    Other,
}

#[derive(Clone, Copy, Debug)]
pub struct Decoded {
    pub(super) instruction: Instruction,
    bytes: [u8; MAX_INSTRUCTION_BYTES],
    pub flow: Flow,
    pub(super) shape: Shape,
    /// In the order in which it touches them.
    pub(super) operands: [Option<MemoryOperand>; 2],
    /// The general registers that it reads or writes, a bit each.
    pub(super) used: u16,
    pub(super) written: u16,
    /// A copy would behave differently or cannot be logged, so it must run where it lies.
    pub(super) immovable: bool,
}

impl Decoded {
    pub fn address(&self) -> u64 {
        self.instruction.ip()
    }

    pub fn length(&self) -> u8 {
        self.instruction.len() as u8
    }

    pub fn code(&self) -> &[u8] {
        &self.bytes[..self.instruction.len()]
    }

    pub fn next_address(&self) -> u64 {
        self.instruction.next_ip()
    }

    pub fn is_repeated(&self) -> bool {
        self.shape == Shape::Repeated
    }

    /// Whether a single step can end with part of its work done.
    pub fn is_resumable(&self) -> bool {
        matches!(self.shape, Shape::Repeated | Shape::Gather(_))
    }

    pub fn pushes_flags(&self) -> bool {
        matches!(self.instruction.code(), Code::Pushfq | Code::Pushfw)
    }

    pub fn pops_flags(&self) -> bool {
        matches!(self.instruction.code(), Code::Popfq | Code::Popfw | Code::Iretq)
    }

    /// Whether it moves an AMX tile, whose rows only the tile registers' state tells.
    pub fn has_unknown_extent(&self) -> bool {
        moves_tile(&self.instruction)
    }

    pub(super) fn operands(&self) -> impl Iterator<Item = &MemoryOperand> {
        self.operands.iter().flatten()
    }
}

pub struct Decoder {
    info: InstructionInfoFactory,
}

impl Default for Decoder {
    fn default() -> Self {
        Self { info: InstructionInfoFactory::new() }
    }
}

impl Decoder {
    /// The instruction that starts `bytes`, unless it is unknown or cut off.
    pub fn decode(&mut self, address: u64, bytes: &[u8]) -> Option<Decoded> {
        self.decode_all(address, bytes).next()
    }

    /// The instructions that lie one after another in `bytes`, up to the first unknown one.
    pub fn decode_all<'a>(
        &'a mut self,
        address: u64,
        bytes: &'a [u8],
    ) -> impl Iterator<Item = Decoded> + 'a {
        iced_x86::Decoder::with_ip(64, bytes, address, DecoderOptions::NONE)
            .into_iter()
            .take_while(|instruction| !instruction.is_invalid())
            .map(move |it| {
                self.describe(it, &bytes[it.ip().wrapping_sub(address) as usize..][..it.len()])
            })
    }

    fn describe(&mut self, instruction: Instruction, code: &[u8]) -> Decoded {
        let info = self.info.info(&instruction);
        let flow = flow_of(&instruction);
        let mut immovable = matches!(flow, Flow::LegacySystemCall | Flow::Breakpoint | Flow::Other)
            || instruction.memory_base() == Register::EIP
            || moves_tile(&instruction)
            || matches!(
                instruction.mnemonic(),
                Mnemonic::Rdgsbase | Mnemonic::Wrgsbase | Mnemonic::Wrfsbase
            );
        let (mut used, mut written) = (0, 0);
        for usage in info.used_registers() {
            let writes = !matches!(usage.access(), OpAccess::Read | OpAccess::CondRead);
            match gpr(usage.register()) {
                Some(number) => {
                    used |= 1 << number;
                    written |= u16::from(writes) << number;
                }
                None => {
                    immovable |= usage.register() == Register::GS
                        || writes && usage.register().is_segment_register();
                }
            }
        }
        let mut operands = [None; 2];
        for memory in info.used_memory() {
            if let Some(operand) = operand_of(&instruction, memory) {
                immovable |= operand.place.narrow;
                add_operand(&mut operands, operand);
            }
        }
        if instruction.mnemonic() == Mnemonic::Clzero {
            let line = cleared_line(&instruction);
            immovable |= line.place.narrow || line.place.segment == Segment::Gs;
            (operands[0], used) = (Some(line), used | 1 << RAX);
        }
        if let [Some(first), Some(second)] = operands
            && first.kind.stores()
            && !second.kind.stores()
        {
            operands.reverse();
        }
        let shape = if operands[0].is_some() { shape_of(&instruction) } else { Shape::Plain };
        if shape == Shape::Repeated {
            used |= 1 << RCX;
        }
        let mut bytes = [0; MAX_INSTRUCTION_BYTES];
        bytes[..code.len()].copy_from_slice(code);
        Decoded { instruction, bytes, flow, shape, operands, used, written, immovable }
    }
}

pub(super) fn gpr(register: Register) -> Option<Gpr> {
    register.is_gpr().then(|| register.full_register().number() as Gpr)
}

fn moves_tile(instruction: &Instruction) -> bool {
    use Mnemonic::{Tileloadd, Tileloaddt1, Tilestored};
    matches!(instruction.mnemonic(), Tileloadd | Tileloaddt1 | Tilestored)
}

fn segment_of(register: Register) -> Segment {
    match register {
        Register::FS => Segment::Fs,
        Register::GS => Segment::Gs,
        _ => Segment::Flat,
    }
}

/// The decoder library gives `clzero` no operand.
fn cleared_line(instruction: &Instruction) -> MemoryOperand {
    let (segment, narrow) =
        (segment_of(instruction.segment_prefix()), instruction.code() != Code::Clzeroq);
    let place = Place { segment, base: Some(RAX), index: None, scale: 1, displacement: 0, narrow };
    MemoryOperand { kind: AccessKind::Store, place, size: LINE_BYTES }
}

fn flow_of(instruction: &Instruction) -> Flow {
    match (instruction.flow_control(), instruction.code()) {
        (FlowControl::Next, _) => Flow::Next,
        (FlowControl::ConditionalBranch, _) => Flow::Branch,
        (_, Code::Jmp_rel8_64 | Code::Jmp_rel32_64) => Flow::Jump,
        (_, Code::Call_rel32_64) => Flow::Call,
        (_, Code::Jmp_rm64) => Flow::IndirectJump,
        (_, Code::Call_rm64) => Flow::IndirectCall,
        (_, Code::Retnq | Code::Retnq_imm16) => Flow::Return,
        (_, Code::Syscall) => Flow::SystemCall,
        (_, Code::Sysenter) => Flow::LegacySystemCall,
        (_, Code::Int_imm8) if instruction.immediate8() == 0x80 => Flow::LegacySystemCall,
        (_, Code::Int_imm8) if instruction.immediate8() == 3 => Flow::Breakpoint,
        (_, Code::Int3 | Code::Int1) => Flow::Breakpoint,
        _ => Flow::Other,
    }
}

fn operand_of(instruction: &Instruction, memory: &UsedMemory) -> Option<MemoryOperand> {
    let kind = match memory.access() {
        OpAccess::Read | OpAccess::CondRead => AccessKind::Load,
        OpAccess::Write | OpAccess::CondWrite => AccessKind::Store,
        OpAccess::ReadWrite | OpAccess::ReadCondWrite => AccessKind::Modify,
        OpAccess::None | OpAccess::NoMemAccess => return None,
    };
    let place = Place {
        segment: segment_of(memory.segment()),
        base: gpr(memory.base()),
        index: gpr(memory.index()),
        scale: memory.scale() as u8,
        displacement: memory.displacement(),
        narrow: memory.address_size() == CodeSize::Code32,
    };
    // A repeated operand has no size of its own, and its instruction gives an element's.
    let size = match memory.memory_size().size() {
        0 => instruction.memory_size().size().max(1),
        size => size,
    };
    Some(MemoryOperand { kind, place, size: size as u32 })
}

/// Only `enter`, `iret` and far transfers have more than two operands: neighbouring stack words,
/// which join the range of their kind.
fn add_operand(operands: &mut [Option<MemoryOperand>; 2], new: MemoryOperand) {
    let same_stretch = |old: &&mut MemoryOperand| {
        old.kind == new.kind
            && Place { displacement: new.place.displacement, ..old.place } == new.place
    };
    if let Some(old) = operands.iter_mut().flatten().find(same_stretch) {
        let span = |operand: &MemoryOperand| {
            let start = operand.place.displacement.cast_signed();
            (start, start + i64::from(operand.size))
        };
        let (start, end) = (span(old).0.min(span(&new).0), span(old).1.max(span(&new).1));
        (old.place.displacement, old.size) = (start.cast_unsigned(), (end - start) as u32);
    } else if let Some(free) = operands.iter_mut().find(|operand| operand.is_none()) {
        *free = Some(new);
    }
}

fn shape_of(instruction: &Instruction) -> Shape {
    use Mnemonic::*;
    match instruction.mnemonic() {
        Bt | Bts | Btr | Btc if instruction.op1_kind() == OpKind::Register => {
            gpr(instruction.op1_register()).map_or(Shape::Plain, Shape::BitOffset)
        }
        Xlatb => Shape::Table,
        Clzero => Shape::Line,
        Xsave | Xsave64 | Xsaveopt | Xsaveopt64 => Shape::Save { compacted: false },
        Xsavec | Xsavec64 => Shape::Save { compacted: true },
        Xrstor | Xrstor64 => Shape::Restore,
        _ if instruction.is_string_instruction()
            && (instruction.has_rep_prefix() || instruction.has_repne_prefix()) =>
        {
            Shape::Repeated
        }
        _ if instruction.is_vsib() => Shape::Gather(masks::gather(instruction)),
        _ => masks::masked(instruction).map_or(Shape::Plain, Shape::Masked),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tile_moves_are_never_copied() {
        // tileloadd, tileloaddt1 and tilestored of tmm0 at (%rax,%rbx), from Intel's manual.
        for prefix in [0x7b, 0x79, 0x7a] {
            let decoded = Decoder::default().decode(0, &[0xc4, 0xe2, prefix, 0x4b, 0x04, 0x18]);
            assert!(decoded.is_some_and(|it| it.has_unknown_extent() && it.immovable));
        }
    }
}
