//! A job's trace, in steps that can be taken one at a time.

use pagetape_formats::Trace;

use crate::stream::{Change, Extras, Key, Stream};
use crate::{PageId, Result, View};

#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    /// `count` references to one page in a row.
    Touch { key: Key, count: u32 },
    /// References that a filtered trace counts but leaves out.
    Unlogged(u64),
    /// Page ids are below this from now on.
    Grow(u32),
    /// An index into [`Feed::changes`].
    Change(u32),
    /// The same, of a change that concerns only the TLB.
    TlbChange(u32),
    /// The transfer ends that this page was a buffer for.
    Transferred(PageId),
}

pub(super) struct Feed<'a> {
    pub stream: Stream<'a>,
    steps: Vec<Step>,
    next: usize,
    pub changes: Vec<Change>,
    /// The virtual page number of each step, if there is a TLB.
    numbers: Option<Vec<u64>>,
    /// The references in the steps so far.
    time: u64,
}

impl<'a> Feed<'a> {
    /// `reach` is how far prepaging may look.
    pub fn new(trace: &'a dyn Trace, view: &View, reach: u32, has_tlb: bool) -> Result<Self> {
        let extras = Extras { places: true, reach, ..Extras::default() };
        let (stream, numbers) = (Stream::open(trace, view, extras, false)?, has_tlb.then(Vec::new));
        Ok(Self { stream, steps: Vec::new(), next: 0, changes: Vec::new(), numbers, time: 0 })
    }

    /// The next step, which stays next until [`Self::advance`].
    #[inline(always)]
    pub fn peek(&mut self) -> Result<Option<&mut Step>> {
        if self.next == self.steps.len() {
            self.refill()?;
        }
        Ok(self.steps.get_mut(self.next))
    }

    /// The virtual page number of the next step, if there is a TLB.
    #[inline(always)]
    pub fn number(&self) -> Option<u64> {
        self.numbers.as_ref().map(|numbers| numbers[self.next])
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        self.next += 1;
    }

    #[inline(never)]
    fn refill(&mut self) -> Result<()> {
        let Self { stream, steps, next, changes, numbers, time } = self;
        steps.clear();
        changes.clear();
        numbers.iter_mut().for_each(Vec::clear);
        *next = 0;
        let Some(batch) = stream.next_batch()? else { return Ok(()) };
        steps.push(Step::Grow(batch.pages() as u32));
        // A transfer never spans two batches.
        let mut buffers: Option<Vec<PageId>> = None;
        for segment in batch.segments() {
            let times = segment.times();
            steps.extend((times.start > *time).then(|| Step::Unlogged(times.start - *time)));
            *time = times.end.max(*time);
            for change in segment.changes {
                let step = match change {
                    Change::Buffer => {
                        buffers.get_or_insert_default();
                        continue;
                    }
                    Change::EndTransfer => {
                        steps.extend(buffers.take().into_iter().flatten().map(Step::Transferred));
                        continue;
                    }
                    _ if !change.is_for_tlb() => Step::Change,
                    _ if numbers.is_some() => Step::TlbChange,
                    _ => continue,
                };
                steps.push(step(changes.len() as u32));
                changes.push(change.clone());
            }
            if let Some(pages) = &mut buffers {
                pages.extend(segment.touches.iter().map(|touch| touch.key.page()));
            }
            if let Some(numbers) = numbers {
                numbers.resize(steps.len(), 0);
                let mut code = 0;
                segment.for_each_place(|key, _, _, place| {
                    let number =
                        if place % 2 == 1 { segment.touches[place / 2].number } else { code };
                    code = if key.is_fetch() { number } else { code };
                    numbers.push(number);
                });
            }
            segment.for_each_place(|key, _, count, _| steps.push(Step::Touch { key, count }));
        }
        let end = batch.totals().references;
        steps.extend((end > *time).then(|| Step::Unlogged(end - *time)));
        *time = end;
        Ok(())
    }
}
