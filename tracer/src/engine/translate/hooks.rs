//! The translating engines' part in each kind of stop.

use std::io;
use std::ops::Range;
use std::sync::atomic::{Ordering::SeqCst, fence};
use std::time::{Duration, Instant};

use pagetape_formats::{SpaceChange, ThreadId};
use rustc_hash::FxHashMap;

use super::cache::CodeCache;
use super::process::Process;
use super::segment::Use;
use super::slot::{Shape, Slot};
use super::touches::Tail;
use crate::arch::translator::{
    self, DoorbellStage, INSTRUCTIONS_BETWEEN_POLLS, Kind, Mode, Progress,
};
use crate::arch::{Regs, TRACER_BASES};
use crate::effect::Hazard;
use crate::engine::interface::{Change, Engine, Next};
use crate::options::Options;
use crate::output::Recorder;
use crate::procfs;
use crate::ptrace::{DOORBELL, Resume, Tid, is_gone};
use crate::seccomp::Seccomp;
use crate::space::{SpaceId, Spaces};
use crate::syscall::CloneArguments;
use crate::tracee::{Injector, State, StopPoint, Thread, Tracee};

/// Under `ulimit -v` the cache takes this fraction at most, and large logs as much again.
const SHARE_OF_ADDRESS_LIMIT: u64 = 16;
/// The cache goes where the program has nothing for so far.
const ROOM_BYTES: u64 = 16 << 30;
/// How long a running thread may take to show that it has left its block before it is stopped.
const BLOCK_TIME: Duration = Duration::from_micros(10);
/// Logs that had so much are looked at again at once.
const BUSY_BYTES: usize = 128 << 10;

/// Why a thread last left the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reason {
    MissedLookup,
    FullLog,
    UnreadableCode,
}

pub struct TranslateEngine {
    shape: Shape,
    code_bytes: u64,
    /// There is more than one only if a process cannot have the first.
    caches: FxHashMap<u32, CodeCache>,
    caches_made: u32,
    processes: FxHashMap<SpaceId, Process>,
    reasons: FxHashMap<ThreadId, Reason>,
}

impl TranslateEngine {
    pub fn new(options: &Options) -> Self {
        let mode = if options.engine == pagetape_formats::Engine::Pages {
            Mode::Pages
        } else {
            Mode::Exact
        };
        let (shape, (caches, processes, reasons)) = (
            Shape { mode, window: options.filter_window, follows_calls: options.follows_calls() },
            Default::default(),
        );
        Self {
            shape,
            code_bytes: options.code_cache_bytes,
            caches,
            caches_made: 0,
            processes,
            reasons,
        }
    }

    fn state_of(&mut self, space: SpaceId) -> Option<(&mut Process, &mut CodeCache)> {
        let process = self.processes.get_mut(&space)?;
        self.caches.get_mut(&process.cache).map(|cache| (process, cache))
    }

    fn map_cache(&mut self, injector: &mut Injector<'_>) -> io::Result<Process> {
        let share = procfs::address_limit(injector.thread.tid) / SHARE_OF_ADDRESS_LIMIT;
        let bytes = self.code_bytes.min(share.max(Options::LEAST_CODE_CACHE)) as usize;
        let is_free =
            |&base: &u64| injector.space.layout.within(base..base + ROOM_BYTES).next().is_none();
        let base = TRACER_BASES.into_iter().find(is_free).ok_or(io::ErrorKind::AddrInUse)?;
        let known = self
            .caches
            .iter()
            .find(|(_, it)| (it.base, it.code_bytes) == (base, bytes) && it.segment.is_shareable());
        let id = match known {
            Some((&id, cache)) if cache.segment.attach(injector, base, Use::Code).is_ok() => id,
            _ => {
                self.caches_made += 1;
                self.caches.insert(
                    self.caches_made,
                    CodeCache::create(injector, self.shape, base, bytes)?,
                );
                self.caches_made
            }
        };
        Ok(Process::new(id, &self.caches[&id], 2 * share))
    }

    /// Empties a cache, unless a thread is in it.
    fn empty(&mut self, id: u32) -> bool {
        let users = self.processes.values_mut().filter(|process| process.cache == id);
        let users: Vec<_> = users.collect();
        if users.iter().any(|process| process.running().next().is_some()) {
            return false;
        }
        users.into_iter().for_each(Process::forget_code);
        self.caches.get_mut(&id).map(CodeCache::empty).is_some()
    }
}

/// Whether translated code must make no system call, not even to ring the doorbell.
fn must_skip_syscalls(seccomp: &Seccomp) -> bool {
    let doorbell = [libc::SYS_rt_sigprocmask, libc::SYS_gettid, libc::SYS_tkill];
    seccomp.sees_addresses()
        || !doorbell.into_iter().all(|number| seccomp.allows(number, &[], None))
}

/// Whether the next touch of a page that the filter holds could matter after it.
fn ends_phases(change: &Change<'_>) -> bool {
    change.loses_addresses
        || !matches!(change.event, Some(SpaceChange::Map(_) | SpaceChange::Unmap(_)))
}

fn end_phase(slot: &Slot, recorder: &mut Recorder) {
    if recorder.is_filtered() {
        slot.clear_filter();
        recorder.filter(slot.task).end_phase();
    }
}

impl Engine for TranslateEngine {
    fn bears(&self, hazard: Hazard) -> bool {
        use Hazard::{AsynchronousIo, DenyWriteExecute, GrowingMapping, Sealing, Userfaultfd};
        matches!(hazard, DenyWriteExecute | Userfaultfd | AsynchronousIo | Sealing | GrowingMapping)
    }

    fn resume(&mut self, tracee: &mut Tracee<'_>) -> io::Result<Next> {
        const STEP: io::Result<Next> = Ok(Next::Step { unblocked: 0 });
        let (space, task, shape) = (tracee.thread.space, tracee.thread.task, self.shape);
        let reason = self.reasons.remove(&task.thread);
        let to_edge = tracee.recorder.instructions_to_edge().unwrap_or(u64::MAX);
        let budget = to_edge.saturating_sub(INSTRUCTIONS_BETWEEN_POLLS);
        if budget == 0
            || reason == Some(Reason::UnreadableCode)
            || !tracee.thread.regs.allows_instrumentation()
        {
            return STEP;
        }
        let explain = |error: io::Error| match is_gone(&error) {
            true => error,
            false => io::Error::other(format!(
                "there is no room for translated code ({error}); try --engine step"
            )),
        };
        if !self.processes.contains_key(&space) {
            let process = self.map_cache(&mut tracee.injector()).map_err(explain)?;
            self.processes.insert(space, process);
        }
        let Some((process, cache)) = self.state_of(space) else { return STEP };
        if process.is_broken {
            return Err(io::Error::other(
                "it touched the tracer's memory, or a protection key closed that",
            ));
        }
        process
            .provide_slot(&mut tracee.injector(), cache, shape, reason == Some(Reason::FullLog))
            .map_err(explain)?;
        let id = process.cache;
        if (cache.is_full() || process.table.as_ref().is_some_and(|table| table.is_full()))
            && !self.empty(id)
        {
            return Ok(Next::StopAll);
        }
        let Some((process, cache)) = self.state_of(space) else { return STEP };
        let fragment = process.fragment(
            cache,
            tracee.thread.regs.ip(),
            reason == Some(Reason::MissedLookup),
            tracee.space,
        );
        // A thread stops before a system call when its copy cannot make it.
        let fragment =
            fragment.filter(|&id| cache.contents.fragments[id as usize].kind != Kind::SystemCall);
        let (Some(fragment), Some(slot)) = (fragment, process.slots.get_mut(&task.thread)) else {
            if process.slots.get(&task.thread).is_some_and(|slot| !slot.is_kept) {
                process.release_slot(task.thread);
            }
            return STEP;
        };
        if tracee.recorder.is_filtered() {
            cache.touch_entry(fragment, task, &mut tracee.recorder.filter(task))?;
        }
        slot.await_store(tracee.recorder.output.stacks_of(task).0.awaited_store());
        let (thread, skips_syscalls) =
            (&mut *tracee.thread, must_skip_syscalls(&tracee.space.seccomp));
        let is_muffled = thread.mask.muffled != 0;
        if is_muffled {
            thread.mask.adjust(thread.tid, 0)
        } else {
            thread.mask.restore(thread.tid)
        }?;
        let how = match (skips_syscalls, is_muffled) {
            (true, _) => Resume::ToSkippedSyscall,
            // The program's mask must be back by the first system call.
            (false, true) => Resume::ToSyscall,
            (false, false) => Resume::Continue,
        };
        let entry =
            cache.base + u64::from(cache.contents.fragments[fragment as usize].plan.offsets[0]);
        thread.tid.set_regs(&slot.enter(
            &thread.regs,
            entry,
            slot.is_kept && !skips_syscalls,
            budget,
        ))?;
        thread.regs_differ = false;
        thread.go(State::Instrumented { skips_syscalls }, how, 0).map(|()| Next::Running)
    }

    fn recover(&mut self, tracee: &mut Tracee<'_>, stopped: Regs) -> io::Result<Option<Regs>> {
        let (id, number) =
            (tracee.thread.task.thread, tracee.thread.signal.map(|info| info.number));
        let Some((process, cache)) = self.state_of(tracee.thread.space) else {
            return Ok(Some(stopped));
        };
        let Some(slot) = process.slots.get_mut(&id) else { return Ok(Some(stopped)) };
        let is_skipped = tracee.thread.stop_point == StopPoint::SkippedSyscall;
        let stage = if is_skipped {
            DoorbellStage::Before
        } else {
            cache.translator.routines.doorbell_stage(&stopped)
        };
        if stage == DoorbellStage::Rung && matches!(number, None | Some(libc::SIGSTOP)) {
            return Ok(None);
        }
        if stage != DoorbellStage::Before {
            // It fails only if the thread is ending.
            let _ = slot.tid.set_signal_mask(slot.get(translator::State::SignalMask));
        }
        let (regs, progress) = cache.recover(tracee, slot, stopped)?;
        slot.is_running = false;
        let has_rung = stage == DoorbellStage::Rung && number == Some(DOORBELL);
        if tracee.recorder.is_filtered() && !has_rung && !is_skipped {
            // Its filter may hold pages that it was about to touch.
            slot.reset_filter();
            tracee.recorder.filter(slot.task).end_phase();
        }
        let mut reason = match slot.get(translator::State::StopReason) {
            translator::MISSED_LOOKUP => Some(Reason::MissedLookup),
            translator::LOG_IS_FULL => Some(Reason::FullLog),
            _ => None,
        };
        if !slot.is_kept {
            process.release_slot(id);
        }
        tracee.thread.signal.take_if(|info| {
            let is_bad_access =
                info.is_fault() && matches!(info.number, libc::SIGSEGV | libc::SIGBUS);
            if info.is_fault() && info.address == stopped.ip() {
                info.address = regs.ip();
            }
            if is_bad_access && progress == Progress::Comparing {
                reason = Some(Reason::UnreadableCode);
            }
            let is_ours = is_bad_access && process.addresses.contains(&info.address);
            process.is_broken |= is_ours;
            // A program that sets the trap or the alignment flag is stepped in place from there on,
            // and raises these again if they are its own.
            let is_of_flag = info.is_trap(libc::TRAP_TRACE)
                || (info.number, info.code) == (libc::SIGBUS, libc::BUS_ADRALN);
            has_rung || is_ours || is_of_flag || reason == Some(Reason::UnreadableCode)
        });
        self.reasons.extend(reason.map(|reason| (id, reason)));
        Ok(Some(regs))
    }

    fn running(&self, space: Option<SpaceId>) -> Vec<Tid> {
        let slots: Vec<_> = match space {
            Some(space) => {
                self.processes.get(&space).into_iter().flat_map(Process::running).collect()
            }
            None => self.processes.values().flat_map(Process::running).collect(),
        };
        slots.into_iter().map(|slot| slot.tid).collect()
    }

    fn collect(&mut self, spaces: &Spaces, only: Option<SpaceId>, recorder: &mut Recorder) -> bool {
        let ids = only.map_or_else(|| self.processes.keys().copied().collect(), |only| vec![only]);
        let mut bytes = 0;
        for id in ids {
            let Some((process, cache)) = self.state_of(id) else { continue };
            for slot in process.slots.values_mut().filter(|slot| slot.is_running) {
                // An error comes again when the thread stops.
                bytes += cache.drain(slot, Tail::Unknown, &spaces[id], recorder).unwrap_or(0);
                if recorder.needs_new_phase(slot.task) {
                    end_phase(slot, recorder);
                }
            }
        }
        bytes >= BUSY_BYTES
    }

    fn before_change(&mut self, tracee: &mut Tracee<'_>, change: &Change<'_>) -> Vec<Tid> {
        let is_filtered = tracee.recorder.is_filtered();
        let Some((process, _)) = self.state_of(tracee.thread.space) else { return Vec::new() };
        let left_code =
            change.stale_code.iter().filter(|range| process.leave_shared_code(range)).count() > 0;
        // A thread that is in the kernel after this comes back through the table as it is now.
        fence(SeqCst);
        let cursor = |slot: &Slot| slot.get(translator::State::Cursor);
        let may_have_unread = |slot: &&Slot| match is_filtered {
            true => ends_phases(change) && cursor(slot) != slot.drained as u64,
            false => change.loses_addresses,
        };
        let awake = process.running().filter(|slot| slot.get(translator::State::InKernel) == 0);
        let mut marks: Vec<_> = awake
            .filter(|slot| left_code || may_have_unread(slot))
            .map(|it| (it, cursor(it)))
            .collect();
        let start = Instant::now();
        while !left_code && !marks.is_empty() && start.elapsed() < BLOCK_TIME {
            marks.retain(|&(slot, mark)| cursor(slot) == mark);
        }
        marks.into_iter().map(|(slot, _)| slot.tid).collect()
    }

    fn after_change(&mut self, tracee: &mut Tracee<'_>, change: &Change<'_>) -> io::Result<()> {
        if ends_phases(change) {
            tracee.recorder.forget_pages();
        }
        if let Some((process, cache)) = self.state_of(tracee.thread.space) {
            change.stale_code.iter().for_each(|range| process.invalidate(cache, range));
            if ends_phases(change) {
                process.slots.values().for_each(|slot| end_phase(slot, tracee.recorder));
            }
        }
        Ok(())
    }

    fn on_spawn(&mut self, parent: &Thread, child: &Thread, _: &CloneArguments) {
        if let Some((process, cache)) =
            self.state_of(parent.space).filter(|_| child.space != parent.space)
        {
            let forked = process.forked(cache);
            self.processes.insert(child.space, forked);
        }
    }

    fn on_window(&mut self, recorder: &mut Recorder) {
        self.processes
            .values()
            .flat_map(|it| it.slots.values())
            .for_each(|slot| end_phase(slot, recorder));
    }

    fn on_exit(&mut self, tracee: &mut Tracee<'_>) {
        let id = tracee.thread.task.thread;
        let Some((process, cache)) = self.state_of(tracee.thread.space) else { return };
        if let Some(slot) = process.slots.get_mut(&id).filter(|slot| slot.is_running) {
            // What cannot be read is lost with the thread.
            let _ = cache.drain(slot, Tail::Unknown, tracee.space, tracee.recorder);
        }
        process.release_slot(id);
    }

    fn forget_thread(&mut self, thread: &Thread) {
        self.reasons.remove(&thread.task.thread);
        self.processes
            .get_mut(&thread.space)
            .into_iter()
            .for_each(|it| it.release_slot(thread.task.thread));
    }

    fn forget_space(&mut self, space: SpaceId) {
        let Some(process) = self.processes.remove(&space) else { return };
        let id = process.cache;
        let Some(cache) = self.caches.get_mut(&id) else { return };
        process.end(cache);
        if !cache.segment.is_shareable() && self.processes.values().all(|other| other.cache != id) {
            self.caches.remove(&id);
        }
    }

    fn own_addresses(&self, space: SpaceId) -> Range<u64> {
        self.processes.get(&space).map_or(0..0, |process| process.addresses.clone())
    }

    fn make_room(&mut self, tracee: &mut Tracee<'_>, _: &[Range<u64>]) -> io::Result<()> {
        self.withdraw(tracee)?;
        match self.processes.contains_key(&tracee.thread.space) {
            true => Err(io::Error::other("it claims the tracer's addresses")),
            false => Ok(()),
        }
    }

    fn withdraw(&mut self, tracee: &mut Tracee<'_>) -> io::Result<bool> {
        let space = tracee.thread.space;
        if let Some(process) = self.processes.get(&space).filter(|it| it.running().next().is_none())
        {
            let Range { start, end } = process.addresses;
            // Where a filter forbids this, the mappings stay, and do no harm.
            if tracee.injector().call(libc::SYS_munmap, &[start, end - start]).is_ok() {
                self.forget_space(space);
            }
        }
        Ok(true)
    }
}
