//! Files of little-endian records of one size.

use std::io::{ErrorKind, Read};

use crate::open::stream::Reader;
use crate::{Error, Result};

const BUFFER: usize = 64 << 10;

/// The records of `SIZE` bytes in a file.
pub(super) struct Records<const SIZE: usize> {
    reader: Reader,
    buffer: Vec<u8>,
    /// How many bytes of the buffer have been read into, and how many of those taken.
    filled: usize,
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
        Self { reader, buffer: vec![0; Self::IN_STEP * SIZE], filled: 0, taken: 0, base: header }
    }

    #[inline]
    pub fn take(&mut self) -> Result<Option<[u8; SIZE]>> {
        if self.filled - self.taken < SIZE {
            self.refill()?;
        }
        let record = self.buffer[self.taken..self.filled].first_chunk().copied();
        self.taken += if record.is_some() { SIZE } else { 0 };
        Ok(record)
    }

    /// Those of one step, and none once the file has ended.
    pub fn take_many(&mut self) -> Result<&[[u8; SIZE]]> {
        if self.filled - self.taken < SIZE {
            self.refill()?;
        }
        let records = self.buffer[self.taken..self.filled].as_chunks().0;
        self.taken += size_of_val(records);
        Ok(records)
    }

    /// Reads into the room that it has: `read_to_end` would clear that, and start with short reads.
    fn refill(&mut self) -> Result<()> {
        self.base += self.taken as u64;
        self.buffer.copy_within(self.taken..self.filled, 0);
        self.filled -= std::mem::take(&mut self.taken);
        while self.filled < self.buffer.len() {
            match self.reader.read(&mut self.buffer[self.filled..]) {
                Ok(0) => break,
                Ok(bytes) => self.filled += bytes,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        if (1..SIZE).contains(&self.filled) {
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
