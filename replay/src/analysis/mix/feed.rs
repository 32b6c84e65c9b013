//! A job's trace, in steps that can be taken one at a time.

use pagetape_formats::{FileId, Trace};

use crate::stream::{Change, Extras, PageChange, Place, Stream};
use crate::{Result, View};

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// `count` references to one page in a row.
    Touch {
        page: u32,
        count: u32,
        write: bool,
    },
    /// Page ids are below this from now on.
    Grow(u32),
    Page(PageChange),
    /// A new page has its contents in a file, and if `shared`, is that file's own page.
    InFile {
        page: u32,
        shared: bool,
    },
    /// A new page lies at `places[place]`.
    At {
        page: u32,
        place: u32,
    },
    /// A new page starts as a copy.
    Copy {
        from: u32,
        to: u32,
    },
    Discard(u32),
}

pub(super) struct Feed<'a> {
    stream: Stream<'a>,
    steps: Vec<Step>,
    places: Vec<Place>,
    next: usize,
}

impl<'a> Feed<'a> {
    pub fn new(trace: &'a dyn Trace, view: &View) -> Result<Self> {
        let stream =
            Stream::open(trace, view, Extras { places: true, ..Extras::default() }, false)?;
        Ok(Self { stream, steps: Vec::new(), places: Vec::new(), next: 0 })
    }

    /// The next step, which stays next until [`Self::advance`].
    #[inline(always)]
    pub fn peek(&mut self) -> Result<Option<&mut Step>> {
        if self.next == self.steps.len() {
            self.refill()?;
        }
        Ok(self.steps.get_mut(self.next))
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.next += 1;
    }

    /// A place of the latest steps: a file, and an index in it.
    pub fn place(&self, place: u32) -> (FileId, u64) {
        let Place { object, index } = self.places[place as usize];
        (FileId(object as u32), index)
    }

    pub fn footprint(&self) -> u64 {
        self.stream.totals().footprint
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<()> {
        let Self { stream, steps, places, next } = self;
        steps.clear();
        places.clear();
        *next = 0;
        let Some(batch) = stream.next_batch()? else { return Ok(()) };
        steps.push(Step::Grow(batch.pages() as u32));
        for segment in batch.segments() {
            steps.extend(segment.changes.iter().filter_map(|change| match *change {
                Change::Page(change) => Some(Step::Page(change)),
                Change::FileBacked { page, shared } => Some(Step::InFile { page: page.0, shared }),
                Change::Copy { from, to } => Some(Step::Copy { from: from.0, to: to.0 }),
                Change::Discard(page) => Some(Step::Discard(page.0)),
                Change::Place { page, place } => {
                    places.push(place);
                    Some(Step::At { page: page.0, place: places.len() as u32 - 1 })
                }
                _ => None,
            }));
            segment.for_each(|used| {
                steps.push(Step::Touch { page: used.page.0, count: used.count, write: used.write });
            });
        }
        Ok(())
    }
}
