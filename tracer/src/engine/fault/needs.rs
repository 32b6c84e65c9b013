//! The memory that the kernel may use on a thread's behalf.
//!
//! It need not be complete: a call that fails with `EFAULT` is made again with all memory open.
//! What must be here are the calls that would stop short, or fail after they have had an effect.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use libc::*;

use super::unprotections::Level::{Read, Write};
use super::unprotections::Unprotection;
use crate::arch::{EPOLL_EVENT_BYTES, Regs, signal_frame_bytes};
use crate::ptrace::Memory;
use crate::space::EVERYWHERE;
use crate::syscall::{LEGACY, Syscall, span};

/// More than the structures and paths that most calls take.
const USUAL_BYTES: u64 = 1024;
const MAX_STRING: usize = 128 << 10;

pub fn opens_maps(call: &Syscall, memory: &Memory) -> bool {
    let path =
        if call.number == SYS_openat { memory.string(call.arguments[1], 256) } else { Vec::new() };
    path.starts_with(b"/proc/") && path.ends_with(b"/maps")
}

pub fn needs(call: &Syscall, regs: &Regs, memory: &Memory) -> Vec<Unprotection> {
    let [first, second, third, fourth, fifth, sixth] = call.arguments;
    let write = |start, length| (span(start, length), Write);
    let read = |start, length| (span(start, length), Read);
    let usual =
        |pointers: &[u64]| pointers.iter().map(|&start| write(start, USUAL_BYTES)).collect();
    let mut ranges: Vec<Unprotection> = match call.number {
        SYS_read | SYS_write | SYS_pread64 | SYS_pwrite64 | SYS_getdents64 | SYS_getrandom
        | SYS_close | SYS_lseek | SYS_mmap | SYS_munmap | SYS_mprotect | SYS_brk | SYS_exit
        | SYS_exit_group | SYS_getpid | SYS_gettid | SYS_sched_yield | SYS_kill | SYS_tgkill
        | SYS_dup3 | SYS_set_tid_address => Vec::new(),
        SYS_readv | SYS_writev | SYS_preadv | SYS_pwritev | SYS_preadv2 | SYS_pwritev2 => {
            vec![read(second, third.saturating_mul(16))]
        }
        SYS_sendto | SYS_recvfrom => usual(&[fifth, sixth]),
        SYS_sendmsg | SYS_recvmsg | SYS_sendmmsg | SYS_recvmmsg => {
            let parts = call.messages(u64::MAX).flat_map(|message| {
                let [name, _, vectors, count, control, control_bytes] = memory.words(message);
                let vectors = read(vectors, count.saturating_mul(16));
                [write(message, 64), write(name, 128), vectors, write(control, control_bytes)]
            });
            parts.chain([write(fifth, 16)]).collect()
        }
        SYS_futex => {
            // The kernel looks up the word of a shared futex, such as a join's, for writing.
            let only_reads = second as i32 & FUTEX_PRIVATE_FLAG != 0
                && matches!(second as i32 & 0x7f, FUTEX_WAKE | FUTEX_WAIT | FUTEX_WAIT_BITSET);
            if only_reads {
                vec![read(first, 4), read(fourth, 16)]
            } else {
                vec![write(first, 4), read(fourth, 16), write(fifth, 4)]
            }
        }
        SYS_rt_sigprocmask | SYS_rt_sigaction => vec![read(second, 32), write(third, 32)],
        SYS_rt_sigreturn => vec![read(regs.sp().saturating_sub(8), signal_frame_bytes())],
        SYS_ppoll => {
            vec![write(first, second.saturating_mul(8)), write(third, 16), read(fourth, 8)]
        }
        SYS_pselect6 => usual(&[second, third, fourth, fifth, sixth, memory.word(sixth)]),
        SYS_epoll_pwait | SYS_epoll_pwait2 => {
            vec![
                write(second, EPOLL_EVENT_BYTES * u64::from(third as u32)),
                read(fourth, 16),
                read(fifth, 8),
            ]
        }
        SYS_msgrcv | SYS_mq_timedreceive => {
            vec![write(second, third.saturating_add(8)), write(fourth, 4), read(fifth, 16)]
        }
        SYS_clone | SYS_clone3 => {
            let arguments = call.clone_arguments(memory);
            let ids = arguments.others.into_iter().chain([arguments.child_id]);
            ids.map(|id| write(id, 4)).chain([read(first, 128)]).collect()
        }
        SYS_execve => program_text(memory, first, [second, third]),
        SYS_execveat => program_text(memory, second, [third, fourth]),
        SYS_madvise if !matches!(third as i32, MADV_POPULATE_READ | MADV_POPULATE_WRITE) => {
            Vec::new()
        }
        SYS_mremap | SYS_madvise | SYS_mlock | SYS_mlock2 => vec![write(first, second.max(1))],
        SYS_mlockall | SYS_process_vm_readv | SYS_process_vm_writev | SYS_vmsplice | LEGACY => {
            vec![(EVERYWHERE, Write)]
        }
        _ => usual(&call.arguments),
    };
    if let Some((kind, buffers)) = call.buffers(None, memory) {
        ranges.extend(
            buffers.into_iter().map(|buffer| (buffer, if kind.stores() { Write } else { Read })),
        );
    }
    // An interrupted call runs its instruction again.
    ranges.push((regs.syscall_site()..regs.ip(), Read));
    ranges
}

/// A program's path, arguments and environment.
fn program_text(memory: &Memory, path: u64, lists: [u64; 2]) -> Vec<Unprotection> {
    let string = |start| (span(start, memory.string(start, MAX_STRING).len() as u64 + 1), Read);
    let mut ranges = vec![string(path)];
    for list in lists {
        let pointers = (0..).map(|at: u64| memory.word(list.wrapping_add(8 * at)));
        let strings: Vec<_> = pointers.take_while(|&pointer| pointer != 0).map(string).collect();
        ranges.push((span(list, 8 * (strings.len() as u64 + 1)), Read));
        ranges.extend(strings);
    }
    ranges
}
