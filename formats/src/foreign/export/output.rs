//! A buffer that prints numbers several times faster than `write!`.

use std::io::Write;

use crate::{Access, AccessKind, Result, Task};

/// What one line or record of a format stands for, and the function that writes it.
#[derive(Debug)]
pub enum Layout {
    /// An access with all that is known of it, under a header.
    Table(&'static str, fn(&mut Output, Task, &Access)),
    /// An access with its size.
    Accesses(fn(&mut Output, &Access)),
    /// A touch of one page, by its first address there.
    References(fn(&mut Output, AccessKind, u64)),
    /// A touch of one page, by its number.
    Pages(fn(&mut Output, u64)),
    /// A touch's index, its page, and the index of that page's next touch.
    PagesWithFuture(fn(&mut Output, u64, u64, Option<u64>)),
    /// The same with its kind, after a header of totals.
    Lcs,
    /// An instruction with its registers.
    ChampSim,
}

const FLUSH_AT: usize = 64 << 10;

pub struct Output<'a> {
    buffer: Vec<u8>,
    out: &'a mut dyn Write,
}

impl<'a> Output<'a> {
    pub(super) fn new(out: &'a mut dyn Write) -> Self {
        Self { buffer: Vec::with_capacity(2 * FLUSH_AT), out }
    }

    /// Writes one line or record.
    #[inline]
    pub(super) fn item(&mut self, write: impl FnOnce(&mut Self)) -> Result<()> {
        write(self);
        if self.buffer.len() >= FLUSH_AT {
            self.out.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        self.out.write_all(&self.buffer)?;
        Ok(self.out.flush()?)
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.buffer.extend_from_slice(bytes);
        self
    }

    #[inline]
    pub fn text(&mut self, text: &str) -> &mut Self {
        self.bytes(text.as_bytes())
    }

    /// In lower case, with zeros in front to make `width` digits, from 1 to 16.
    #[inline]
    pub fn hex(&mut self, number: u64, width: u32) -> &mut Self {
        let width = width.max(16 - number.leading_zeros() / 4);
        let digit = |place: u32| b"0123456789abcdef"[(number >> (4 * place)) as usize & 15];
        self.buffer.extend((0..width).rev().map(digit));
        self
    }

    #[inline]
    pub fn decimal(&mut self, mut number: u64) -> &mut Self {
        let start = self.buffer.len();
        loop {
            self.buffer.push(b'0' + (number % 10) as u8);
            number /= 10;
            if number == 0 {
                self.buffer[start..].reverse();
                return self;
            }
        }
    }
}
