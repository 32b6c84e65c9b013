//! Lets threads run on natively, with nothing of the tracer's left behind.

use std::io;
use std::time::Duration;

use super::Session;
use super::thread::{Phase, Thread};
use crate::call::{Call, leaves_space};
use crate::procfs;
use crate::ptrace::{Resume, Tid, signal_bit};

impl Session<'_> {
    pub(super) fn leave_all(&mut self) {
        self.leaving = true;
        for thread in self.threads.values_mut() {
            thread.leaving = true;
            thread.interrupt();
        }
    }

    /// Tells the user why the rest of a process goes unrecorded.
    pub(super) fn let_go(&mut self, thread: &mut Thread, reason: &str) {
        if std::mem::replace(&mut thread.leaving, true) {
            return;
        }
        let name = procfs::status(thread.tid, "Name").unwrap_or_default();
        self.recorder
            .notice(format!("{name} (process {}) runs on unrecorded: {reason}", thread.pid));
        for sibling in self.threads.values_mut().filter(|other| other.pid == thread.pid) {
            sibling.leaving = true;
            sibling.interrupt();
        }
    }

    /// Lets go of a process that the program wants to trace. Gives whether the call has to wait.
    pub(super) fn make_way_for_tracer(&mut self, thread: &mut Thread, call: &Call) -> bool {
        const REASON: &str =
            "the program uses ptrace itself, and a process can have only one tracer";
        let (request, target) = (call.arguments[0] as _, Tid(call.arguments[1] as i32));
        if request == libc::PTRACE_TRACEME {
            self.let_go(thread, REASON);
            return true;
        }
        let attaches = matches!(request, libc::PTRACE_ATTACH | libc::PTRACE_SEIZE);
        let Some(mut tracee) = attaches.then(|| self.threads.remove(&target)).flatten() else {
            return false;
        };
        // A thread in `vfork` or at its end cannot be stopped, and then the call fails.
        let can_leave = tracee.pid != thread.pid
            && !matches!(tracee.phase, Phase::Ended)
            && !matches!(&tracee.phase, Phase::InCall { call, .. }
                if call.clone_arguments(&self.spaces[tracee.space].space.memory).flags & libc::CLONE_VFORK != 0);
        if can_leave {
            self.let_go(&mut tracee, REASON);
            tracee.interrupt();
        } else {
            self.recorder.notice(REASON);
        }
        self.threads.insert(target, tracee);
        can_leave
    }

    /// The thread must be settled.
    pub(super) fn leave(&mut self, thread: &mut Thread) -> io::Result<()> {
        let is_last = self.is_last_to_stay(thread);
        let traced = &mut self.spaces[thread.space];
        if traced.guard.is_some()
            && procfs::status_bits(thread.tid, "SigPnd") & signal_bit(libc::SIGSEGV) != 0
            && thread.tid.signal_mask()? & signal_bit(libc::SIGSEGV) == 0
        {
            // The fault may be the tracer's doing.
            return thread.go(Phase::Native, Resume::ToCall, 0);
        }
        if traced.cache.is_some()
            || traced.guard.as_ref().is_some_and(|it| it.call_site().is_some())
        {
            let mut injector = traced.injector(thread.tid, &mut self.waiter)?;
            if let Some(guard) = &mut traced.guard {
                guard.retire(&mut injector, &traced.space.layout, is_last)?;
            }
            // A filter may forbid the call.
            if let Some(cache) = traced.cache.take_if(|_| is_last && !traced.filtered) {
                let range = cache.range();
                injector.call(libc::SYS_munmap, &[range.start, range.end - range.start])?;
            }
        }
        self.restore_rseq(thread)?;
        self.affinity.unpin_all();
        thread.mask.restore(thread.tid)?;
        thread.go(Phase::Left, Resume::Detach, 0)
    }

    /// Whether every other thread in its space is on the way out of it, and so can neither need the
    /// tracer's mappings nor take them away.
    fn is_last_to_stay(&self, thread: &Thread) -> bool {
        let mut others = self.threads.values().filter(|other| other.space == thread.space);
        others.all(|other| match other.phase {
            Phase::Ended => true,
            Phase::InCall { call, answer: None } if other.pid == thread.pid => {
                call.number == libc::SYS_exit
            }
            Phase::InCall { call, answer: None } => other.leaving && leaves_space(call.number),
            _ => false,
        })
    }

    /// Detaches the new threads whose parents were killed before they could tell of them.
    pub(super) fn release_unclaimed(&mut self, after: Option<Duration>) {
        for (tid, ..) in
            self.unclaimed.extract_if(.., |(.., since)| after.is_none_or(|it| since.elapsed() > it))
        {
            let _ = tid.resume(Resume::Detach, 0);
        }
    }
}
