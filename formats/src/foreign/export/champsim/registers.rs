//! An instruction's registers, from which ChampSim tells what kind of branch it is.
//!
//! | Branch | Reads | Writes |
//! |---|---|---|
//! | direct jump | | IP |
//! | indirect jump | another register; not SP, IP or flags | IP |
//! | conditional | IP, and flags or another register; not SP | IP |
//! | direct call | SP and IP alone | SP, IP |
//! | indirect call | SP, IP and another register; not flags | SP, IP |
//! | return | SP; not IP | SP, IP |

use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory, Mnemonic, OpAccess,
    Register,
};

/// ChampSim knows these three by the numbers that Pin gives them.
const SP: u8 = 6;
const FLAGS: u8 = 25;
const IP: u8 = 26;
/// Nothing writes it. It makes a branch indirect whose target depends on no other register.
const TARGET: u8 = 63;
/// Pin's numbers for the general registers, in the order of their encoding.
const GENERAL: [u8; 16] = [10, 9, 8, 7, SP, 5, 4, 3, 11, 12, 13, 14, 15, 16, 17, 18];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Branch {
    #[default]
    No,
    Always,
    /// It is taken if the thread goes on at this address.
    To(u64),
}

/// All that is the same in each execution of an instruction. An unused register is 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Registers {
    pub written: [u8; 2],
    pub read: [u8; 4],
    pub branch: Branch,
    /// It has a `rep` prefix.
    pub repeats: bool,
}

impl Registers {
    /// `None` if `code` is not one instruction that is known.
    pub fn of(address: u64, code: &[u8], factory: &mut InstructionInfoFactory) -> Option<Self> {
        let instruction = Decoder::with_ip(64, code, address, DecoderOptions::NONE).decode();
        if instruction.is_invalid() || instruction.len() != code.len() {
            return None;
        }
        let (read, written) = used(&instruction, factory);
        let mut of_target: Vec<u8> =
            read.iter().copied().filter(|it| ![SP, FLAGS].contains(it)).collect();
        if of_target.is_empty() {
            of_target.push(TARGET);
        }
        let is_call = instruction.mnemonic() == Mnemonic::Call;
        let (branch, read, written) = match instruction.flow_control() {
            FlowControl::UnconditionalBranch => (Branch::Always, vec![], vec![IP]),
            FlowControl::IndirectBranch => (Branch::Always, of_target, vec![IP]),
            FlowControl::ConditionalBranch => {
                let branch = Branch::To(instruction.near_branch_target());
                (branch, [vec![IP], read].concat(), [vec![IP], written].concat())
            }
            // The decoder takes `syscall` for a call too.
            FlowControl::Call if is_call => (Branch::Always, vec![SP, IP], vec![SP, IP]),
            FlowControl::IndirectCall => {
                (Branch::Always, [vec![SP, IP], of_target].concat(), vec![SP, IP])
            }
            FlowControl::Return => (Branch::Always, vec![SP], vec![SP, IP]),
            _ => (Branch::No, read, written),
        };
        let repeats = instruction.is_string_instruction()
            && (instruction.has_rep_prefix() || instruction.has_repne_prefix());
        Some(Self { written: first(&written), read: first(&read), branch, repeats })
    }
}

fn first<const N: usize>(registers: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| registers.get(index).copied().unwrap_or(0))
}

/// What it reads and what it writes. The flags come last, so they are the first not to fit.
fn used(instruction: &Instruction, factory: &mut InstructionInfoFactory) -> (Vec<u8>, Vec<u8>) {
    let (mut read, mut written) = (Vec::new(), Vec::new());
    for usage in factory.info(instruction).used_registers() {
        let Some(number) = number_of(usage.register()) else { continue };
        // A register that is not always written, as by `cmov`, may keep its old value.
        let reads = usage.access() != OpAccess::Write;
        let writes = !matches!(usage.access(), OpAccess::Read | OpAccess::CondRead);
        for (list, applies) in [(&mut read, reads), (&mut written, writes)] {
            if applies && !list.contains(&number) {
                list.push(number);
            }
        }
    }
    read.extend((instruction.rflags_read() != 0).then_some(FLAGS));
    written.extend((instruction.rflags_modified() != 0).then_some(FLAGS));
    (read, written)
}

/// The parts of a register have one number, so that ChampSim sees them depend on each other.
fn number_of(register: Register) -> Option<u8> {
    let register = register.full_register();
    let first = match register {
        Register::FS => return Some(23),
        Register::GS => return Some(24),
        _ if register.is_gpr() => return Some(GENERAL[register.number()]),
        _ if register.is_vector_register() => 64,
        _ if register.is_k() => 96,
        _ if register.is_st() || register.is_mm() => 104,
        _ if register.is_tmm() => 112,
        _ => return None,
    };
    Some(first + register.number() as u8)
}
