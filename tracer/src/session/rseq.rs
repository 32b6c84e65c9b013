//! Suspends the restartable sequences of a process that is attached to. The kernel cannot restart
//! one that runs in a copy, or note the processor on a closed page.

use std::io;

use super::state::Session;
use crate::ptrace::Stop;
use crate::syscall::Syscall;
use crate::tracee::Thread;

const UNREGISTER: u64 = 1;

impl Session<'_> {
    /// The thread's first stop must be waiting, and still is afterwards.
    pub(super) fn suspend_rseq(&mut self, thread: &mut Thread) -> io::Result<()> {
        let Some(registration @ [address, length, signature]) = thread.tid.rseq_registration()
        else {
            return Ok(());
        };
        let Some(stop) = self.waiter.take(thread.tid) else { return Ok(()) };
        let suspended = self.synchronize(thread, &stop).and_then(|_| {
            let memory = &self.spaces[thread.space].memory;
            let [_, start, sequence_bytes, abort] = memory.words(memory.words::<2>(address)[1]);
            if thread.regs.ip().wrapping_sub(start) < sequence_bytes {
                thread.edit_regs().set_ip(abort);
            }
            let mut tracee = self.tracee(thread);
            let mut injector = tracee.injector();
            injector.call(libc::SYS_rseq, &[address, length, UNREGISTER, signature])?;
            injector.thread.rseq = Some(registration);
            if injector.thread.signal.is_some() { injector.return_to_signal() } else { Ok(()) }
        });
        // If its process is stopped, it finds that out again.
        thread.tid.interrupt();
        self.waiter.put_first(thread.tid, Stop::Paused { by_job_control: false });
        suspended
    }

    /// A program that starts under the tracer learns that there is no `rseq`. One that is attached to
    /// knows better, and glibc aborts if a new thread's call fails. So its calls get the kernel's
    /// answers, and take effect when the thread is let go.
    pub(super) fn answer_rseq(&self, thread: &mut Thread, call: &Syscall) -> i64 {
        let [address, length, flags, signature, ..] = call.arguments;
        let [length, signature] = [length, signature].map(|it| it & u64::from(u32::MAX));
        let unregisters = flags & UNREGISTER != 0;
        let error = match thread.rseq {
            _ if !self.spaces[thread.space].is_attached => libc::ENOSYS,
            None if unregisters => libc::EINVAL,
            Some([held @ .., _]) if held != [address, length] => libc::EINVAL,
            Some([.., held]) if held != signature => libc::EPERM,
            Some(_) if !unregisters => libc::EBUSY,
            _ => {
                thread.rseq = (!unregisters).then_some([address, length, signature]);
                0
            }
        };
        -i64::from(error)
    }

    pub(super) fn restore_rseq(&mut self, thread: &mut Thread) -> io::Result<()> {
        let Some([address, length, signature]) = thread.rseq.take() else { return Ok(()) };
        self.tracee(thread)
            .injector()
            .call(libc::SYS_rseq, &[address, length, 0, signature])
            .map(drop)
    }
}
