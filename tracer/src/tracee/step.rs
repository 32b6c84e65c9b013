//! Runs one instruction where it lies, and records what it touched. This is the definition of a
//! correct trace.

use std::io;

use pagetape_formats::{Access, AccessKind, Block, Task, VirtAddr};

use crate::arch::{self, Decoded, Decoder, Flow, MAX_INSTRUCTION_BYTES, Regs, Snapshot};
use crate::output::Recorder;
use crate::ptrace::{Memory, Resume, SignalInfo, Tid};
use crate::space::Space;

/// Setting and clearing a breakpoint costs about as much as this many steps.
const REPETITIONS_WORTH_A_BREAKPOINT: u64 = 4;

/// An instruction and the state in which it began.
pub struct Execution {
    pub decoded: Decoded,
    pub snapshot: Snapshot,
}

impl Execution {
    /// The block of the instruction, which has run and left `regs`, with its values.
    pub fn completed(mut self, regs: &Regs, memory: &Memory) -> io::Result<(Block, Vec<u64>)> {
        self.snapshot.conclude(&self.decoded, regs, |address| memory.word(address));
        let mut values = Vec::new();
        self.decoded.values(&self.snapshot, &mut values);
        Ok((self.decoded.block().map_err(io::Error::other)?, values))
    }

    /// What it touched before it was interrupted. Its fetch is recorded when it runs to its end.
    pub fn interrupted(self, tid: Tid, regs: &Regs, memory: &Memory) -> io::Result<Vec<Access>> {
        let (decoded, mut accesses) = (self.decoded, Vec::new());
        if !decoded.is_resumable() {
            return Ok(accesses);
        }
        let Ok(now) = Snapshot::take(&decoded, regs, || tid.saved_state()) else {
            return Ok(accesses);
        };
        let (block, mut values) = self.completed(regs, memory)?;
        decoded.keep_finished_lanes(&now, &mut values);
        for instruction in block.instructions() {
            instruction.expand(&values, |access| accesses.push(access));
        }
        accesses.remove(0);
        Ok(accesses)
    }
}

/// A step that has been started.
pub struct Step {
    before: Regs,
    /// None if the decoder does not know the instruction.
    execution: Option<Execution>,
    breakpoint: bool,
}

/// What a step came to.
pub enum Outcome {
    /// A repeated instruction has more to do.
    Underway(Resume),
    /// The instruction ran.
    Completed {
        signal_is_ours: bool,
    },
    Interrupted,
}

impl Step {
    pub fn new(tid: Tid, regs: &Regs, decoded: Option<Decoded>) -> io::Result<Self> {
        let execution = decoded.map(|decoded| {
            Snapshot::take(&decoded, regs, || tid.saved_state())
                .map(|snapshot| Execution { decoded, snapshot })
        });
        Ok(Self { before: *regs, execution: execution.transpose()?, breakpoint: false })
    }

    pub fn decoded(&self) -> Option<Decoded> {
        self.execution.as_ref().map(|execution| execution.decoded)
    }

    /// Judges a stop by `signal`, or the thread's death if there is none.
    pub fn outcome(&mut self, tid: Tid, regs: &Regs, signal: Option<&SignalInfo>) -> Outcome {
        let moved = regs.ip() != self.before.ip();
        let Some(signal) = signal else {
            return if moved {
                Outcome::Completed { signal_is_ours: true }
            } else {
                Outcome::Interrupted
            };
        };
        let decoded = self.execution.as_ref().map(|execution| &execution.decoded);
        let stepped = signal.is_trap(libc::TRAP_TRACE);
        let traps_itself = self.before.traps_itself();
        if let Some(decoded) = decoded.filter(|it| stepped && !moved && it.is_resumable()) {
            if traps_itself {
                return Outcome::Interrupted;
            }
            self.breakpoint = decoded.is_repeated()
                && regs.repetitions_left() > REPETITIONS_WORTH_A_BREAKPOINT
                && tid.break_at(Some(decoded.next_address())).is_ok();
            return Outcome::Underway(if self.breakpoint {
                Resume::Continue
            } else {
                Resume::Step
            });
        }
        let reached_breakpoint = self.breakpoint && signal.is_trap(libc::TRAP_HWBKPT);
        if self.breakpoint {
            let _ = tid.break_at(None);
        }
        let raised_own = decoded.is_some_and(|it| it.flow == Flow::Breakpoint);
        if stepped || moved {
            let signal_is_ours = reached_breakpoint || stepped && !traps_itself && !raised_own;
            Outcome::Completed { signal_is_ours }
        } else {
            Outcome::Interrupted
        }
    }

    /// The block of the instruction that ran, with its values.
    pub fn complete(
        self,
        regs: &Regs,
        space: &mut Space,
        recorder: &mut Recorder,
    ) -> io::Result<(Block, Vec<u64>)> {
        // A page that userfaultfd serves can be read only once the thread has touched it.
        let execution = self.execution.or_else(|| {
            let ip = self.before.ip();
            let decoded = Decoder::default().decode(ip, space.code(ip, MAX_INSTRUCTION_BYTES).0)?;
            let snapshot = Snapshot::take(&decoded, &self.before, || Err(())).ok()?;
            Some(Execution { decoded, snapshot })
        });
        let Some(execution) = execution else {
            recorder.notice("the program ran instructions that the decoder does not know; only their fetches are recorded");
            let distance = regs.ip().wrapping_sub(self.before.ip());
            let fell_through = (1..=MAX_INSTRUCTION_BYTES as u64).contains(&distance);
            let mut block = Block::new(VirtAddr(self.before.ip()));
            block
                .push(if fell_through { distance as u8 } else { 1 }, &[])
                .map_err(io::Error::other)?;
            return Ok((block, Vec::new()));
        };
        if execution.decoded.pushes_flags() && !self.before.traps_itself() {
            arch::hide_pushed_trap_flag(regs, &space.memory);
        }
        execution.completed(regs, &space.memory)
    }

    pub fn abandon(
        self,
        tid: Tid,
        task: Task,
        regs: &Regs,
        memory: &Memory,
        recorder: &mut Recorder,
    ) -> io::Result<()> {
        let Some(execution) = self.execution else { return Ok(()) };
        for access in execution.interrupted(tid, regs, memory)? {
            debug_assert_ne!(access.kind, AccessKind::Fetch);
            recorder.access(task, access);
        }
        Ok(())
    }
}
