//! Records what a stopped thread ran, and finds its registers in the program's own terms.

use std::io;
use std::time::Instant;

use pagetape_formats::Event;

use super::state::Session;
use crate::arch::Regs;
use crate::engine::Change;
use crate::ptrace::{Resume, Stop, Tid};
use crate::space::SpaceId;
use crate::syscall::undo_needless_interruption;
use crate::tracee::{Outcome, State, StopPoint, Thread};

/// How a thread that cannot be synchronised yet must go on, and with which signal.
type Onward = Option<(Resume, i32)>;

impl Session<'_> {
    /// Leaves the thread [`State::Stopped`], with any signal of the program's, or says how it must go on.
    pub(super) fn synchronize(&mut self, thread: &mut Thread, stop: &Stop) -> io::Result<Onward> {
        let (regs, signal) = match (stop, &thread.state) {
            (_, State::Stopped | State::Ended | State::Detached) => return Ok(None),
            // The step's own trap may be waiting behind this stop.
            (Stop::Paused { .. }, State::Stepping(_)) => return Ok(Some((Resume::Step, 0))),
            (Stop::Paused { .. }, _) => (thread.tid.regs()?, None),
            (Stop::Signal(_), _) => (thread.tid.regs()?, Some(thread.tid.signal_info()?)),
            (Stop::Exiting(Some(regs)), _) => (**regs, None),
            (Stop::Syscall, State::Instrumented { skips_syscalls: true }) => {
                thread.stop_point = StopPoint::SkippedSyscall;
                (thread.tid.regs()?, None)
            }
            // It had signals muffled, and the program's mask must be back before a system call.
            (Stop::Syscall, State::Instrumented { .. }) => {
                return thread.mask.restore(thread.tid).map(|()| Some((Resume::Continue, 0)));
            }
            _ => return Ok(None),
        };
        thread.signal = signal;
        match thread.state {
            State::Instrumented { .. } => {
                let recovered =
                    self.with_engine(thread, |engine, tracee| engine.recover(tracee, regs))?;
                let Some(regs) = recovered else {
                    return Ok(Some((
                        Resume::Continue,
                        thread.signal.take().map_or(0, |it| it.number),
                    )));
                };
                thread.stop_with(regs);
                thread.regs_differ = true;
            }
            State::Stepping(_) => {
                if let Some(how) = self.finish_step(thread, regs)? {
                    return Ok(Some((how, 0)));
                }
            }
            State::Delivering(number) if regs.sp() != thread.regs.sp() => {
                self.recorder.push(Event::Signal { task: thread.task, number: number as u8 });
                self.follow_into_handler(thread, &regs);
                thread.stop_with(regs);
            }
            _ => thread.stop_with(regs),
        }
        let ours = std::mem::take(&mut thread.interrupted);
        thread.regs_differ |= undo_needless_interruption(&mut thread.regs, ours);
        Ok(None)
    }

    fn finish_step(&mut self, thread: &mut Thread, regs: Regs) -> io::Result<Option<Resume>> {
        let State::Stepping(mut step) = std::mem::replace(&mut thread.state, State::Stopped) else {
            return Ok(None);
        };
        let space = &mut self.spaces[thread.space];
        thread.stop_with(regs);
        match step.outcome(thread.tid, &regs, thread.signal.as_ref()) {
            Outcome::Underway(how) => {
                thread.state = State::Stepping(step);
                return Ok(Some(how));
            }
            Outcome::Completed { signal_is_ours } => {
                thread.signal.take_if(|_| signal_is_ours);
                let decoded = step.decoded();
                let (block, values) = step.complete(&regs, space, &mut self.recorder)?;
                self.recorder.execute_stepped(thread.task, block, &values);
                self.follow_step(thread, decoded);
            }
            Outcome::Interrupted => {
                step.abandon(thread.tid, thread.task, &regs, &space.memory, &mut self.recorder)?
            }
        }
        Ok(None)
    }

    /// Records all that other threads did before `change`.
    pub(super) fn catch_up_before(&mut self, thread: &mut Thread, change: &Change<'_>) {
        if self.spaces[thread.space].threads == 1 {
            return;
        }
        let space = thread.space;
        self.engine.collect(&self.spaces, Some(space), &mut self.recorder);
        let mut tids =
            self.with_engine(thread, |engine, tracee| engine.before_change(tracee, change));
        tids.extend(self.stepping.iter().filter(|&tid| {
            self.threads.get(tid).is_some_and(|other| other.space == space)
                && (change.loses_addresses || self.waiter.peek(*tid).is_some())
        }));
        self.stop_threads(tids, self.deadline(space));
        self.engine.collect(&self.spaces, Some(space), &mut self.recorder);
    }

    /// Tries to get the threads of one space, or of all, out of instrumented code.
    pub(super) fn evacuate(&mut self, thread: &Thread, space: Option<SpaceId>) {
        self.stop_threads(self.engine.running(space), self.deadline(thread.space));
    }

    /// Synchronises these threads. Their stops stay to be handled in their turn.
    fn stop_threads(&mut self, mut tids: Vec<Tid>, deadline: Instant) {
        tids.retain(|tid| self.threads.contains_key(tid));
        for &tid in &tids {
            self.waiter.poll(tid);
            let thread = self
                .threads
                .get_mut(&tid)
                .filter(|it| matches!(it.state, State::Instrumented { .. }));
            thread
                .filter(|_| self.waiter.peek(tid).is_none())
                .into_iter()
                .for_each(|it| it.interrupt());
        }
        for tid in tids {
            let Some(mut thread) = self.threads.remove(&tid) else { continue };
            while let Some(stop) = self.waiter.await_stop(tid, Some(deadline)).cloned() {
                // An error comes again when the thread's own stop is handled.
                let Ok(Some((how, signal))) = self.synchronize(&mut thread, &stop) else { break };
                let is_held =
                    matches!(stop, Stop::Paused { by_job_control: true } | Stop::Exiting(_));
                if is_held || matches!(thread.state, State::Stepping(_)) {
                    break;
                }
                if matches!(self.waiter.take(tid), Some(Stop::Syscall)) {
                    thread.interrupt();
                }
                let _ = tid.resume(how, signal);
            }
            self.threads.insert(tid, thread);
        }
    }
}
