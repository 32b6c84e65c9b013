//! Collects the stops of all tracees, and hands them out fairly or by thread.

use std::collections::VecDeque;
use std::io;
use std::time::Instant;

use pagetape_formats::ExitStatus;

use super::{Resume, Tid};
use crate::x86::Regs;

#[derive(Clone, Debug)]
pub enum Stop {
    /// A signal is about to be delivered.
    Signal(i32),
    /// A system call is being entered or left.
    Call,
    /// It was interrupted, is new, or, if `by_job_control`, has stopped with its whole process.
    Paused {
        by_job_control: bool,
    },
    /// It made this thread or process.
    Spawned(Tid),
    /// The thread that had this id replaced the process's program.
    Executed(Tid),
    /// It began to exit with these registers. It is not kept stopped, as others may wait for it.
    Exiting(Option<Box<Regs>>),
    Gone(ExitStatus),
}

impl Stop {
    /// Whether it means nothing once the thread has been killed.
    fn lapses(&self) -> bool {
        matches!(self, Self::Signal(_) | Self::Call | Self::Paused { .. })
    }
}

pub fn exit_status(status: i32) -> Option<ExitStatus> {
    if libc::WIFEXITED(status) {
        Some(ExitStatus::Code(libc::WEXITSTATUS(status) as u8))
    } else {
        libc::WIFSIGNALED(status).then(|| ExitStatus::Signal(libc::WTERMSIG(status) as u8))
    }
}

/// It always waits for any tracee, because one can be held up until another's death is collected.
pub struct Waiter {
    on_thread_end: Option<crate::options::ThreadHook>,
    backlog: VecDeque<(Tid, Stop)>,
}

impl Waiter {
    pub fn new(on_thread_end: Option<crate::options::ThreadHook>) -> Self {
        Self { on_thread_end, backlog: VecDeque::new() }
    }

    /// Calls the hook for a thread that is about to end, or that is being left.
    pub fn announce_end(&self, tid: Tid) {
        self.on_thread_end.iter().for_each(|hook| hook.0(tid.0.cast_unsigned()));
    }

    /// The oldest stop, or none if a tick came first. With `several` tracees it takes all that are
    /// ready, since the kernel would always give the same one first.
    pub fn next(&mut self, several: bool) -> io::Result<Option<(Tid, Stop)>> {
        if self.backlog.is_empty() && self.collect(0)? && several {
            self.poll();
        }
        Ok(self.backlog.pop_front())
    }

    /// Takes in the stops that are ready.
    pub fn poll(&mut self) {
        while self.collect(libc::WNOHANG).unwrap_or(false) {}
    }

    pub fn peek(&self, tid: Tid) -> Option<&Stop> {
        self.backlog.iter().find(|(stopped, _)| *stopped == tid).map(|(_, stop)| stop)
    }

    /// Waits until `tid` has a stop, or about until `deadline`.
    pub fn await_stop(&mut self, tid: Tid, deadline: Option<Instant>) -> Option<&Stop> {
        while self.peek(tid).is_none() && deadline.is_none_or(|end| Instant::now() < end) {
            self.collect(0).ok()?;
        }
        self.peek(tid)
    }

    pub fn take(&mut self, tid: Tid) -> Option<Stop> {
        let position = self.backlog.iter().position(|(stopped, _)| *stopped == tid)?;
        self.backlog.remove(position).map(|(_, stop)| stop)
    }

    /// Makes this the next stop to be handed out.
    pub fn put_first(&mut self, tid: Tid, stop: Stop) {
        self.backlog.push_front((tid, stop));
    }

    /// Whether there was a stop.
    fn collect(&mut self, flags: i32) -> io::Result<bool> {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        let tid =
            unsafe { libc::waitpid(-1, &mut status, flags | libc::__WALL | libc::__WNOTHREAD) };
        let tid = match nix::Error::result(tid) {
            Ok(0) | Err(nix::Error::EINTR) => return Ok(false),
            tid => Tid(tid?),
        };
        if status >> 16 == libc::PTRACE_EVENT_EXIT {
            self.announce_end(tid);
        }
        if let Some(stop) = interpret(tid, status) {
            if !stop.lapses() {
                self.backlog.retain(|(stopped, earlier)| *stopped != tid || !earlier.lapses());
            }
            self.backlog.push_back((tid, stop));
        }
        Ok(true)
    }
}

fn interpret(tid: Tid, status: i32) -> Option<Stop> {
    if let Some(status) = exit_status(status) {
        return Some(Stop::Gone(status));
    }
    let signal = libc::WSTOPSIG(status);
    Some(match status >> 16 {
        0 if signal == libc::SIGTRAP | 0x80 => Stop::Call,
        0 => Stop::Signal(signal),
        libc::PTRACE_EVENT_STOP => Stop::Paused { by_job_control: signal != libc::SIGTRAP },
        libc::PTRACE_EVENT_EXEC => Stop::Executed(tid.event_message().ok()?),
        libc::PTRACE_EVENT_EXIT => {
            let regs = tid.regs().ok().map(Box::new);
            // A dead first thread cannot be detached, and must not take its process with it later.
            let _ = tid.set_options(super::FOLLOW_EVERYTHING);
            let _ = tid.resume(Resume::Continue, 0);
            Stop::Exiting(regs)
        }
        _ => Stop::Spawned(tid.event_message().ok()?),
    })
}
