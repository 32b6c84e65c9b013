//! Takes events, divides them into chunks, and hands those to other threads.

use std::collections::VecDeque;
use std::io::Write;
use std::mem::{replace, take};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

use super::describe::holds;
use super::events::cores;
use super::output::{Batch, Job, Output, Part, Piece, abandoned};
use super::{Effort, blocks};
use crate::event_stream::EventStream;
use crate::summary::{Position, RunCounter, SummaryBuilder};
use crate::table::{BlockArena, Sites};
use crate::wire::Flaw;
use crate::{Access, BlockId, Ending, Event, EventSink, Metadata, Result, Run, Summary, Task};

/// A chunk ends once its events take this many bytes in memory. Every chunk learns the program
/// anew, so larger ones are smaller on disk, but more is lost with one and more waits in memory.
const CHUNK_BYTES: usize = 40 << 20;
const CHUNK_ENTRIES: usize = 1 << 18;
/// Runs cross to a chunk's thread in batches of this many bytes.
const BATCH_BYTES: usize = 128 << 10;
/// Smaller runs are copied together, and larger ones are moved.
const PIECE_BYTES: usize = 8 << 10;
/// What a byte of the event stream, or a unit of a block's weight, counts towards a chunk.
const EVENT_BYTE_COST: usize = 4;
const WEIGHT_COST: usize = 16;

/// Writes a tape. It encodes on other threads, so a failure may show only at a later call.
///
/// Dropped without [`Self::finish`], it leaves an incomplete tape of the events so far.
pub struct TapeWriter<W: Write + Send + 'static> {
    effort: Effort,
    is_filtered: bool,
    summary: SummaryBuilder,
    sites: Sites,
    arenas: Vec<Arc<BlockArena>>,
    /// What has not gone to the open chunk's thread yet.
    arena: BlockArena,
    batch: Batch,
    batch_bytes: usize,
    open: Option<OpenChunk>,
    /// The threads of chunks, oldest first.
    running: VecDeque<JoinHandle<Result<RunCounter>>>,
    most_running: usize,
    idle: Vec<RunCounter>,
    /// Gives the output once every chunk so far is written.
    turn: Receiver<Output<W>>,
    stored: Arc<AtomicU64>,
    failed: bool,
}

struct OpenChunk {
    parts: Sender<Part>,
    events: EventStream,
    /// The event stream's last entry while it can still grow: plain or not, whose, and how long.
    stretch: Option<(bool, Task, usize)>,
    holds: u8,
    /// The instructions in its [`Event::Counts`].
    counted: u64,
    entries: usize,
    bytes: usize,
}

impl OpenChunk {
    fn end_stretch(&mut self) {
        if let Some((plain, task, length)) = self.stretch.take() {
            self.events.stretch(plain, task, length);
            self.entries += 1;
        }
    }
}

/// What [`TapeWriter::finish`] gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Finished<W> {
    /// The output, flushed.
    pub out: W,
    /// The tape's totals.
    pub summary: Summary,
    /// The tape's length.
    pub bytes: u64,
}

impl<W: Write + Send + 'static> TapeWriter<W> {
    /// Starts a tape. `out` gets few, large writes and needs no buffer.
    pub fn new(out: W, metadata: &Metadata) -> Result<Self> {
        Self::with_effort(out, metadata, Effort::Fast)
    }

    /// Starts a tape that is compressed as `effort` says.
    pub fn with_effort(out: W, metadata: &Metadata, effort: Effort) -> Result<Self> {
        let stored = Arc::default();
        let (first_turn, turn) = channel();
        let output = Output::new(out, metadata, Arc::clone(&stored))?;
        first_turn.send(output).map_err(|_| abandoned())?;
        Ok(Self {
            effort,
            is_filtered: metadata.is_filtered(),
            summary: SummaryBuilder::new(metadata),
            sites: Sites::default(),
            arenas: Vec::new(),
            arena: BlockArena::default(),
            batch: Batch::default(),
            batch_bytes: 0,
            open: None,
            running: VecDeque::new(),
            most_running: cores().clamp(2, 4),
            idle: Vec::new(),
            turn,
            stored,
            failed: false,
        })
    }

    /// Waits for every chunk, and completes the tape.
    pub fn finish(mut self, ending: Ending) -> Result<Finished<W>> {
        self.flush()?;
        self.reap(0)?;
        let output = self.turn.recv().map_err(|_| abandoned())?;
        let summary = take(&mut self.summary).close(take(&mut self.idle))?;
        let (out, bytes) = output.finish(summary.clone(), ending)?;
        Ok(Finished { out, summary, bytes })
    }

    /// Joins the threads that have ended, and waits until no more than `most` are left.
    fn reap(&mut self, most: usize) -> Result<()> {
        loop {
            let crowded = self.running.len() > most;
            let Some(thread) = self.running.pop_front_if(|t| crowded || t.is_finished()) else {
                return Ok(());
            };
            let counter = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            self.idle.push(counter?);
        }
    }

    /// The open chunk. If there is none, one starts at `start`.
    fn chunk(&mut self, start: Position) -> Result<&mut OpenChunk> {
        let chunk = match self.open.take() {
            Some(chunk) => chunk,
            None => self.start_chunk(start)?,
        };
        Ok(self.open.insert(chunk))
    }

    fn start_chunk(&mut self, start: Position) -> Result<OpenChunk> {
        self.reap(self.most_running - 1)?;
        let counter = self.idle.pop().unwrap_or_else(RunCounter::new);
        let missed = self.arenas[counter.table.arenas()..].to_vec();
        let ((sender, parts), (next_turn, turn)) = (channel(), channel());
        let turn = replace(&mut self.turn, turn);
        let job = Job {
            effort: self.effort,
            is_filtered: self.is_filtered,
            counter,
            missed,
            start,
            parts,
            turn,
        };
        let thread = std::thread::Builder::new().name("tape-encode".into()).spawn(move || {
            let (counter, output) = job.run()?;
            // Nobody waits for the output if the next chunk has failed.
            drop(next_turn.send(output));
            Ok(counter)
        })?;
        self.running.push_back(thread);
        let events = EventStream::default();
        Ok(OpenChunk {
            parts: sender,
            events,
            stretch: None,
            holds: 0,
            counted: 0,
            entries: 0,
            bytes: 0,
        })
    }

    fn send(&mut self, part: Part) -> Result<()> {
        let taken = self.open.as_ref().is_some_and(|chunk| chunk.parts.send(part).is_ok());
        // A thread that takes no more has failed, and joining it tells why.
        self.reap(if taken { usize::MAX } else { 0 })
    }

    fn send_batch(&mut self) -> Result<()> {
        let mut batch = take(&mut self.batch);
        self.batch_bytes = 0;
        batch.arena = (self.arena.len() > 0).then(|| self.arena.seal());
        self.arenas.extend(batch.arena.clone());
        self.send(Part::Batch(batch))
    }

    fn end_chunk(&mut self) -> Result<()> {
        let Some(chunk) = &mut self.open else { return self.reap(usize::MAX) };
        chunk.end_stretch();
        let end = Part::End {
            events: take(&mut chunk.events),
            holds: chunk.holds,
            counted: chunk.counted,
        };
        self.send_batch()?;
        self.send(end)?;
        self.open = None;
        Ok(())
    }

    fn end_chunk_if_full(&mut self) -> Result<()> {
        let full = |c: &OpenChunk| c.bytes >= CHUNK_BYTES || c.entries >= CHUNK_ENTRIES;
        if self.open.as_ref().is_some_and(full) { self.end_chunk() } else { Ok(()) }
    }

    /// Takes a run or plain accesses.
    fn stretch(&mut self, at: Position, task: Task, mut new: Piece) -> Result<()> {
        let (plain, length) = (new.blocks.is_empty(), new.blocks.len() + new.accesses.len());
        let bytes = new.bytes();
        let chunk = self.chunk(at)?;
        chunk.bytes += bytes;
        match &mut chunk.stretch {
            Some(last) if (last.0, last.1) == (plain, task) => last.2 += length,
            _ => {
                chunk.end_stretch();
                chunk.stretch = Some((plain, task, length));
            }
        }
        match self.batch.pieces.last_mut() {
            Some(last) if last.process == task.process && bytes.max(last.bytes()) < PIECE_BYTES => {
                last.blocks.append(&mut new.blocks);
                last.values.append(&mut new.values);
                last.accesses.append(&mut new.accesses);
            }
            _ => self.batch.pieces.push(Piece { process: task.process, ..new }),
        }
        self.batch_bytes += bytes;
        if self.batch_bytes >= BATCH_BYTES { self.send_batch() } else { Ok(()) }
    }

    /// Takes a run that is too large for a chunk.
    fn divide(&mut self, run: &Run) -> Result<()> {
        let mut values = run.values.as_slice();
        for blocks in run.blocks.chunks(4096) {
            let slots = |&id: &BlockId| self.sites.of(id).map(|sites| sites.len());
            let length = blocks.iter().map(slots).sum::<Result<usize, Flaw>>()?;
            let values = values.split_off(..length).ok_or(Flaw::MISFIT)?.to_vec();
            self.accept(Event::Run(Run { task: run.task, blocks: blocks.to_vec(), values }))?;
        }
        if values.is_empty() { Ok(()) } else { Err(Flaw::MISFIT.into()) }
    }

    fn accept(&mut self, event: Event) -> Result<()> {
        const MOST_ACCESSES: usize = CHUNK_BYTES / 2 / size_of::<Access>();
        match &event {
            Event::Run(run) if run.blocks.is_empty() => return self.divide(run),
            Event::Run(run) if run.blocks.len() + 2 * run.values.len() > CHUNK_BYTES / 8 => {
                return self.divide(run);
            }
            Event::Accesses { task, accesses }
                if !(1..=MOST_ACCESSES).contains(&accesses.len()) =>
            {
                return accesses.chunks(MOST_ACCESSES).try_for_each(|part| {
                    self.accept(Event::Accesses { task: *task, accesses: part.to_vec() })
                });
            }
            _ => {}
        }
        let at = self.summary.position;
        self.summary.enter(&event)?;
        match event {
            Event::Blocks(blocks) => {
                for block in &blocks {
                    let (shapes, operands) = (block.shapes().len(), block.operands().len());
                    let weight = blocks::weight(shapes, operands, block.slots());
                    self.chunk(at)?.bytes += weight * WEIGHT_COST;
                    self.sites.push_block(block)?;
                    self.arena.push(block);
                    self.end_chunk_if_full()?;
                }
            }
            Event::Run(Run { task, blocks, values }) => {
                self.stretch(at, task, Piece { blocks, values, ..Piece::default() })?;
            }
            Event::Accesses { task, accesses } => {
                self.stretch(at, task, Piece { accesses, ..Piece::default() })?;
            }
            other => {
                let entry = take(&mut self.summary.entry);
                let chunk = self.chunk(at)?;
                chunk.end_stretch();
                chunk.events.append(&entry);
                chunk.entries += 1;
                chunk.bytes += entry.len() * EVENT_BYTE_COST;
                chunk.holds |= holds::of(&other);
                if let Event::Counts(counts) = other {
                    chunk.counted += counts.instructions;
                }
                self.summary.entry = entry;
            }
        }
        self.end_chunk_if_full()
    }

    /// After one failure nothing more is written, so that no tape has a hole in it.
    fn guarded(&mut self, step: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if replace(&mut self.failed, true) {
            return Err(abandoned());
        }
        step(self)?;
        self.failed = false;
        Ok(())
    }
}

impl<W: Write + Send + 'static> EventSink for TapeWriter<W> {
    fn push(&mut self, event: Event) -> Result<()> {
        self.guarded(|writer| writer.accept(event))
    }

    fn flush(&mut self) -> Result<()> {
        self.guarded(Self::end_chunk)
    }

    fn stored_bytes(&self) -> u64 {
        self.stored.load(Ordering::Relaxed)
    }
}

impl<W: Write + Send + 'static> Drop for TapeWriter<W> {
    fn drop(&mut self) {
        // There is nobody left to tell of a failure.
        drop(self.flush());
        self.open = None;
        self.running.drain(..).for_each(|thread| drop(thread.join()));
    }
}
