//! Joins the tracer to a tape's writer.

use std::fs::{self, File};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use anyhow::{Error, Result, bail};
use pagetape_formats::tape::TapeWriter;
use pagetape_formats::{Engine, EventSink, Metadata, Redacting};
use pagetape_report::Namer;
use pagetape_tracer::{Options, Target, ThreadHook};

use super::options::{self, CaptureArgs};
use super::record::Recorded;
use crate::text::say;

pub fn record(args: &CaptureArgs, file: File) -> Result<Recorded> {
    let (mut options, started) = (options_of(args)?, Instant::now());
    let target = args.pid.map_or_else(|| Target::Command(args.command.clone()), Target::Process);
    let trace = |options: &Options, sink: &mut dyn EventSink| {
        pagetape_tracer::record(&target, options, sink, |note| say(note)).map_err(|error| {
            match error {
                pagetape_tracer::Error::Sink(error) => Error::from(error),
                error => error.into(),
            }
        })
    };
    let metadata = metadata_of(args, &options);
    let (recording, writer) = if args.redact {
        let mut sink = Redacting::new(TapeWriter::new(file, &metadata.redact())?);
        (trace(&options, &mut sink)?, Ok(sink.into_inner()))
    } else {
        let mut sink = Namer::new(TapeWriter::new(file, &metadata)?);
        options.on_thread_end = Some(ThreadHook(Arc::new(sink.on_thread_end())));
        (trace(&options, &mut sink)?, sink.finish())
    };
    let ending = recording.ending().clone();
    match writer.and_then(|writer| writer.finish(ending.clone())) {
        Ok(tape) => Ok(Recorded {
            tape,
            ending,
            took: started.elapsed(),
            wait: Box::new(|| recording.wait()),
        }),
        Err(error) => {
            recording.wait();
            Err(error.into())
        }
    }
}

pub fn failure_status(error: &Error) -> u8 {
    match error.downcast_ref() {
        Some(pagetape_tracer::Error::NotFound(_)) => 127,
        Some(pagetape_tracer::Error::NotExecutable(_)) => 126,
        _ => 125,
    }
}

fn options_of(args: &CaptureArgs) -> Result<Options> {
    let mut options = Options::default();
    options.engine = match args.engine {
        options::Engine::Fault => Engine::Fault,
        _ if args.window.is_some() => bail!("--window is for --engine fault"),
        options::Engine::Translate => Engine::Translate,
        options::Engine::Step => Engine::Step,
    };
    options.fault_window = args.window.unwrap_or(options.fault_window);
    options.code_cache_bytes = args.code_cache.unwrap_or(options.code_cache_bytes);
    options.randomize_addresses = args.aslr;
    (options.skip, options.limit) = (args.skip.unwrap_or(0), args.limit);
    (options.every, options.windows) = (args.every, args.windows);
    (options.duration, options.max_bytes) = (args.duration, args.max_size);
    options.relay_signals = true;
    Ok(options)
}

fn metadata_of(args: &CaptureArgs, options: &Options) -> Metadata {
    let read =
        |path: &str| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
    let processors = read("/proc/cpuinfo");
    let model =
        processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let mut metadata = Metadata::default();
    metadata.engine = options.engine;
    metadata.command = match args.pid {
        Some(pid) => {
            read(&format!("/proc/{pid}/cmdline")).split_terminator('\0').map(Into::into).collect()
        }
        None => args.command.iter().map(|word| word.to_string_lossy().into()).collect(),
    };
    metadata.host = read("/proc/sys/kernel/hostname").trim().into();
    let kernel = read("/proc/sys/kernel/osrelease");
    metadata.machine =
        format!("{}, Linux {}", model.map_or("x86-64", |(_, name)| name), kernel.trim());
    metadata.recorded_at = SystemTime::UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs());
    metadata.fault_window = (options.engine == Engine::Fault).then_some(options.fault_window);
    metadata
}
