//! Joins the tracer to a tape's writer, by way of naming or redaction.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::Path;
use std::time::{Instant, SystemTime};

use pagetape_formats::tape::TapeWriter;
use pagetape_formats::{self as formats, Engine, Event, EventSink, Metadata, Redacting};
use pagetape_report::Namer;
use pagetape_tracer::{self as tracer, Options, Target, ThreadHook};

use super::host::host_settings;
use super::recording::{Destination, Recording};
use super::tape_file::TapeFile;
use crate::library::error::{Context, Error, Result};
use crate::library::outfile::Files;
use crate::library::trace::Trace;

/// Runs `command` to its end, records every access in the tape `output`, and opens that.
///
/// The program shares this process's standard streams and environment. [`Trace::exit_status`] tells
/// how it ended, and [`Trace::notes`] has the recorder's warnings.
///
/// # Errors
/// As [`Recorder::run`].
pub fn record(
    command: impl IntoIterator<Item = impl Into<OsString>>,
    output: impl AsRef<Path>,
) -> Result<Trace> {
    let target = Target::Command(command.into_iter().map(Into::into).collect());
    let recorder = Recorder::new(target, Destination::File(output.as_ref().into()));
    let mut warnings = Vec::new();
    let recording = recorder.run(|warning| warnings.push(warning.to_owned()))?;
    let trace = recording.trace();
    recording.wait();
    let mut trace = trace?;
    trace.warnings = warnings;
    Ok(trace)
}

/// What to record, how, and where to.
#[non_exhaustive]
pub struct Recorder<'a> {
    /// A command to launch, or a process to attach to.
    pub target: Target,
    /// Where the tape is written.
    pub destination: Destination,
    /// The engine, and which part of the run to record.
    pub options: Options,
    /// Leaves out the arguments, paths, the host's name and symbols.
    pub redact: bool,
    /// Gets the same events as the tape, while the program runs. Symbols come last.
    pub sink: Option<&'a mut dyn EventSink>,
}

impl Recorder<'_> {
    /// A recorder of the whole run, with the default engine.
    pub fn new(target: Target, destination: Destination) -> Self {
        Self { target, destination, options: Options::default(), redact: false, sink: None }
    }

    /// What the tape will say of itself, which a sink may need before its first event.
    pub fn metadata(&self) -> Metadata {
        let read =
            |path: &str| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
        let processors = read("/proc/cpuinfo");
        let model =
            processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let (options, mut metadata) = (&self.options, Metadata::default());
        metadata.engine = options.engine;
        metadata.command = match &self.target {
            Target::Command(words) => words.iter().map(|it| it.to_string_lossy().into()).collect(),
            Target::Process(pid) => {
                // A process that sets its title pads it with NULs, which are no empty arguments.
                let line = read(&format!("/proc/{pid}/cmdline"));
                let line =
                    if line.ends_with("\0\0\0\0") { line.trim_end_matches('\0') } else { &line };
                line.split_terminator('\0').map(Into::into).collect()
            }
            _ => Vec::new(),
        };
        metadata.host = read("/proc/sys/kernel/hostname").trim().into();
        let kernel = read("/proc/sys/kernel/osrelease");
        metadata.machine =
            format!("{}, Linux {}", model.map_or("x86-64", |(_, name)| name), kernel.trim());
        metadata.recorded_at = SystemTime::UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs());
        metadata.fault_window = (options.engine == Engine::Fault).then_some(options.fault_window);
        metadata.filter_window = (options.engine == Engine::Pages).then_some(options.filter_window);
        metadata.host_settings = Some(host_settings(&self.target));
        (metadata.has_stacks, metadata.has_allocations) =
            (options.stacks || options.heap, options.heap);
        metadata.has_code = options.keeps_code();
        if self.redact { metadata.redact() } else { metadata }
    }

    /// Records until the target and all that it starts have ended, or a limit is met.
    ///
    /// `warn` gets what a user should be told, such as that a process could not be followed.
    ///
    /// # Errors
    /// If the tape would replace the program or one of its files, the options conflict, the target
    /// cannot be traced, or the tape or the sink fails. After a failure of those two, a launched
    /// program first runs to its end natively.
    pub fn run(self, warn: impl FnMut(&str)) -> Result<Recording> {
        self.check_destination()?;
        let (metadata, started) = (self.metadata(), Instant::now());
        let (file, out) = TapeFile::create(&self.destination)?;
        let failure = || file.failure.clone();
        let tape = out.map(|out| TapeWriter::new(out, &metadata)).transpose().context(failure)?;
        let (sinks, mut options) = (Sinks { tape, live: self.sink }, self.options);
        let (outcome, sinks) = if self.redact {
            let mut sink = Redacting::new(sinks);
            (tracer::record(&self.target, &options, &mut sink, warn), Ok(sink.into_inner()))
        } else {
            let mut sink = Namer::new(sinks);
            options.on_thread_end = Some(ThreadHook(sink.on_thread_end()));
            (tracer::record(&self.target, &options, &mut sink, warn), sink.finish())
        };
        let recording = outcome.map_err(|error| match error {
            tracer::Error::Sink(cause) => Error::Trace { context: failure(), cause },
            other => {
                file.discard();
                Error::Tracer(other)
            }
        })?;
        let ending = recording.ending().clone();
        let finish = |sinks: Sinks| sinks.tape.map(|tape| tape.finish(ending.clone())).transpose();
        let finished = sinks.and_then(finish).context(failure);
        match finished.and_then(|tape| file.commit().map(|()| tape)) {
            Ok(tape) => {
                let (elapsed, wait) = (started.elapsed(), Box::new(move || recording.wait()));
                Ok(Recording { name: file.name, tape, ending, elapsed, wait })
            }
            Err(error) => {
                recording.wait();
                Err(error)
            }
        }
    }

    fn check_destination(&self) -> Result<()> {
        let Destination::File(path) = &self.destination else { return Ok(()) };
        let mut files = Files::default();
        match &self.target {
            Target::Command(words) => files.command(words),
            Target::Process(pid) => files.process(*pid),
            _ => {}
        }
        files.recording(path)
    }
}

impl std::fmt::Debug for Recorder<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Recorder");
        fields.field("target", &self.target).field("options", &self.options).finish_non_exhaustive()
    }
}

struct Sinks<'a> {
    tape: Option<TapeWriter<File>>,
    live: Option<&'a mut dyn EventSink>,
}

impl EventSink for Sinks<'_> {
    fn push(&mut self, event: Event) -> formats::Result<()> {
        match (&mut self.tape, &mut self.live) {
            (Some(tape), Some(live)) => tape.push(event.clone()).and_then(|()| live.push(event)),
            (Some(tape), None) => tape.push(event),
            (None, Some(live)) => live.push(event),
            (None, None) => Ok(()),
        }
    }

    fn flush(&mut self) -> formats::Result<()> {
        self.tape.as_mut().map_or(Ok(()), EventSink::flush)?;
        self.live.as_mut().map_or(Ok(()), |live| live.flush())
    }

    fn stored_bytes(&self) -> u64 {
        let of_live = || self.live.as_ref().map_or(0, |live| live.stored_bytes());
        self.tape.as_ref().map_or_else(of_live, EventSink::stored_bytes)
    }
}
