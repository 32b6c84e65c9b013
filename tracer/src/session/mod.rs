//! The ptrace core: follows every thread from stop to stop.
//!
//! Each stop takes the same way. The thread is first *settled*: what it ran is recorded, and its
//! registers are put in the program's own terms. Then the stop's cause is dealt with, and the thread
//! is *resumed* in whichever way its engine allows at that address.

mod affinity;
mod calls;
mod guarded;
mod leave;
mod lives;
mod mask;
mod resume;
mod rseq;
mod settle;
mod signals;
mod spaces;
mod thread;
mod tick;

use std::io;
use std::time::Instant;

use pagetape_formats::ExitStatus;
use rustc_hash::FxHashMap;

use self::affinity::Affinity;
use self::lives::Process;
use self::spaces::{SpaceId, Spaces};
use self::thread::{Phase, Thread};
use self::tick::Clock;
use crate::output::{Control, Recorder};
use crate::ptrace::{Resume, Stop, Tid, Waiter, is_gone};
use crate::relay::{Relay, Ticker};
use crate::space::Files;
use crate::x86::Decoder;
use crate::{Error, Options, Target};

/// How the first process stands when the recording ends.
pub struct Outcome {
    pub status: Option<ExitStatus>,
    /// It was launched, and has yet to end.
    pub running: Option<Tid>,
}

pub struct Session<'a> {
    options: &'a Options,
    control: &'a Control,
    relay: &'a Relay,
    recorder: Recorder,
    waiter: Waiter,
    /// All but the one whose stop is being handled.
    threads: FxHashMap<Tid, Box<Thread>>,
    processes: FxHashMap<Tid, Process>,
    spaces: Spaces,
    /// The one that was there before the recording.
    attached_space: Option<SpaceId>,
    /// Stops of new threads that came before their parents'.
    unclaimed: Vec<(Tid, Stop, Instant)>,
    files: Files,
    decoder: Decoder,
    affinity: Affinity,
    clock: Clock,
    processes_seen: u32,
    threads_seen: u32,
    root: Tid,
    launched: bool,
    root_status: Option<ExitStatus>,
    /// Every thread is being let go.
    leaving: bool,
}

impl<'a> Session<'a> {
    pub fn new(
        options: &'a Options,
        recorder: Recorder,
        control: &'a Control,
        relay: &'a Relay,
    ) -> Self {
        Self {
            options,
            control,
            relay,
            recorder,
            waiter: Waiter::new(options.on_thread_end.clone()),
            threads: FxHashMap::default(),
            processes: FxHashMap::default(),
            spaces: Spaces::default(),
            attached_space: None,
            unclaimed: Vec::new(),
            files: Files::default(),
            decoder: Decoder::default(),
            affinity: Affinity::default(),
            clock: Clock::new(),
            processes_seen: 0,
            threads_seen: 0,
            root: Tid(0),
            launched: false,
            root_status: None,
            leaving: false,
        }
    }

    pub fn run(mut self, target: &Target) -> Result<Outcome, Error> {
        let _ticker = match target {
            Target::Command(command) => self.launch(command).and_then(|()| Ok(Ticker::start()?))?,
            Target::Process(pid) => Ticker::start()
                .map_err(Error::from)
                .and_then(|it| self.attach(*pid).map(|()| it))?,
        };
        while self
            .threads
            .values()
            .any(|thread| !(self.leaving && matches!(thread.phase, Phase::Ended)))
        {
            if let Some((tid, stop)) = self.waiter.next(self.threads.len() > 1)? {
                self.handle(tid, stop);
            }
            self.recorder.send_if_full();
            self.keep_time();
        }
        self.release_unclaimed(None);
        self.recorder.send(false);
        let running = (self.launched && self.root_status.is_none()).then_some(self.root);
        Ok(Outcome { status: self.root_status, running })
    }

    fn handle(&mut self, tid: Tid, stop: Stop) {
        match stop {
            Stop::Executed(former) if former != tid => self.replace_leader(tid, former),
            Stop::Gone(status) if tid == self.root => drop(self.root_status.get_or_insert(status)),
            _ => {}
        }
        let Some(mut thread) = self.threads.remove(&tid) else {
            return self.unclaimed.push((tid, stop, Instant::now()));
        };
        self.affinity.note_stop(tid, &mut thread.pace);
        if let Err(error) = self.dispatch(&mut thread, &stop) {
            self.give_up_on(&mut thread, &error);
        }
        match (stop, &thread.phase) {
            (Stop::Gone(status), _) => self.forget(*thread, Some(status)),
            (_, Phase::Left) => self.forget(*thread, None),
            _ => drop(self.threads.insert(tid, thread)),
        }
    }

    fn dispatch(&mut self, thread: &mut Thread, stop: &Stop) -> io::Result<()> {
        match *stop {
            Stop::Exiting(_) | Stop::Gone(_) => {
                let settled = self.settle(thread, stop);
                self.end(thread);
                settled.map(drop)
            }
            Stop::Spawned(child) => {
                self.adopt(thread, child);
                thread.tid.resume(Resume::ToCall, 0)
            }
            Stop::Executed(_) => self.begin_program(thread),
            Stop::Call => self.on_call(thread),
            Stop::Paused { by_job_control: true } if !thread.leaving => {
                self.settle(thread, stop)?;
                thread.tid.resume(Resume::Listen, 0)?;
                if thread.pid == self.root && self.launched {
                    self.relay.suspend_if_asked();
                }
                Ok(())
            }
            Stop::Paused { .. } | Stop::Signal(_) => match self.settle(thread, stop)? {
                Some((how, signal)) => thread.tid.resume(how, signal),
                None => match thread.signal.take() {
                    Some(info) => self.on_signal(thread, info),
                    None => self.resume(thread),
                },
            },
        }
    }

    /// Lets a process run on natively when tracing it has failed.
    fn give_up_on(&mut self, thread: &mut Thread, error: &io::Error) {
        // A thread that is killed while stopped fails every request, and then its death is reported.
        let has_died = is_gone(error) || thread.tid.regs().is_err_and(|error| is_gone(&error));
        if has_died || matches!(thread.phase, Phase::Ended) {
            return;
        }
        self.let_go(thread, &error.to_string());
        if !matches!(thread.phase, Phase::Held) || self.leave(thread).is_err() {
            let _ = thread.write_regs();
            if thread.tid.resume(Resume::Detach, 0).is_ok() {
                thread.phase = Phase::Left;
            }
        }
    }
}
