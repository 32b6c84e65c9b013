//! Where a slice starts and ends, in the unit that its trace can count.

use std::ops::Range;
use std::time::Duration;

use super::Selection;
use crate::event_stream::nanoseconds;
use crate::{Error, Event, Result, Trace};

/// What a range counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Fetches,
    /// For a trace that tells of no instructions.
    Accesses,
    /// The instructions in [`Event::Counts`], each of which goes with the accesses before it.
    Counts,
    /// The time of the latest [`Event::Clock`].
    Nanoseconds,
}

#[derive(Clone)]
pub struct Window {
    pub range: Range<u64>,
    pub unit: Unit,
}

impl Window {
    pub fn new(trace: &dyn Trace, selection: &Selection) -> Result<Self> {
        match (&selection.instructions, &selection.time) {
            (None, None) => Ok(Self { range: 0..u64::MAX, unit: Unit::Fetches }),
            (Some(range), None) => Self::of_instructions(trace, range.clone()),
            (None, Some(time)) => Self::of_time(trace, time),
            (Some(_), Some(_)) => {
                Err(Error::Refused("give a range of instructions or of time, not both".into()))
            }
        }
    }

    /// A start that falls inside one [`Event::Counts`] moves back to where that begins.
    fn of_instructions(trace: &dyn Trace, range: Range<u64>) -> Result<Self> {
        let summary = trace.summary()?;
        let (unit, length, name) = match (summary.instructions, summary.counted_instructions) {
            (0, _) => (Unit::Accesses, summary.loads + summary.stores, "accesses"),
            (all, 0) => (Unit::Fetches, all, "instructions"),
            (_, counted) => (Unit::Counts, counted, "instructions"),
        };
        if range.start >= length {
            let reason = format!("the range starts past the trace's {length} {name}");
            return Err(Error::Refused(reason));
        }
        if unit != Unit::Counts {
            return Ok(Self { range, unit });
        }
        let mut start = 0;
        for event in trace.outline()? {
            match event? {
                Event::Counts(counts) if counts.instructions > range.start - start => break,
                Event::Counts(counts) => start += counts.instructions,
                _ => {}
            }
        }
        Ok(Self { range: start..range.end, unit })
    }

    /// The start moves back to the last mark that is not after it.
    fn of_time(trace: &dyn Trace, time: &Range<Duration>) -> Result<Self> {
        let Some(elapsed) = trace.summary()?.elapsed else {
            let reason = "the trace has no wall-clock marks; give a range of instructions";
            return Err(Error::Refused(reason.into()));
        };
        if time.start >= elapsed && !time.start.is_zero() {
            let seconds = elapsed.as_secs_f64();
            return Err(Error::Refused(format!(
                "the range starts past the trace's {seconds:.3} s"
            )));
        }
        let mut start = Duration::ZERO;
        for event in trace.outline()? {
            match event? {
                Event::Clock(mark) if mark > time.start => break,
                Event::Clock(mark) => start = start.max(mark),
                _ => {}
            }
        }
        Ok(Self { range: nanoseconds(start)..nanoseconds(time.end), unit: Unit::Nanoseconds })
    }
}
