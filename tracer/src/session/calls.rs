//! System calls that a thread makes in place, between an entry stop and an exit stop.

use std::io;
use std::time::Instant;

use pagetape_formats::{Engine, Event, SpaceChange};

use super::Session;
use super::settle::PATIENCE;
use super::thread::{Phase, Thread};
use crate::call::{self, Call};
use crate::procfs;
use crate::ptrace::{Resume, Tid};
use crate::space::TRACER_ADDRESSES;
use crate::x86::SYSCALL;

const SYS_MSEAL: i64 = 462;
const CAP_IPC_LOCK: u64 = 1 << 14;

impl Session<'_> {
    pub(super) fn on_call(&mut self, thread: &mut Thread) -> io::Result<()> {
        if matches!(thread.phase, Phase::Cached) {
            thread.mask.restore(thread.tid)?;
            return thread.tid.resume(Resume::Continue, 0);
        }
        let regs = thread.tid.regs()?;
        let phase = std::mem::replace(&mut thread.phase, Phase::Held);
        thread.hold(regs);
        match phase {
            Phase::InCall { call, answer } => return self.leave_call(thread, &call, answer),
            Phase::Entering(Some(decoded)) => {
                self.recorder.execute(thread.task, decoded.block().map_err(io::Error::other)?, &[]);
            }
            _ => {}
        }
        self.enter_call(thread)
    }

    fn enter_call(&mut self, thread: &mut Thread) -> io::Result<()> {
        let mut call = Call::of(&thread.regs);
        let traced = &mut self.spaces[thread.space];
        let site = thread.regs.ip().wrapping_sub(SYSCALL.len() as u64);
        if traced.space.code(site, SYSCALL.len()).0 != SYSCALL {
            call.number = call::LEGACY;
        }
        if call.restricts_calls() {
            traced.filtered = true;
            traced.cache.iter_mut().for_each(|cache| cache.stop_by_breakpoint());
        }
        if self.lend_for_call(thread, &call)? {
            return thread.go(Phase::Entering(None), Resume::ToCall, 0);
        }
        thread.mask.restore(thread.tid)?;
        if call::involves_affinity(call.number) {
            self.affinity.unpin_all();
        }
        let untraced = libc::CLONE_UNTRACED as u64;
        if call.number == libc::SYS_clone && call.arguments[0] & untraced != 0 {
            // Its child would go unrecorded, or die on a closed page.
            thread.edit_regs().set_first_argument(call.arguments[0] & !untraced);
        }
        let answer = self.answer(thread, &call);
        if answer.is_some() {
            thread.edit_regs().forget_call();
        }
        thread.go(Phase::InCall { call, answer }, Resume::ToCall, 0)?;
        // Changes are recorded in the order in which they happen only if one is made at a time.
        if (call::changes_space(call.number) || call::spawns(call.number))
            && !self.threads.is_empty()
        {
            self.waiter.await_stop(thread.tid, Some(Instant::now() + PATIENCE));
            if let Some(stop) = self.waiter.take(thread.tid) {
                self.waiter.put_first(thread.tid, stop);
            }
        }
        Ok(())
    }

    /// The result of a call that the kernel must not see.
    fn answer(&mut self, thread: &mut Thread, call: &Call) -> Option<i64> {
        let unknown = Some(-i64::from(libc::ENOSYS));
        let is_guarded = self.options.engine == Engine::Fault;
        match call.number {
            // It may be the last that can take the tracer's mappings away, so it is let go first.
            // Without need no call is skipped, since a seccomp filter may forbid that.
            number if thread.leaving && call::leaves_space(number) => {
                self.spaces[thread.space].needs_tidying().then_some(0)
            }
            libc::SYS_rseq => Some(self.answer_rseq(thread, call)),
            // The kernel would use closed pages long after the call, or keep them closed.
            libc::SYS_io_uring_setup | libc::SYS_io_setup | SYS_MSEAL if is_guarded => unknown,
            libc::SYS_io_uring_setup => {
                self.recorder.notice(
                    "the program uses io_uring; the kernel's accesses through it are not recorded",
                );
                None
            }
            libc::SYS_ptrace => self.make_way_for_tracer(thread, call).then_some(0),
            libc::SYS_mlockall if self.spaces[thread.space].cache.is_some() => {
                may_lock_all(thread.tid, call.arguments[0]).then_some(0)
            }
            _ => None,
        }
    }

    fn leave_call(
        &mut self,
        thread: &mut Thread,
        call: &Call,
        answer: Option<i64>,
    ) -> io::Result<()> {
        if let Some(answer) = answer {
            thread.edit_regs().set_call_result(answer);
            match call.number {
                // It makes the call again, until the tracer is out of its way.
                number if number == libc::SYS_ptrace || call::leaves_space(number) => {
                    thread.regs.rewind_to_call(number);
                }
                libc::SYS_mlockall => self.lock_all_but_cache(thread, call.arguments[0])?,
                _ => {}
            }
        }
        if call.number == libc::SYS_clone {
            thread.edit_regs().set_first_argument(call.arguments[0]);
        }
        if call.number != libc::SYS_rt_sigreturn {
            thread.stalls.note_call(&thread.regs);
        }
        let ours = std::mem::take(&mut thread.interrupted);
        thread.regs_differ |= call::undo_needless_interruption(&mut thread.regs, ours);
        if thread.regs.call_is_interrupted() {
            // The kernel restarts it only on its way through a stop or a signal.
            thread.tid.interrupt();
        }
        if self.retry_guarded_call(thread, call)? {
            thread.edit_regs().rewind_call();
            return thread.go(Phase::Entering(None), Resume::ToCall, 0);
        }
        let (result, space) = (thread.regs.call_result(), &mut self.spaces[thread.space].space);
        if let Some(event) = space.kernel_access(thread.task, call, result) {
            self.recorder.push(event);
        }
        if result >= 0 && (call::changes_space(call.number) || call.number == call::LEGACY) {
            for change in
                space.changes(thread.tid, call, result.cast_unsigned(), &mut self.files)?
            {
                self.change_space(thread, change)?;
            }
        }
        self.resume(thread)
    }

    pub(super) fn change_space(&mut self, thread: &Thread, change: SpaceChange) -> io::Result<()> {
        self.catch_up_before(&change, thread.space);
        let traced = &mut self.spaces[thread.space];
        for range in traced.space.apply(&change) {
            traced.cache.iter_mut().for_each(|cache| cache.invalidate(range.clone()));
        }
        let guarded = self.guard_change(thread, &change);
        self.recorder.push(Event::Space { process: thread.task.process, change });
        guarded
    }

    /// `mlockall` would count the cache against the program's limit, and bring all of it in.
    fn lock_all_but_cache(&mut self, thread: &Thread, flags: u64) -> io::Result<()> {
        let mut injector = self.spaces[thread.space].injector(thread.tid, &mut self.waiter)?;
        if flags & libc::MCL_FUTURE as u64 != 0 {
            injector.call(libc::SYS_mlockall, &[flags & !(libc::MCL_CURRENT as u64)])?;
        }
        let on_fault = u64::from(flags & libc::MCL_ONFAULT as u64 != 0);
        for range in own_ranges(thread.tid) {
            // `mlockall` too passes over what cannot be locked.
            let _ =
                injector.call(libc::SYS_mlock2, &[range.start, range.end - range.start, on_fault]);
        }
        Ok(())
    }
}

fn own_ranges(tid: Tid) -> impl Iterator<Item = std::ops::Range<u64>> {
    let ranges = procfs::areas(tid).unwrap_or_default().into_iter().map(|area| area.range);
    ranges.filter(|range| !TRACER_ADDRESSES.contains(&range.start))
}

/// Whether `mlockall` would lock the present mappings natively.
fn may_lock_all(tid: Tid, flags: u64) -> bool {
    let bytes: u64 = own_ranges(tid).map(|range| range.end - range.start).sum();
    let is_privileged = procfs::status_bits(tid, "CapEff") & CAP_IPC_LOCK != 0;
    flags & !((libc::MCL_FUTURE | libc::MCL_ONFAULT) as u64) == libc::MCL_CURRENT as u64
        && (is_privileged || bytes <= procfs::limit(tid, "Max locked memory"))
}
