//! Files of little-endian records of one size.

use std::io::Read;

use crate::open::stream::Reader;
use crate::{Error, Result};

const BUFFER: usize = 64 << 10;

/// The records of `SIZE` bytes in a file.
pub(super) struct Records<const SIZE: usize> {
    reader: Reader,
    buffer: Vec<u8>,
    /// How many bytes of the buffer have been taken.
    taken: usize,
    /// The file offset of the buffer's first byte.
    base: u64,
}

impl<const SIZE: usize> Records<SIZE> {
    /// How many a decoder takes in one step.
    pub const IN_STEP: usize = BUFFER / SIZE;

    pub fn new(reader: Reader) -> Self {
        Self::after(reader, 0)
    }

    /// For a reader from which a header of this length has been taken.
    pub fn after(reader: Reader, header: u64) -> Self {
        Self { reader, buffer: Vec::new(), taken: 0, base: header }
    }

    #[inline]
    pub fn take(&mut self) -> Result<Option<[u8; SIZE]>> {
        if self.buffer.len() - self.taken < SIZE {
            self.refill()?;
        }
        let record = self.buffer[self.taken..].first_chunk().copied();
        self.taken += if record.is_some() { SIZE } else { 0 };
        Ok(record)
    }

    fn refill(&mut self) -> Result<()> {
        self.base += self.taken as u64;
        self.buffer.drain(..std::mem::take(&mut self.taken));
        let room = Self::IN_STEP * SIZE - self.buffer.len();
        self.buffer.reserve_exact(room);
        self.reader.by_ref().take(room as u64).read_to_end(&mut self.buffer)?;
        if (1..SIZE).contains(&self.buffer.len()) {
            let reason = format!("the file ends inside a record of {SIZE} bytes; it was cut short");
            return Err(Error::Damaged { offset: self.base, reason });
        }
        Ok(())
    }

    /// Blames the record that was taken last.
    pub fn damaged(&self, reason: impl Into<String>) -> Error {
        let offset = (self.base + self.taken as u64).saturating_sub(SIZE as u64);
        Error::Damaged { offset, reason: reason.into() }
    }
}

/// The number in `record[at..at + WIDTH]`.
#[inline]
pub(super) fn field<const WIDTH: usize>(record: &[u8], at: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes[..WIDTH].copy_from_slice(&record[at..at + WIDTH]);
    u64::from_le_bytes(bytes)
}
