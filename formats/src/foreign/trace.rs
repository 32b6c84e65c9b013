//! A foreign file as a [`Trace`].

use std::sync::{Mutex, PoisonError};

use super::batch::Batch;
use crate::open::stream::{Meter, Stream};
use crate::{Error, Event, Events, Metadata, Result, Trace};

/// Steps in a row that may give no access. Each takes up to 64 KiB of a file, so this refuses
/// about 64 MiB of comments or filler.
const MAX_IDLE_STEPS: u32 = 1024;

/// One pass of a reader.
pub(super) trait Decoder: Send {
    /// Reads a bounded piece of the file into `batch`. It is false once the file has ended.
    fn step(&mut self, batch: &mut Batch) -> Result<bool>;
}

type Start = dyn Fn(&[Stream], &Meter) -> Result<Box<dyn Decoder>> + Send + Sync;

pub(super) struct ForeignTrace {
    metadata: Metadata,
    files: Vec<Stream>,
    start: Box<Start>,
    notes: Mutex<Vec<String>>,
}

impl ForeignTrace {
    pub fn new(
        format: &str,
        address_unit: u64,
        files: Vec<Stream>,
        notes: Vec<String>,
        start: Box<Start>,
    ) -> Self {
        let imported_from = Some(format.into());
        let metadata = Metadata { imported_from, address_unit, ..Metadata::default() };
        Self { metadata, files, start, notes: Mutex::new(notes) }
    }
}

impl Trace for ForeignTrace {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        let meter = Meter::default();
        Ok(Box::new(ForeignEvents {
            trace: self,
            decoder: Some((self.start)(&self.files, &meter)?),
            batch: Batch::default(),
            failure: None,
            size: self.files.iter().map(Stream::stored_size).sum(),
            meter,
        }))
    }

    fn notes(&self) -> Vec<String> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

struct ForeignEvents<'a> {
    trace: &'a ForeignTrace,
    decoder: Option<Box<dyn Decoder>>,
    batch: Batch,
    /// Given after the events that came before it.
    failure: Option<Error>,
    size: Option<u64>,
    meter: Meter,
}

impl ForeignEvents<'_> {
    /// Reads until there is an event. It is false once the file has ended.
    fn refill(&mut self) -> Result<bool> {
        let Some(decoder) = &mut self.decoder else { return Ok(false) };
        for _ in 0..MAX_IDLE_STEPS {
            let goes_on = decoder.step(&mut self.batch);
            self.batch.flush();
            if !self.batch.events.is_empty() || !matches!(goes_on, Ok(true)) {
                return goes_on;
            }
        }
        Err(Error::Refused("it goes on for megabytes without a reference".into()))
    }

    fn finish(&mut self) {
        self.decoder = None;
        let mut notes = self.trace.notes.lock().unwrap_or_else(PoisonError::into_inner);
        for note in self.batch.notes.drain(..) {
            if !notes.iter().any(|known| known == note) {
                notes.push(note.into());
            }
        }
    }
}

impl Iterator for ForeignEvents<'_> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.batch.events.is_empty() && self.decoder.is_some() {
            let goes_on = self.refill();
            if !matches!(goes_on, Ok(true)) {
                self.failure = goes_on.err();
                self.finish();
            }
        }
        self.batch.events.pop_front().map(Ok).or_else(|| self.failure.take().map(Err))
    }
}

impl Events for ForeignEvents<'_> {
    fn progress(&self) -> Option<f64> {
        self.size.map(|size| (self.meter.bytes() as f64 / size.max(1) as f64).min(1.0))
    }
}
