//! Reads stored bytes in order, and counts them.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::ByteSource;

pub(crate) type Reader = Box<dyn Read + Send>;

/// Counts the stored bytes that a pass has taken.
#[derive(Clone, Default)]
pub(crate) struct Meter(pub(super) Arc<AtomicU64>);

impl Meter {
    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Reads a stretch of a source in order.
pub(super) struct SourceReader {
    source: Arc<dyn ByteSource>,
    pub offset: u64,
    pub end: u64,
    meter: Meter,
}

impl SourceReader {
    pub fn new(source: Arc<dyn ByteSource>, meter: &Meter) -> Self {
        Self { offset: 0, end: source.size(), source, meter: meter.clone() }
    }
}

impl Read for SourceReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.end.saturating_sub(self.offset).min(buffer.len() as u64);
        if length > 0 {
            self.source.read_at(self.offset, &mut buffer[..length as usize]).map_err(explained)?;
            self.offset += length;
            self.meter.0.fetch_add(length, Ordering::Relaxed);
        }
        Ok(length as usize)
    }
}

/// A failure whose message is complete, so that no decompressor above it takes the blame.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct Explained(io::Error);

pub(super) fn explained(error: io::Error) -> io::Error {
    io::Error::other(Explained(error))
}
