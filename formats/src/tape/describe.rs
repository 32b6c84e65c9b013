//! The records that describe a tape: its metadata, its index and its trailer.
//!
//! The order of these fields is the format. New ones go at the end.

use bincode::{Decode, Encode};

use crate::event_stream::{status_code, status_of};
use crate::wire::{Checked, Cursor, Flaw, Put, describe, description, require};
use crate::{Digest, Ending, Engine, Metadata, Reduction, Summary};

#[derive(Encode, Decode)]
struct StoredMetadata {
    engine: u8,
    command: Vec<String>,
    host: String,
    machine: String,
    recorded_at: Option<u64>,
    imported_from: Option<String>,
    address_unit: u64,
    fault_window: Option<u64>,
    reduction: Option<(u64, u64, u64)>,
    redacted: bool,
    edits: Vec<String>,
}

pub fn write_metadata(metadata: &Metadata) -> Checked<Vec<u8>> {
    let metadata = metadata.clone();
    require(metadata.address_unit > 0, "the unit of addresses is 0")?;
    describe(StoredMetadata {
        engine: metadata.engine as u8,
        command: metadata.command,
        host: metadata.host,
        machine: metadata.machine,
        recorded_at: metadata.recorded_at,
        imported_from: metadata.imported_from,
        address_unit: metadata.address_unit,
        fault_window: metadata.fault_window,
        reduction: metadata.reduction.map(|r| (r.frames, r.page_size, r.references)),
        redacted: metadata.redacted,
        edits: metadata.edits,
    })
}

pub fn read_metadata(payload: &[u8]) -> Checked<Metadata> {
    const ENGINES: [Engine; 4] = [Engine::Translate, Engine::Step, Engine::Fault, Engine::Import];
    let stored: StoredMetadata = description(payload)?;
    let engine = ENGINES.get(usize::from(stored.engine));
    require(stored.address_unit > 0, "the unit of addresses is 0")?;
    Ok(Metadata {
        engine: *engine.ok_or(Flaw("the engine is unknown; upgrade pagetape"))?,
        command: stored.command,
        host: stored.host,
        machine: stored.machine,
        recorded_at: stored.recorded_at,
        imported_from: stored.imported_from,
        address_unit: stored.address_unit,
        fault_window: stored.fault_window,
        reduction: stored.reduction.map(|(frames, page_size, references)| Reduction {
            frames,
            page_size,
            references,
        }),
        redacted: stored.redacted,
        edits: stored.edits,
    })
}

/// The last word on a complete tape.
#[derive(Clone, Debug)]
pub struct Trailer {
    pub index_offset: u64,
    pub summary: Summary,
    pub ending: Ending,
}

#[derive(Encode, Decode)]
struct StoredTrailer {
    index_offset: u64,
    counts: [u64; 11],
    digest: [u8; 32],
    exit_status: [u8; 2],
    stepped_instructions: u64,
    paths: Vec<String>,
    more_paths: bool,
}

fn counts(summary: &mut Summary) -> [&mut u64; 11] {
    [
        &mut summary.instructions,
        &mut summary.loads,
        &mut summary.stores,
        &mut summary.references,
        &mut summary.pages,
        &mut summary.processes,
        &mut summary.threads,
        &mut summary.blocks,
        &mut summary.skipped_instructions,
        &mut summary.kernel_accesses,
        &mut summary.symbols,
    ]
}

impl Trailer {
    pub fn write(mut self) -> Checked<Vec<u8>> {
        describe(StoredTrailer {
            index_offset: self.index_offset,
            counts: counts(&mut self.summary).map(|count| *count),
            digest: self.summary.digest.0,
            exit_status: status_code(self.ending.exit_status),
            stepped_instructions: self.ending.stepped_instructions,
            paths: self.summary.paths,
            more_paths: self.summary.more_paths,
        })
    }

    pub fn read(payload: &[u8]) -> Checked<Self> {
        let stored: StoredTrailer = description(payload)?;
        let StoredTrailer { index_offset, paths, more_paths, stepped_instructions, .. } = stored;
        let digest = Digest(stored.digest);
        let mut summary = Summary { paths, more_paths, digest, ..Summary::default() };
        counts(&mut summary).into_iter().zip(stored.counts).for_each(|(to, from)| *to = from);
        let ending = Ending { exit_status: status_of(stored.exit_status)?, stepped_instructions };
        Ok(Self { index_offset, summary, ending })
    }
}

/// What a record holds, as far as a reader that seeks must know.
pub mod holds {
    use crate::Event;

    pub const BLOCKS: u8 = 1;
    /// Changes to address spaces, the starts and ends of threads and processes, or gaps.
    pub const STATE: u8 = 2;
    pub const NAMES: u8 = 4;

    pub fn of(event: &Event) -> u8 {
        match event {
            Event::Blocks(_) => BLOCKS,
            Event::Names(_) => NAMES,
            Event::Run(_)
            | Event::Accesses { .. }
            | Event::KernelAccess { .. }
            | Event::Signal { .. } => 0,
            _ => STATE,
        }
    }
}

/// The index has one of these for each record of blocks and each chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexEntry {
    pub offset: u64,
    pub holds: u8,
    pub instructions: u64,
}

pub fn write_index(entries: &[IndexEntry]) -> Vec<u8> {
    let (mut payload, mut offset) = (Vec::new(), 0);
    for entry in entries {
        payload.number(entry.offset - std::mem::replace(&mut offset, entry.offset));
        payload.push(entry.holds);
        payload.number(entry.instructions);
    }
    payload
}

pub fn read_index(payload: &[u8]) -> Checked<Vec<IndexEntry>> {
    let (mut cursor, mut entries, mut offset) = (Cursor(payload), Vec::new(), 0u64);
    while !cursor.is_empty() {
        let step = cursor.number()?;
        require(step >= crate::record::HEADER_BYTES, "the index is out of order")?;
        offset = offset.saturating_add(step);
        entries.push(IndexEntry { offset, holds: cursor.byte()?, instructions: cursor.number()? });
    }
    Ok(entries)
}
