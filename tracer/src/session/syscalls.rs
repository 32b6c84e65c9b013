//! System calls that a thread makes in place, between an entry stop and an exit stop.

use std::io;
use std::ops::Range;

use super::leave::USES_PTRACE;
use super::state::Session;
use crate::arch::SYSCALL;
use crate::effect::{Effect, Hazard};
use crate::procfs;
use crate::ptrace::{Resume, Tid};
use crate::seccomp::Seccomp;
use crate::space::overlap;
use crate::syscall::{self, LEGACY, Syscall};
use crate::tracee::{State, StopPoint, Thread};

const CAP_IPC_LOCK: u64 = 1 << 14;
/// Calls that do nothing. The first that the program's filters allow takes the place of a call that
/// the kernel must not see.
const STAND_INS: [(i64, [u64; 6]); 5] = [
    (-1, [0; 6]),
    (libc::SYS_getpid, [0; 6]),
    (libc::SYS_rseq, [0, 0, u64::MAX, 0, 0, 0]),
    (libc::SYS_write, [u64::MAX, 0, 0, 0, 0, 0]),
    (libc::SYS_munmap, [0; 6]),
];

impl Session<'_> {
    pub(super) fn on_syscall(&mut self, thread: &mut Thread) -> io::Result<()> {
        match std::mem::replace(&mut thread.state, State::Stopped) {
            State::Skipping => self.resume(thread),
            State::InSyscall { call, answer: Some(answer), .. } => {
                self.give_answer(thread, &call, answer)
            }
            State::InSyscall { call, is_overtaken, .. } => {
                thread.stop_with(thread.tid.regs()?);
                self.leave_syscall(thread, &call, is_overtaken)
            }
            earlier => {
                thread.stop_with(thread.tid.regs()?);
                thread.stop_point = StopPoint::SyscallEntry;
                if let State::Entering(Some(decoded)) = earlier {
                    let block = decoded.block().map_err(io::Error::other)?;
                    self.recorder.execute_syscall(thread.task, &block, &mut None);
                }
                self.enter_syscall(thread)
            }
        }
    }

    fn enter_syscall(&mut self, thread: &mut Thread) -> io::Result<()> {
        let (site, space) = (thread.regs.syscall_site(), &mut self.spaces[thread.space]);
        let call = match space.code(site, SYSCALL.len()).0 == SYSCALL {
            true => Syscall::of(&thread.regs),
            false => Syscall::new(LEGACY, [0; 6]),
        };
        let filters = space.seccomp.after(&call, &space.memory);
        if let Some(cause) = self.cause_to_leave_before(&call, filters.as_ref()) {
            self.let_go(thread, cause);
        }
        if thread.leaving {
            return self.leave(thread);
        }
        let (own, claimed) = (self.engine.own_addresses(thread.space), call.claimed_ranges());
        if claimed.iter().any(|range| overlap(range, &own)) {
            self.evacuate(thread, Some(thread.space));
            self.with_engine(thread, |engine, tracee| engine.make_room(tracee, &claimed))?;
        } else if filters.is_some() {
            // The filter may be for them too, and they run as if there were none.
            self.evacuate(thread, Some(thread.space));
        }
        self.with_engine(thread, |engine, tracee| engine.before_syscall(tracee, &call))?;
        if thread.stop_point != StopPoint::SyscallEntry {
            thread.go(State::Entering(None), Resume::ToSyscall, 0)?;
            self.let_finish(thread);
            return Ok(());
        }
        thread.mask.restore(thread.tid)?;
        if call.involves_affinity() {
            self.affinity.unpin_all();
        }
        let untraced = libc::CLONE_UNTRACED as u64;
        if call.number == libc::SYS_clone && call.arguments[0] & untraced != 0 {
            // Its child would go unrecorded, or die on a closed page.
            thread.edit_regs().set_first_argument(call.arguments[0] & !untraced);
        }
        let memory = &self.spaces[thread.space].memory;
        self.recorder.files.before_syscall(thread.task, thread.tid, memory, &call);
        let answer = self.answer(thread, &call)?;
        thread.go(State::InSyscall { call, answer, is_overtaken: false }, Resume::ToSyscall, 0)?;
        // Changes are recorded in the order in which they happen only if one is made at a time.
        let is_ordered =
            matches!(call.effect, Effect::ChangesSpace | Effect::Spawns) || filters.is_some();
        if is_ordered
            && !self.let_finish(thread)
            && matches!(call.number, libc::SYS_munmap | libc::SYS_mremap)
        {
            // It has taken effect, and waits for a thread that reads a userfaultfd.
            let is_overtaken = self.spaces[thread.space].has_userfaultfd;
            thread.state = State::InSyscall { call, answer, is_overtaken };
        }
        Ok(())
    }

    /// Makes the thread's next stop the next to be handled, if it comes soon.
    fn let_finish(&mut self, thread: &Thread) -> bool {
        if self.threads.is_empty() {
            return true;
        }
        self.waiter.await_stop(thread.tid, Some(self.deadline(thread.space)));
        let stop = self.waiter.take(thread.tid);
        stop.map(|stop| self.waiter.put_first(thread.tid, stop)).is_some()
    }

    fn cause_to_leave_before(
        &self,
        call: &Syscall,
        filters: Option<&Seccomp>,
    ) -> Option<&'static str> {
        match call.hazard {
            Some(hazard) if hazard.is_irreversible() && !self.engine.bears(hazard) => {
                Some(hazard.cause())
            }
            _ if filters.is_some_and(|it| !self.engine.bears_filters(it)) => {
                Some(Seccomp::IN_THE_WAY)
            }
            _ => (call.number == libc::SYS_ptrace
                && call.arguments[0] == libc::PTRACE_TRACEME as u64)
                .then_some(USES_PTRACE),
        }
    }

    /// The result of a call that the kernel must not see, which is then replaced.
    fn answer(&mut self, thread: &mut Thread, call: &Syscall) -> io::Result<Option<i64>> {
        if !matches!(call.number, libc::SYS_rseq | libc::SYS_ptrace | libc::SYS_mlockall) {
            return Ok(None);
        }
        let (seccomp, next) = (&self.spaces[thread.space].seccomp, Some(thread.regs.ip()));
        let allowed =
            |(number, arguments): &(i64, [u64; 6])| seccomp.allows(*number, arguments, next);
        let stand_in =
            STAND_INS.into_iter().find(allowed).filter(|_| allowed(&(call.number, call.arguments)));
        let Some((number, arguments)) = stand_in else { return Ok(None) };
        let own = self.engine.own_addresses(thread.space);
        let answer = match call.number {
            libc::SYS_rseq => Some(self.answer_rseq(thread, call)),
            libc::SYS_ptrace => self.make_way_for_tracer(thread, call).then_some(0),
            _ => {
                (!own.is_empty() && may_lock_all(thread.tid, call.arguments[0], &own)).then_some(0)
            }
        };
        if answer.is_some() {
            let mut regs = thread.regs;
            regs.replace_syscall(number, arguments);
            thread.tid.set_regs(&regs)?;
        }
        Ok(answer)
    }

    /// The thread's registers are still those with which it entered the call.
    fn give_answer(&mut self, thread: &mut Thread, call: &Syscall, answer: i64) -> io::Result<()> {
        thread.edit_regs().set_syscall_result(answer);
        match call.number {
            // It makes the call again, until the tracer is out of its way.
            libc::SYS_ptrace => thread.regs.rewind_syscall(),
            libc::SYS_mlockall => {
                self.lock_all_but_own(thread, call.arguments[0])?;
                self.record_changes(thread, call)?;
            }
            _ => {}
        }
        self.resume(thread)
    }

    fn leave_syscall(
        &mut self,
        thread: &mut Thread,
        call: &Syscall,
        is_overtaken: bool,
    ) -> io::Result<()> {
        if call.number == libc::SYS_clone && call.arguments[0] & libc::CLONE_UNTRACED as u64 != 0 {
            thread.edit_regs().set_first_argument(call.arguments[0]);
        }
        if call.number != libc::SYS_rt_sigreturn {
            thread.stalls.note_syscall(&thread.regs);
        }
        let ours = std::mem::take(&mut thread.interrupted);
        thread.regs_differ |= syscall::undo_needless_interruption(&mut thread.regs, ours);
        if thread.regs.syscall_is_interrupted() {
            // The kernel restarts it only on its way through a stop or a signal.
            thread.tid.interrupt();
        }
        if self.with_engine(thread, |engine, tracee| engine.after_syscall(tracee, call))? {
            thread.edit_regs().rewind_syscall();
            return thread.go(State::Entering(None), Resume::ToSyscall, 0);
        }
        if self.lacked_our_addresses(thread, call) {
            self.let_go(
                thread,
                "under its limit on addresses (ulimit -v) it needs those that the tracer took",
            );
            thread.edit_regs().rewind_syscall();
            return self.resume(thread);
        }
        if call.effect == Effect::UsesFiles && self.spaces[thread.space].threads > 1 {
            // Another thread may have used and closed an earlier file under the same descriptor.
            self.engine.collect(&self.spaces, Some(thread.space), &mut self.recorder);
        }
        let (result, space) = (thread.regs.syscall_result(), &mut self.spaces[thread.space]);
        self.recorder.syscall_returned(thread.task, thread.tid, space, call, result);
        if let Some(filters) = space.seccomp.after(call, &space.memory).filter(|_| result >= 0) {
            space.seccomp = filters;
        }
        let is_newer = |hazard| {
            hazard == Hazard::Unknown && ![libc::ENOSYS, libc::EINVAL].contains(&(-result as i32))
        };
        if let Some(hazard) = call.hazard.filter(|&hazard| result >= 0 || is_newer(hazard)) {
            self.meet(thread, hazard);
        }
        if is_overtaken {
            self.survey(thread)?;
        } else if call.changes_space() || call.number == LEGACY {
            self.record_changes(thread, call)?;
            self.notice_mapping(thread, call);
        }
        self.resume(thread)
    }

    fn meet(&mut self, thread: &mut Thread, hazard: Hazard) {
        match hazard {
            _ if !self.engine.bears(hazard) => self.let_go(thread, hazard.cause()),
            Hazard::Userfaultfd => self.spaces[thread.space].has_userfaultfd = true,
            Hazard::AsynchronousIo => self.recorder.notice(
                "the program uses io_uring or asynchronous I/O; the kernel's accesses through it are not recorded",
            ),
            _ => {}
        }
    }

    /// Whether a call has failed that would have succeeded without the engine's mappings.
    fn lacked_our_addresses(&self, thread: &Thread, call: &Syscall) -> bool {
        let ([first, second, third, ..], result) = (call.arguments, thread.regs.syscall_result());
        let wanted = match call.number {
            libc::SYS_brk => first.saturating_sub(result.cast_unsigned()),
            _ if result != -i64::from(libc::ENOMEM) => 0,
            libc::SYS_mmap => second,
            libc::SYS_mremap => third.saturating_sub(second),
            _ => 0,
        };
        wanted > 0 && {
            let (own, limit) =
                (self.engine.own_addresses(thread.space), procfs::address_limit(thread.tid));
            let used = procfs::status(thread.tid, "VmSize").and_then(|it| it.parse::<u64>().ok());
            let total = (used.unwrap_or(0) << 10).saturating_add(wanted);
            total > limit && total - (own.end - own.start).min(total) <= limit
        }
    }

    /// `mlockall` would count the engine's mappings against the program's limit, and bring them in.
    fn lock_all_but_own(&mut self, thread: &mut Thread, flags: u64) -> io::Result<()> {
        let ranges = program_ranges(thread.tid, &self.engine.own_addresses(thread.space));
        let mut tracee = self.tracee(thread);
        let mut injector = tracee.injector();
        if flags & libc::MCL_FUTURE as u64 != 0 {
            injector.call(libc::SYS_mlockall, &[flags & !(libc::MCL_CURRENT as u64)])?;
        }
        let on_fault = u64::from(flags & libc::MCL_ONFAULT as u64 != 0);
        for range in ranges {
            // `mlockall` too passes over what cannot be locked.
            let _ =
                injector.call(libc::SYS_mlock2, &[range.start, range.end - range.start, on_fault]);
        }
        Ok(())
    }
}

fn program_ranges(tid: Tid, own: &Range<u64>) -> Vec<Range<u64>> {
    let ranges = procfs::areas(tid).unwrap_or_default().into_iter().map(|area| area.range);
    ranges.filter(|range| !own.contains(&range.start)).collect()
}

/// Whether `mlockall` would lock the present mappings natively.
fn may_lock_all(tid: Tid, flags: u64, own: &Range<u64>) -> bool {
    let bytes: u64 = program_ranges(tid, own).iter().map(|range| range.end - range.start).sum();
    let is_privileged = procfs::status_bits(tid, "CapEff") & CAP_IPC_LOCK != 0;
    flags & !((libc::MCL_FUTURE | libc::MCL_ONFAULT) as u64) == libc::MCL_CURRENT as u64
        && (is_privileged || bytes <= procfs::limit(tid, "Max locked memory"))
}
