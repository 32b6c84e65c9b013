//! The loop over stops.

use std::io;
use std::time::Instant;

use pagetape_formats::ExitStatus;

use super::state::Session;
use crate::error::Error;
use crate::options::Target;
use crate::ptrace::{Resume, Stop, Tid, is_gone};
use crate::tracee::{State, StopPoint, Thread};

/// How the first process stands when the recording ends.
pub struct Outcome {
    pub status: Option<ExitStatus>,
    /// It was launched, and has yet to end.
    pub running: Option<Tid>,
}

impl Session<'_> {
    pub fn run(mut self, target: &Target) -> Result<Outcome, Error> {
        let _ticker = self.begin(target)?;
        let mut is_busy = false;
        while self.has_threads_to_follow() {
            if let Some((tid, stop)) = self.waiter.next(self.threads.keys().copied(), !is_busy)? {
                self.handle(tid, stop);
            }
            self.recorder.send_if_full();
            is_busy = self.keep_time(is_busy);
        }
        self.release_unclaimed(None);
        self.recorder.finish();
        let running = (self.launched && self.root_status.is_none()).then_some(self.root);
        Ok(Outcome { status: self.root_status, running })
    }

    /// A first thread that has ended is reported only after all the others, traced or not.
    fn has_threads_to_follow(&self) -> bool {
        match self.leaving {
            true => self.threads.values().any(|thread| !matches!(thread.state, State::Ended)),
            false => !self.threads.is_empty(),
        }
    }

    fn handle(&mut self, tid: Tid, stop: Stop) {
        match stop {
            Stop::Executed(former) if former != tid => self.replace_leader(tid, former),
            Stop::Gone(status) if tid == self.root => drop(self.root_status.get_or_insert(status)),
            _ => {}
        }
        let Some(mut thread) = self.threads.remove(&tid) else {
            return self.unclaimed.push((tid, stop, Instant::now()));
        };
        self.affinity.note_stop(tid);
        self.stepping.remove(&tid);
        if let Err(error) = self.dispatch(&mut thread, &stop) {
            self.give_up_on(&mut thread, &error);
        }
        match (stop, &thread.state) {
            (Stop::Gone(status), _) => self.forget(*thread, Some(status)),
            (_, State::Detached) => self.forget(*thread, None),
            (_, state) => {
                self.stepping.extend(matches!(state, State::Stepping(_)).then_some(tid));
                self.waiter.expect(tid);
                self.threads.insert(tid, thread);
            }
        }
    }

    fn dispatch(&mut self, thread: &mut Thread, stop: &Stop) -> io::Result<()> {
        match *stop {
            Stop::Exiting(_) | Stop::Gone(_) => {
                let synchronized = self.synchronize(thread, stop);
                self.end(thread);
                synchronized.map(drop)
            }
            Stop::Spawned(child) => {
                let adopted = self.adopt(thread, child);
                adopted.and(thread.tid.resume(Resume::ToSyscall, 0))
            }
            Stop::Executed(_) => self.begin_program(thread),
            Stop::Syscall
                if !matches!(thread.state, State::Instrumented { .. } | State::Stopped) =>
            {
                self.on_syscall(thread)
            }
            Stop::Paused { by_job_control: true } if !thread.leaving => {
                self.synchronize(thread, stop)?;
                thread.tid.resume(Resume::Listen, 0)?;
                if thread.pid == self.root && self.launched {
                    self.relay.suspend_if_asked();
                }
                Ok(())
            }
            Stop::Syscall | Stop::Paused { .. } | Stop::Signal(_) => {
                if let Some((how, signal)) = self.synchronize(thread, stop)? {
                    return thread.tid.resume(how, signal);
                }
                match thread.signal.take() {
                    Some(info) => self.on_signal(thread, info),
                    None if thread.stop_point == StopPoint::SkippedSyscall => {
                        thread.go(State::Skipping, Resume::ToSyscall, 0)
                    }
                    None => self.resume(thread),
                }
            }
        }
    }

    /// Lets a process run on natively when tracing it has failed.
    fn give_up_on(&mut self, thread: &mut Thread, error: &io::Error) {
        // A thread that is killed while stopped fails every request, and then its death is reported.
        let has_died = is_gone(error) || thread.tid.regs().is_err_and(|error| is_gone(&error));
        if has_died || matches!(thread.state, State::Ended) {
            return;
        }
        self.let_go(thread, &error.to_string());
        if !matches!(thread.state, State::Stopped) || self.leave(thread).is_err() {
            let _ = thread.mask.restore(thread.tid);
            let _ = thread.go(State::Detached, Resume::Detach, 0);
        }
    }
}
