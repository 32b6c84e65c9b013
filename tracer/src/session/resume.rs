//! Chooses how a stopped thread runs on.

use std::io;

use pagetape_formats::{AccessKind, Address, Block, Extent, Operand, VirtAddr};

use super::state::Session;
use crate::arch::{self, Decoder, Flow};
use crate::engine::Next;
use crate::ptrace::{Resume, signal_bit};
use crate::tracee::{State, Step, Thread};

impl Session<'_> {
    pub(super) fn resume(&mut self, thread: &mut Thread) -> io::Result<()> {
        self.notice_window(Some(thread));
        let space = &self.spaces[thread.space];
        if thread.regs.restarts_by_other_syscall()
            && !space.seccomp.allows(libc::SYS_restart_syscall, &[], None)
        {
            thread.edit_regs().restart_syscall_unless_handled();
        }
        if space.memory.is_closed() {
            self.let_go(thread, "its memory cannot be read");
        } else if !thread.regs.is_64_bit() {
            self.let_go(thread, "it runs 32-bit code");
        }
        if thread.leaving {
            return self.leave(thread);
        }
        self.with_engine(thread, |engine, tracee| engine.prepare(tracee))?;
        if thread.regs.syscall_is_interrupted() {
            return thread.go(State::Entering(None), Resume::ToSyscall, 0);
        }
        let mut next = self.with_engine(thread, |engine, tracee| engine.resume(tracee))?;
        if matches!(next, Next::StopAll) {
            self.evacuate(thread, None);
            next = self.with_engine(thread, |engine, tracee| engine.resume(tracee))?;
        }
        match next {
            Next::Running => Ok(()),
            Next::Step { unblocked } => self.step(thread, unblocked),
            Next::StopAll => self.step(thread, 0),
        }
    }

    fn step(&mut self, thread: &mut Thread, unblocked: u64) -> io::Result<()> {
        if std::mem::take(&mut thread.popped_flags) {
            // Unless stepping is turned off once, the kernel takes its trap flag for the program's.
            thread.tid.interrupt();
            return thread.go(State::Native, Resume::ToSyscall, 0);
        }
        if self.emulate_syscall(thread)? {
            return self.resume(thread);
        }
        self.notice_allocator(thread);
        let decoded = self.tracee(thread).decode_next();
        if decoded.is_some_and(|decoded| decoded.has_unknown_extent()) {
            return Err(io::Error::other("it loads or stores AMX tiles; try --engine fault"));
        }
        thread.popped_flags = decoded.is_some_and(|decoded| decoded.pops_flags());
        match decoded.map(|decoded| decoded.flow) {
            // Stepping over a call would leak the trap flag into a register, and hide its entry.
            Some(Flow::SystemCall | Flow::LegacySystemCall) => {
                return thread.go(State::Entering(decoded), Resume::ToSyscall, 0);
            }
            Some(Flow::Breakpoint) => thread.mask.restore(thread.tid)?,
            _ => thread.mask.adjust(thread.tid, signal_bit(libc::SIGTRAP) | unblocked)?,
        }
        let step = Step::new(thread.tid, &thread.regs, decoded)?;
        thread.go(State::Stepping(Box::new(step)), Resume::Step, 0)
    }

    /// Does what the kernel does on a jump to the vsyscall page, where a step would run the next
    /// instruction too. It is recorded as a return. What would fault is left to the kernel.
    fn emulate_syscall(&mut self, thread: &mut Thread) -> io::Result<bool> {
        let (regs, space) = (thread.regs, &self.spaces[thread.space]);
        let number =
            arch::emulated_syscall(regs.ip()).filter(|_| space.layout.find(regs.ip()).is_some());
        let (Some(number), caller @ 1..) =
            (number, number.map_or(0, |_| space.memory.word(regs.sp())))
        else {
            return Ok(false);
        };
        let Ok(result) =
            self.tracee(thread).injector().call(number, &regs.syscall_arguments()[..2])
        else {
            return Ok(false);
        };
        thread.edit_regs().return_to(caller, result);
        let mut block = Block::new(VirtAddr(regs.ip()));
        let load =
            Operand::new(AccessKind::Load, Address::Slot { slot: 0, offset: 0 }, Extent::Bytes(8));
        block
            .push(1, &[load])
            .and_then(|()| block.set_code(arch::RETURN))
            .map_err(io::Error::other)?;
        self.recorder.execute_stepped(thread.task, block, &[regs.sp()]);
        self.follow_step(thread, Decoder::default().decode(regs.ip(), &arch::RETURN));
        Ok(true)
    }
}
