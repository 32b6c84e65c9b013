//! Checks every byte of a tape, and then what the bytes mean.

use std::sync::Arc;

use super::chunk::Chunk;
use super::describe::{IndexEntry, Trailer, holds};
use super::head::Head;
use super::{Tape, blocks};
use crate::record::{FOOTER_BYTES, Record, tag};
use crate::summary::Summarizer;
use crate::table::Sites;
use crate::validation::Validator;
use crate::wire::{Cursor, Flaw, require};
use crate::{Error, Event, Result, Summary};

struct Verifier {
    sites: Arc<Sites>,
    summarizer: Summarizer,
    validator: Option<Validator>,
    index: Vec<IndexEntry>,
    instructions: u64,
}

impl Tape {
    /// Checks every checksum, decodes every chunk, and holds the index and the totals against the
    /// events. In a recording, every access must also lie in a live mapping, and every thread and
    /// process must start once, act only while it lives, and end.
    ///
    /// `progress` is told how much is done, from 0 to 1.
    ///
    /// # Errors
    /// [`Error::Damaged`] with the place of the first fault, or of the end of an incomplete tape.
    pub fn verify(&self, progress: &mut dyn FnMut(f64)) -> Result<Summary> {
        let trailer = self.check_records()?;
        let mut verifier = Verifier {
            sites: Arc::default(),
            summarizer: Summarizer::new(&self.metadata),
            validator: Validator::new(&self.metadata),
            index: Vec::new(),
            instructions: 0,
        };
        let mut records = self.records();
        while let Some(record) = records.next(&*self.source)? {
            verifier.record(&record).map_err(|error| match error {
                Error::Refused(reason) if reason != Flaw::NEWER.0 => {
                    Error::Damaged { offset: record.offset, reason }
                }
                other => other,
            })?;
            progress(record.end() as f64 / self.size() as f64);
        }
        let wrong = |reason| Err(Flaw(reason).at(trailer.index_offset));
        if self.index()? != Some(verifier.index) {
            return wrong("the index does not match the chunks; try `pagetape repair`");
        }
        if verifier.validator.is_some_and(|validator| !validator.processes.exit_events().is_empty())
        {
            return wrong("a thread or a process never ends");
        }
        if verifier.summarizer.finish()? != trailer.summary {
            return wrong(
                "the totals or the digest do not match the events; try `pagetape repair`",
            );
        }
        Ok(trailer.summary.clone())
    }

    /// Checks that it is complete and that every record passes its checksums.
    pub(crate) fn check_records(&self) -> Result<&Trailer> {
        let (mut records, mut end) = (self.records(), self.body);
        while let Some(record) = records.next(&*self.source)? {
            end = record.end();
        }
        match &self.trailer {
            Some(trailer) if end + FOOTER_BYTES == self.size() => Ok(trailer),
            _ => {
                Err(Flaw("the tape is incomplete, and breaks off here; try `pagetape repair`")
                    .at(end))
            }
        }
    }
}

impl Verifier {
    fn record(&mut self, record: &Record) -> Result<()> {
        let mut entry = IndexEntry { offset: record.offset, holds: 0, instructions: 0 };
        let Self { sites, summarizer, validator, .. } = self;
        let mut take = |event: &Event| {
            entry.holds |= holds::of(event);
            summarizer.count(event)?;
            Ok::<_, Error>(validator.as_mut().map_or(Ok(()), |validator| validator.check(event))?)
        };
        match record.header.tag {
            tag::BLOCKS => {
                take(&Event::Blocks(blocks::extend(Arc::make_mut(sites), &record.payload)?))?
            }
            tag::CHUNK => {
                Chunk::open(record, Some(Arc::clone(sites)))?
                    .try_for_each(|event| take(&event?))?;
                let head = Head::read(&mut Cursor(&record.payload))?;
                let before = std::mem::replace(&mut self.instructions, summarizer.instructions()?);
                entry.instructions = self.instructions - before;
                let agrees =
                    (head.first_instruction, head.instructions) == (before, entry.instructions);
                require(agrees, "a chunk miscounts its instructions")?;
            }
            _ => return Ok(()),
        }
        self.index.push(entry);
        Ok(())
    }
}
