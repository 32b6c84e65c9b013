//! A trace as references to densely numbered pages.
//!
//! Every [`Analysis`](crate::Analysis) of pages is pushed these [`Batch`]es, so all agree on what a
//! page and a reference are. A [`Stream`] gives the same batches to code that would rather pull.
//!
//! ```
//! use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};
//! use pagetape_replay::{View, stream::Stream};
//!
//! let load = |address| Access::new(AccessKind::Load, VirtAddr(address), 8);
//! let trace = MemoryTrace::of_accesses([0x7000, 0x2000, 0x7ffc].map(load));
//! let mut stream = Stream::new(&trace, &View::default())?;
//! let mut pages = Vec::new();
//! while let Some(batch) = stream.next_batch()? {
//!     batch.segments().for_each(|segment| segment.for_each(|used| pages.push(used.page.0)));
//! }
//! assert_eq!(pages, [0, 1, 0, 2]);
//! # Ok::<(), pagetape_replay::Error>(())
//! ```

mod batch;
mod counted;
mod descent;
mod fast_path;
mod last_uses;
mod list;
mod merge;
mod next_uses;
mod notes;
mod plan;
mod preloads;
mod reader;
pub(crate) mod sites;
mod soft_tlb;
mod touch;
mod use_list;
mod writer;

use pagetape_formats::{Event, Events, FileId, Trace};

pub use batch::{Batch, PageChange, Reference, Segment, Totals};
pub(crate) use batch::{Change, Place};
pub(crate) use descent::{Consumer, Descent};
pub(crate) use merge::{Detail, Piece};
pub(crate) use next_uses::{NextUseIndex, NextUseIndexer};
pub(crate) use reader::{BlockTable, Reader};
pub(crate) use sites::{Site, SiteFinder};
pub(crate) use touch::{CACHED_PAGES, Key, Merged, Stretch, Touch};
pub(crate) use use_list::{LISTED_TOUCHES, ListedUse, Listing, UseList, has_gaps};
pub(crate) use writer::{Extras, Writer};

pub(crate) use crate::space::Region;
use crate::{Result, View};

/// One pass over a trace.
pub struct Stream<'a> {
    events: std::iter::Fuse<Box<dyn Events + 'a>>,
    /// An event that the last batch had no room to finish.
    unfinished: Option<Event>,
    blocks: BlockTable,
    reader: Reader,
    next_uses: Option<NextUseIndex>,
    ended: bool,
}

impl<'a> Stream<'a> {
    /// Starts a pass in which no next use is known.
    ///
    /// # Errors
    /// If the view is impossible or the trace cannot be read.
    pub fn new(trace: &'a dyn Trace, view: &View) -> Result<Self> {
        Self::open(trace, view, Extras::default(), false)
    }

    /// Reads the trace once to learn every next use, and starts a second pass that gives them.
    ///
    /// # Errors
    /// As [`Self::new`], and if temporary storage fails.
    pub fn looking_ahead(trace: &'a dyn Trace, view: &View) -> Result<Self> {
        Self::open(trace, view, Extras::default(), true)
    }

    pub(crate) fn open(
        trace: &'a dyn Trace,
        view: &View,
        extras: Extras,
        ahead: bool,
    ) -> Result<Self> {
        let (reader, mut next_uses) = (Reader::new(trace.metadata(), view, extras)?, None);
        if ahead {
            let mut first = Self::open(trace, view, extras, false)?;
            let mut indexer = NextUseIndexer::new();
            while let Some(batch) = first.next_batch()? {
                indexer.add(batch)?;
            }
            next_uses = Some(indexer.finish()?);
        }
        let (events, blocks) = (trace.events()?.fuse(), BlockTable::default());
        Ok(Self { events, unfinished: None, blocks, reader, next_uses, ended: false })
    }

    /// The next batch, or `None` at the end.
    ///
    /// # Errors
    /// If the trace is damaged or has too many pages, or at its end if the view names a mapping
    /// that it never had.
    pub fn next_batch(&mut self) -> Result<Option<&Batch>> {
        if self.ended {
            return Ok(None);
        }
        loop {
            let event = match self.unfinished.take() {
                Some(event) => event,
                None => {
                    let Some(mut event) = self.events.next().transpose()? else {
                        self.ended = true;
                        return self.reader.last_batch(self.next_uses.as_mut()).map(Some);
                    };
                    self.blocks.note(&mut event);
                    event
                }
            };
            if !self.reader.read(&event, &self.blocks)? {
                self.unfinished = Some(event);
                return self.reader.batch(self.next_uses.as_mut()).map(Some);
            }
        }
    }

    /// The path of a file that has been mapped, if it has one and places were asked for.
    pub(crate) fn path_of(&self, file: FileId) -> Option<&str> {
        self.reader.spaces.path_of(file)
    }

    /// What the batches so far hold.
    pub fn totals(&self) -> Totals {
        self.reader.totals()
    }
}

/// Reads a whole trace for its totals.
///
/// # Errors
/// As [`Stream::next_batch`].
pub fn survey(trace: &dyn Trace, view: &View) -> Result<Totals> {
    let mut stream = Stream::new(trace, view)?;
    while stream.next_batch()?.is_some() {}
    Ok(stream.totals())
}
