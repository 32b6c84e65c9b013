//! A system call as a thread makes it, and the memory that its arguments point at.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use std::ops::Range;

use libc::*;
use pagetape_formats::AccessKind;

use crate::arch::{self, Regs};
use crate::effect::{Buffers, Effect, Hazard};
use crate::ptrace::Memory;

/// The number given to calls through the 32-bit interface, whose own numbers mean other things.
pub const LEGACY: i64 = i64::MAX;
const MAX_VECTORS: u64 = 1024;
const MESSAGE_BYTES: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Syscall {
    pub number: i64,
    pub arguments: [u64; 6],
    pub effect: Effect,
    pub hazard: Option<Hazard>,
}

pub fn span(start: u64, length: u64) -> Range<u64> {
    start..start.saturating_add(length)
}

/// The first `bytes` bytes of the buffers in an array of `iovec`.
pub fn vectors(memory: &Memory, array: u64, count: u64, mut bytes: u64) -> Vec<Range<u64>> {
    let entries = memory.read(array, 16 * count.min(MAX_VECTORS) as usize);
    let buffers = entries.as_chunks::<8>().0.chunks_exact(2).map(|entry| {
        let length = u64::from_le_bytes(entry[1]).min(bytes);
        bytes -= length;
        span(u64::from_le_bytes(entry[0]), length)
    });
    buffers.filter(|buffer| !buffer.is_empty()).collect()
}

impl Syscall {
    pub fn new(number: i64, arguments: [u64; 6]) -> Self {
        if number == LEGACY {
            return Self { number, arguments, effect: Effect::Watched, hazard: None };
        }
        let (number, arguments) = arch::canonical(number, arguments);
        let (effect, hazard) = arch::effect_of(number, arguments);
        Self { number, arguments, effect, hazard }
    }

    pub fn of(regs: &Regs) -> Self {
        Self::new(regs.syscall_number().unwrap_or(LEGACY), regs.syscall_arguments())
    }

    pub fn changes_space(&self) -> bool {
        self.effect == Effect::ChangesSpace
    }

    /// Whether it reveals, changes or passes on the processors that a thread may use.
    pub fn involves_affinity(&self) -> bool {
        self.effect == Effect::Spawns
            || matches!(
                self.number,
                SYS_sched_getaffinity | SYS_sched_setaffinity | SYS_execve | SYS_execveat | LEGACY
            )
    }

    /// The addresses that it would treat differently if the tracer had a mapping among them.
    pub fn claimed_ranges(&self) -> Vec<Range<u64>> {
        let [first, second, third, fourth, fifth, _] = self.arguments;
        match self.number {
            SYS_mmap if first == 0 => Vec::new(),
            SYS_mremap if fourth as i32 & MREMAP_FIXED != 0 => {
                vec![span(first, second), span(fifth, third)]
            }
            SYS_mremap => vec![span(first, second.max(third))],
            SYS_shmat if second != 0 => vec![span(second, 1)],
            SYS_mmap | SYS_munmap | SYS_mprotect | SYS_pkey_mprotect | SYS_madvise | SYS_msync
            | SYS_mlock | SYS_mlock2 | SYS_munlock | SYS_mseal => vec![span(first, second)],
            _ => Vec::new(),
        }
    }

    /// The addresses of its `msghdr`s, or of the first `count`.
    pub fn messages(&self, count: u64) -> impl Iterator<Item = u64> {
        let count = match self.effect {
            Effect::Transfers(_, Buffers::Message) => 1,
            Effect::Transfers(_, Buffers::Messages) => {
                count.min(self.arguments[2]).min(MAX_VECTORS)
            }
            _ => 0,
        };
        let first = self.arguments[1];
        (0..count).map(move |at| first.wrapping_add(at * MESSAGE_BYTES))
    }

    /// The I/O buffers, as far as a call with this result used them; without one, whole.
    pub fn buffers(
        &self,
        result: Option<u64>,
        memory: &Memory,
    ) -> Option<(AccessKind, Vec<Range<u64>>)> {
        let Effect::Transfers(kind, layout) = self.effect else { return None };
        let (arguments, moved) = (self.arguments, result.unwrap_or(u64::MAX));
        let buffers = match layout {
            Buffers::One(at) => vec![span(arguments[at], arguments[at + 1].min(moved))],
            Buffers::Vectors => vectors(memory, arguments[1], arguments[2], moved),
            Buffers::Message | Buffers::Messages => {
                let buffers = self.messages(moved).flat_map(|message| {
                    let [_, _, array, count, .., length] = memory.words::<8>(message);
                    let has_own_length = matches!(layout, Buffers::Messages) && result.is_some();
                    vectors(
                        memory,
                        array,
                        count,
                        if has_own_length { length & 0xffff_ffff } else { moved },
                    )
                });
                buffers.collect()
            }
        };
        Some((kind, buffers))
    }

    /// The flags of a call that spawns, and the addresses where the kernel notes the child's id.
    pub fn clone_arguments(&self, memory: &Memory) -> CloneArguments {
        let [flags, child_id, parent_id, pidfd] = match (self.number, self.arguments) {
            (SYS_clone, [flags, _, parent_id, child_id, ..]) => {
                [flags, child_id, parent_id, parent_id]
            }
            (SYS_clone3, [arguments, ..]) => {
                let [flags, pidfd, child_id, parent_id] = memory.words(arguments);
                [flags, child_id, parent_id, pidfd]
            }
            _ => [0; 4],
        };
        CloneArguments { flags: flags as i32, child_id, others: [parent_id, pidfd] }
    }
}

pub struct CloneArguments {
    pub flags: i32,
    pub child_id: u64,
    pub others: [u64; 2],
}

/// A few calls fail with `EINTR` at any stop, also for an ignored signal that only a traced thread
/// is woken for. This makes such a call start again unless a handler runs. Its timeout starts again
/// too, so a call that has one is left to fail, unless the stop was `ours` or it has its own mask.
/// Gives whether it changed `regs`.
pub fn undo_needless_interruption(regs: &mut Regs, ours: bool) -> bool {
    if regs.syscall_result() != -i64::from(EINTR) {
        return false;
    }
    let call = Syscall::of(regs);
    let [_, _, third, fourth, fifth, _] = call.arguments;
    let is_harmless = match call.number {
        SYS_epoll_pwait => (fourth as i32) < 0 || fifth != 0,
        SYS_epoll_pwait2 => fourth == 0 || fifth != 0,
        SYS_rt_sigtimedwait => third == 0,
        SYS_semtimedop => fourth == 0,
        SYS_io_getevents => fifth == 0,
        SYS_semop => true,
        SYS_read | SYS_write | SYS_recvfrom | SYS_recvmsg | SYS_sendto | SYS_sendmsg
        | SYS_accept | SYS_accept4 | SYS_io_uring_enter => false,
        _ => return false,
    };
    if is_harmless || ours {
        regs.restart_syscall_unless_handled();
    }
    is_harmless || ours
}
