//! What the core knows of a thread.

use std::io;

use pagetape_formats::Task;

use super::mask::Mask;
use super::stalls::Stalls;
use super::step::Step;
use crate::arch::{Decoded, Regs};
use crate::ptrace::{Resume, SignalInfo, Tid};
use crate::space::SpaceId;
use crate::syscall::Syscall;

/// How a thread was last resumed, which says what its next stop means.
pub enum State {
    /// It is stopped, and all that it ran is recorded.
    Stopped,
    /// It runs the program's own code unwatched.
    Native,
    /// It runs an engine's code, so only that engine can tell its registers.
    Instrumented {
        /// Any system call that it makes there stops it, and is skipped.
        skips_syscalls: bool,
    },
    Stepping(Box<Step>),
    /// It is about to make a system call in place. The instruction is here unless it is recorded.
    Entering(Option<Decoded>),
    InSyscall {
        call: Syscall,
        /// It stands in for the kernel's result.
        answer: Option<i64>,
        /// Other threads went on before it returned.
        is_overtaken: bool,
    },
    /// It is on its way out of a call that was skipped.
    Skipping,
    /// It has been given this signal, and stops before it runs anything.
    Delivering(i32),
    /// It has begun to exit.
    Ended,
    Detached,
}

/// Where in the kernel a stopped thread is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopPoint {
    /// On its way back to the program.
    Returning,
    /// Before a system call, which it makes when it is resumed.
    SyscallEntry,
    /// Before a system call that will be skipped.
    SkippedSyscall,
}

pub struct Thread {
    pub tid: Tid,
    pub pid: Tid,
    pub task: Task,
    pub space: SpaceId,
    pub state: State,
    pub stop_point: StopPoint,
    /// The program's own registers when it was last [`State::Stopped`].
    pub regs: Regs,
    /// The kernel holds other registers than `regs`.
    pub regs_differ: bool,
    /// The program's signal that stopped it.
    pub signal: Option<SignalInfo>,
    pub mask: Mask,
    pub stalls: Stalls,
    /// Its last step was an instruction that loads the flags.
    pub popped_flags: bool,
    /// The tracer has interrupted it, which may have cut a system call short.
    pub interrupted: bool,
    /// The registration that the tracer has suspended.
    pub rseq: Option<[u64; 3]>,
    /// It is to be detached as soon as it is stopped.
    pub leaving: bool,
}

impl Thread {
    pub fn new(tid: Tid, pid: Tid, task: Task, space: SpaceId) -> Self {
        Self {
            tid,
            pid,
            task,
            space,
            state: State::Native,
            stop_point: StopPoint::Returning,
            regs: Regs::default(),
            regs_differ: false,
            signal: None,
            mask: Mask::default(),
            stalls: Stalls::default(),
            popped_flags: false,
            interrupted: false,
            rseq: None,
            leaving: false,
        }
    }

    pub fn stop_with(&mut self, regs: Regs) {
        (self.state, self.regs, self.regs_differ) = (State::Stopped, regs, false);
    }

    pub fn edit_regs(&mut self) -> &mut Regs {
        self.regs_differ = true;
        &mut self.regs
    }

    pub fn write_regs(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.regs_differ) { self.tid.set_regs(&self.regs) } else { Ok(()) }
    }

    /// Resumes it with its own registers.
    pub fn go(&mut self, state: State, how: Resume, signal: i32) -> io::Result<()> {
        self.write_regs()?;
        self.tid.resume(how, signal)?;
        (self.state, self.stop_point) = (state, StopPoint::Returning);
        Ok(())
    }

    pub fn interrupt(&mut self) {
        self.interrupted = true;
        self.tid.interrupt();
    }
}
