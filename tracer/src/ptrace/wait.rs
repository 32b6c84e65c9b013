//! Collects the stops of all tracees, and hands them out fairly or by thread.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use pagetape_formats::ExitStatus;
use rustc_hash::FxHashMap;

use super::tid::{FOLLOW_EVERYTHING, Resume, Tid};
use crate::arch::Regs;
use crate::options::ThreadHook;

#[derive(Clone, Debug)]
pub enum Stop {
    /// A signal is about to be delivered.
    Signal(i32),
    /// A system call is being entered or left.
    Syscall,
    /// It was interrupted, is new, or, if `by_job_control`, has stopped with its whole process.
    Paused {
        by_job_control: bool,
    },
    /// It made this thread or process.
    Spawned(Tid),
    /// The thread that had this id replaced the process's program.
    Executed(Tid),
    /// It began to exit with these registers. It is not kept stopped, as others may wait for it.
    Exiting(Option<Box<Regs>>),
    Gone(ExitStatus),
}

impl Stop {
    /// Whether it means nothing once the thread has been killed.
    fn lapses(&self) -> bool {
        matches!(self, Self::Signal(_) | Self::Syscall | Self::Paused { .. })
    }
}

pub fn exit_status(status: i32) -> Option<ExitStatus> {
    if libc::WIFEXITED(status) {
        Some(ExitStatus::Code(libc::WEXITSTATUS(status) as u8))
    } else {
        libc::WIFSIGNALED(status).then(|| ExitStatus::Signal(libc::WTERMSIG(status) as u8))
    }
}

/// To wait for any tracee, the kernel walks the list of them all. Beyond so many, likely ones are
/// asked by id first.
const CROWD: usize = 64;
const LIKELY_THREADS: usize = 16;
/// Tracees that the kernel's walk passes in about a microsecond.
const WALKED_PER_MICROSECOND: usize = 32;
/// Asking every tracee by id costs about as much as this many walks.
const WALKS_PER_SWEEP: u32 = 16;

/// It waits for any tracee in the end, because one can be held up until another's death is collected.
#[derive(Default)]
pub struct Waiter {
    on_thread_end: Option<ThreadHook>,
    stops: FxHashMap<Tid, VecDeque<Stop>>,
    /// Whose turn it is. A thread whose stop has been taken is passed over.
    turns: VecDeque<Tid>,
    /// Threads that were resumed lately, the latest last.
    likely: VecDeque<Tid>,
    tracees: usize,
    /// Stops that went ahead of the others since those last had a turn.
    overtakers: usize,
    walks: u32,
}

impl Waiter {
    pub fn new(on_thread_end: Option<ThreadHook>) -> Self {
        Self { on_thread_end, ..Self::default() }
    }

    /// Calls the hook for a thread that is about to end, or that is being left.
    pub fn announce_end(&self, tid: Tid) {
        self.on_thread_end.iter().for_each(|hook| hook.0(tid.0.cast_unsigned()));
    }

    /// Notes that `tid` is running, and may well stop soon.
    pub fn expect(&mut self, tid: Tid) {
        self.likely.retain(|other| *other != tid);
        self.likely.drain(..self.likely.len().saturating_sub(LIKELY_THREADS - 1));
        self.likely.push_back(tid);
    }

    /// The next stop among `tracees`. There is none if a tick came first, or at once without `block`.
    pub fn next(
        &mut self,
        tracees: impl ExactSizeIterator<Item = Tid>,
        block: bool,
    ) -> io::Result<Option<(Tid, Stop)>> {
        self.tracees = tracees.len();
        if self.tracees > CROWD && self.put_likely_first() {
            return Ok(self.take_turn());
        }
        self.overtakers = 0;
        if self.stops.is_empty() && self.collect(None, block)? {
            // The kernel would always give the same one first, so all that are ready are taken.
            self.walks += 1;
            if self.tracees <= CROWD {
                while self.tracees > 1 && self.collect(None, false).unwrap_or(false) {}
            } else if self.walks >= WALKS_PER_SWEEP {
                self.walks = 0;
                tracees.for_each(|tid| self.poll(tid));
            }
        }
        Ok(self.take_turn())
    }

    fn put_likely_first(&mut self) -> bool {
        self.overtakers += 1;
        let (start, patience) = (Instant::now(), self.walk_time());
        while self.overtakers < self.tracees / 4 {
            for at in (0..self.likely.len()).rev() {
                let tid = self.likely[at];
                self.poll(tid);
                if self.peek(tid).is_some() {
                    self.likely.remove(at);
                    self.turns.push_front(tid);
                    return true;
                }
            }
            if !self.stops.is_empty() || start.elapsed() > patience {
                break;
            }
            std::thread::yield_now();
        }
        false
    }

    fn walk_time(&self) -> Duration {
        Duration::from_micros((self.tracees / WALKED_PER_MICROSECOND) as u64)
    }

    fn take_turn(&mut self) -> Option<(Tid, Stop)> {
        while let Some(tid) = self.turns.pop_front() {
            if let Some(stop) = self.take(tid) {
                return Some((tid, stop));
            }
        }
        None
    }

    /// Takes in a stop of `tid`, if one is ready.
    pub fn poll(&mut self, tid: Tid) {
        let _ = self.collect(Some(tid), false);
    }

    pub fn peek(&self, tid: Tid) -> Option<&Stop> {
        self.stops.get(&tid)?.front()
    }

    /// Waits until `tid` has a stop, or about until `deadline`.
    pub fn await_stop(&mut self, tid: Tid, deadline: Option<Instant>) -> Option<&Stop> {
        // It gets one tick to itself, which spares the kernel's walk.
        let mut whose = Some(tid);
        while self.peek(tid).is_none() && deadline.is_none_or(|end| Instant::now() < end) {
            let alone = whose.take().filter(|_| self.tracees > CROWD);
            if self.collect(alone, true).is_err() && alone.is_none() {
                break;
            }
        }
        self.peek(tid)
    }

    pub fn take(&mut self, tid: Tid) -> Option<Stop> {
        let stops = self.stops.get_mut(&tid)?;
        let stop = stops.pop_front();
        if stops.is_empty() {
            self.stops.remove(&tid);
        }
        stop
    }

    /// Makes this the next stop to be handed out.
    pub fn put_first(&mut self, tid: Tid, stop: Stop) {
        self.stops.entry(tid).or_default().push_front(stop);
        self.turns.push_front(tid);
    }

    /// Whether there was a stop.
    fn collect(&mut self, whose: Option<Tid>, block: bool) -> io::Result<bool> {
        let flags = libc::__WALL | libc::__WNOTHREAD | if block { 0 } else { libc::WNOHANG };
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        let tid = unsafe { libc::waitpid(whose.map_or(-1, |tid| tid.0), &mut status, flags) };
        let tid = match nix::Error::result(tid) {
            Ok(0) | Err(nix::Error::EINTR) => return Ok(false),
            tid => Tid(tid?),
        };
        if status >> 16 == libc::PTRACE_EVENT_EXIT {
            self.announce_end(tid);
        }
        if let Some(stop) = interpret(tid, status) {
            let stops = self.stops.entry(tid).or_default();
            stops.retain(|earlier| stop.lapses() || !earlier.lapses());
            stops.push_back(stop);
            self.turns.push_back(tid);
        }
        Ok(true)
    }
}

fn interpret(tid: Tid, status: i32) -> Option<Stop> {
    if let Some(status) = exit_status(status) {
        return Some(Stop::Gone(status));
    }
    let signal = libc::WSTOPSIG(status);
    Some(match status >> 16 {
        0 if signal == libc::SIGTRAP | 0x80 => Stop::Syscall,
        0 => Stop::Signal(signal),
        libc::PTRACE_EVENT_STOP => Stop::Paused { by_job_control: signal != libc::SIGTRAP },
        libc::PTRACE_EVENT_EXEC => Stop::Executed(tid.event_message().ok()?),
        libc::PTRACE_EVENT_EXIT => {
            let regs = tid.regs().ok().map(Box::new);
            // A dead first thread cannot be detached, and must not take its process with it later.
            let _ = tid.set_options(FOLLOW_EVERYTHING);
            let _ = tid.resume(Resume::Continue, 0);
            Stop::Exiting(regs)
        }
        _ => Stop::Spawned(tid.event_message().ok()?),
    })
}
