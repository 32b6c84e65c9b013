//! The part of a writer that runs on other threads: one thread encodes each chunk as its parts
//! arrive, and the output passes from each such thread to the next.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::Receiver;

use super::codec::Encoder;
use super::describe::{self, IndexEntry, Trailer, holds};
use super::head::Head;
use super::{Effort, blocks, streams};
use crate::event_stream::EventStream;
use crate::record::{self, RecordWriter, tag};
use crate::summary::{Position, RunCounter};
use crate::table::BlockArena;
use crate::{Access, BlockId, Ending, Error, Metadata, ProcessId, Result, Summary};

/// Every chunk needs the metadata and the block table, so those get a spare copy once the copies
/// would take no more than this fraction of the tape.
const SPARE_SHARE: u64 = 64;

pub struct Output<W> {
    records: RecordWriter<W>,
    index: Vec<IndexEntry>,
    instructions: u64,
    /// The tags and payloads of the records that have no spare copy yet.
    unique: VecDeque<(u16, Vec<u8>)>,
    spare_bytes: u64,
    stored: Arc<AtomicU64>,
}

impl<W: Write> Output<W> {
    pub fn new(out: W, metadata: &Metadata, stored: Arc<AtomicU64>) -> Result<Self> {
        let payload = describe::write_metadata(metadata)?;
        let mut records = RecordWriter::new(out, record::TAPE)?;
        records.write(tag::METADATA, 0, &payload)?;
        records.out.flush()?;
        stored.store(records.offset, Ordering::Relaxed);
        let unique = VecDeque::from([(tag::METADATA, payload)]);
        Ok(Self { records, index: Vec::new(), instructions: 0, unique, spare_bytes: 0, stored })
    }

    fn append(&mut self, mut chunk: Encoded) -> Result<()> {
        if let Some(payload) = chunk.blocks {
            let offset = self.records.write(tag::BLOCKS, 0, &payload)?;
            self.index.push(IndexEntry { offset, holds: holds::BLOCKS, instructions: 0 });
            self.unique.push_back((tag::BLOCKS, payload));
        }
        let instructions = chunk.head.instructions;
        chunk.head.first_instruction = self.instructions;
        self.instructions += instructions;
        let payload = [chunk.head.write(), chunk.streams].concat();
        let offset = self.records.write(tag::CHUNK, chunk.effort.codec(), &payload)?;
        self.index.push(IndexEntry { offset, holds: chunk.holds, instructions });
        while let Some((tag, payload)) = self.unique.pop_front_if(|(_, payload)| {
            (self.spare_bytes + payload.len() as u64) * SPARE_SHARE <= self.records.offset
        }) {
            self.records.write(tag | tag::OPTIONAL, 0, &payload)?;
            self.spare_bytes += payload.len() as u64;
        }
        self.stored.store(self.records.offset, Ordering::Relaxed);
        Ok(self.records.out.flush()?)
    }

    /// Gives the output back, with the tape's length.
    pub fn finish(mut self, summary: Summary, ending: Ending) -> Result<(W, u64)> {
        let index_offset =
            self.records.write(tag::INDEX, 0, &describe::write_index(&self.index))?;
        self.records.finish(tag::TRAILER, &Trailer { index_offset, summary, ending }.write()?)?;
        Ok((self.records.out, self.records.offset))
    }
}

/// The contents of consecutive runs and accesses.
#[derive(Default)]
pub struct Batch {
    /// Blocks defined since the batch before.
    pub arena: Option<Arc<BlockArena>>,
    pub pieces: Vec<Piece>,
}

/// Runs or accesses of one process.
#[derive(Default)]
pub struct Piece {
    pub process: ProcessId,
    pub blocks: Vec<BlockId>,
    pub values: Vec<u64>,
    pub accesses: Vec<Access>,
}

impl Piece {
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.blocks) + size_of_val(&*self.values) + size_of_val(&*self.accesses)
    }
}

pub enum Part {
    Batch(Batch),
    End {
        events: EventStream,
        holds: u8,
        /// The instructions in the counts among those events.
        counted: u64,
    },
}

struct Encoded {
    effort: Effort,
    blocks: Option<Vec<u8>>,
    head: Head,
    streams: Vec<u8>,
    holds: u8,
}

/// The work of one chunk's thread.
pub struct Job<W> {
    pub effort: Effort,
    pub is_filtered: bool,
    pub counter: RunCounter,
    /// The arenas of earlier chunks that `counter` has not seen.
    pub missed: Vec<Arc<BlockArena>>,
    pub start: Position,
    pub parts: Receiver<Part>,
    pub turn: Receiver<Output<W>>,
}

pub fn abandoned() -> Error {
    Error::Refused("the tape cannot be written after an earlier failure".into())
}

impl<W: Write> Job<W> {
    pub fn run(mut self) -> Result<(RunCounter, Output<W>)> {
        let chunk = self.encode()?;
        let mut output = self.turn.recv().map_err(|_| abandoned())?;
        output.append(chunk)?;
        Ok((self.counter, output))
    }

    fn encode(&mut self) -> Result<Encoded> {
        let (counter, effort) = (&mut self.counter, self.effort);
        self.missed.drain(..).try_for_each(|arena| counter.define(arena))?;
        let (first_block, first_fetch) = (counter.table.sites.blocks(), counter.count_executed()?);
        let (mut encoder, mut arenas, mut at) = (Encoder::new(effort), Vec::new(), self.start);
        let (events, holds, counted) = loop {
            let batch = match self.parts.recv().map_err(|_| abandoned())? {
                Part::Batch(batch) => batch,
                Part::End { events, holds, counted } => break (events, holds, counted),
            };
            if let Some(arena) = batch.arena {
                counter.define(Arc::clone(&arena))?;
                arenas.push(arena);
            }
            let site_count = counter.table.sites.len();
            for Piece { process, blocks, values, accesses } in batch.pieces {
                counter.run(at, process, &blocks, &values, |sites, values| {
                    encoder.values(site_count, sites, values);
                })?;
                counter.accesses(at, process, &accesses)?;
                encoder.blocks(&blocks);
                encoder.accesses(&accesses);
                at.blocks += blocks.len() as u64;
                at.values += values.len() as u64;
                at.accesses += accesses.len() as u64;
            }
        };
        let fetches = counter.count_executed()? - first_fetch;
        let head = Head {
            first_instruction: 0,
            instructions: counted + if self.is_filtered { 0 } else { fetches },
            blocks: (at.blocks - self.start.blocks) as usize,
            values: (at.values - self.start.values) as usize,
            accesses: (at.accesses - self.start.accesses) as usize,
        };
        let defined = arenas.iter().flat_map(|arena| arena.with_code());
        let blocks = (!arenas.is_empty()).then(|| blocks::write(first_block, defined, effort));
        let (mut columns, mut streams) = (vec![events.numbers, events.text], Vec::new());
        columns.extend(encoder.finish());
        streams::pack(&columns, effort, &mut streams)?;
        Ok(Encoded { effort, blocks: blocks.transpose()?, head, streams, holds })
    }
}
