//! Sets up a recorder from the flags.

use anyhow::{Error, Result, bail};
use pagetape::record::{Destination, Options, Recorder, Recording, Target};
use pagetape_formats::{Engine, EventSink, Metadata};

use super::options::{self, CaptureArgs};
use crate::text::say;

fn recorder<'a>(args: &CaptureArgs, destination: Destination) -> Result<Recorder<'a>> {
    let target = args.pid.map_or_else(|| Target::Command(args.command.clone()), Target::Process);
    let mut recorder = Recorder::new(target, destination);
    (recorder.options, recorder.redact) = (options_of(args)?, args.redact);
    Ok(recorder)
}

/// What the recording will say of itself.
pub fn metadata(args: &CaptureArgs) -> Result<Metadata> {
    Ok(recorder(args, Destination::Nowhere)?.metadata())
}

pub fn record(
    args: &CaptureArgs,
    destination: Destination,
    sink: Option<&mut dyn EventSink>,
) -> Result<Recording> {
    let mut recorder = recorder(args, destination)?;
    if args.code && !recorder.metadata().has_code {
        say("--code is ignored: only the translate and step engines keep code, without --redact");
    }
    recorder.sink = sink.map(|sink| sink as _);
    Ok(recorder.run(|warning| say(warning))?)
}

pub fn failure_status(error: &Error) -> u8 {
    match error.downcast_ref() {
        Some(pagetape::Error::Tracer(pagetape_tracer::Error::NotFound(_))) => 127,
        Some(pagetape::Error::Tracer(pagetape_tracer::Error::NotExecutable(_))) => 126,
        _ => 125,
    }
}

fn options_of(args: &CaptureArgs) -> Result<Options> {
    let mut options = Options::default();
    options.engine = match args.engine() {
        options::Engine::Fault => Engine::Fault,
        options::Engine::Pages => Engine::Pages,
        _ if args.window.is_some() => bail!("--window is for --engine fault or pages"),
        options::Engine::Translate => Engine::Translate,
        options::Engine::Step => Engine::Step,
    };
    match (args.window, options.engine) {
        (Some(window), Engine::Pages) => options.filter_window = window,
        (Some(window), _) => options.fault_window = window,
        (None, _) => {}
    }
    (options.start_after, options.start_on_signal) = (args.start_after, args.start_on_signal);
    options.code_cache_bytes = args.code_cache.unwrap_or(options.code_cache_bytes);
    options.randomize_addresses = args.aslr;
    (options.skip, options.limit) = (args.skip.unwrap_or(0), args.limit);
    (options.every, options.windows) = (args.every, args.windows);
    (options.duration, options.max_bytes) = (args.duration, args.max_size);
    (options.stacks, options.heap) = (args.stacks, args.heap);
    options.code = args.code;
    options.relay_signals = true;
    Ok(options)
}
