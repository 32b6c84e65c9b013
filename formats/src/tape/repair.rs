//! Makes a complete tape of what is left of a damaged one.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use super::chunk::Chunk;
use super::describe::{self, Trailer};
use super::head::Head;
use super::{Effort, Finished, TapeWriter, blocks};
use crate::record::{self, PREAMBLE_BYTES, Record, tag};
use crate::salvage::Salvage;
use crate::table::Sites;
use crate::validation::Repairing;
use crate::wire::{Cursor, Flaw};
use crate::{Block, ByteSource, Ending, Engine, Error, Event, Metadata, Result, VirtAddr};

/// What [`repair`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Repairs {
    /// Wrong bytes that their checksums located, and that were put right.
    pub mended_bytes: u64,
    /// Chunks that were kept.
    pub kept_chunks: u64,
    /// Instructions in the chunks that are known to be lost. Gaps stand in their place.
    pub lost_instructions: u64,
    /// Records of any kind that are known to be lost.
    pub lost_records: u64,
    /// The tape had lost its end, and with it an unknown number of events.
    pub lost_end: bool,
    /// The metadata was lost, so the new tape does not say what was recorded.
    pub lost_metadata: bool,
}

/// What a first pass learns, since the new tape's metadata must tell of the losses.
#[derive(Default)]
struct Survey {
    metadata: Option<Metadata>,
    trailer: Option<Trailer>,
    /// The parts of the block table by their first ids, from originals or spare copies.
    table: BTreeMap<usize, Vec<Block>>,
    effort: Effort,
    /// Whether any chunk holds executed blocks, as only a recording's do.
    has_runs: bool,
    /// Records that are missing before the last that was found.
    missing: u64,
    mended: u64,
}

impl Survey {
    fn of(source: &dyn ByteSource) -> Result<Self> {
        let (mut survey, mut records) = (Self::default(), Salvage::new(source, PREAMBLE_BYTES));
        let mut sequence = 0;
        while let Some(Record { header, payload, .. }) = records.next()? {
            survey.missing += u64::from(header.sequence.saturating_sub(sequence));
            sequence = header.sequence.wrapping_add(1);
            match header.tag & !tag::OPTIONAL {
                tag::METADATA => match describe::read_metadata(&payload) {
                    Err(Flaw::NEWER) => return Err(Flaw::NEWER.into()),
                    found => survey.metadata = survey.metadata.or(found.ok()),
                },
                tag::BLOCKS => survey.table.extend(blocks::read(&payload)),
                tag::CHUNK => {
                    survey.effort = Effort::of(header.codec)?;
                    survey.has_runs |= Head::read(&mut Cursor(&payload))?.blocks > 0;
                }
                tag::TRAILER => survey.trailer = Trailer::read(&payload).ok(),
                _ => {}
            }
        }
        Ok(Self { mended: records.mended, ..survey })
    }

    fn metadata(&self) -> Metadata {
        let engine = match self.trailer.as_ref().and_then(|it| it.summary.logged_touches) {
            Some(_) => Engine::Pages,
            None if self.has_runs => Engine::Translate,
            None => Engine::Import,
        };
        let mut metadata =
            self.metadata.clone().unwrap_or(Metadata { engine, ..Metadata::default() });
        if self.missing > 0 {
            metadata.edits.push("repaired after it lost records".into());
        }
        if self.trailer.is_none() {
            metadata.edits.push("repaired after it lost its end".into());
        }
        metadata
    }
}

/// The block table, with empty blocks in the place of lost ones.
#[derive(Default)]
struct PatchedTable {
    blocks: Vec<Block>,
    lost: Vec<bool>,
    sites: Arc<Sites>,
}

impl PatchedTable {
    /// `most` bounds the ids that a part may claim.
    fn new(parts: BTreeMap<usize, Vec<Block>>, most: usize) -> Result<Self> {
        let mut table = Self::default();
        for (first, blocks) in parts {
            if (table.blocks.len()..=most).contains(&first) {
                table.blocks.resize(first, Block::new(VirtAddr(0)));
                table.lost.resize(first, true);
                table.blocks.extend(blocks);
                table.lost.resize(table.blocks.len(), false);
            }
        }
        let sites = Arc::make_mut(&mut table.sites);
        table.blocks.iter().try_for_each(|block| sites.push_block(block))?;
        Ok(table)
    }

    /// Whether the chunk's runs need none of the lost blocks.
    fn serves(&self, record: &Record) -> bool {
        let is_served = |event| match event {
            Ok(Event::Run(run)) => !run.blocks.iter().any(|id| self.lost[id.0 as usize]),
            other => other.is_ok(),
        };
        Chunk::open(record, Some(Arc::clone(&self.sites)))
            .is_ok_and(|mut chunk| chunk.all(is_served))
    }
}

/// Writes a complete tape of every chunk in `source` that is sound or has just one wrong byte.
///
/// Gaps stand for lost chunks. So that the result verifies, threads and processes whose start or
/// end was lost get one, and accesses whose mapping was lost get anonymous memory.
///
/// # Errors
/// If `source` holds no part of a tape, or `out` fails.
pub fn repair<W: Write + Send + 'static>(
    source: &dyn ByteSource,
    out: W,
) -> Result<(Finished<W>, Repairs)> {
    record::TAPE.refuse_later_version(source)?;
    let mut survey = Survey::of(source)?;
    if survey.metadata.is_none() && survey.table.is_empty() && survey.missing == 0 {
        return Err(Error::Refused("no part of a tape is left in it".into()));
    }
    let metadata = survey.metadata();
    let most_blocks = usize::try_from(source.size()).unwrap_or(usize::MAX).saturating_mul(2);
    let mut table = PatchedTable::new(std::mem::take(&mut survey.table), most_blocks)?;
    let mut writer = TapeWriter::with_effort(out, &metadata, survey.effort)?;
    let mut sink = Repairing::new(&mut writer, &metadata);
    sink.push(Event::Blocks(std::mem::take(&mut table.blocks)))?;

    let mut repairs = Repairs {
        mended_bytes: survey.mended,
        lost_records: survey.missing,
        lost_end: survey.trailer.is_none(),
        lost_metadata: survey.metadata.is_none(),
        ..Repairs::default()
    };
    let (mut records, mut reached) = (Salvage::new(source, PREAMBLE_BYTES), 0);
    let mut skip_to = |sink: &mut Repairing, reached: u64, place: u64| {
        let instructions = place.saturating_sub(reached);
        repairs.lost_instructions = repairs.lost_instructions.saturating_add(instructions);
        if instructions > 0 { sink.push(Event::Gap { instructions }).map(drop) } else { Ok(()) }
    };
    while let Some(record) = records.next()? {
        if record.header.tag != tag::CHUNK {
            continue;
        }
        let head = Head::read(&mut Cursor(&record.payload))?;
        // Without its runs a chunk still tells of mappings, threads and names.
        let sites = (survey.missing == 0 || table.serves(&record)).then_some(&table.sites);
        if sites.is_some() {
            skip_to(&mut sink, reached, head.first_instruction)?;
            reached = head.first_instruction.saturating_add(head.instructions);
            repairs.kept_chunks += 1;
        }
        let at = |flaw: Flaw| flaw.at(record.offset);
        for event in Chunk::open(&record, sites.cloned()).map_err(at)? {
            match event.map_err(at)? {
                // The gap that stands for the chunk has these instructions.
                Event::Counts(_) if sites.is_none() => {}
                event => _ = sink.push(event)?,
            }
        }
    }
    if let Some(trailer) = &survey.trailer {
        skip_to(&mut sink, reached, trailer.summary.instructions)?;
    }
    sink.finish()?;
    let ending = survey.trailer.map_or_else(Ending::default, |trailer| trailer.ending);
    Ok((writer.finish(ending)?, repairs))
}
