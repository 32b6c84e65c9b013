//! A thread, and the requests that a tracer makes of it.

use std::mem::MaybeUninit;
use std::{fmt, io};

pub const FOLLOW_EVERYTHING: i32 = libc::PTRACE_O_TRACESYSGOOD
    | libc::PTRACE_O_TRACECLONE
    | libc::PTRACE_O_TRACEFORK
    | libc::PTRACE_O_TRACEVFORK
    | libc::PTRACE_O_TRACEEXEC
    | libc::PTRACE_O_TRACEEXIT;

/// The signal with which a thread is stopped for the tracer. Linux never raises it. A breakpoint would
/// not do: the kernel unblocks SIGTRAP and drops its handler to deliver one.
pub const DOORBELL: i32 = libc::SIGSTKFLT;

const GET_SIGNAL_MASK: u32 = 0x420a;
const SET_SIGNAL_MASK: u32 = 0x420b;
const GET_SECCOMP_FILTER: u32 = 0x420c;
const GET_RSEQ_CONFIGURATION: u32 = 0x420f;
const GET_DISPATCH_CONFIGURATION: u32 = 0x4211;

pub fn is_gone(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::ESRCH)
}

/// A signal's bit in a mask.
pub const fn signal_bit(signal: i32) -> u64 {
    1 << (signal - 1)
}

/// A thread's id. That of a process's first thread is the process's too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tid(pub i32);

impl fmt::Display for Tid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Resume {
    Continue = libc::PTRACE_CONT as _,
    Step = libc::PTRACE_SINGLESTEP as _,
    /// Stops at the next entry to, or exit from, a system call.
    ToSyscall = libc::PTRACE_SYSCALL as _,
    /// Stops at the next system call, which is then skipped before any seccomp filter sees it.
    ToSkippedSyscall = libc::PTRACE_SYSEMU as _,
    /// Stays stopped until `SIGCONT`.
    Listen = libc::PTRACE_LISTEN as _,
    Detach = libc::PTRACE_DETACH as _,
}

/// The kernel's `siginfo_t`, with the one field of its union that matters here.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct SignalInfo {
    pub number: i32,
    errno: i32,
    pub code: i32,
    padding: i32,
    /// Meaningful only if [`Self::is_fault`].
    pub address: u64,
    rest: [u64; 13],
}

impl SignalInfo {
    /// Whether the thread's own instruction raised it.
    pub fn is_fault(&self) -> bool {
        use libc::{SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
        self.code > 0 && [SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGSYS].contains(&self.number)
    }

    pub fn is_trap(&self, code: i32) -> bool {
        self.number == libc::SIGTRAP && self.code == code
    }
}

/// A type of which any bits are a valid value.
///
/// # Safety
/// It must be made of integers, without padding.
pub unsafe trait Plain: Copy {}
// SAFETY: an integer.
unsafe impl Plain for u64 {}
// SAFETY: integers.
unsafe impl<const N: usize> Plain for [u64; N] {}
// SAFETY: integers, whose gap is a field too.
unsafe impl Plain for SignalInfo {}

impl Tid {
    /// # Safety
    /// Where `request` takes `data` as an address, that must be valid for all that the kernel reads
    /// or writes there.
    pub unsafe fn request(self, request: u32, address: usize, data: usize) -> io::Result<i64> {
        // SAFETY: the caller vouches for `data`, and `address` is never one of ours.
        let result = unsafe { libc::ptrace(request as _, self.0, address, data) };
        Ok(nix::Error::result(result)?)
    }

    /// # Safety
    /// `request` must write no more than a `T`.
    pub unsafe fn get<T: Plain>(self, request: u32, address: usize) -> io::Result<T> {
        let mut value = MaybeUninit::<T>::zeroed();
        // SAFETY: there is room for a `T`, and any bits are one.
        unsafe {
            self.request(request, address, value.as_mut_ptr().expose_provenance())?;
            Ok(value.assume_init())
        }
    }

    /// # Safety
    /// `request` must read no more than a `T`, and write nothing.
    pub unsafe fn put<T: Plain>(self, request: u32, address: usize, value: &T) -> io::Result<()> {
        let value = std::ptr::from_ref(value).expose_provenance();
        // SAFETY: the value outlives the call.
        unsafe { self.request(request, address, value) }.map(drop)
    }

    pub fn seize(self, options: i32) -> io::Result<()> {
        // SAFETY: it takes a number.
        unsafe { self.request(libc::PTRACE_SEIZE as _, 0, options as usize) }.map(drop)
    }

    pub fn set_options(self, options: i32) -> io::Result<()> {
        // SAFETY: it takes a number.
        unsafe { self.request(libc::PTRACE_SETOPTIONS as _, 0, options as usize) }.map(drop)
    }

    /// Makes it stop soon; if it is stopped, then again before it runs any instruction.
    pub fn interrupt(self) {
        // SAFETY: it takes nothing. It fails only if the thread has died, which is reported anyway.
        let _ = unsafe { self.request(libc::PTRACE_INTERRUPT as _, 0, 0) };
    }

    /// `signal` is delivered in place of the one that stopped it; 0 is none.
    pub fn resume(self, how: Resume, signal: i32) -> io::Result<()> {
        // SAFETY: each of these requests takes a number.
        unsafe { self.request(how as u32, 0, signal as usize) }.map(drop)
    }

    pub(super) fn event_message(self) -> io::Result<Tid> {
        // SAFETY: the message is a word.
        unsafe { self.get::<u64>(libc::PTRACE_GETEVENTMSG as _, 0) }.map(|tid| Tid(tid as i32))
    }

    pub fn signal_info(self) -> io::Result<SignalInfo> {
        // SAFETY: the type has the 128 bytes of `siginfo_t`.
        unsafe { self.get(libc::PTRACE_GETSIGINFO as _, 0) }
    }

    pub fn set_signal_info(self, info: &SignalInfo) -> io::Result<()> {
        // SAFETY: the type has the 128 bytes of `siginfo_t`.
        unsafe { self.put(libc::PTRACE_SETSIGINFO as _, 0, info) }
    }

    pub fn signal_mask(self) -> io::Result<u64> {
        // SAFETY: the kernel is told the size.
        unsafe { self.get(GET_SIGNAL_MASK, size_of::<u64>()) }
    }

    /// After `sigsuspend` and its kin were interrupted, this also ends their temporary mask.
    pub fn set_signal_mask(self, mask: u64) -> io::Result<()> {
        // SAFETY: the kernel is told the size.
        unsafe { self.put(SET_SIGNAL_MASK, size_of::<u64>(), &mask) }
    }

    /// The address, length and signature with which it called `rseq`, if it did.
    pub fn rseq_registration(self) -> Option<[u64; 3]> {
        // SAFETY: the kernel is told the size.
        let [address, rest, _] = unsafe { self.get(GET_RSEQ_CONFIGURATION, 24) }.ok()?;
        (address != 0).then_some([address, rest & 0xffff_ffff, rest >> 32])
    }

    /// Whether it has turned on syscall user dispatch. Kernels before 6.4 do not tell.
    pub fn dispatches_syscalls(self) -> bool {
        // SAFETY: the kernel is told the size.
        unsafe { self.get::<[u64; 4]>(GET_DISPATCH_CONFIGURATION, 32) }.is_ok_and(|it| it[0] != 0)
    }

    /// The instructions of one of its seccomp filters, counted from the oldest. Only root can ask.
    pub fn seccomp_filter(self, index: usize) -> io::Result<Vec<u64>> {
        let mut program = vec![0u64; libc::BPF_MAXINSNS as usize];
        let room = program.as_mut_ptr().expose_provenance();
        // SAFETY: no filter is longer than `BPF_MAXINSNS`.
        let length = unsafe { self.request(GET_SECCOMP_FILTER, index, room) }?;
        program.truncate(length as usize);
        Ok(program)
    }

    /// Sends a signal to the process.
    pub fn kill(self, signal: i32) {
        // SAFETY: it takes only numbers.
        unsafe { libc::kill(self.0, signal) };
    }

    /// Sends a signal to this thread.
    pub fn raise(self, signal: i32) {
        // SAFETY: it takes only numbers.
        unsafe { libc::syscall(libc::SYS_tkill, self.0, signal) };
    }
}
