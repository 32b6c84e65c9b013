//! Filling a batch.

use pagetape_formats::Task;

use super::batch::{Batch, Change, Span};
use super::sites::Site;
use super::touch::{Key, Touch};

/// A segment ends soon after it has this many touches.
const SEGMENT: usize = 4096;
/// A batch ends soon after it has this many touches or changes. It then still fits a core's cache.
const BATCH: usize = 8 * SEGMENT;
/// And soon after this many references, so that its times fit 32 bits.
const BATCH_TIME: u32 = 1 << 30;

/// What batches hold beyond their references.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extras {
    /// Pages this near to a referenced one get ids and places, for prepaging.
    pub reach: u32,
    /// The pages of files and shared memory have places in any case.
    pub places: bool,
    /// References have sites, and the trace's other events are passed on.
    pub sites: bool,
    /// The sites of blocks come with the addresses that the blocks do not fix.
    pub addresses: bool,
    /// Every reference is a touch.
    pub no_gaps: bool,
}

impl Extras {
    /// Whether one reader can serve both. Sites do no harm to those who do not need them.
    pub fn can_share_with(self, other: Self) -> bool {
        Self { sites: other.sites, addresses: other.addresses, ..self } == other
    }
}

/// Appends references and changes to a batch.
#[derive(Debug, Default)]
pub(crate) struct Writer {
    pub(super) batch: Batch,
    /// The touches in use.
    pub(super) length: usize,
    /// The time since the start of the batch.
    pub(super) at: u32,
    /// The latest fetch of the open segment, to whose page a gap belongs.
    pub(super) code: Option<Touch>,
    /// Where the open segment starts.
    first_touch: usize,
    first_change: usize,
    pub(super) keeps_sites: bool,
    /// The latest instruction.
    pub(super) instruction: u64,
    /// As [`Site::is_populated`].
    pub(super) is_populating: bool,
    pub(super) task: Task,
    /// The notes and frames in the batch's events.
    pub(super) notes: usize,
}

impl Writer {
    pub(super) fn new(keeps_sites: bool, has_byte_pages: bool) -> Self {
        let batch = Batch { has_byte_pages, ..Batch::default() };
        Self { batch, keeps_sites, instruction: Site::UNKNOWN, ..Self::default() }
    }

    /// How many references there have been.
    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.batch.start + u64::from(self.at)
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.length >= BATCH
            || self.batch.changes.len() >= BATCH
            || self.batch.clock_marks.len() >= BATCH
            || self.notes >= BATCH
            || self.at >= BATCH_TIME
            || self.batch.sites.words() >= 8 * BATCH
    }

    /// Makes sure that `touches` more can be stored by index.
    #[inline]
    fn reserve(&mut self, touches: usize) {
        if self.batch.touches.len() < self.length + touches {
            self.grow(self.length + touches + 1024);
        }
    }

    #[cold]
    fn grow(&mut self, length: usize) {
        self.batch.touches.resize(length, Touch::default());
    }

    /// Gets ready for up to `touches` that the caller stores after those in use.
    #[inline]
    pub(super) fn prepare(&mut self, touches: usize) {
        if self.length - self.first_touch >= SEGMENT {
            self.end_segment();
        }
        self.reserve(touches);
    }

    /// Takes touches that the caller has stored, which with their gaps are so many references.
    /// The caller keeps `code` up to date.
    #[inline]
    pub(super) fn advance(&mut self, touches: usize, references: u32) {
        (self.length, self.at) = (self.length + touches, self.at + references);
    }

    /// Writes down the next reference.
    #[inline]
    pub(super) fn touch(&mut self, key: Key, number: u64, address: u64) {
        self.prepare(1);
        if self.keeps_sites {
            let (instruction, is_populated) = (self.instruction, self.is_populating);
            let time = self.now();
            self.batch.sites.add_single(self.at, Site { time, address, instruction, is_populated });
        }
        self.push(Touch { key, at: self.at, number });
        self.at += 1;
    }

    #[inline]
    fn push(&mut self, touch: Touch) {
        self.reserve(1);
        self.batch.touches[self.length] = touch;
        self.length += 1;
        if touch.key.is_fetch() {
            self.code = Some(touch);
        }
    }

    /// Puts a change before the next reference.
    pub fn change(&mut self, change: Change) {
        self.end_segment();
        self.batch.changes.push(change);
    }

    /// Ends the open segment, if it has references.
    pub(super) fn end_segment(&mut self) {
        if self.length == self.first_touch {
            return;
        }
        // A gap needs a touch after it, so its last fetch is written down.
        if let Some(code) = self.code
            && self.batch.touches[self.length - 1].at + 1 != self.at
        {
            self.push(Touch { at: self.at - 1, ..code });
        }
        self.push_span(self.batch.touches[self.first_touch].at);
    }

    fn push_span(&mut self, at: u32) {
        let changes = self.first_change..self.batch.changes.len();
        let touches = self.first_touch..self.length;
        (self.first_change, self.first_touch, self.code) = (changes.end, touches.end, None);
        self.batch.spans.push(Span {
            changes,
            touches,
            at,
            task: self.task,
            merges: Default::default(),
        });
    }

    /// Ends the open segment, even if it has only changes.
    fn close(&mut self) {
        self.end_segment();
        if self.first_change < self.batch.changes.len() {
            self.push_span(self.at);
        }
    }

    /// Lets the time of some references pass, unless that needs a new batch.
    pub(super) fn skip(&mut self, references: u64) -> bool {
        self.close();
        if references < u64::from(BATCH_TIME.saturating_sub(self.at)) {
            self.at += references as u32;
        } else if self.batch.spans.is_empty() {
            self.batch.start += references;
        } else {
            return false;
        }
        true
    }

    /// Completes the batch.
    pub(super) fn end_batch(&mut self, pages: usize) {
        self.close();
        (self.batch.pages, self.batch.sites.start) = (pages, self.batch.start);
    }

    /// Starts the next batch in the storage of the last.
    pub(super) fn start_batch(&mut self) {
        self.batch.start = self.now();
        self.batch.sites.clear();
        self.batch.clock_marks.clear();
        self.batch.spans.clear();
        self.batch.changes.clear();
        self.notes = 0;
        (self.length, self.at, self.first_touch, self.first_change) = (0, 0, 0, 0);
    }
}
