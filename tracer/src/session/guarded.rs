//! The fault engine's part in each kind of stop. Every function here does nothing under another engine.

use std::io;
use std::ops::Range;

use pagetape_formats::SpaceChange;

use super::Session;
use super::spaces::TracedSpace;
use super::thread::{Phase, Thread};
use crate::call::{self, Call, CloneArguments, span};
use crate::fault::{self, Fault, Guard, Level, Loan, Verdict};
use crate::ptrace::{Injector, Resume, SignalInfo, Tid, signal_bit};
use crate::space::{PAGE, Space};

const SEGV_ACCERR: i32 = 2;

#[derive(Default)]
pub struct GuardedThread {
    /// Unknown until it is asked for.
    alternate_stack: Option<Range<u64>>,
    /// The word that the kernel clears when the thread ends.
    id_address: u64,
    last_fault: Option<Fault>,
    in_vdso: bool,
    /// Its call failed once, and is being made again.
    retrying: bool,
    /// It has the list of its mappings open.
    reads_maps: bool,
}

impl Session<'_> {
    /// Gives `act` the thread's guard, if that is at work.
    fn with_guard<T: Default>(
        &mut self,
        thread: &Thread,
        act: impl FnOnce(&mut Guard, Injector<'_>, &Space) -> io::Result<T>,
    ) -> io::Result<T> {
        let TracedSpace { guard, space, .. } = &mut self.spaces[thread.space];
        let Some((site, guard)) =
            guard.as_mut().and_then(|guard| guard.call_site().zip(Some(guard)))
        else {
            return Ok(T::default());
        };
        let result = act(guard, Injector::new(thread.tid, &mut self.waiter, site), space);
        if let Some(pages) = guard.take_shrunk_window() {
            self.recorder.notice(format!(
                "the kernel's limit on mappings (vm.max_map_count) made the window shrink to {pages} pages"
            ));
        }
        result
    }

    /// Gives the injector that did it.
    pub(super) fn provide_guard(&mut self, thread: &Thread) -> io::Result<Injector<'_>> {
        let traced = &mut self.spaces[thread.space];
        let mut injector = traced.injector(thread.tid, &mut self.waiter)?;
        if let TracedSpace { guard: Some(guard), space, users, .. } = traced {
            guard.arm(&mut injector, space, *users)?;
        }
        Ok(injector)
    }

    pub(super) fn run_guarded(&mut self, thread: &mut Thread) -> io::Result<()> {
        let ip = thread.regs.ip();
        let was_in_vdso = thread.guarded.in_vdso;
        let keep_stack = thread.guarded.reads_maps;
        thread.guarded.in_vdso = self.with_guard(thread, |guard, mut injector, space| {
            if !keep_stack {
                guard.recall_loans(&mut injector, &space.layout, thread.task.thread)?;
            }
            Ok(was_in_vdso && guard.stays_in_vdso(&mut injector, &space.layout, ip)?)
        })?;
        if thread.guarded.in_vdso {
            return self.step(thread);
        }
        thread.mask.adjust(thread.tid, signal_bit(libc::SIGSEGV))?;
        thread.go(Phase::Native, Resume::ToCall, 0)
    }

    /// Whether the signal came of a closed page, which is now open.
    pub(super) fn claim_fault(
        &mut self,
        thread: &mut Thread,
        info: &SignalInfo,
    ) -> io::Result<bool> {
        if (info.number, info.code) != (libc::SIGSEGV, SEGV_ACCERR)
            || self.spaces[thread.space].guard.is_none()
        {
            return Ok(false);
        }
        let decoded = self.decode_next(thread);
        let mut last_fault = thread.guarded.last_fault;
        let verdict = self.with_guard(thread, |guard, mut injector, space| {
            let instruction = (&thread.regs, decoded.as_ref());
            guard.on_fault(&mut injector, &space.layout, instruction, info.address, &mut last_fault)
        })?;
        thread.guarded.last_fault = last_fault;
        match verdict {
            Verdict::Genuine => return Ok(false),
            Verdict::Touched(access) => self.recorder.access(thread.task, access),
            Verdict::EnteredVdso => thread.guarded.in_vdso = true,
            Verdict::Outdated => {}
        }
        Ok(true)
    }

    pub(super) fn lend_signal_frame(&mut self, thread: &mut Thread, signal: i32) -> io::Result<()> {
        let known_stack = thread.guarded.alternate_stack.clone();
        if signal == libc::SIGSTOP {
            return Ok(());
        }
        let guard = self.spaces[thread.space].guard.as_ref();
        if !thread.leaving && guard.is_some_and(|guard| guard.call_site().is_none()) {
            // The signal came with the attach. Another thread would close its frame under it.
            self.provide_guard(thread)?.return_to_signal()?;
        }
        thread.guarded.alternate_stack =
            self.with_guard(thread, |guard, mut injector, space| {
                let alternate = match known_stack {
                    Some(stack) => stack,
                    None => guard.alternate_stack(&mut injector, &space.memory)?,
                };
                let frames = [thread.regs.sp(), alternate.end].map(fault::signal_frame);
                guard.grow_stack(&mut injector, &space.layout, frames[0].start)?;
                guard.lend(
                    &mut injector,
                    &space.layout,
                    thread.task.thread,
                    frames.map(|it| (it, Level::Write)),
                )?;
                injector.return_to_signal().map(|()| Some(alternate))
            })?;
        Ok(())
    }

    /// Opens the memory that a call needs. If that took a change, the thread is before the call again.
    pub(super) fn lend_for_call(&mut self, thread: &mut Thread, call: &Call) -> io::Result<bool> {
        let space = &self.spaces[thread.space];
        if space.guard.is_none() {
            return Ok(false);
        }
        let mut loans = fault::needs(call, &thread.regs, &space.space.memory);
        let state = &mut thread.guarded;
        match call.number {
            libc::SYS_sigaltstack => state.alternate_stack = None,
            libc::SYS_set_tid_address => state.id_address = call.arguments[0],
            libc::SYS_exit => {
                loans.extend(
                    [span(state.id_address, 4), span(thread.regs.fs_base(), PAGE)]
                        .map(|it| (it, Level::Write)),
                );
            }
            libc::SYS_close => state.reads_maps = false,
            // The C library finds the size of the stack there, so that must show as one mapping.
            _ if fault::opens_maps(call, &space.space.memory) => {
                state.reads_maps = true;
                loans.extend(fault::stack(&space.space.layout).map(|stack| (stack, Level::Write)));
            }
            _ => {}
        }
        let has_run = self.with_guard(thread, |guard, injector, space| {
            let mut injector = injector.before_call();
            guard.grow_stack(
                &mut injector,
                &space.layout,
                thread.regs.sp().saturating_sub(crate::x86::RED_ZONE),
            )?;
            guard.lend(&mut injector, &space.layout, thread.task.thread, loans)?;
            Ok(injector.has_run())
        })?;
        if has_run {
            thread.regs.rewind_call();
        }
        Ok(has_run)
    }

    /// Whether a call may have failed because of closed pages, and should be made again.
    pub(super) fn retry_guarded_call(
        &mut self,
        thread: &mut Thread,
        call: &Call,
    ) -> io::Result<bool> {
        let error = thread.regs.call_number().map_or(0, |_| -thread.regs.call_result());
        let was_retry = std::mem::take(&mut thread.guarded.retrying);
        if was_retry
            && error != libc::EFAULT.into()
            && self.spaces[thread.space].users > 1
            && !call::changes_space(call.number)
        {
            self.recorder.notice(format!(
                "system call {} needed all memory open; other threads' touches went unseen meanwhile",
                call.number
            ));
        }
        let lent_space =
            call::spawns(call.number) && self.processes.contains_key(&Tid(-error as i32));
        thread.guarded.retrying = self.with_guard(thread, |guard, mut injector, space| {
            if lent_space && call.clone_arguments(&space.memory).flags & libc::CLONE_VM != 0 {
                guard.close_all_soon();
            }
            if !thread.regs.call_is_interrupted() {
                guard.close_vdso(&mut injector, &space.layout);
            }
            match error.try_into() {
                _ if was_retry => Ok(false),
                Ok(libc::EFAULT) => {
                    let everything: Loan = (0..u64::MAX, Level::Write);
                    guard
                        .lend(&mut injector, &space.layout, thread.task.thread, [everything])
                        .map(|()| true)
                }
                Ok(libc::ENOMEM) if call::changes_space(call.number) => {
                    guard.shrink(&mut injector, &space.layout)
                }
                _ => Ok(false),
            }
        })?;
        Ok(thread.guarded.retrying)
    }

    pub(super) fn guard_change(&mut self, thread: &Thread, change: &SpaceChange) -> io::Result<()> {
        self.with_guard(thread, |guard, mut injector, space| {
            guard.on_change(&mut injector, &space.layout, change)
        })
    }

    pub(super) fn guard_child(
        &mut self,
        parent: &Thread,
        child: &mut Thread,
        arguments: &CloneArguments,
    ) {
        let Some(guard) = &mut self.spaces[child.space].guard else { return };
        if arguments.flags & libc::CLONE_CHILD_CLEARTID != 0 {
            child.guarded.id_address = arguments.child_id;
        }
        let (from, to) = (parent.task.thread, child.task.thread);
        // The kernel may write the child's id after the parent's call has returned.
        guard.share_loans(from, to);
        if child.pid != parent.pid {
            // The parent sleeps in its call, and its loans would hide the child's first touches.
            guard.disown_loans(from);
            guard.close_all_soon();
        }
    }
}
