//! How to get the program's own state back from a thread that has stopped in translated code.

use super::state::State;
use crate::arch::x86_64::regs::{R9, R10, R11, RAX, RCX, Regs, SYSCALL};

/// The registers whose own values are at home between copies, a bit each.
pub(super) const STOLEN: u16 = 1 << R9 | 1 << R10 | 1 << R11;

/// Where the program is, as far as it can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ResumeAt {
    Address(u64),
    R10,
    /// Wherever a conditional jump goes with the present flags.
    Branch {
        condition: u8,
        taken: u64,
        next: u64,
    },
    /// At the `syscall` that ends at [`State::CallEnd`].
    BeforeCall,
    /// Just past that `syscall`, which leaves its end in RCX.
    AfterCall,
}

/// What has happened that neither the log nor the counter shows yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Nothing,
    /// Nothing, and the copy is reading its source, which may fault although it would run.
    Comparing,
    /// This many of the block's instructions ran.
    Ran(u8),
    /// The block's one instruction may have done part of its work.
    Underway,
    /// The system call at [`State::CallSite`] was made.
    Called,
}

/// How to recover a thread that stops at or after `address`, up to the next point.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub(super) address: u64,
    /// The registers whose own values are in [`State::Home`], a bit each.
    pub(super) at_home: u16,
    pub(super) flags_are_saved: bool,
    pub(super) rax_is_in_r9: bool,
    /// The counter is in [`State::Counter`].
    pub(super) counter_is_saved: bool,
    /// R10 has yet to be added to it.
    pub(super) increase_is_in_r10: bool,
    /// The block has run, and the log already has what it did to the call stack.
    pub stack_effect_is_logged: bool,
    pub(super) resume_at: ResumeAt,
    pub progress: Progress,
}

impl Point {
    /// As between two copies.
    pub(super) fn at_rest(resume_at: ResumeAt) -> Self {
        let [flags_are_saved, rax_is_in_r9, counter_is_saved, increase_is_in_r10] = [false; 4];
        let progress = Progress::Nothing;
        Self {
            address: 0,
            at_home: STOLEN,
            flags_are_saved,
            rax_is_in_r9,
            counter_is_saved,
            increase_is_in_r10,
            stack_effect_is_logged: false,
            resume_at,
            progress,
        }
    }

    pub fn counter(&self, stopped: &Regs, state: impl Fn(State) -> u64) -> u64 {
        let counter = if self.counter_is_saved { state(State::Counter) } else { stopped.0.r11 };
        counter.wrapping_add(if self.increase_is_in_r10 { stopped.0.r10 } else { 0 })
    }

    /// The program's own registers, from those of a thread stopped here. `earlier` are those with
    /// which it entered the cache.
    pub fn recover(&self, stopped: &Regs, earlier: &Regs, state: impl Fn(State) -> u64) -> Regs {
        let (mut regs, mut gprs) = (*stopped, stopped.gprs());
        regs.0.gs_base = earlier.0.gs_base;
        if self.flags_are_saved {
            const FROM_LAHF: u64 = 0xd5;
            const OVERFLOW: u64 = 0x800;
            let saved = state(State::Flags);
            regs.0.eflags &= !(FROM_LAHF | OVERFLOW);
            regs.0.eflags |= saved >> 8 & FROM_LAHF | ((saved & 1) * OVERFLOW);
        }
        let ip = match self.resume_at {
            ResumeAt::Address(address) => address,
            ResumeAt::R10 => gprs[usize::from(R10)],
            ResumeAt::Branch { condition, taken, next } => {
                if holds(condition, regs.0.eflags) {
                    taken
                } else {
                    next
                }
            }
            ResumeAt::BeforeCall => state(State::CallEnd).wrapping_sub(SYSCALL.len() as u64),
            ResumeAt::AfterCall => state(State::CallEnd),
        };
        if self.rax_is_in_r9 {
            gprs[usize::from(RAX)] = gprs[usize::from(R9)];
        }
        for register in (0..16).filter(|register| self.at_home >> register & 1 != 0) {
            gprs[usize::from(register)] = state(State::Home(register));
        }
        if self.resume_at == ResumeAt::AfterCall {
            gprs[usize::from(RCX)] = ip;
        } else {
            regs.forget_syscall();
        }
        regs.set_gprs(gprs);
        regs.set_ip(ip);
        regs
    }

    /// The registers with which a thread enters a copy at `entry`, if its slot lies at `slot`.
    pub fn enter(own: &Regs, entry: u64, slot: u64, r11: u64, set: impl Fn(State, u64)) -> Regs {
        for register in [R9, R10, R11] {
            set(State::Home(register), own.gprs()[usize::from(register)]);
        }
        set(State::FsBase, own.0.fs_base);
        let mut regs = *own;
        (regs.0.rip, regs.0.gs_base, regs.0.r11) = (entry, slot, r11);
        regs.forget_syscall();
        regs
    }
}

/// Whether a condition, by its number in the encoding, holds.
fn holds(condition: u8, flags: u64) -> bool {
    let [carry, parity, zero, sign, overflow] = [0, 2, 6, 7, 11].map(|bit| flags >> bit & 1 != 0);
    let less = sign != overflow;
    let tests = [overflow, carry, zero, carry || zero, sign, parity, less, less || zero];
    tests[usize::from(condition >> 1)] != (condition & 1 != 0)
}
