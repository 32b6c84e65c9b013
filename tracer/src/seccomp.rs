//! A program's seccomp filters, which the tracer runs itself before it makes a call in the program.

use std::rc::Rc;

use libc::{
    BPF_A, BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_DIV, BPF_IMM, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JGT,
    BPF_JMP, BPF_JSET, BPF_LD, BPF_LDX, BPF_LEN, BPF_LSH, BPF_MEM, BPF_MISC, BPF_MUL, BPF_NEG,
    BPF_OR, BPF_RET, BPF_RSH, BPF_ST, BPF_STX, BPF_SUB, BPF_X, BPF_XOR,
};

use crate::arch::AUDIT_ARCH;
use crate::procfs;
use crate::ptrace::{Memory, Tid};
use crate::syscall::Syscall;

/// A question with unknown parts can take very many ways through a filter. After so many steps the
/// answer is no.
const MAX_STEPS: u32 = 1 << 16;
const ADDRESS_WORDS: [u32; 2] = [8, 12];

/// A word of a call's description, or `None` if it could be anything.
type Value = Option<u32>;

#[derive(Clone)]
enum Filter {
    /// Classic BPF, an instruction in each word.
    Program(Rc<[u64]>),
    /// Strict mode, or a filter that cannot be read. Neither allows a call of the tracer's.
    Closed,
}

/// The filters of all a process's threads together, without those that the tracer is under too.
#[derive(Clone, Default)]
pub struct Seccomp {
    filters: Vec<Filter>,
}

impl Seccomp {
    pub const IN_THE_WAY: &str =
        "its seccomp filter forbids calls that this engine makes, or cannot be read; try another";

    /// Adds those of a thread that was running before the recording.
    pub fn discover(&mut self, tid: Tid) {
        let count = |tid| procfs::status_number(tid, "Seccomp_filters").unwrap_or(0) as usize;
        match procfs::status_number(tid, "Seccomp") {
            Some(1) => self.add(Filter::Closed),
            Some(2) => (count(Tid(std::process::id().cast_signed()))..count(tid)).for_each(|at| {
                let program = tid.seccomp_filter(at).map(|words| Filter::Program(words.into()));
                self.add(program.unwrap_or(Filter::Closed));
            }),
            _ => {}
        }
    }

    /// What holds after `call`, if that installs a filter.
    pub fn after(&self, call: &Syscall, memory: &Memory) -> Option<Self> {
        let [first, second, third, ..] = call.arguments;
        let is_strict = match (call.number, first as u32) {
            (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_STRICT) => {
                Some(true).filter(|_| second == 0)
            }
            (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER) => Some(false),
            (libc::SYS_prctl, option) if option == libc::PR_SET_SECCOMP as u32 => Some(second == 1),
            _ => None,
        }?;
        let [length, address] = memory.words(third);
        let bytes = memory.read(address, 8 * usize::from(length as u16));
        let program: Rc<[u64]> =
            bytes.as_chunks().0.iter().map(|&it| u64::from_le_bytes(it)).collect();
        let mut after = self.clone();
        match is_strict {
            true => after.add(Filter::Closed),
            // Libraries probe for features with calls that must fail.
            false if program.is_empty() => return None,
            false => after.add(Filter::Program(program)),
        }
        Some(after)
    }

    fn add(&mut self, filter: Filter) {
        let is_known = self.filters.iter().any(|known| match (known, &filter) {
            (Filter::Program(known), Filter::Program(new)) => known == new,
            (known, _) => matches!(known, Filter::Closed),
        });
        if !is_known {
            self.filters.push(filter);
        }
    }

    /// Whether the call gets through, whatever the arguments beyond those given, and from any
    /// place if `next_address` is not given.
    pub fn allows(&self, number: i64, arguments: &[u64], next_address: Option<u64>) -> bool {
        let mut data = [None; 16];
        (data[0], data[1]) = (Some(number as u32), Some(AUDIT_ARCH));
        let words = [next_address].into_iter().chain(arguments.iter().copied().map(Some));
        for (halves, word) in data[2..].chunks_mut(2).zip(words) {
            (halves[0], halves[1]) = (word.map(|it| it as u32), word.map(|it| (it >> 32) as u32));
        }
        self.filters.iter().all(|filter| match filter {
            Filter::Program(program) => always_allows(program, &data),
            Filter::Closed => false,
        })
    }

    /// Whether a verdict can depend on where a call is made.
    pub fn sees_addresses(&self) -> bool {
        let loads_address = |&word: &u64| {
            u32::from(word as u16) == BPF_LD | BPF_ABS
                && ADDRESS_WORDS.contains(&((word >> 32) as u32))
        };
        self.filters
            .iter()
            .any(|it| matches!(it, Filter::Program(all) if all.iter().any(loads_address)))
    }
}

#[derive(Clone, Copy, Default)]
struct Machine {
    next: usize,
    accumulator: Value,
    index: Value,
    scratch: [Value; 16],
}

/// Runs a filter along every way that the unknown words leave open.
fn always_allows(program: &[u64], data: &[Value; 16]) -> bool {
    let mut ways = vec![Machine { accumulator: Some(0), index: Some(0), ..Machine::default() }];
    for _ in 0..MAX_STEPS {
        let Some(mut machine) = ways.pop() else { return true };
        let Some(&word) = program.get(machine.next) else { return false };
        machine.next += 1;
        let (code, constant) = (u32::from(word as u16), (word >> 32) as u32);
        let operand = if code & BPF_X != 0 { machine.index } else { Some(constant) };
        let (operands, cell) = (machine.accumulator.zip(operand), constant as usize % 16);
        let loaded = match code & 0xe0 {
            BPF_IMM => Some(constant),
            BPF_ABS => data.get(constant as usize / 4).copied().flatten(),
            BPF_MEM => machine.scratch[cell],
            BPF_LEN => Some(64),
            _ => None,
        };
        match code & 7 {
            BPF_LD => machine.accumulator = loaded,
            BPF_LDX => machine.index = loaded,
            BPF_ST => machine.scratch[cell] = machine.accumulator,
            BPF_STX => machine.scratch[cell] = machine.index,
            BPF_ALU => machine.accumulator = operands.and_then(|it| calculate(code & 0xf0, it)),
            BPF_MISC if code & 0x80 == 0 => machine.index = machine.accumulator,
            BPF_MISC => machine.accumulator = machine.index,
            BPF_JMP if code & 0xf0 == BPF_JA => machine.next += constant as usize,
            BPF_JMP => {
                let holds = operands.and_then(|it| compare(code & 0xf0, it));
                let [if_true, if_false] = [16, 24].map(|at| usize::from((word >> at) as u8));
                if holds.is_none() {
                    ways.push(Machine { next: machine.next + if_true, ..machine });
                }
                machine.next += if holds == Some(true) { if_true } else { if_false };
            }
            class => {
                debug_assert_eq!(class, BPF_RET);
                let verdict = if code & BPF_A != 0 { machine.accumulator } else { Some(constant) };
                match verdict.map(|it| it & libc::SECCOMP_RET_ACTION_FULL) {
                    Some(libc::SECCOMP_RET_ALLOW | libc::SECCOMP_RET_LOG) => continue,
                    _ => return false,
                }
            }
        }
        ways.push(machine);
    }
    false
}

fn calculate(operation: u32, (left, right): (u32, u32)) -> Value {
    match operation {
        BPF_ADD => Some(left.wrapping_add(right)),
        BPF_SUB => Some(left.wrapping_sub(right)),
        BPF_MUL => Some(left.wrapping_mul(right)),
        BPF_DIV => left.checked_div(right),
        BPF_AND => Some(left & right),
        BPF_OR => Some(left | right),
        BPF_XOR => Some(left ^ right),
        BPF_LSH => left.checked_shl(right),
        BPF_RSH => left.checked_shr(right),
        BPF_NEG => Some(left.wrapping_neg()),
        _ => None,
    }
}

fn compare(test: u32, (left, right): (u32, u32)) -> Option<bool> {
    match test {
        BPF_JEQ => Some(left == right),
        BPF_JGT => Some(left > right),
        BPF_JGE => Some(left >= right),
        BPF_JSET => Some(left & right != 0),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(program: &[(u32, u8, u8, u32)]) -> Seccomp {
        let word = |&(code, yes, no, constant): &(u32, u8, u8, u32)| {
            u64::from(code) | u64::from(yes) << 16 | u64::from(no) << 24 | u64::from(constant) << 32
        };
        Seccomp { filters: vec![Filter::Program(program.iter().map(word).collect())] }
    }

    #[test]
    fn an_unknown_argument_must_pass_with_every_value() {
        // Call 10 is killed if its third argument has bit 2.
        let filter = of(&[
            (BPF_LD | BPF_ABS, 0, 0, 0),
            (BPF_JMP | BPF_JEQ, 0, 3, 10),
            (BPF_LD | BPF_ABS, 0, 0, 32),
            (BPF_JMP | BPF_JSET, 0, 1, 4),
            (BPF_RET, 0, 0, libc::SECCOMP_RET_KILL_PROCESS),
            (BPF_RET, 0, 0, libc::SECCOMP_RET_ALLOW),
        ]);
        let questions: [(i64, &[u64]); 4] =
            [(9, &[]), (10, &[0, 0, 3]), (10, &[0, 0, 5]), (10, &[])];
        let answers = questions.map(|(number, arguments)| filter.allows(number, arguments, None));
        assert_eq!((answers, filter.sees_addresses()), ([true, true, false, false], false));
    }

    #[test]
    fn a_verdict_can_depend_on_the_address() {
        let filter = of(&[
            (BPF_LD | BPF_ABS, 0, 0, 12),
            (BPF_JMP | BPF_JEQ, 0, 1, 2),
            (BPF_RET, 0, 0, libc::SECCOMP_RET_TRAP),
            (BPF_RET, 0, 0, libc::SECCOMP_RET_ALLOW),
        ]);
        let answers = [Some(2 << 32), Some(3 << 32), None].map(|at| filter.allows(0, &[], at));
        assert_eq!((answers, filter.sees_addresses()), ([false, true, false], true));
    }
}
