//! What the core keeps.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use pagetape_formats::{ExitStatus, ProcessId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::affinity::Affinity;
use super::clock::Clock;
use crate::arch::Decoder;
use crate::engine::{self, Engine};
use crate::options::Options;
use crate::output::Recorder;
use crate::ptrace::{Stop, Tid, Waiter};
use crate::relay::Relay;
use crate::space::{SpaceId, Spaces};
use crate::stacks::AllocatorSymbols;
use crate::tracee::{Thread, Tracee};

pub(super) struct Process {
    pub id: ProcessId,
    pub threads: usize,
    pub is_lost: bool,
}

pub struct Session<'a> {
    pub(super) options: &'a Options,
    /// The sink takes no more.
    pub(super) must_stop: &'a AtomicBool,
    pub(super) relay: &'a Relay,
    pub(super) engine: Box<dyn Engine>,
    pub(super) recorder: Recorder,
    pub(super) waiter: Waiter,
    /// All but the one whose stop is being handled.
    pub(super) threads: FxHashMap<Tid, Box<Thread>>,
    /// Those of them that were last resumed for one step.
    pub(super) stepping: FxHashSet<Tid>,
    pub(super) processes: FxHashMap<Tid, Process>,
    pub(super) spaces: Spaces,
    /// Stops of new threads that came before their parents'.
    pub(super) unclaimed: Vec<(Tid, Stop, Instant)>,
    pub(super) allocators: AllocatorSymbols,
    decoder: Decoder,
    pub(super) affinity: Affinity,
    pub(super) clock: Clock,
    pub(super) processes_seen: u32,
    pub(super) threads_seen: u32,
    pub(super) root: Tid,
    pub(super) launched: bool,
    pub(super) root_status: Option<ExitStatus>,
    /// Every thread is being let go.
    pub(super) leaving: bool,
}

impl<'a> Session<'a> {
    pub fn new(
        options: &'a Options,
        recorder: Recorder,
        must_stop: &'a AtomicBool,
        relay: &'a Relay,
    ) -> Self {
        Self {
            options,
            must_stop,
            relay,
            engine: engine::create(options),
            recorder,
            waiter: Waiter::new(options.on_thread_end.clone()),
            threads: FxHashMap::default(),
            stepping: FxHashSet::default(),
            processes: FxHashMap::default(),
            spaces: Spaces::default(),
            unclaimed: Vec::new(),
            allocators: AllocatorSymbols::default(),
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

    pub(super) fn tracee<'t>(&'t mut self, thread: &'t mut Thread) -> Tracee<'t> {
        self.split(thread).1
    }

    pub(super) fn with_engine<T>(
        &mut self,
        thread: &mut Thread,
        act: impl FnOnce(&mut dyn Engine, &mut Tracee<'_>) -> T,
    ) -> T {
        let (engine, mut tracee) = self.split(thread);
        act(engine, &mut tracee)
    }

    fn split<'t>(&'t mut self, thread: &'t mut Thread) -> (&'t mut dyn Engine, Tracee<'t>) {
        let Self { engine, spaces, waiter, recorder, decoder, .. } = self;
        (
            &mut **engine,
            Tracee { space: &mut spaces[thread.space], thread, waiter, recorder, decoder },
        )
    }

    /// How long to wait for one thread while the others are kept waiting. It may be waiting for them.
    pub(super) fn deadline(&self, space: SpaceId) -> Instant {
        let millis = if self.spaces[space].has_userfaultfd { 5 } else { 1000 };
        Instant::now() + Duration::from_millis(millis)
    }
}
