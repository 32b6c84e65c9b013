//! Finds each reference's next use by a backward pass over temporary files.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::Result;

/// How many references are in memory at once.
const WINDOW: u64 = 1 << 15;
const NEVER: u64 = u64::MAX;

pub struct Future {
    pages: Column,
    written: u64,
    pending: Vec<u64>,
}

impl Future {
    pub fn new() -> Result<Self> {
        Ok(Self { pages: Column::new()?, written: 0, pending: Vec::new() })
    }

    #[inline]
    pub fn push(&mut self, page: u64) -> Result<()> {
        self.pending.push(page);
        if self.pending.len() as u64 == WINDOW { self.store() } else { Ok(()) }
    }

    fn store(&mut self) -> Result<()> {
        self.pages.write(self.written, &self.pending)?;
        self.written += self.pending.len() as u64;
        self.pending.clear();
        Ok(())
    }

    pub fn finish(mut self) -> Result<NextUses> {
        self.store()?;
        let (mut nexts, mut upcoming) = (Column::new()?, HashMap::new());
        for (start, length) in windows(self.written).rev() {
            let mut window = self.pages.read(start, length)?;
            for (at, page) in window.iter_mut().enumerate().rev() {
                *page = upcoming.insert(*page, start + at as u64).unwrap_or(NEVER);
            }
            nexts.write(start, &window)?;
        }
        let (pages, references) = (self.pages, self.written);
        Ok(NextUses { pages, nexts, references, distinct_pages: upcoming.len() as u64 })
    }
}

pub struct NextUses {
    pages: Column,
    nexts: Column,
    references: u64,
    pub distinct_pages: u64,
}

impl NextUses {
    /// Gives each reference's index, its page, and the index of that page's next reference.
    pub fn replay(
        mut self,
        mut visit: impl FnMut(u64, u64, Option<u64>) -> Result<()>,
    ) -> Result<()> {
        for (start, length) in windows(self.references) {
            let (pages, nexts) = (self.pages.read(start, length)?, self.nexts.read(start, length)?);
            for (index, (page, next)) in (start..).zip(pages.into_iter().zip(nexts)) {
                visit(index, page, (next != NEVER).then_some(next))?;
            }
        }
        Ok(())
    }
}

/// The start and the length of each.
fn windows(references: u64) -> impl DoubleEndedIterator<Item = (u64, u64)> {
    (0..references.div_ceil(WINDOW)).map(move |n| (n * WINDOW, WINDOW.min(references - n * WINDOW)))
}

/// Numbers in a nameless file.
struct Column(File);

impl Column {
    fn new() -> io::Result<Self> {
        tempfile::tempfile().map(Self).map_err(no_room)
    }

    fn write(&mut self, index: u64, numbers: &[u64]) -> io::Result<()> {
        let bytes: Vec<[u8; 8]> = numbers.iter().map(|number| number.to_ne_bytes()).collect();
        self.0.seek(SeekFrom::Start(8 * index))?;
        self.0.write_all(bytes.as_flattened()).map_err(no_room)
    }

    fn read(&mut self, index: u64, count: u64) -> io::Result<Vec<u64>> {
        let mut bytes = vec![[0; 8]; count as usize];
        self.0.seek(SeekFrom::Start(8 * index))?;
        self.0.read_exact(bytes.as_flattened_mut())?;
        Ok(bytes.into_iter().map(u64::from_ne_bytes).collect())
    }
}

pub fn no_room(error: io::Error) -> io::Error {
    io::Error::other(format!(
        "cannot keep 16 bytes a reference in {}: {error}; set TMPDIR to a folder with room",
        std::env::temp_dir().display()
    ))
}
