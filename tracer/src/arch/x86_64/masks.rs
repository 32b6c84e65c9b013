//! Which lanes of a vector operand a mask selects. The decoder library does not tell.

use iced_x86::{Instruction, Mnemonic, OpKind, Register, TupleType};

/// An opmask register, or a vector register whose lanes' sign bits are the mask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mask {
    pub register: Register,
    pub lane_bytes: u8,
    /// How many lanes the operand has in memory.
    pub lanes: u8,
}

impl Mask {
    /// A bit for each lane, from the register's contents.
    pub fn bits(&self, contents: &[u64; 8]) -> u64 {
        if self.register.is_k() {
            return contents[0];
        }
        (0..usize::from(self.lanes)).fold(0, |bits, lane| {
            let sign = (lane + 1) * usize::from(self.lane_bytes) * 8 - 1;
            bits | (contents[sign / 64] >> (sign % 64) & 1) << lane
        })
    }
}

/// How the register's lanes meet those in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pairing {
    OneToOne,
    /// Compress and expand: the active lanes lie together in memory.
    Packed,
    /// Broadcasts: the lanes in memory repeat over this many in the register.
    Repeating(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Masked {
    pub mask: Mask,
    pairing: Pairing,
}

impl Masked {
    /// Whether the low bits of an opmask register say directly which lanes are touched.
    pub fn is_direct(&self) -> bool {
        self.mask.register.is_k() && self.pairing == Pairing::OneToOne
    }

    /// A bit for each lane in memory that is touched.
    pub fn active(&self, contents: &[u64; 8]) -> u64 {
        let bits = self.mask.bits(contents);
        let lanes = self.mask.lanes;
        match self.pairing {
            Pairing::OneToOne => bits & low_bits(lanes.into()),
            Pairing::Packed => low_bits((bits & low_bits(lanes.into())).count_ones()),
            Pairing::Repeating(wide) => {
                (0..wide).fold(0, |active, lane| active | (bits >> lane & 1) << (lane % lanes))
            }
        }
    }
}

/// A gather or a scatter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gather {
    pub mask: Mask,
    pub indices: Register,
    index_bytes: u8,
}

impl Gather {
    pub fn active(&self, contents: &[u64; 8]) -> u64 {
        self.mask.bits(contents) & low_bits(self.mask.lanes.into())
    }

    pub fn index(&self, contents: &[u64; 8], lane: usize) -> u64 {
        match self.index_bytes {
            8 => contents[lane],
            _ => i64::from((contents[lane / 2] >> (lane % 2 * 32)) as i32).cast_unsigned(),
        }
    }
}

fn low_bits(count: u32) -> u64 {
    !u64::MAX.unbounded_shl(count)
}

pub fn gather(instruction: &Instruction) -> Gather {
    let lane_bytes = instruction.memory_size().size().max(1);
    let index_bytes = if instruction.is_vsib64() { 8 } else { 4 };
    let indices = instruction.memory_index();
    let data = match instruction.op0_kind() {
        OpKind::Register => instruction.op0_register(),
        _ => instruction.op1_register(),
    };
    let lanes = (indices.size() / index_bytes).min(data.size() / lane_bytes).max(1);
    let register =
        if instruction.has_op_mask() { instruction.op_mask() } else { instruction.op2_register() };
    let mask = Mask { register, lane_bytes: lane_bytes as u8, lanes: lanes as u8 };
    Gather { mask, indices, index_bytes: index_bytes as u8 }
}

/// The mask of an instruction that touches only its active lanes.
pub fn masked(instruction: &Instruction) -> Option<Masked> {
    use Mnemonic::*;
    let memory = instruction.memory_size();
    let (register, lane_bytes, pairing) = match instruction.mnemonic() {
        Maskmovq | Maskmovdqu | Vmaskmovdqu => (instruction.op2_register(), 1, Pairing::OneToOne),
        Vmaskmovps | Vpmaskmovd => (instruction.op1_register(), 4, Pairing::OneToOne),
        Vmaskmovpd | Vpmaskmovq => (instruction.op1_register(), 8, Pairing::OneToOne),
        _ if instruction.has_op_mask() => {
            let (lane_bytes, pairing) = opmask_lanes(instruction)?;
            (instruction.op_mask(), lane_bytes, pairing)
        }
        _ => return None,
    };
    let lanes = (memory.size() / lane_bytes).max(1) as u8;
    Some(Masked { mask: Mask { register, lane_bytes: lane_bytes as u8, lanes }, pairing })
}

/// Families whose lanes move or mix. They read the whole operand whatever the mask, and can fault
/// on any of it: exception classes E4NF, E5NF and E6NF in Intel's manual.
const READS_ALL: [&str; 21] = [
    "Valign",
    "Vcvtne2ps2bf16",
    "Vdbpsadbw",
    "Vgf2p8affine",
    "Vinsert",
    "Vmovddup",
    "Vmovshdup",
    "Vmovsldup",
    "Vpack",
    "Vpalignr",
    "Vpconflict",
    "Vperm",
    "Vpmaddubsw",
    "Vpmaddwd",
    "Vpmultishift",
    "Vpshufb",
    "Vpshufd",
    "Vpshufhw",
    "Vpshuflw",
    "Vpunpck",
    "Vunpck",
];

fn opmask_lanes(instruction: &Instruction) -> Option<(usize, Pairing)> {
    let name = format!("{:?}", instruction.mnemonic());
    let is = |family: &str| name.starts_with(family);
    let form = instruction.op_code();
    let shifts_by_one_count = form.tuple_type() == TupleType::N16
        && (is("Vpsl") || is("Vpsr"))
        && !name[5..].starts_with('v')
        && instruction.op2_kind() == OpKind::Memory;
    if READS_ALL.into_iter().any(is) && !is("Vpshufbitqmb") || is("Vshuf") || shifts_by_one_count {
        return None;
    }
    let memory = instruction.memory_size();
    // These sum or pair their small elements into the 32-bit lanes that the mask selects.
    let lane_bytes = if is("Vpdp") || is("Vdp") || name.contains("cph") || name.contains("csh") {
        4
    } else if is("Vpmuldq") || is("Vpmuludq") {
        8
    } else if instruction.is_broadcast() {
        memory.size()
    } else {
        memory.element_size()
    }
    .max(1);
    let pairing = if name.contains("compress") || name.contains("expand") {
        Pairing::Packed
    } else if name.contains("broadcast") {
        Pairing::Repeating((instruction.op0_register().size() / lane_bytes) as u8)
    } else if instruction.is_broadcast() {
        let mut whole = *instruction;
        whole.set_is_broadcast(false);
        Pairing::Repeating((whole.memory_size().size() / lane_bytes) as u8)
    } else {
        Pairing::OneToOne
    };
    Some((lane_bytes, pairing))
}
