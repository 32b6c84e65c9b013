//! Makes a stopped thread perform system calls for the tracer.

use std::io;

use super::thread::{StopPoint, Thread};
use crate::arch::SYSCALL;
use crate::ptrace::{DOORBELL, Resume, Stop, Waiter, signal_bit};
use crate::space::Space;

/// Dropping it puts the thread's signal mask back. A thread that was entering a call of its own is
/// before that call again once it has been made to run.
pub struct Injector<'a> {
    pub thread: &'a mut Thread,
    pub space: &'a Space,
    waiter: &'a mut Waiter,
    /// The thread's own, once it has been made to run.
    mask: Option<u64>,
    swallowed_pause: bool,
}

impl<'a> Injector<'a> {
    pub(super) fn new(thread: &'a mut Thread, space: &'a Space, waiter: &'a mut Waiter) -> Self {
        Self { thread, space, waiter, mask: None, swallowed_pause: false }
    }

    /// The call's result, or its error. One that the program's seccomp filter would stop is not made.
    pub fn call(&mut self, number: i64, arguments: &[u64]) -> io::Result<u64> {
        let (tid, mut regs) = (self.thread.tid, self.thread.regs);
        let arguments = std::array::from_fn(|at| arguments.get(at).copied().unwrap_or(0));
        let is_entering = self.thread.stop_point == StopPoint::SyscallEntry;
        // A call through the 32-bit interface cannot be turned into another, only skipped.
        let replaces =
            is_entering && self.space.memory.read(regs.syscall_site(), SYSCALL.len()) == SYSCALL;
        let site = if replaces { regs.syscall_site() } else { self.space.find_syscall_site()? };
        if !self.space.seccomp.allows(number, &arguments, Some(site + SYSCALL.len() as u64)) {
            let name = crate::arch::syscall_name(number);
            let text = format!("its seccomp filter forbids {name}, or cannot be read");
            return Err(io::Error::new(io::ErrorKind::Unsupported, text));
        }
        if self.mask.is_none() {
            self.mask = Some(tid.signal_mask()?);
            tid.set_signal_mask(u64::MAX)?;
        }
        self.thread.regs_differ = true;
        if is_entering {
            self.thread.regs.rewind_syscall();
            self.thread.stop_point = StopPoint::Returning;
        }
        if replaces {
            regs.replace_syscall(number, arguments);
            tid.set_regs(&regs)?;
        } else {
            regs.prepare_syscall(site, number, arguments);
            regs.use_native_mode();
            tid.set_regs(&regs)?;
            (0..=u8::from(is_entering)).try_for_each(|_| self.run_to(None))?;
        }
        self.run_to(None)?;
        match tid.regs()?.syscall_result() {
            error @ -4095..0 => Err(io::Error::from_raw_os_error(-error as i32)),
            result => Ok(result.cast_unsigned()),
        }
    }

    /// Brings a thread that was about to get a signal back to a stop at which it can be given one.
    /// Putting the signal back into its queue would change the order of real-time signals.
    pub fn return_to_signal(mut self) -> io::Result<()> {
        if self.mask.is_some() {
            self.thread.tid.set_signal_mask(!signal_bit(DOORBELL))?;
            self.thread.tid.raise(DOORBELL);
            self.run_to(Some(DOORBELL))?;
        }
        Ok(())
    }

    /// Runs to this signal, or else to the next entry to or exit from a call.
    fn run_to(&mut self, wanted: Option<i32>) -> io::Result<()> {
        let (tid, mut signal) = (self.thread.tid, 0);
        loop {
            tid.resume(Resume::ToSyscall, std::mem::take(&mut signal))?;
            match self.waiter.await_stop(tid, None) {
                Some(Stop::Syscall | Stop::Signal(_) | Stop::Paused { .. }) => {}
                _ => return Err(io::Error::from_raw_os_error(libc::ESRCH)),
            }
            match self.waiter.take(tid) {
                Some(Stop::Syscall) => return Ok(()),
                Some(Stop::Signal(libc::SIGSTOP)) => signal = libc::SIGSTOP,
                Some(Stop::Signal(number)) if wanted == Some(number) => return Ok(()),
                Some(Stop::Signal(number)) => {
                    let text = format!("a system call made for the tracer raised signal {number}");
                    return Err(io::Error::other(text));
                }
                _ => self.swallowed_pause = true,
            }
        }
    }
}

impl Drop for Injector<'_> {
    fn drop(&mut self) {
        let (tid, Some(mask)) = (self.thread.tid, self.mask) else { return };
        if self.waiter.peek(tid).is_some() {
            return;
        }
        // It fails only if the thread has died.
        let _ = tid.set_signal_mask(mask);
        // The kernel restarts an interrupted call only on its way through a stop or a signal.
        if self.swallowed_pause || self.thread.regs.syscall_is_interrupted() {
            tid.interrupt();
        }
    }
}
