//! `pagetape dump`

use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use pagetape::internal::settings::parse_count;
use pagetape_formats::{
    Access, AccessKind, AddrRange, Backing, CallFrame, Counts, Event, ExitStatus, FileChange,
    FileId, FileIo, Mapping, Module, Note, Origin, ProcessId, Protection, SpaceChange, Task, Trace,
    Walker,
};
use serde::Serialize;

use crate::input::{InputArgs, shown};
use crate::output::{OutputArgs, io_error};
use crate::text::{printable, say};

const EXAMPLES: &str = "\
Each line has the process and the thread, the event, and its address, size and details.

Examples:
  pagetape dump sort.tape --limit 40
  pagetape dump sort.tape --no-accesses
  pagetape dump sort.tape --csv > events.csv";

/// Print a trace's events and accesses, one a line
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL of either, another tool's trace, or `-`
    trace: String,
    /// Stop after this many lines
    #[arg(long, value_name = "N", value_parser = parse_count)]
    limit: Option<u64>,
    /// Leave out the program's own fetches, loads and stores
    #[arg(long)]
    no_accesses: bool,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Default, Serialize)]
struct Line {
    process: Option<u32>,
    thread: Option<u32>,
    event: &'static str,
    address: Option<u64>,
    size: Option<u64>,
    /// Starts with a word of ours, so that no name from a trace can be a spreadsheet's formula.
    detail: String,
}

impl Line {
    fn of_process(event: &'static str, process: ProcessId) -> Self {
        Self { event, process: Some(process.0), ..Self::default() }
    }

    fn of_task(event: &'static str, task: Task) -> Self {
        Self { thread: Some(task.thread.0), ..Self::of_process(event, task.process) }
    }

    fn at(self, range: &AddrRange) -> Self {
        let size = range.end.0.saturating_sub(range.start.0);
        Self { address: Some(range.start.0), size: Some(size), ..self }
    }

    fn with(self, detail: impl AsRef<str>) -> Self {
        Self { detail: printable(detail.as_ref().trim_end()), ..self }
    }

    fn of_access(task: Task, access: Access) -> Self {
        let event = match access.kind {
            AccessKind::Fetch => "fetch",
            AccessKind::Load => "load",
            AccessKind::Store => "store",
            _ => "modify",
        };
        let detail = flags([(access.descending, "descending"), (access.alternates, "alternates")]);
        Self {
            address: Some(access.address.0),
            size: Some(access.size),
            detail,
            ..Self::of_task(event, task)
        }
    }

    /// The lines of an event, but for its own accesses.
    fn of_event(event: &Event) -> Vec<Self> {
        vec![match *event {
            Event::KernelAccess { task, kind, ref buffers } => {
                let event = if kind.stores() { "kernel-store" } else { "kernel-load" };
                return buffers
                    .iter()
                    .map(|buffer| Self::of_task(event, task).at(buffer))
                    .collect();
            }
            Event::Space { process, ref change } => Self::of_change(process, change),
            Event::ProcessStart { process, origin, pid } => {
                Self::of_process("process-start", process).with(match origin {
                    Origin::Fork(parent) => format!("pid {pid}, forked from {}", parent.0),
                    Origin::SharedSpace(parent) => {
                        format!("pid {pid}, in the space of {}", parent.0)
                    }
                    _ => format!("pid {pid}"),
                })
            }
            Event::Exec { process, ref path } => {
                Self::of_process("exec", process).with(format!("file {path}"))
            }
            Event::ProcessExit { process, status } => Self::of_process("process-exit", process)
                .with(match status {
                    Some(ExitStatus::Signal(signal)) => format!("signal {signal}"),
                    Some(status) => format!("status {}", status.as_shell()),
                    None => "status unknown".into(),
                }),
            Event::ThreadStart { task, tid } => {
                Self::of_task("thread-start", task).with(format!("tid {tid}"))
            }
            Event::ThreadExit { task } => Self::of_task("thread-exit", task),
            Event::Signal { task, number } => {
                Self::of_task("signal", task).with(format!("signal {number}"))
            }
            Event::Gap { instructions } => Self { event: "gap", ..Self::default() }
                .with(format!("instructions {instructions}")),
            Event::Names(ref module) => Self::of_names(module),
            Event::ProcessLost(ref lost) => {
                Self::of_process("process-lost", lost.process).with(format!("cause {}", lost.cause))
            }
            Event::Counts(Counts { task, instructions, loads, stores, references, .. }) => {
                Self::of_task("counts", task).with(format!(
                    "instructions {instructions}, loads {loads}, stores {stores}, references {references}"
                ))
            }
            Event::Phase(task) => Self::of_task("phase", task),
            Event::Clock(time) => Self { event: "clock", ..Self::default() }
                .with(format!("seconds {:.6}", time.as_secs_f64())),
            Event::Resident(ref found) => {
                let state = format!("{:?}", found.state).to_lowercase();
                let line = |range| Self::of_process("resident", found.process).at(range).with(&state);
                return found.ranges.iter().map(line).collect();
            }
            Event::File { file, ref change } => Self::of_file(file, change),
            Event::FileIo(FileIo { task, file, handle, operation, ref bytes, .. }) => {
                let operation = format!("{operation:?}").to_lowercase();
                let (file, handle, bytes) = (file.0, handle.0, offsets(bytes));
                Self::of_task("file-io", task).with(format!("{operation} file {file}, handle {handle}, {bytes}"))
            }
            Event::Stacks(ref stacks) => {
                let line = |(id, frame): (u64, &CallFrame)| {
                    let (address, caller) = (frame.address, frame.caller.0);
                    Self::of_process("frame", stacks.process).with(format!("stack {id} at {address} on {caller}"))
                };
                return (stacks.first.0.into()..).zip(&stacks.frames).map(line).collect();
            }
            Event::Annotations(ref it) => return it.notes.iter().map(|&note| Self::of_note(it.task, note)).collect(),
            Event::Unknown(ref unknown) => Self { event: "unknown", ..Self::default() }
                .with(format!("code {}", unknown.code())),
            _ => return Vec::new(),
        }]
    }

    fn of_file(file: FileId, change: &FileChange) -> Self {
        let detail = match change {
            FileChange::Found { kind, size, path } => {
                format!("found, {}, {size} bytes, {path}", format!("{kind:?}").to_lowercase())
            }
            FileChange::Open(handle) => format!("opened as handle {}", handle.0),
            FileChange::Close(handle) => format!("closed as handle {}", handle.0),
            FileChange::Resize(size) => format!("resized to {size} bytes"),
            FileChange::Allocate(bytes) => format!("allocated, {}", offsets(bytes)),
            FileChange::PunchHole(bytes) => format!("punched, {}", offsets(bytes)),
            FileChange::Unlink => "unlinked".into(),
            other => format!("{other:?}"),
        };
        Self { event: "file", ..Self::default() }.with(format!("file {} {detail}", file.0))
    }

    fn of_note(task: Task, (place, note): (u64, Note)) -> Self {
        let (event, address, size, stack) = match note {
            Note::Stack(stack) => ("stack", None, None, Some(stack)),
            Note::Allocate { address, size, stack } => {
                ("allocate", Some(address.0), Some(size), Some(stack))
            }
            Note::Map { address, size, stack } => {
                ("map-site", Some(address.0), Some(size), Some(stack))
            }
            Note::Free(address) => ("free", Some(address.0), Some(0), None),
            _ => ("note", None, None, None),
        };
        let stack = stack.map(|stack| format!("stack {}, ", stack.0)).unwrap_or_default();
        Self { address, size, ..Self::of_task(event, task) }
            .with(format!("{stack}blocks ahead {place}"))
    }

    fn of_names(module: &Module) -> Self {
        let mut detail = format!("symbols {}", module.symbols.len());
        detail.extend(module.file.map(|file| format!(", file {}", file.0)));
        detail.extend((!module.build_id.is_empty()).then_some(", build id "));
        detail.extend(module.build_id.iter().map(|byte| format!("{byte:02x}")));
        Self { event: "names", process: module.process.map(|id| id.0), detail, ..Self::default() }
    }

    fn of_change(process: ProcessId, change: &SpaceChange) -> Self {
        let line = |event| Self::of_process(event, process);
        match change {
            SpaceChange::Map(mapping) => line("map").at(&mapping.range).with(describe(mapping)),
            SpaceChange::Unmap(range) => line("unmap").at(range),
            SpaceChange::Protect(range, protection) => {
                line("protect").at(range).with(format!("to {}", rwx(*protection)))
            }
            SpaceChange::Remap { from, to, keep_source } => {
                let (size, kept) =
                    (to.end.0.saturating_sub(to.start.0), flags([(*keep_source, "keep-source")]));
                line("remap").at(from).with(format!("to {} {size} {kept}", to.start))
            }
            SpaceChange::Advise(range, advice) => {
                line("advise").at(range).with(format!("{advice:?}").to_lowercase())
            }
            SpaceChange::Lock { range, on_fault } => {
                line("lock").at(range).with(flags([(*on_fault, "on-fault")]))
            }
            SpaceChange::Unlock(range) => line("unlock").at(range),
            SpaceChange::LockAll { current, future, on_fault } => line("lock-all").with(flags([
                (*current, "current"),
                (*future, "future"),
                (*on_fault, "on-fault"),
            ])),
            SpaceChange::UnlockAll => line("unlock-all"),
            SpaceChange::Sync(range) => line("sync").at(range),
            SpaceChange::HugePages { allowed } => {
                line("huge-pages").with(if *allowed { "allowed" } else { "forbidden" })
            }
            other => line("space").with(format!("{other:?}")),
        }
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        for (id, after) in [(self.process, '.'), (self.thread, ' ')] {
            match id {
                Some(id) => write!(out, "{id}{after}")?,
                None => write!(out, "-{after}")?,
            }
        }
        match (self.address, self.size) {
            (Some(address), Some(size)) => write!(out, "{:13} {address:#014x} {size}", self.event)?,
            _ if self.detail.is_empty() => write!(out, "{}", self.event)?,
            _ => write!(out, "{:13}", self.event)?,
        }
        writeln!(out, "{}{}", if self.detail.is_empty() { "" } else { " " }, self.detail)
    }
}

fn flags<const N: usize>(flags: [(bool, &str); N]) -> String {
    flags.into_iter().filter_map(|(set, name)| set.then_some(name)).collect::<Vec<_>>().join(" ")
}

fn offsets(bytes: &std::ops::Range<u64>) -> String {
    match bytes.end {
        u64::MAX => format!("from {} on", bytes.start),
        end => format!("{} bytes at {}", end.saturating_sub(bytes.start), bytes.start),
    }
}

fn rwx(protection: Protection) -> String {
    let letters = [(protection.read, 'r'), (protection.write, 'w'), (protection.execute, 'x')];
    letters.into_iter().map(|(set, letter)| if set { letter } else { '-' }).collect()
}

fn describe(mapping: &Mapping) -> String {
    let sharing = if mapping.shared { "shared" } else { "private" };
    let huge = mapping.huge_page_size.map(|size| format!("huge {size}")).unwrap_or_default();
    let backing = match &mapping.backing {
        Backing::File { file, path, offset } => format!("file {} at {offset:#x} {path}", file.0),
        Backing::SharedMemory { file, offset } => format!("memory {} at {offset:#x}", file.0),
        Backing::Kernel(name) => format!("kernel {name}"),
        other => format!("{other:?}").to_lowercase(),
    };
    flags([
        (true, sharing),
        (true, &rwx(mapping.protection)),
        (mapping.populate, "populate"),
        (mapping.locked, "locked"),
        (mapping.grows_down, "grows-down"),
        (mapping.stack, "map-stack"),
        (!huge.is_empty(), &huge),
        (true, &backing),
    ])
}

impl Args {
    pub fn run(self) -> Result<()> {
        let trace = self.input.open(&self.trace)?;
        if let Some(omissions) = trace.metadata().omissions().filter(|_| !self.no_accesses) {
            say(format_args!("{}: {omissions}", shown(&self.trace)));
        }
        let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        // A trace has too many lines to hold, so each form is written as it goes.
        if self.output.json {
            let mut separator = "";
            write!(out, "{{\"schema\": 1, \"results\": [")?;
            self.each_line(&*trace, &mut |line| {
                writeln!(out, "{}", std::mem::replace(&mut separator, ","))?;
                Ok(serde_json::to_writer(&mut out, line)?)
            })?;
            writeln!(out, "\n]}}")?;
        } else if self.output.csv {
            let mut csv = csv::Writer::from_writer(&mut out);
            self.each_line(&*trace, &mut |line| csv.serialize(line).map_err(io_error))?;
            csv.flush()?;
        } else {
            self.each_line(&*trace, &mut |line| line.write(&mut out))?;
        }
        Ok(out.flush()?)
    }

    fn each_line(
        &self,
        trace: &dyn Trace,
        write: &mut dyn FnMut(&Line) -> io::Result<()>,
    ) -> Result<()> {
        let (mut walker, mut left) = (Walker::default(), self.limit.unwrap_or(u64::MAX));
        for event in trace.events().with_context(|| shown(&self.trace))? {
            let event = event.with_context(|| shown(&self.trace))?;
            let mut outcome = Ok(());
            let mut give = |line: Line| {
                if left > 0 && outcome.is_ok() {
                    left -= 1;
                    outcome = write(&line);
                }
            };
            Line::of_event(&event).into_iter().for_each(&mut give);
            if !self.no_accesses {
                walker.accesses(&event, |task, access| give(Line::of_access(task, access)))?;
            }
            outcome.context("cannot write the events")?;
            if left == 0 {
                break;
            }
        }
        Ok(())
    }
}
