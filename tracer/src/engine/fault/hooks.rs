//! The fault engine's part in each kind of stop.

use std::io;
use std::ops::Range;

use pagetape_formats::ThreadId;
use rustc_hash::FxHashMap;

use super::classify::{Fault, Verdict};
use super::needs::{needs, opens_maps};
use super::protector::PageProtector;
use super::special::stack;
use super::unprotections::Level;
use crate::arch::{self, RED_ZONE};
use crate::effect::{Effect, Hazard};
use crate::engine::interface::{Change, Engine, Next};
use crate::options::Options;
use crate::procfs;
use crate::ptrace::{Resume, SignalInfo, signal_bit};
use crate::seccomp::Seccomp;
use crate::space::{EVERYWHERE, PAGE, SpaceId};
use crate::syscall::{CloneArguments, Syscall, span};
use crate::tracee::{State, Thread, Tracee};

const SEGV_ACCERR: i32 = 2;
const SEGV: u64 = signal_bit(libc::SIGSEGV);

#[derive(Default)]
struct ThreadState {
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

pub struct FaultEngine {
    window: u64,
    protectors: FxHashMap<SpaceId, PageProtector>,
    threads: FxHashMap<ThreadId, ThreadState>,
}

impl FaultEngine {
    pub fn new(options: &Options) -> Self {
        Self {
            window: options.fault_window,
            protectors: FxHashMap::default(),
            threads: FxHashMap::default(),
        }
    }

    fn state_of(&mut self, thread: &Thread) -> (&mut PageProtector, &mut ThreadState) {
        let protector =
            self.protectors.entry(thread.space).or_insert_with(|| PageProtector::new(self.window));
        (protector, self.threads.entry(thread.task.thread).or_default())
    }

    fn armed(&mut self, thread: &Thread) -> Option<(&mut PageProtector, &mut ThreadState)> {
        Some(self.state_of(thread)).filter(|(protector, _)| protector.is_armed())
    }
}

impl Engine for FaultEngine {
    fn bears(&self, _: Hazard) -> bool {
        false
    }

    fn bears_filters(&self, seccomp: &Seccomp) -> bool {
        use libc::{SYS_faccessat, SYS_mprotect, SYS_munmap, SYS_sigaltstack};
        [SYS_mprotect, SYS_munmap, SYS_sigaltstack, SYS_faccessat]
            .into_iter()
            .all(|number| seccomp.allows(number, &[], None))
    }

    fn prepare(&mut self, tracee: &mut Tracee<'_>) -> io::Result<()> {
        let (protector, _) = self.state_of(tracee.thread);
        if std::mem::take(&mut protector.has_shrunk) {
            let pages = protector.window;
            tracee.recorder.notice(format!(
                "the kernel's limit on mappings (vm.max_map_count) made the window shrink to {pages} pages"
            ));
        }
        protector.arm(&mut tracee.injector())
    }

    fn resume(&mut self, tracee: &mut Tracee<'_>) -> io::Result<Next> {
        let ((protector, state), ip) = (self.state_of(tracee.thread), tracee.thread.regs.ip());
        if arch::emulated_syscall(ip).is_some() {
            return Ok(Next::Step { unblocked: SEGV });
        }
        let mut injector = tracee.injector();
        if !state.reads_maps {
            protector.reprotect(&mut injector)?;
        }
        state.retrying = false;
        state.in_vdso = state.in_vdso && protector.stays_in_vdso(&mut injector, ip);
        drop(injector);
        if state.in_vdso {
            return Ok(Next::Step { unblocked: SEGV });
        }
        tracee.thread.mask.adjust(tracee.thread.tid, SEGV)?;
        tracee.thread.go(State::Native, Resume::ToSyscall, 0).map(|()| Next::Running)
    }

    fn claim_signal(&mut self, tracee: &mut Tracee<'_>, info: &SignalInfo) -> io::Result<bool> {
        let ((protector, state), regs) = (self.state_of(tracee.thread), tracee.thread.regs);
        if info.number == libc::SIGSEGV
            && info.is_fault()
            && arch::emulated_syscall(regs.ip()).is_some()
        {
            // The kernel could not store the result.
            let [first, second, ..] = regs.syscall_arguments();
            if protector.is_armed() {
                protector.unprotect(
                    &mut tracee.injector(),
                    [first, second].map(|it| (span(it, 16), Level::Write)),
                )?;
            }
            return Ok(!std::mem::replace(&mut state.retrying, true));
        }
        if (info.number, info.code) != (libc::SIGSEGV, SEGV_ACCERR)
            || !protector.is_armed() && !protector.retired
        {
            return Ok(false);
        }
        let decoded = tracee.decode_next();
        let verdict = protector.on_fault(
            &mut tracee.injector(),
            decoded.as_ref(),
            info.address,
            &mut state.last_fault,
        )?;
        match verdict {
            Verdict::Genuine => return Ok(false),
            Verdict::Touched(access) => tracee.recorder.access(tracee.thread.task, access),
            Verdict::EnteredVdso => state.in_vdso = true,
            Verdict::Outdated => {}
        }
        Ok(true)
    }

    fn before_signal(&mut self, tracee: &mut Tracee<'_>, number: i32) -> io::Result<()> {
        let (protector, state) = self.state_of(tracee.thread);
        if number == libc::SIGSTOP
            || protector.retired
            || tracee.thread.leaving && !protector.is_armed()
        {
            return Ok(());
        }
        let mut injector = tracee.injector();
        if !protector.is_armed() {
            // The signal came with the attach. Another thread would close its frame under it.
            protector.arm(&mut injector)?;
        }
        let alternate = match state.alternate_stack.take() {
            Some(stack) => stack,
            None => protector.alternate_stack(&mut injector)?,
        };
        let frames = [injector.thread.regs.sp(), alternate.end].map(arch::signal_frame);
        state.alternate_stack = Some(alternate);
        protector.grow_stack(&mut injector, frames[0].start);
        protector.unprotect(&mut injector, frames.map(|frame| (frame, Level::Write)))?;
        injector.return_to_signal()
    }

    fn before_syscall(&mut self, tracee: &mut Tracee<'_>, call: &Syscall) -> io::Result<()> {
        let Some((protector, state)) = self.armed(tracee.thread) else { return Ok(()) };
        let (regs, space) = (tracee.thread.regs, &*tracee.space);
        let mut ranges = needs(call, &regs, &space.memory);
        match call.number {
            libc::SYS_sigaltstack => state.alternate_stack = None,
            libc::SYS_set_tid_address => state.id_address = call.arguments[0],
            libc::SYS_exit => {
                let words = [span(state.id_address, 4), span(regs.thread_pointer(), PAGE)];
                ranges.extend(words.map(|range| (range, Level::Write)));
            }
            libc::SYS_close => state.reads_maps = false,
            // The C library finds the size of the stack there, so that must show as one mapping.
            _ if opens_maps(call, &space.memory) => {
                state.reads_maps = true;
                ranges.extend(stack(&space.layout).map(|stack| (stack, Level::Write)));
            }
            _ => {}
        }
        let mut injector = tracee.injector();
        protector.grow_stack(&mut injector, regs.sp().saturating_sub(RED_ZONE));
        protector.unprotect(&mut injector, ranges)
    }

    fn after_syscall(&mut self, tracee: &mut Tracee<'_>, call: &Syscall) -> io::Result<bool> {
        let Some((protector, state)) = self.armed(tracee.thread) else { return Ok(false) };
        let regs = tracee.thread.regs;
        let error = regs.syscall_number().map_or(0, |_| regs.syscall_result().wrapping_neg());
        let was_retry = std::mem::take(&mut state.retrying);
        if was_retry
            && error != libc::EFAULT.into()
            && tracee.space.threads > 1
            && !call.changes_space()
        {
            tracee.recorder.notice(format!(
                "{} needed all memory open; other threads' touches went unseen meanwhile",
                arch::syscall_name(call.number)
            ));
        }
        if call.effect == Effect::Spawns && error < 0 {
            let flags = call.clone_arguments(&tracee.space.memory).flags;
            protector.must_close_all |=
                flags & (libc::CLONE_VM | libc::CLONE_THREAD) == libc::CLONE_VM;
        }
        let mut injector = tracee.injector();
        if !regs.syscall_is_interrupted() {
            protector.close_vdso(&mut injector);
        }
        state.retrying = match error.try_into() {
            _ if was_retry => false,
            Ok(libc::EFAULT) => {
                protector.unprotect(&mut injector, [(EVERYWHERE, Level::Write)]).map(|()| true)?
            }
            Ok(libc::ENOMEM) if call.changes_space() => protector.shrink(&mut injector)?,
            _ => false,
        };
        Ok(state.retrying)
    }

    fn after_change(&mut self, tracee: &mut Tracee<'_>, change: &Change<'_>) -> io::Result<()> {
        let Some(((protector, _), change)) = self.armed(tracee.thread).zip(change.event) else {
            return Ok(());
        };
        protector.on_change(&mut tracee.injector(), change)
    }

    fn on_spawn(&mut self, parent: &Thread, child: &Thread, arguments: &CloneArguments) {
        if child.space != parent.space {
            let inherited = self.state_of(parent).0.inherited();
            self.protectors.insert(child.space, inherited);
        }
        let (protector, state) = self.state_of(child);
        if arguments.flags & libc::CLONE_CHILD_CLEARTID != 0 {
            state.id_address = arguments.child_id;
        }
        // The kernel may write the child's id after the parent's call has returned.
        for unprotection in protector.unprotections.of(Some(parent.task.thread)).to_vec() {
            protector.unprotections.add(child.task.thread, unprotection);
        }
        if child.pid != parent.pid {
            // The parent sleeps in its call, and what is open for it would hide the child's touches.
            protector.unprotections.disown(parent.task.thread);
            protector.must_close_all = true;
        }
    }

    fn forget_thread(&mut self, thread: &Thread) {
        self.state_of(thread).0.unprotections.disown(thread.task.thread);
        self.threads.remove(&thread.task.thread);
    }

    fn forget_space(&mut self, space: SpaceId) {
        self.protectors.remove(&space);
    }

    fn own_addresses(&self, space: SpaceId) -> Range<u64> {
        self.protectors.get(&space).map_or(0..0, |protector| protector.own_pages.clone())
    }

    fn make_room(&mut self, tracee: &mut Tracee<'_>, claimed: &[Range<u64>]) -> io::Result<()> {
        self.state_of(tracee.thread).0.place_own_pages(&mut tracee.injector(), claimed)
    }

    fn withdraw(&mut self, tracee: &mut Tracee<'_>) -> io::Result<bool> {
        let tid = tracee.thread.tid;
        if procfs::status_bits(tid, "SigPnd") & SEGV != 0 && tid.signal_mask()? & SEGV == 0 {
            // The fault may be the tracer's doing.
            return tracee.thread.go(State::Native, Resume::ToSyscall, 0).map(|()| false);
        }
        self.state_of(tracee.thread).0.retire(&mut tracee.injector()).map(|()| true)
    }
}
