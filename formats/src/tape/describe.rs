//! The records that describe a tape: its metadata, its index and its trailer.
//!
//! The order of these fields is the format. New ones go at the end.

use std::time::Duration;

use bincode::{Decode, Encode};

use crate::event_stream::{nanoseconds, status_code, status_of};
use crate::metadata::without_title_padding;
use crate::wire::{Checked, Cursor, Flaw, Put, describe, describe_with, require};
use crate::{
    Digest, Ending, Engine, HostSettings, HugePageMode, LostProcess, Metadata, ProcessId,
    Reduction, Summary,
};

#[derive(Encode, Decode)]
struct StoredMetadata {
    engine: u8,
    command: Vec<String>,
    host: String,
    machine: String,
    recorded_at: Option<u64>,
    imported_from: Option<String>,
    address_unit: u64,
    window: Option<u64>,
    reduction: Option<(u64, u64, u64)>,
    redacted: bool,
    edits: Vec<String>,
}

/// A key, whether a reader must know it, and a value.
type Field = (u64, bool, Vec<u8>);

const HOST_SETTINGS_KEY: u64 = 1;
/// These two have no value.
const STACKS_KEY: u64 = 8;
const ALLOCATIONS_KEY: u64 = 9;
const CODE_KEY: u64 = 10;

#[derive(Encode, Decode)]
struct StoredHostSettings {
    huge_pages: u8,
    smaller_huge_pages: Vec<(u64, u8)>,
    read_ahead_bytes: Option<u64>,
    multi_generational: Option<bool>,
    swappiness: Option<u64>,
    page_cluster: Option<u64>,
    zswap: Option<bool>,
    processors: Option<u64>,
}

fn write_host_settings(host: HostSettings) -> Checked<Field> {
    let sizes = host.smaller_huge_pages.into_iter().map(|(size, mode)| (size, mode as u8));
    let stored = StoredHostSettings {
        huge_pages: host.huge_pages as u8,
        smaller_huge_pages: sizes.collect(),
        read_ahead_bytes: host.read_ahead_bytes,
        multi_generational: host.multi_generational,
        swappiness: host.swappiness,
        page_cluster: host.page_cluster,
        zswap: host.zswap,
        processors: host.processors,
    };
    Ok((HOST_SETTINGS_KEY, false, describe(stored)?))
}

fn read_host_settings(value: &[u8]) -> Checked<HostSettings> {
    let stored: StoredHostSettings = Cursor(value).description()?;
    let mode = |code: u8| HugePageMode::ALL.get(usize::from(code)).copied().ok_or(Flaw::NEWER);
    let sizes = stored.smaller_huge_pages.into_iter().map(|(size, code)| {
        let is_smaller = size.is_power_of_two() && (8 << 10..2 << 20).contains(&size);
        require(is_smaller, "a huge page has an impossible size")?;
        Ok((size, mode(code)?))
    });
    Ok(HostSettings {
        huge_pages: mode(stored.huge_pages)?,
        smaller_huge_pages: sizes.collect::<Checked<_>>()?,
        read_ahead_bytes: stored.read_ahead_bytes,
        multi_generational: stored.multi_generational,
        swappiness: stored.swappiness,
        page_cluster: stored.page_cluster,
        zswap: stored.zswap,
        processors: stored.processors,
    })
}

pub fn write_metadata(metadata: &Metadata) -> Checked<Vec<u8>> {
    let (window, metadata) = (metadata.window(), metadata.clone());
    require(metadata.address_unit > 0, "the unit of addresses is 0")?;
    let fields = metadata.unknown_fields.into_iter().map(|(key, value)| (key, false, value));
    let fields =
        metadata.host_settings.map(write_host_settings).transpose()?.into_iter().chain(fields);
    let present = [
        (STACKS_KEY, metadata.has_stacks),
        (ALLOCATIONS_KEY, metadata.has_allocations),
        (CODE_KEY, metadata.has_code),
    ];
    let fields =
        fields.chain(present.into_iter().filter(|it| it.1).map(|it| (it.0, false, vec![])));
    let stored = StoredMetadata {
        engine: metadata.engine as u8,
        command: metadata.command,
        host: metadata.host,
        machine: metadata.machine,
        recorded_at: metadata.recorded_at,
        imported_from: metadata.imported_from,
        address_unit: metadata.address_unit,
        window,
        reduction: metadata.reduction.map(|r| (r.frames, r.page_size, r.references)),
        redacted: metadata.redacted,
        edits: metadata.edits,
    };
    describe_with(stored, fields.collect::<Vec<Field>>())
}

pub fn read_metadata(payload: &[u8]) -> Checked<Metadata> {
    const ENGINES: [Engine; 5] =
        [Engine::Translate, Engine::Step, Engine::Fault, Engine::Import, Engine::Pages];
    let mut payload = Cursor(payload);
    let (stored, mut fields): (StoredMetadata, Vec<Field>) =
        (payload.description()?, payload.appendix()?);
    let engine = *ENGINES.get(usize::from(stored.engine)).ok_or(Flaw::NEWER)?;
    require(fields.iter().all(|&(_, required, _)| !required), Flaw::NEWER.0)?;
    require(stored.address_unit > 0, "the unit of addresses is 0")?;
    let host = fields.extract_if(.., |field| field.0 == HOST_SETTINGS_KEY).last();
    let [has_stacks, has_allocations, has_code] = [STACKS_KEY, ALLOCATIONS_KEY, CODE_KEY]
        .map(|key| fields.extract_if(.., |field| field.0 == key).count() > 0);
    Ok(Metadata {
        has_stacks,
        has_allocations,
        has_code,
        host_settings: host.map(|(_, _, value)| read_host_settings(&value)).transpose()?,
        engine,
        command: without_title_padding(stored.command),
        host: stored.host,
        machine: stored.machine,
        recorded_at: stored.recorded_at,
        imported_from: stored.imported_from,
        address_unit: stored.address_unit,
        fault_window: stored.window.filter(|_| engine != Engine::Pages),
        filter_window: stored.window.filter(|_| engine == Engine::Pages),
        reduction: stored.reduction.map(|(frames, page_size, references)| Reduction {
            frames,
            page_size,
            references,
        }),
        redacted: stored.redacted,
        edits: stored.edits,
        unknown_fields: fields.into_iter().map(|(key, _, value)| (key, value)).collect(),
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

/// What version 2 adds to the trailer.
#[derive(Encode, Decode, Default, PartialEq)]
struct TrailerAppendix {
    counted_instructions: u64,
    logged_touches: Option<u64>,
    elapsed_nanoseconds: Option<u64>,
    lost_processes: u64,
    losses: Vec<(u32, String)>,
    resident_bytes: u64,
    resident_private_bytes: u64,
    swapped_bytes: u64,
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
        let stored = StoredTrailer {
            index_offset: self.index_offset,
            counts: counts(&mut self.summary).map(|count| *count),
            digest: self.summary.digest.0,
            exit_status: status_code(self.ending.exit_status),
            stepped_instructions: self.ending.stepped_instructions,
            paths: self.summary.paths,
            more_paths: self.summary.more_paths,
        };
        let losses = self.summary.losses.into_iter().map(|lost| (lost.process.0, lost.cause));
        let appendix = TrailerAppendix {
            counted_instructions: self.summary.counted_instructions,
            logged_touches: self.summary.logged_touches,
            elapsed_nanoseconds: self.summary.elapsed.map(nanoseconds),
            lost_processes: self.summary.lost_processes,
            losses: losses.collect(),
            resident_bytes: self.summary.resident_bytes,
            resident_private_bytes: self.summary.resident_private_bytes,
            swapped_bytes: self.summary.swapped_bytes,
        };
        describe_with(stored, appendix)
    }

    pub fn read(payload: &[u8]) -> Checked<Self> {
        let mut payload = Cursor(payload);
        let (stored, more): (StoredTrailer, TrailerAppendix) =
            (payload.description()?, payload.appendix()?);
        let StoredTrailer { index_offset, paths, more_paths, stepped_instructions, .. } = stored;
        let loss = |(process, cause)| LostProcess { process: ProcessId(process), cause };
        let mut summary = Summary {
            paths,
            more_paths,
            digest: Digest(stored.digest),
            counted_instructions: more.counted_instructions,
            logged_touches: more.logged_touches,
            elapsed: more.elapsed_nanoseconds.map(Duration::from_nanos),
            lost_processes: more.lost_processes,
            losses: more.losses.into_iter().map(loss).collect(),
            resident_bytes: more.resident_bytes,
            resident_private_bytes: more.resident_private_bytes,
            swapped_bytes: more.swapped_bytes,
            ..Summary::default()
        };
        counts(&mut summary).into_iter().zip(stored.counts).for_each(|(to, from)| *to = from);
        let ending = Ending { exit_status: status_of(stored.exit_status)?, stepped_instructions };
        Ok(Self { index_offset, summary, ending })
    }
}

/// What a record holds, as far as a reader that seeks must know.
pub mod holds {
    use crate::{Event, UnknownEvent};

    pub const BLOCKS: u8 = 1;
    /// Events that a slice keeps even if they lie before it.
    pub const STATE: u8 = 2;
    pub const NAMES: u8 = 4;

    pub fn of(event: &Event) -> u8 {
        match event {
            Event::Blocks(_) => BLOCKS,
            Event::Names(_) => NAMES,
            Event::Run(_)
            | Event::Accesses { .. }
            | Event::KernelAccess { .. }
            | Event::FileIo(_)
            | Event::Signal { .. }
            | Event::Counts(_)
            | Event::Phase(_) => 0,
            Event::Unknown(unknown) if !unknown.has(UnknownEvent::STATE) => 0,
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
