//! What to record, and how.

use std::ffi::OsString;
use std::time::Duration;

use pagetape_formats::Engine;

use crate::error::Error;

/// What to record.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// A program to launch, found as a shell finds it, and its arguments.
    Command(Vec<OsString>),
    /// A running process.
    Process(u32),
}

/// How to record. Counts of instructions are over all threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How threads run between stops.
    pub engine: Engine,
    /// How many pages the fault engine keeps open in each address space.
    pub fault_window: u64,
    /// The most pages that a thread touches in one phase of the pages engine.
    pub filter_window: u64,
    /// Lets the program run natively for this long before the recording begins.
    pub start_after: Option<Duration>,
    /// Lets the program run natively until this process gets `SIGUSR1`. A `start_after` counts from
    /// then.
    pub start_on_signal: bool,
    /// Records the call stack of each access.
    pub stacks: bool,
    /// Records allocations too, each with its stack. It implies `stacks`.
    pub heap: bool,
    /// Keeps the bytes of the instructions, if the engine sees every one.
    pub code: bool,
    /// Leaves address randomisation on.
    pub randomize_addresses: bool,
    /// Instructions before the first window.
    pub skip: u64,
    /// Instructions in a window.
    pub limit: Option<u64>,
    /// Instructions from the start of one window to the start of the next. Without it there is one.
    pub every: Option<u64>,
    /// How many repeated windows to record.
    pub windows: Option<u64>,
    /// How long to record, from the start of the first window.
    pub duration: Option<Duration>,
    /// Stops once the sink has stored about this many bytes.
    pub max_bytes: Option<u64>,
    /// Room for translated code, which the processes share. A full cache is emptied.
    pub code_cache_bytes: u64,
    /// Catches this process's `SIGINT`, `SIGTERM`, `SIGHUP` and `SIGQUIT` while the recording lasts.
    /// They go to a launched program, and end the recording of any other.
    pub relay_signals: bool,
    /// Gets the id of each thread that ends or is left, while `/proc` still describes it. It is not
    /// covered by the promise of stability.
    #[doc(hidden)]
    pub on_thread_end: Option<ThreadHook>,
}

/// A function that the tracer's own thread calls.
#[doc(hidden)]
#[derive(Clone)]
pub struct ThreadHook(pub std::sync::Arc<dyn Fn(u32) + Send + Sync + std::panic::RefUnwindSafe>);

impl std::fmt::Debug for ThreadHook {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("ThreadHook")
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            engine: Engine::Translate,
            fault_window: 1024,
            filter_window: 256,
            start_after: None,
            start_on_signal: false,
            stacks: false,
            heap: false,
            code: false,
            randomize_addresses: false,
            skip: 0,
            limit: None,
            every: None,
            windows: None,
            duration: None,
            max_bytes: None,
            code_cache_bytes: 256 << 20,
            relay_signals: false,
            on_thread_end: None,
        }
    }
}

impl Options {
    pub(crate) const LEAST_CODE_CACHE: u64 = 256 << 10;
    /// One instruction can need six pages at once: two for itself and two for each operand.
    pub(crate) const PAGES_PER_THREAD: u64 = 8;
    const FILTER_WINDOWS: std::ops::RangeInclusive<u64> = 16..=1 << 14;

    /// Whether blocks will have the bytes of their instructions.
    #[doc(hidden)]
    pub fn keeps_code(&self) -> bool {
        self.code && matches!(self.engine, Engine::Translate | Engine::Step)
    }

    pub(crate) fn follows_calls(&self) -> bool {
        self.stacks || self.heap
    }

    pub(crate) fn counts_instructions(&self) -> bool {
        self.skip > 0 || self.limit.is_some()
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let least_window = Self::PAGES_PER_THREAD;
        let problem = match (self.limit, self.every) {
            _ if !matches!(
                self.engine,
                Engine::Translate | Engine::Step | Engine::Fault | Engine::Pages
            ) =>
            {
                format!("{} is not an engine that records", self.engine.name())
            }
            _ if self.engine == Engine::Fault && self.counts_instructions() => {
                "the fault engine sees no instructions to skip or limit; give a duration or a size"
                    .into()
            }
            _ if self.engine == Engine::Fault && self.follows_calls() => {
                "the fault engine sees no calls, so it has no stacks or allocations; use the pages engine".into()
            }
            _ if self.fault_window < least_window => {
                format!(
                    "the window must be {least_window} pages or more, for one instruction to fit"
                )
            }
            _ if !Self::FILTER_WINDOWS.contains(&self.filter_window) => {
                "the window of the pages engine must be from 16 to 16,384 pages".into()
            }
            _ if !(Self::LEAST_CODE_CACHE..=1 << 30).contains(&self.code_cache_bytes) => {
                "the code cache must be from 256K to 1G".into()
            }
            _ if self.limit == Some(0) || self.windows == Some(0) => {
                "the limit and the number of windows must be 1 or more".into()
            }
            (None, Some(_)) => "repeated windows need a limit, which is their length".into(),
            (Some(limit), Some(every)) if every < limit => {
                format!("windows of {limit} instructions cannot start every {every}")
            }
            _ => return Ok(()),
        };
        Err(Error::Options(problem))
    }
}
