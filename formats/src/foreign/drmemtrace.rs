//! DynamoRIO's drmemtrace: 12 bytes an entry, `u16 type, u16 size, u64 address`.
//!
//! A file holds one thread, or in old versions all of them. A run is a folder of such files, whose
//! stretches are merged by their timestamps. A run traced in windows has a folder for each, and they
//! follow one another. The types are those of DynamoRIO's `trace_entry.h`.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::records::{Records, field};
use super::trace::{Decoder, ForeignTrace};
use crate::open::local::window_number;
use crate::open::stream::{Meter, Reader, Stream};
use crate::{AccessKind, Error, Result};

const SIZE: usize = 12;
const NEWEST_VERSION: u64 = 7;

const READ: u64 = 0;
const WRITE: u64 = 1;
const BUNDLE: u64 = 17;
const THREAD: u64 = 22;
const THREAD_EXIT: u64 = 23;
const PROCESS: u64 = 24;
const HEADER: u64 = 25;
const FOOTER: u64 = 26;
const MARKER: u64 = 28;
const NOT_FETCHED: u64 = 29;
const MAYBE_FETCHED: u64 = 30;
const ENCODING: u64 = 47;
const TIMESTAMP_MARKER: u64 = 2;

pub(super) const FORMAT: Format = Format {
    name: "drmemtrace",
    summary: "DynamoRIO's drmemtrace: a file, a zip, or a folder of threads",
    syntax: Syntax::Binary {
        recognises,
        decoder: |reader| Ok(Box::new(TraceFile::new(reader))),
        address_unit: 1,
    },
    layout: None,
};

fn recognises(head: &[u8]) -> bool {
    head.len() >= SIZE && field::<4>(head, 0) == HEADER && (1..64).contains(&field::<8>(head, 4))
}

/// Why reading a file paused.
enum Pause {
    /// What follows happened at this time.
    Timestamp(u64),
    StepDone,
    End,
}

struct TraceFile {
    records: Records<SIZE>,
    thread: u64,
    process: u64,
    process_of: HashMap<u64, u64>,
    last_instruction: u64,
    next_instruction: u64,
    started: bool,
    /// The last entry was one with which a whole file ends.
    ended: bool,
}

impl TraceFile {
    fn new(reader: Reader) -> Self {
        Self {
            records: Records::new(reader),
            thread: 0,
            process: 0,
            process_of: HashMap::new(),
            last_instruction: 0,
            next_instruction: 0,
            started: false,
            ended: false,
        }
    }

    /// Reads on, and takes each entry from `budget`.
    fn read(&mut self, batch: &mut Batch, budget: &mut usize) -> Result<Pause> {
        while *budget > 0 {
            *budget -= 1;
            let Some(entry) = self.records.take()? else {
                if !self.ended {
                    batch.note("a drmemtrace file has no footer, so its end may be missing");
                }
                return Ok(Pause::End);
            };
            let (kind, size, value) =
                (field::<2>(&entry, 0), field::<2>(&entry, 2), field::<8>(&entry, 4));
            if !self.started && kind != HEADER {
                return Err(self.records.damaged("a drmemtrace file starts with a header"));
            }
            (self.started, self.ended) = (true, kind == FOOTER);
            match kind {
                READ => self.access(batch, AccessKind::Load, value, size)?,
                WRITE => self.access(batch, AccessKind::Store, value, size)?,
                // A further iteration of a `rep` instruction.
                NOT_FETCHED => {}
                MAYBE_FETCHED if value == self.last_instruction => {}
                10..=16 | MAYBE_FETCHED | 31 | 48 | 49 => self.instruction(batch, value, size)?,
                BUNDLE => {
                    let lengths = entry[4..].get(..size as usize);
                    let too_long = || self.records.damaged("a bundle holds up to 8 instructions");
                    for &length in lengths.ok_or_else(too_long)? {
                        self.instruction(batch, self.next_instruction, length.into())?;
                    }
                }
                THREAD => {
                    self.thread = value;
                    self.process = self.process_of.get(&value).copied().unwrap_or(self.process);
                }
                PROCESS => {
                    self.process = value;
                    self.process_of.insert(self.thread, value);
                    self.enter(batch)?;
                }
                MARKER if size == TIMESTAMP_MARKER => return Ok(Pause::Timestamp(value)),
                HEADER if !(1..=NEWEST_VERSION).contains(&value) => {
                    return Err(Error::Refused(format!(
                        "it is drmemtrace version {value}, and only 1 to {NEWEST_VERSION} are known"
                    )));
                }
                // Prefetches and cache flushes touch no page.
                2..=9 | 27 | 32..=46 | 18..=21 => {}
                THREAD_EXIT | HEADER | FOOTER | MARKER | ENCODING => {}
                _ => return Err(self.records.damaged(format!("no entry has the type {kind}"))),
            }
        }
        Ok(Pause::StepDone)
    }

    fn instruction(&mut self, batch: &mut Batch, address: u64, size: u64) -> Result<()> {
        // In a filtered trace, one without a size only says who makes the next access.
        if size == 0 {
            return Ok(());
        }
        (self.last_instruction, self.next_instruction) = (address, address.wrapping_add(size));
        self.access(batch, AccessKind::Fetch, address, size)
    }

    #[inline]
    fn access(&self, batch: &mut Batch, kind: AccessKind, address: u64, size: u64) -> Result<()> {
        self.enter(batch)?;
        batch.push(kind, address, size);
        Ok(())
    }

    #[inline]
    fn enter(&self, batch: &mut Batch) -> Result<()> {
        match batch.switch_to(self.process, self.thread) {
            true => Ok(()),
            false => Err(self.records.damaged(format!("a trace may have {TOO_MANY_THREADS}"))),
        }
    }
}

impl Decoder for TraceFile {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        let mut budget = Records::<SIZE>::IN_STEP;
        loop {
            match self.read(batch, &mut budget)? {
                Pause::Timestamp(_) => {}
                Pause::StepDone => return Ok(true),
                Pause::End => return Ok(false),
            }
        }
    }
}

/// The trace of a run's folder.
pub(super) fn open_run(
    folder: Vec<(String, Stream)>,
    mut notes: Vec<String>,
) -> Result<ForeignTrace> {
    let (mut files, mut starts, mut strangers) = (Vec::new(), Vec::new(), Vec::new());
    for (name, file) in folder {
        let companions = ["schedule", "modules.log", "funclist.log", "encodings.bin", "v2p."];
        let (window, base_name) = name.split_once('/').unwrap_or(("", &name));
        let window = window_number(window).unwrap_or(0);
        if base_name.starts_with('.')
            || !name.contains(".trace") && companions.iter().any(|part| name.contains(part))
        {
            continue;
        }
        if name.ends_with("trace.sz") || name.ends_with("trace.lz4") {
            return Err(Error::Refused(format!(
                "{name}: snappy and lz4 are not read; decompress it"
            )));
        }
        match first_timestamp(file) {
            Ok(Some((file, time))) => {
                files.push(file);
                starts.push((name, (window, time)));
            }
            _ if !name.contains(".trace") => strangers.push(name),
            Ok(None) if files.is_empty() && !base_name.starts_with("drmemtrace") => {
                strangers.push(name)
            }
            Ok(None) => return Err(Error::Refused(format!("{name}: it has no drmemtrace header"))),
            Err(error) => return Err(within(&name, error)),
        }
    }
    if files.is_empty() {
        return Err(Error::Refused(
            "it is a folder without drmemtrace files; name a trace in it, or convert a run's raw \
             files with drraw2trace"
                .into(),
        ));
    }
    if let [first, rest @ ..] = &strangers[..] {
        let others =
            if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
        notes.push(format!("skipped what is no drmemtrace file: {first}{others}"));
    }
    let start = move |files: &[Stream], meter: &Meter| -> Result<Box<dyn Decoder>> {
        let waiting = starts.iter().enumerate().map(|(index, start)| Reverse((start.1, index)));
        let threads = starts.iter().zip(files).map(|((name, _), file)| Thread {
            name: name.clone(),
            file: file.clone(),
            reader: None,
        });
        Ok(Box::new(Merge {
            threads: threads.collect(),
            waiting: waiting.collect(),
            meter: meter.clone(),
        }))
    };
    Ok(ForeignTrace::new(FORMAT.name, 1, files, notes, Box::new(start)))
}

/// The decompressed file and the time at which it starts, if it is a trace.
fn first_timestamp(file: Stream) -> Result<Option<(Stream, u64)>> {
    let file = file.unwrapped()?;
    let head = file.head(256 * SIZE)?;
    let is_timestamp = |entry: &&[u8]| field::<4>(entry, 0) == MARKER | TIMESTAMP_MARKER << 16;
    let time = head.chunks_exact(SIZE).find(is_timestamp).map_or(0, |entry| field::<8>(entry, 4));
    Ok(recognises(&head).then_some((file, time)))
}

fn within(name: &str, error: Error) -> Error {
    Error::Refused(format!("{name}: {error}"))
}

struct Thread {
    name: String,
    file: Stream,
    /// Open only from its first turn to its end.
    reader: Option<TraceFile>,
}

/// A window, and a time in it.
type Moment = (u64, u64);

struct Merge {
    threads: Vec<Thread>,
    /// The moment and index of each thread that has not ended, the earliest first.
    waiting: BinaryHeap<Reverse<(Moment, usize)>>,
    meter: Meter,
}

impl Decoder for Merge {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        let mut budget = Records::<SIZE>::IN_STEP;
        while budget > 0 {
            let Some(Reverse((moment, index))) = self.waiting.pop() else { return Ok(false) };
            let Thread { name, file, reader } = &mut self.threads[index];
            let open = match reader {
                Some(open) => open,
                None => reader.insert(TraceFile::new(file.reader(&self.meter)?)),
            };
            match open.read(batch, &mut budget).map_err(|error| within(name, error))? {
                Pause::Timestamp(later) => self.waiting.push(Reverse(((moment.0, later), index))),
                Pause::StepDone => self.waiting.push(Reverse((moment, index))),
                Pause::End => *reader = None,
            }
        }
        Ok(true)
    }
}
