//! Every reference's next use, in memory that does not grow with the trace.
//!
//! A first pass stores, for each batch, its distinct pages with the time of their first use.
//! Going backwards through that store turns each time into the page's first use in any later
//! batch. The second pass links the uses within a batch itself, and ends each chain from the store.
//! Freeing a page counts as a use that never comes, and preloading one as a use.

use std::hint::select_unpredictable;
use std::io::{self, Read, Seek, SeekFrom, Write};

use prefetch_index::prefetch_index;
use tempfile::SpooledTempFile;

use super::batch::{Batch, Change, PageChange};
use super::touch::CACHED_PAGES;
use crate::policy::NEVER;
use crate::{Error, PageId, Result};

/// More than this goes to a temporary file.
const IN_MEMORY: usize = if cfg!(test) { 1 << 12 } else { 32 << 20 };
/// A page and a time. A batch's records have their number before and after them.
const RECORD: usize = 12;
/// How many touches ahead a page's state is asked for.
const AHEAD: usize = 24;

fn page_of(record: &[u8; RECORD]) -> usize {
    let [a, b, c, d, ..] = *record;
    u32::from_le_bytes([a, b, c, d]) as usize
}

fn time_of(record: &[u8; RECORD]) -> u64 {
    let [_, _, _, _, time @ ..] = *record;
    u64::from_le_bytes(time)
}

fn read_count(store: &mut impl Read) -> io::Result<usize> {
    let mut count = [0; 4];
    store.read_exact(&mut count).map(|()| u32::from_le_bytes(count) as usize)
}

/// Takes the first pass.
pub(crate) struct NextUseIndexer {
    store: SpooledTempFile,
    seen: Vec<bool>,
    records: Vec<[u8; RECORD]>,
}

impl NextUseIndexer {
    pub fn new() -> Self {
        Self { store: SpooledTempFile::new(IN_MEMORY), seen: Vec::new(), records: Vec::new() }
    }

    pub fn finish(mut self) -> Result<NextUseIndex> {
        self.reverse().map_err(Error::Spill)?;
        Ok(NextUseIndex { store: self.store, latest: Vec::new(), records: self.records })
    }

    fn reverse(&mut self) -> io::Result<()> {
        let mut next = vec![NEVER; self.seen.len()];
        let mut end = self.store.stream_position()?;
        while end > 0 {
            self.store.seek(SeekFrom::Start(end - 4))?;
            self.records.resize(read_count(&mut self.store)?, [0; RECORD]);
            end -= (self.records.len() * RECORD + 8) as u64;
            self.store.seek(SeekFrom::Start(end + 4))?;
            self.store.read_exact(self.records.as_flattened_mut())?;
            for record in &mut self.records {
                let later = std::mem::replace(&mut next[page_of(record)], time_of(record));
                record[4..].copy_from_slice(&later.to_le_bytes());
            }
            self.store.seek(SeekFrom::Start(end + 4))?;
            self.store.write_all(self.records.as_flattened())?;
        }
        self.store.rewind()
    }

    pub fn add(&mut self, batch: &Batch) -> Result<()> {
        self.seen.resize(batch.pages(), false);
        self.records.clear();
        let mut note = |page: PageId, time: u64| {
            if !self.seen[page.index()] {
                self.seen[page.index()] = true;
                let mut record = [0; RECORD];
                record[..4].copy_from_slice(&page.0.to_le_bytes());
                record[4..].copy_from_slice(&time.to_le_bytes());
                self.records.push(record);
            }
        };
        for segment in batch.segments() {
            for change in segment.changes {
                if let Change::Page(PageChange::Free(page)) | Change::Preload { page, .. } = *change
                {
                    note(page, NEVER);
                }
            }
            // A gap never holds a page's first use in its segment.
            for touch in segment.touches {
                note(touch.key.page(), segment.epoch + u64::from(touch.at));
            }
        }
        self.records.iter().for_each(|record| self.seen[page_of(record)] = false);
        let count = (self.records.len() as u32).to_le_bytes();
        let parts = [&count, self.records.as_flattened(), &count];
        parts.into_iter().try_for_each(|part| self.store.write_all(part)).map_err(Error::Spill)
    }
}

/// Serves the second pass.
pub(crate) struct NextUseIndex {
    store: SpooledTempFile,
    /// The place of each page's latest use in the batch. Place 0 is never a use, so it takes the
    /// links of pages that have had none.
    latest: Vec<u32>,
    records: Vec<[u8; RECORD]>,
}

impl NextUseIndex {
    /// Fills in the next uses of the batch that the first pass had at this point.
    pub fn annotate(&mut self, batch: &mut Batch) -> Result<()> {
        self.read().map_err(Error::Spill)?;
        self.latest.resize(batch.pages(), 0);
        let mut next_uses = std::mem::take(&mut batch.next_uses);
        let mut change_place = batch.first_change_place();
        let places = change_place + batch.changes.len();
        next_uses.resize(places.max(next_uses.len()), NEVER);
        let (latest, links) = (&mut self.latest[..], &mut next_uses[..]);
        let (mut place, is_large) = (0, latest.len() > CACHED_PAGES);
        for segment in batch.segments() {
            for change in segment.changes {
                match *change {
                    Change::Page(PageChange::Free(page)) => {
                        links[std::mem::take(&mut latest[page.index()]) as usize] = NEVER;
                    }
                    Change::Preload { page, .. } => latest[page.index()] = change_place as u32,
                    _ => {}
                }
                change_place += 1;
            }
            let Some(first) = segment.touches.first() else { continue };
            let (mut code, mut next) = (first.key.page().index(), first.at);
            for (index, touch) in segment.touches.iter().enumerate() {
                if is_large && let Some(later) = segment.touches.get(index + AHEAD) {
                    prefetch_index(&*latest, later.key.page().index());
                }
                // Without a gap, the same stores go to no effect, which is faster than to guess.
                let (before, is_gap) = (latest[code], touch.at != next);
                let link = select_unpredictable(is_gap, before, 0);
                links[link as usize] = segment.epoch + u64::from(next);
                latest[code] = select_unpredictable(is_gap, place, before);
                let page = touch.key.page().index();
                let before = std::mem::replace(&mut latest[page], place + 1);
                links[before as usize] = segment.epoch + u64::from(touch.at);
                code = select_unpredictable(touch.key.is_fetch(), page, code);
                (next, place) = (touch.at + 1, place + 2);
            }
        }
        for record in &self.records {
            let last = latest.get_mut(page_of(record)).map(std::mem::take);
            let link = last.and_then(|last| links.get_mut(last as usize));
            *link.ok_or_else(changed)? = time_of(record);
        }
        batch.next_uses = next_uses;
        Ok(())
    }

    /// Gets ready for another pass.
    pub fn rewind(&mut self) -> Result<()> {
        self.store.rewind().map_err(Error::Spill)
    }

    fn read(&mut self) -> io::Result<()> {
        self.records.resize(read_count(&mut self.store)?, [0; RECORD]);
        self.store.read_exact(self.records.as_flattened_mut())?;
        read_count(&mut self.store).map(drop)
    }
}

fn changed() -> Error {
    Error::Unfit("the trace changed between two passes: replay a copy that stays as it is".into())
}
