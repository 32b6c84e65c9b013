//! Opens a tape.

use std::ops::Range;
use std::sync::Arc;

use super::describe::{self, IndexEntry, Trailer, holds};
use super::events::{Route, TapeEvents, cores};
use crate::record::{self, PREAMBLE_BYTES, Record, Records, tag};
use crate::{ByteSource, Ending, Events, Metadata, Result, Summary};

/// A stored trace. Opening it reads only its two ends.
///
/// A tape that lost its end opens too: it says so in its notes, and gives its whole chunks.
#[derive(Clone)]
pub struct Tape {
    pub(crate) source: Arc<dyn ByteSource>,
    pub(crate) metadata: Metadata,
    /// Where the record after the metadata starts.
    pub(super) body: u64,
    pub(super) trailer: Option<Trailer>,
}

impl Tape {
    /// Opens the tape that fills `source`.
    ///
    /// # Errors
    /// If it is no tape, or its metadata or trailer is damaged.
    pub fn open(source: Arc<dyn ByteSource>) -> Result<Self> {
        record::TAPE.check_preamble(&*source)?;
        let first = Record::expect(&*source, PREAMBLE_BYTES, tag::METADATA)?;
        let metadata = describe::read_metadata(&first.payload).map_err(|f| f.at(first.offset))?;
        let trailer = Record::footer(&*source)?.map(|(_, offset)| {
            let record = Record::expect(&*source, offset, tag::TRAILER)?;
            Trailer::read(&record.payload).map_err(|flaw| flaw.at(offset))
        });
        Ok(Self { trailer: trailer.transpose()?, source, metadata, body: first.end() })
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.source.size()
    }

    /// Whether its writer finished it, and it has kept its end.
    pub fn is_complete(&self) -> bool {
        self.trailer.is_some()
    }

    /// How the recording ended, if the tape is complete.
    pub fn ending(&self) -> Option<&Ending> {
        self.trailer.as_ref().map(|trailer| &trailer.ending)
    }

    pub(crate) fn stored_summary(&self) -> Option<&Summary> {
        self.trailer.as_ref().map(|trailer| &trailer.summary)
    }

    /// What a user should know before trusting its results.
    pub(crate) fn caveats(&self) -> Vec<String> {
        let incomplete = (!self.is_complete()).then(|| {
            format!(
                "the tape is incomplete: it breaks off at byte {}, and only its whole chunks are \
                 read; `pagetape repair` makes a complete tape of them",
                self.size()
            )
        });
        incomplete
            .into_iter()
            .chain(self.stored_summary().into_iter().flat_map(Summary::loss_notes))
            .collect()
    }

    pub(crate) fn read(&self, route: Route) -> Box<dyn Events + '_> {
        Box::new(TapeEvents::new(&*self.source, route, cores()))
    }

    /// The records after the metadata.
    pub(crate) fn records(&self) -> Records {
        Records { offset: self.body, sequence: 1, complete: self.is_complete() }
    }

    /// The index of a complete tape.
    pub(super) fn index(&self) -> Result<Option<Vec<IndexEntry>>> {
        let Some(Trailer { index_offset, .. }) = self.trailer else { return Ok(None) };
        let record = Record::expect(&*self.source, index_offset, tag::INDEX)?;
        describe::read_index(&record.payload).map(Some).map_err(|flaw| flaw.at(index_offset))
    }

    /// A pass without blocks, runs and accesses, or `None` if the tape has no index.
    pub(crate) fn events_apart_from_runs(&self) -> Result<Option<Box<dyn Events + '_>>> {
        let Some(index) = self.index()? else { return Ok(None) };
        let chunks = index.into_iter().filter(|entry| entry.holds & holds::BLOCKS == 0);
        let stops: Vec<_> = chunks.map(|entry| (entry.offset, tag::CHUNK, false)).collect();
        Ok(Some(self.read(Route::Chosen(stops.into_iter()))))
    }

    /// A pass that has the runs and accesses of just those chunks that hold `instructions`, and
    /// how many instructions lie before them. Of earlier chunks it has the state and the names, and
    /// of later ones at least the names. `None` if the tape has no index.
    pub(crate) fn events_around(
        &self,
        instructions: &Range<u64>,
    ) -> Result<Option<(u64, Box<dyn Events + '_>)>> {
        let Some(index) = self.index()? else { return Ok(None) };
        let (mut stops, mut position, mut skipped) = (Vec::new(), 0u64, 0);
        for entry in index {
            let first = position;
            position = position.saturating_add(entry.instructions);
            let before = instructions.start > 0 && position <= instructions.start;
            let after = first > instructions.end;
            let wanted = if after { holds::NAMES } else { holds::NAMES | holds::STATE };
            if entry.holds & holds::BLOCKS != 0 {
                stops.extend((!after).then_some((entry.offset, tag::BLOCKS, false)));
            } else if !(before || after) || entry.holds & wanted != 0 {
                stops.push((entry.offset, tag::CHUNK, !(before || after)));
            }
            skipped = if before { position } else { skipped };
        }
        Ok(Some((skipped, self.read(Route::Chosen(stops.into_iter())))))
    }
}

impl std::fmt::Debug for Tape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tape").field("metadata", &self.metadata).finish_non_exhaustive()
    }
}
