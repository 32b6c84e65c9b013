//! Shorter traces made from longer ones: a part of the accesses, or those that can fault.

mod cut;
mod reduce;
mod resident;
mod selection;
#[cfg(test)]
mod tests;
mod window;

use cut::Cutter;
use reduce::Reducer;
pub use selection::Selection;
use window::{Unit, Window};

use crate::tape::Tape;
use crate::{Error, Event, EventSink, Events, Metadata, Reduction, Result, Trace};

/// A part of a trace, ready to be written.
///
/// It keeps every change to an address space and the life of every thread up to its end, so it
/// replays under any model. A reduced one holds references and counts alone. Where fetches are
/// dropped, [`Counts`](crate::Counts) keep the number of instructions. Where the start of a
/// recording is dropped, [`Event::Resident`] tells what memory held by then.
pub struct Slice<'a> {
    trace: &'a dyn Trace,
    selection: Selection,
    metadata: Metadata,
    window: Window,
}

impl<'a> Slice<'a> {
    /// Plans a slice, which may take a pass over `trace`.
    ///
    /// # Errors
    /// If the range starts past the trace's end, `trace` is reduced and would lose its guarantee,
    /// or kinds or small pages are asked of a filtered trace.
    pub fn new(trace: &'a dyn Trace, selection: Selection) -> Result<Self> {
        let metadata = trace.metadata().clone();
        if metadata.is_filtered() && selection.reduce.is_some_and(|(_, size)| size.get() < 4096) {
            let reason =
                "the pages engine tells no pages under 4 KiB apart; give a larger page size";
            return Err(Error::Refused(reason.into()));
        }
        if metadata.is_filtered() && !selection.kinds.is_empty() {
            return Err(Error::Refused(
                "the pages engine logs only the first touches of a page, so those of one kind would \
                 mislead; record with `--engine translate` to slice by kind"
                    .into(),
            ));
        }
        let window = Window::new(trace, &selection)?;
        let mut slice = Self { trace, selection, metadata, window };
        if !slice.selection.keeps_all() {
            slice.metadata.edits.push(slice.selection.describe());
        }
        slice.metadata.reduction = slice.reduction()?;
        if slice.selection.reduce.is_some() {
            (slice.metadata.has_stacks, slice.metadata.has_allocations) = (false, false);
        }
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
        let Self { trace, selection, window, .. } = self;
        let mut cutter = Cutter::new(selection, window.clone(), trace.metadata(), sink);
        cutter.choose_processes(*trace)?;
        let seeks = window.unit == Unit::Fetches && !cutter.needs_the_start();
        let sought = match (trace.as_tape(), &selection.instructions) {
            (Some(tape), Some(range)) if seeks => tape.events_around(range)?,
            _ => None,
        };
        let has_index = sought.is_none() && trace.as_tape().is_some_and(Tape::is_complete);
        let (position, mut events): (u64, Box<dyn Events>) = match sought {
            Some(sought) => sought,
            None => (0, trace.events()?),
        };
        cutter.start_at(position);
        let mut names = 0;
        while let Some(event) = events.next().transpose()? {
            names += usize::from(matches!(event, Event::Names(_)));
            cutter.push(event)?;
            events.progress().into_iter().for_each(&mut *progress);
            // Past the end only names are wanted, and they are found without decoding the runs.
            if has_index && cutter.is_past_the_end() {
                let is_wanted = |event: &Result<_>| matches!(event, Ok(Event::Names(_)) | Err(_));
                let mut later = trace.outline()?.filter(is_wanted).skip(names);
                later.try_for_each(|event| cutter.push(event?))?;
                break;
            }
        }
        cutter.finish()
    }
}
