//! Runs a Linux x86-64 program, or attaches to one, and gives the addresses that it touches as
//! [`pagetape_formats::Event`]s.
//!
//! [`record`] takes a [`Target`] and [`Options`], and feeds any [`EventSink`], such as a tape's
//! writer. One ptrace core follows threads, processes, signals and address spaces; the
//! [`Engine`] only decides how a thread runs between stops.
//!
//! ```no_run
//! use pagetape_tracer::{Options, Target, record};
//!
//! let target = Target::Command(vec!["ls".into(), "-l".into()]);
//! let mut events = Vec::new();
//! let recording = record(&target, &Options::default(), &mut events, |note| eprintln!("{note}"))?;
//! println!("{} events, status {:?}", events.len(), recording.wait());
//! # Ok::<(), pagetape_tracer::Error>(())
//! ```
//!
//! [`Engine`]: pagetape_formats::Engine

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]
#![warn(missing_docs)]

mod arch;
mod effect;
mod engine;
mod error;
mod file_io;
mod options;
mod output;
mod procfs;
mod ptrace;
mod relay;
mod seccomp;
mod session;
mod space;
mod stacks;
mod start;
mod syscall;
mod tracee;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;

use pagetape_formats::{Ending, EventSink, ExitStatus};

pub use error::Error;
pub use options::{Options, Target, ThreadHook};

use output::{Delivery, Message, Recorder};
use ptrace::Tid;
use relay::Relay;
use session::Session;

/// Batches of events that may wait for the sink before the program has to.
const BATCHES_IN_FLIGHT: usize = 8;

/// A recording that has ended. The program may still be running, natively.
#[derive(Debug)]
pub struct Recording {
    ending: Ending,
    /// The launched program, if it outlived the recording.
    running: Option<Tid>,
    relay: Relay,
}

impl Recording {
    /// What a tape's writer needs to finish.
    pub fn ending(&self) -> &Ending {
        &self.ending
    }

    /// Waits for a launched program to end, and gives its status. A process that was attached to
    /// has one only if it ended during the recording.
    pub fn wait(self) -> Option<ExitStatus> {
        self.running.map_or(self.ending.exit_status, |program| self.relay.wait_for(program))
    }
}

/// Records `target` and all that it starts, until they have ended or a limit in `options` is met.
///
/// `sink` and `notify` are called on this thread. `notify` gets what a user should be told, such as
/// that a process could not be followed. The tracer wakes itself with `SIGURG`, and leaves a handler
/// that does nothing in place for it.
///
/// # Errors
/// If the options conflict, the target cannot be traced, or the sink fails. When the sink fails, a
/// launched program runs to its end natively first.
pub fn record(
    target: &Target,
    options: &Options,
    sink: &mut dyn EventSink,
    mut notify: impl FnMut(&str),
) -> Result<Recording, Error> {
    options.check()?;
    let relay = Relay::new(options.relay_signals, options.start_on_signal);
    let must_stop = AtomicBool::new(false);
    let mut delivery = Delivery::new(sink, options.max_bytes);
    let mut stored = Ok(());
    let outcome = std::thread::scope(|scope| {
        let (sender, messages) = mpsc::sync_channel(BATCHES_IN_FLIGHT);
        // A tracee belongs to one thread, and this one waits for no child but its own.
        let tracer = scope.spawn(|| {
            Session::new(options, Recorder::new(options, sender), &must_stop, &relay).run(target)
        });
        for message in messages {
            match message {
                Message::Notice(text) => notify(&text),
                Message::Batch(batch) if stored.is_ok() => {
                    stored = delivery.take(batch).inspect_err(|error| {
                        notify(&format!("the recording stops here: {error}"));
                    });
                    must_stop.store(stored.is_err() || delivery.is_full(), Relaxed);
                }
                Message::Batch(_) => {}
            }
        }
        tracer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    let mut ending = Ending::default();
    ending.exit_status = outcome.status;
    ending.stepped_instructions = delivery.stepped_instructions();
    let recording = Recording { ending, running: outcome.running, relay };
    match stored.and_then(|()| delivery.finish(&mut notify)) {
        Ok(()) => Ok(recording),
        Err(error) => {
            recording.wait();
            Err(Error::Sink(error))
        }
    }
}
