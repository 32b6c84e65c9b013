//! What Linux lays out differently on each processor.

use std::ops::Range;

use super::regs::Regs;
use super::xsave;
use crate::ptrace::Memory;

/// The processor's name in a seccomp filter's data.
pub const AUDIT_ARCH: u32 = 0xc000_003e;
/// Bytes below the stack pointer that a signal frame leaves alone.
pub const RED_ZONE: u64 = 128;
pub const EPOLL_EVENT_BYTES: u64 = 12;
/// The executables that can be recorded, as ELF and as a user names them.
pub const ELF_MACHINE: u16 = goblin::elf::header::EM_X86_64;
pub const ELF_MACHINE_32: u16 = goblin::elf::header::EM_386;
pub const NAME: &str = "x86-64";

/// Where the tracer may put its own mappings, best first. The kernel places a program's far from
/// these, and the sanitizers' layouts allow the first two.
pub const TRACER_BASES: [u64; 4] =
    [0x5500_0000_0000, 0x5520_0000_0000, 0x6800_0000_0000, 0x2400_0000_0000];

/// The page whose calls the kernel emulates, for programs from before the vDSO.
const VSYSCALL_PAGE: u64 = 0xffff_ffff_ff60_0000;

/// The system call that a jump to `address` stands for.
pub fn emulated_syscall(address: u64) -> Option<i64> {
    match address.wrapping_sub(VSYSCALL_PAGE) {
        0 => Some(libc::SYS_gettimeofday),
        0x400 => Some(libc::SYS_time),
        0x800 => Some(libc::SYS_getcpu),
        _ => None,
    }
}

pub fn signal_frame_bytes() -> u64 {
    xsave::area_bytes() + 1024
}

/// Where the kernel puts a signal's frame on a stack that ends at `top`.
pub fn signal_frame(top: u64) -> Range<u64> {
    top.saturating_sub(RED_ZONE + signal_frame_bytes())..top
}

/// Clears the trap flag of a single step from the flags that the step has pushed.
pub fn hide_pushed_trap_flag(regs: &Regs, memory: &Memory) {
    let place = regs.sp() + 1;
    if let [flags] = memory.read(place, 1)[..] {
        let _ = memory.write(place, &[flags & !1]);
    }
}

/// Whether the text of `/proc/PID/status` shows a shadow stack.
pub fn has_shadow_stack(status: &str) -> bool {
    status.lines().any(|line| line.starts_with("x86_Thread_features:") && line.contains("shstk"))
}
