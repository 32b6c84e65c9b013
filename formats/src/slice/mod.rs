//! Shorter traces made from longer ones: a part of the accesses, or those that can fault.

mod cut;
mod reduce;
mod selection;
#[cfg(test)]
mod tests;

use std::ops::Range;

use cut::{Cutter, Unit};
use reduce::Reducer;
pub use selection::Selection;

use crate::{Error, Event, EventSink, Events, Metadata, Reduction, Result, Trace};

/// A part of a trace, ready to be written.
///
/// It keeps every change to an address space and the life of every thread up to its end, so it
/// replays under any model. A reduced one holds references and counts alone. Where fetches are
/// dropped, [`Counts`](crate::Counts) keep the number of instructions.
pub struct Slice<'a> {
    trace: &'a dyn Trace,
    selection: Selection,
    metadata: Metadata,
    range: Range<u64>,
    unit: Unit,
}

impl<'a> Slice<'a> {
    /// Plans a slice, which may take a pass over `trace`.
    ///
    /// # Errors
    /// If the range starts past the trace's end, `trace` is reduced and would lose its guarantee,
    /// or kinds are selected from a filtered trace.
    pub fn new(trace: &'a dyn Trace, selection: Selection) -> Result<Self> {
        let metadata = trace.metadata().clone();
        if metadata.is_filtered() && !selection.kinds.is_empty() {
            return Err(Error::Refused(
                "the pages engine logs only the first touches of a page, so those of one kind would \
                 mislead; record with `--engine translate` to slice by kind"
                    .into(),
            ));
        }
        let (range, unit) = match &selection.instructions {
            Some(range) => resolve(trace, range.clone())?,
            None => (0..u64::MAX, Unit::Fetches),
        };
        let mut slice = Self { trace, selection, metadata, range, unit };
        if !slice.selection.keeps_all() {
            slice.metadata.edits.push(slice.selection.describe());
        }
        slice.metadata.reduction = slice.reduction()?;
        Ok(slice)
    }

    fn reduction(&self) -> Result<Option<Reduction>> {
        let (whole, wanted) = (self.selection.keeps_all(), self.selection.reduce);
        match (self.metadata.reduction, wanted.map(|(frames, size)| (frames.get(), size.get()))) {
            (before, None) if whole || before.is_none() => Ok(before),
            (Some(before), Some((frames, page_size))) if whole && page_size == before.page_size => {
                Ok(Some(Reduction { frames: frames.max(before.frames), ..before }))
            }
            (None, Some((frames, page_size))) => {
                let references = if whole && page_size == 4096 {
                    self.trace.summary()?.references
                } else {
                    let mut counter = Reducer::new(None, self.trace.metadata(), page_size, 1);
                    self.cut(&mut counter, &mut |_| {})?;
                    counter.finish()?
                };
                Ok(Some(Reduction { frames, page_size, references }))
            }
            _ => Err(Error::Refused(
                "the trace is reduced, and a part of it or another page size would be exact for \
                 nothing; slice the original"
                    .into(),
            )),
        }
    }

    /// What the new trace says of itself.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    /// Gives its events to `sink`. `progress` is told how much is done, from 0 to 1.
    pub fn write(&self, sink: &mut dyn EventSink, progress: &mut dyn FnMut(f64)) -> Result<()> {
        let Some((frames, page_size)) = self.selection.reduce else {
            return self.cut(sink, progress);
        };
        let mut reducer =
            Reducer::new(Some(sink), self.trace.metadata(), page_size.get(), frames.get());
        self.cut(&mut reducer, progress)?;
        reducer.finish().map(drop)
    }

    fn cut(&self, sink: &mut dyn EventSink, progress: &mut dyn FnMut(f64)) -> Result<()> {
        let sought = match (self.trace.as_tape(), &self.selection.instructions) {
            (Some(tape), Some(range)) if self.unit == Unit::Fetches => tape.events_around(range)?,
            _ => None,
        };
        let (position, mut events): (u64, Box<dyn Events>) = match sought {
            Some(sought) => sought,
            None => (0, self.trace.events()?),
        };
        let range = (self.range.clone(), self.unit);
        let mut cutter = Cutter::new(&self.selection, range, position, self.trace.metadata(), sink);
        while let Some(event) = events.next() {
            cutter.push(event?)?;
            events.progress().into_iter().for_each(&mut *progress);
        }
        cutter.finish()
    }
}

/// What `range` counts in `trace`. A start that falls inside one [`Event::Counts`] moves back to
/// where that begins.
fn resolve(trace: &dyn Trace, range: Range<u64>) -> Result<(Range<u64>, Unit)> {
    let summary = trace.summary()?;
    let (unit, length, name) = match (summary.instructions, summary.counted_instructions) {
        (0, _) => (Unit::Accesses, summary.loads + summary.stores, "accesses"),
        (all, 0) => (Unit::Fetches, all, "instructions"),
        (_, counted) => (Unit::Counts, counted, "instructions"),
    };
    if range.start >= length {
        return Err(Error::Refused(format!("the range starts past the trace's {length} {name}")));
    }
    if unit != Unit::Counts {
        return Ok((range, unit));
    }
    let mut start = 0;
    for event in trace.outline()? {
        match event? {
            Event::Counts(counts) if counts.instructions > range.start - start => break,
            Event::Counts(counts) => start += counts.instructions,
            _ => {}
        }
    }
    Ok((start..range.end, unit))
}
