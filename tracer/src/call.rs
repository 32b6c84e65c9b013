//! What the tracer knows of system calls, apart from their effect on address spaces.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use std::ops::Range;

use libc::*;
use pagetape_formats::AccessKind;

use crate::ptrace::Memory;
use crate::x86::Regs;

/// The number given to calls through the 32-bit interface, whose own numbers mean other things.
pub const LEGACY: i64 = i64::MAX;
const MAX_VECTORS: u64 = 1024;
const MESSAGE_BYTES: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub number: i64,
    pub arguments: [u64; 6],
}

/// Whether a call can change an address space.
pub fn changes_space(number: i64) -> bool {
    matches!(
        number,
        SYS_mmap
            | SYS_munmap
            | SYS_mprotect
            | SYS_pkey_mprotect
            | SYS_mremap
            | SYS_brk
            | SYS_madvise
            | SYS_msync
            | SYS_mlock
            | SYS_mlock2
            | SYS_munlock
            | SYS_mlockall
            | SYS_munlockall
            | SYS_shmat
            | SYS_shmdt
            | SYS_io_setup
            | SYS_io_destroy
    )
}

pub fn spawns(number: i64) -> bool {
    matches!(number, SYS_clone | SYS_clone3 | SYS_fork | SYS_vfork)
}

/// Whether a call that succeeds takes the thread out of its address space.
pub fn leaves_space(number: i64) -> bool {
    matches!(number, SYS_exit | SYS_exit_group | SYS_execve | SYS_execveat)
}

/// Whether a call reveals, changes or passes on the processors that a thread may use.
pub fn involves_affinity(number: i64) -> bool {
    spawns(number)
        || matches!(
            number,
            SYS_sched_getaffinity | SYS_sched_setaffinity | SYS_execve | SYS_execveat | LEGACY
        )
}

/// Whether translated code must leave a call to the tracer.
pub fn needs_stop(number: i64) -> bool {
    changes_space(number)
        || involves_affinity(number)
        || matches!(
            transfer(number),
            Some((_, Layout::Vectors | Layout::Message | Layout::Messages))
        )
        || matches!(
            number,
            SYS_exit
                | SYS_exit_group
                | SYS_rt_sigreturn
                | SYS_arch_prctl
                | SYS_rseq
                | SYS_ptrace
                | SYS_prctl
                | SYS_seccomp
                | SYS_io_uring_setup
        )
}

/// Where a call's I/O buffers are.
#[derive(Clone, Copy)]
enum Layout {
    /// This argument is the buffer, and the next its length.
    Buffer(usize),
    Vectors,
    Message,
    Messages,
}

fn transfer(number: i64) -> Option<(AccessKind, Layout)> {
    use AccessKind::{Load, Store};
    Some(match number {
        SYS_read | SYS_pread64 | SYS_recvfrom | SYS_getdents | SYS_getdents64 => {
            (Store, Layout::Buffer(1))
        }
        SYS_getrandom => (Store, Layout::Buffer(0)),
        SYS_write | SYS_pwrite64 | SYS_sendto => (Load, Layout::Buffer(1)),
        SYS_readv | SYS_preadv | SYS_preadv2 => (Store, Layout::Vectors),
        SYS_writev | SYS_pwritev | SYS_pwritev2 => (Load, Layout::Vectors),
        SYS_recvmsg => (Store, Layout::Message),
        SYS_sendmsg => (Load, Layout::Message),
        SYS_recvmmsg => (Store, Layout::Messages),
        SYS_sendmmsg => (Load, Layout::Messages),
        _ => return None,
    })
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

impl Call {
    pub fn of(regs: &Regs) -> Self {
        Self { number: regs.call_number().unwrap_or(LEGACY), arguments: regs.call_arguments() }
    }

    /// The addresses of its `msghdr`s, or of the first `count`.
    pub fn messages(&self, count: u64) -> impl Iterator<Item = u64> {
        let count = match transfer(self.number) {
            Some((_, Layout::Message)) => 1,
            Some((_, Layout::Messages)) => count.min(self.arguments[2]).min(MAX_VECTORS),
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
        let (kind, layout) = transfer(self.number)?;
        let (arguments, moved) = (self.arguments, result.unwrap_or(u64::MAX));
        let buffers = match layout {
            Layout::Buffer(at) => vec![span(arguments[at], arguments[at + 1].min(moved))],
            Layout::Vectors => vectors(memory, arguments[1], arguments[2], moved),
            Layout::Message | Layout::Messages => {
                let buffers = self.messages(moved).flat_map(|message| {
                    let [_, _, array, count, .., length] = memory.words::<8>(message);
                    let has_own_length = matches!(layout, Layout::Messages) && result.is_some();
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

    /// The flags of a call that [`spawns`], and the addresses where the kernel notes the child's id.
    pub fn clone_arguments(&self, memory: &Memory) -> CloneArguments {
        let [flags, child_id, parent_id, pidfd] = match (self.number, self.arguments) {
            (SYS_clone, [flags, _, parent_id, child_id, ..]) => {
                [flags, child_id, parent_id, parent_id]
            }
            (SYS_clone3, [arguments, ..]) => {
                let [flags, pidfd, child_id, parent_id] = memory.words(arguments);
                [flags, child_id, parent_id, pidfd]
            }
            (SYS_vfork, _) => [(CLONE_VM | CLONE_VFORK) as u64, 0, 0, 0],
            _ => [0; 4],
        };
        CloneArguments { flags: flags as i32, child_id, others: [parent_id, pidfd] }
    }

    /// Whether it installs a seccomp filter.
    pub fn restricts_calls(&self) -> bool {
        let operation = self.arguments[0] as u32;
        match self.number {
            SYS_seccomp => operation <= SECCOMP_SET_MODE_FILTER,
            SYS_prctl => operation == PR_SET_SECCOMP as u32,
            _ => false,
        }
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
    if regs.call_result() != -i64::from(EINTR) {
        return false;
    }
    let call = Call::of(regs);
    let [_, _, third, fourth, fifth, _] = call.arguments;
    let is_harmless = match call.number {
        SYS_epoll_wait => (fourth as i32) < 0,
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
        regs.restart_call_unless_handled();
    }
    is_harmless || ours
}
