//! From virtual time to the wall clock.

use std::time::Duration;

/// With more marks than this, every second one is dropped.
const MOST_MARKS: usize = 8192;

/// A trace's wall-clock marks, in memory that does not grow with its length.
#[derive(Debug, Default)]
pub(super) struct ClockMarks {
    /// Virtual times with their nanoseconds. Neither ever falls.
    marks: Vec<(u64, u64)>,
    /// The least distance between two marks that are kept, in nanoseconds. The last may be nearer.
    spacing: u64,
}

impl ClockMarks {
    pub fn add(&mut self, time: u64, elapsed: Duration) {
        let latest = self.marks.last().map_or(0, |mark| mark.1);
        let nanoseconds = u64::try_from(elapsed.as_nanos()).unwrap_or(u64::MAX).max(latest);
        if let [.., before, last] = self.marks[..]
            && last.1 - before.1 < self.spacing
        {
            self.marks.pop();
        }
        self.marks.push((time, nanoseconds));
        if self.marks.len() > MOST_MARKS {
            self.marks = self.marks.iter().copied().step_by(2).collect();
            self.spacing = (nanoseconds - self.marks[0].1) / self.marks.len() as u64;
        }
    }

    /// The nanoseconds by which so many references had been made, if the marks span any time.
    pub fn elapsed_ns(&self, time: u64) -> Option<u64> {
        let (first, last) = (*self.marks.first()?, *self.marks.last()?);
        let start = if first.0 == 0 { first } else { (0, 0) };
        let next = self.marks.partition_point(|mark| mark.0 < time.max(1));
        let before = next.checked_sub(1).map_or(start, |index| self.marks[index]);
        let between = |after: &(u64, u64)| {
            let part = u128::from(after.1 - before.1) * u128::from(time - before.0);
            before.1 + (part / u128::from(after.0 - before.0)) as u64
        };
        (last.0 > 0 && last.1 > start.1).then(|| self.marks.get(next).map_or(last.1, between))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_runs_evenly_between_marks_and_jumps_where_nothing_ran() {
        let mut marks = ClockMarks::default();
        assert_eq!(marks.elapsed_ns(5), None);
        for (time, nanoseconds) in [(0, 30), (10, 50), (10, 900), (20, 1000)] {
            marks.add(time, Duration::from_nanos(nanoseconds));
        }
        let found = [0, 5, 10, 15, 99].map(|time| marks.elapsed_ns(time));
        assert_eq!(found, [30, 40, 50, 950, 1000].map(Some));
    }

    #[test]
    fn a_long_trace_keeps_few_marks() {
        let mut marks = ClockMarks::default();
        (0..=1_000_000).for_each(|step| marks.add(7 * step, Duration::from_micros(step)));
        assert!(marks.marks.len() <= MOST_MARKS);
        assert_eq!(marks.elapsed_ns(7 * 123_456), Some(123_456_000));
    }
}
