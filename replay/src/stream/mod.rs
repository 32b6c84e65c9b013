//! A trace as references to densely numbered pages.
//!
//! A [`Stream`] reads a trace through a [`View`], and gives [`Batch`]es. Every simulator and
//! analysis starts here, so they agree on what a page and a reference are.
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
mod express;
mod future;
mod last_uses;
mod lines;
mod list;
mod merge;
mod plan;
mod reader;
mod sites;
mod writer;

use pagetape_formats::{Event, Events, Trace};

pub use batch::{Batch, PageChange, Segment};
pub(crate) use batch::{Change, Key, Place, Region, Touch};
pub(crate) use descent::{Consumer, Descent};
pub(crate) use future::{Future, FutureWriter};
pub(crate) use merge::{Detail, Merged, Piece, Stretch};
pub(crate) use reader::{BlockTable, Needs, Reader};
pub(crate) use sites::{Site, SiteFinder};
pub(crate) use writer::Writer;

use crate::pass::Taker;

/// The state of more pages than this does not stay in a core's cache.
pub(crate) const CACHED_PAGES: usize = 1 << 16;
use crate::{Result, View};

/// What a pass has seen so far, warm-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Touches of one page.
    pub references: u64,
    /// Instructions, also when their fetches are left out.
    pub instructions: u64,
    /// The most referenced pages that existed at once. With so many frames nothing is evicted.
    pub footprint: u64,
}

/// One pass over a trace.
pub struct Stream<'a> {
    events: std::iter::Fuse<Box<dyn Events + 'a>>,
    /// An event that the last batch had no room to finish.
    unfinished: Option<Event>,
    blocks: BlockTable,
    reader: Reader,
    ended: bool,
}

impl<'a> Stream<'a> {
    /// Starts a pass in which no next use is known.
    ///
    /// # Errors
    /// If the view is impossible or the trace cannot be read.
    pub fn new(trace: &'a dyn Trace, view: &View) -> Result<Self> {
        Self::open(trace, view, Needs::default(), false)
    }

    /// Reads the trace once to learn every next use, and starts a second pass that gives them.
    ///
    /// # Errors
    /// As [`Self::new`], and if temporary storage fails.
    pub fn looking_ahead(trace: &'a dyn Trace, view: &View) -> Result<Self> {
        Self::open(trace, view, Needs::default(), true)
    }

    pub(crate) fn open(
        trace: &'a dyn Trace,
        view: &View,
        needs: Needs,
        ahead: bool,
    ) -> Result<Self> {
        let mut reader = Reader::new(trace.metadata(), view, needs)?;
        if ahead {
            let (mut first, mut writer) =
                (Self::open(trace, view, needs, false)?, FutureWriter::new());
            while let Some(batch) = first.next_batch()? {
                writer.take(batch)?;
            }
            reader.future = Some(writer.finish()?);
        }
        let events = trace.events()?.fuse();
        Ok(Self { events, unfinished: None, blocks: BlockTable::default(), reader, ended: false })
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
                        return self.reader.last_batch().map(Some);
                    };
                    self.blocks.note(&mut event);
                    event
                }
            };
            if !self.reader.read(&event, &self.blocks)? {
                self.unfinished = Some(event);
                return self.reader.batch().map(Some);
            }
        }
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
