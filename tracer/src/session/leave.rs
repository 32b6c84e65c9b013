//! Lets threads run on natively, with nothing of the tracer's left behind.

use std::io;
use std::time::Duration;

use pagetape_formats::{Event, LostProcess};

use super::state::Session;
use crate::procfs;
use crate::ptrace::{Resume, Tid};
use crate::syscall::Syscall;
use crate::tracee::{State, Thread};

pub(super) const USES_PTRACE: &str =
    "the program uses ptrace itself, and a process can have only one tracer";

impl Session<'_> {
    pub(super) fn leave_all(&mut self) {
        self.leaving = true;
        for thread in self.threads.values_mut() {
            thread.leaving = true;
            thread.interrupt();
        }
    }

    /// Tells the user and the tape why the rest of a process goes unrecorded.
    pub(super) fn let_go(&mut self, thread: &mut Thread, cause: &str) {
        if std::mem::replace(&mut thread.leaving, true) {
            return;
        }
        let Some(process) = self.processes.get_mut(&thread.pid) else { return };
        if std::mem::replace(&mut process.is_lost, true) {
            return;
        }
        let name = procfs::status(thread.tid, "Name").unwrap_or_default();
        self.recorder
            .notice(format!("{name} (process {}) runs on unrecorded: {cause}", thread.pid));
        self.recorder.push(Event::ProcessLost(LostProcess::new(process.id, cause)));
        for sibling in self.threads.values_mut().filter(|other| other.pid == thread.pid) {
            sibling.leaving = true;
            sibling.interrupt();
        }
    }

    /// Lets go of a process that the program wants to attach to. Gives whether the call has to wait.
    pub(super) fn make_way_for_tracer(&mut self, thread: &Thread, call: &Syscall) -> bool {
        let (request, target) = (call.arguments[0] as _, Tid(call.arguments[1] as i32));
        let attaches = matches!(request, libc::PTRACE_ATTACH | libc::PTRACE_SEIZE);
        let Some(mut tracee) = attaches.then(|| self.threads.remove(&target)).flatten() else {
            return false;
        };
        // A thread in `vfork` or at its end cannot be stopped, and then the call fails.
        let can_leave = tracee.pid != thread.pid
            && !matches!(tracee.state, State::Ended)
            && !matches!(&tracee.state, State::InSyscall { call, .. }
                if call.clone_arguments(&self.spaces[tracee.space].memory).flags & libc::CLONE_VFORK != 0);
        if can_leave {
            self.let_go(&mut tracee, USES_PTRACE);
            tracee.interrupt();
        } else {
            self.recorder.notice(USES_PTRACE);
        }
        self.threads.insert(target, tracee);
        can_leave
    }

    /// The thread must be [`State::Stopped`].
    pub(super) fn leave(&mut self, thread: &mut Thread) -> io::Result<()> {
        self.evacuate(thread, Some(thread.space));
        if !self.with_engine(thread, |engine, tracee| engine.withdraw(tracee))? {
            return Ok(());
        }
        self.restore_rseq(thread)?;
        self.affinity.unpin_all();
        thread.mask.restore(thread.tid)?;
        thread.go(State::Detached, Resume::Detach, 0)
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
