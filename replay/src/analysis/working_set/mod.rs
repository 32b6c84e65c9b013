//! Working sets (Denning, 1968).

mod clock_marks;
mod gaps;
mod locality;
mod members;
mod result;
mod tracker;

pub(super) use members::{Expiry, Members};
pub use result::{LocalityChange, Sample, Timeline, WindowPoint, WorkingSet, WorkingSets};
pub(super) use tracker::Tracker;

use clock_marks::ClockMarks;

use super::costs::Costs;
use crate::coverage::Coverage;
use crate::stream::{Batch, PageChange};
use crate::{Analysis, CostModel, Error, Needs, Result, Start, View};

/// Each window takes memory for every page.
const MOST_WINDOWS: usize = 256;
/// Without a tick, the clock scans this many times in a window.
const SCANS: u64 = 4;
/// The pages of a final set are named only for a trace that someone could follow by hand.
const SHORT_TRACE: u64 = 10_000;

/// Which working sets to follow.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WorkingSetOptions {
    /// The windows to follow over time, in references.
    pub windows: Vec<u64>,
    /// References between two scans of the clock; by default a quarter of each window.
    pub tick: Option<u64>,
    /// What the space-time product is measured by.
    pub cost: CostModel,
}

impl WorkingSetOptions {
    /// These windows, with the default clock and costs.
    pub fn new(windows: Vec<u64>) -> Self {
        Self { windows, tick: None, cost: CostModel::default() }
    }
}

/// Reads a number of references from 1: `5000`, `5k`, `2.5M` or `1e6`. The units are decimal.
///
/// # Errors
/// If `text` is no such number.
pub fn parse_references(text: &str) -> Result<u64> {
    let digits = text.trim().replace('_', "").to_lowercase();
    let units = [('k', 1e3), ('m', 1e6), ('g', 1e9)];
    let unit = units.iter().find_map(|&(unit, scale)| Some((digits.strip_suffix(unit)?, scale)));
    let (number, scale) = unit.unwrap_or((&digits, 1.0));
    let scaled = number.parse::<f64>().ok().map(|number| number * scale);
    let whole = scaled.filter(|count| (count - count.round()).abs() < 1e-6 && *count < 1e19);
    let count = digits.parse().ok().or(whole.map(|count| count.round() as u64));
    count.filter(|&count| count > 0).ok_or_else(|| {
        Error::Invalid(format!(
            "`{text}` is no number of references: give a whole number from 1, such as 5000, 10k or 2M"
        ))
    })
}

/// [`working_sets`](super::working_sets) as an [`Analysis`].
pub struct WorkingSetAnalysis<'a> {
    view: &'a View,
    options: &'a WorkingSetOptions,
    tracker: Tracker,
    /// Frees wait for the next reference, so that the final set is that at the last one.
    freed: Vec<usize>,
    numbers: Vec<u64>,
    coverage: Option<Coverage>,
    /// The references that the trace only counts, by the logarithm of the stretch that they lie in.
    unlogged: [u64; 64],
    clock_marks: ClockMarks,
}

impl<'a> WorkingSetAnalysis<'a> {
    /// Follows the pages of `view`.
    ///
    /// # Errors
    /// If a window or the tick is 0, or there are too many windows.
    pub fn new(view: &'a View, options: &'a WorkingSetOptions) -> Result<Self> {
        if options.windows.contains(&0) || options.tick == Some(0) {
            return Err(Error::Invalid("a window or a tick must be at least 1 reference".into()));
        }
        if options.windows.len() > MOST_WINDOWS {
            return Err(Error::Invalid(format!("give at most {MOST_WINDOWS} windows")));
        }
        let with_tick = |&window: &u64| (window, options.tick.unwrap_or(window.div_ceil(SCANS)));
        let windows: Vec<_> = options.windows.iter().map(with_tick).collect();
        Ok(Self {
            view,
            options,
            tracker: Tracker::new(&windows),
            freed: Vec::new(),
            numbers: Vec::new(),
            coverage: None,
            unlogged: [0; 64],
            clock_marks: ClockMarks::default(),
        })
    }

    fn skip_to(&mut self, time: u64) {
        let skipped = self.tracker.skip_to(time);
        self.unlogged[skipped.max(1).ilog2() as usize] += skipped;
    }

    /// A page that is in use all through a phase is logged only at its start, and would seem to
    /// leave a shorter window. This is the shortest that spans nearly all phases.
    fn shortest_window(&self) -> u64 {
        let mut longer: u64 = self.unlogged.iter().sum();
        let negligible = longer / 10;
        let class = self.unlogged.iter().take_while(|&&references| {
            longer -= references;
            longer + references > negligible
        });
        2u64.saturating_pow(class.count() as u32)
    }

    /// The working sets of the trace that it was fed.
    pub fn finish(self) -> WorkingSets {
        let shortest = self.shortest_window();
        let warning = |window: u64| {
            let coverage = self.coverage?;
            Some(coverage.explain(&match coverage.counts_references() {
                _ if !coverage.has_pages_of(self.view.page_size) => {
                    format!("it cannot tell pages of {} apart", self.view.page_size)
                }
                true if window >= shortest => return None,
                true => format!("windows below {shortest} references are unusable"),
                false => "windows count only the references that it saw".into(),
            }))
        };
        let (tracked, page_size) = (self.tracker.finish(), self.view.page_size);
        let (references, costs) = (tracked.references, Costs::new(&self.options.cost, page_size));
        let space_time = |mean_pages: f64, faults: u64| {
            let time_ns = references as f64 * costs.reference + faults as f64 * costs.hard_fault();
            mean_pages * time_ns / 1e9
        };
        let point = |at: &gaps::AtWindow| {
            let (mean_pages, faults) = (at.mean_pages, at.refaults + tracked.cold_faults);
            let space_time = space_time(mean_pages, faults);
            WindowPoint { window: at.window, mean_pages, faults, space_time }
        };
        let usable = tracked.by_window.iter().filter(|at| at.window >= shortest.min(references));
        let by_window: Vec<WindowPoint> = usable.map(point).collect();
        let least = by_window.iter().min_by(|a, b| a.space_time.total_cmp(&b.space_time)).copied();
        let complete = |(mut set, mut timeline): (WorkingSet, Timeline)| {
            set.space_time = space_time(set.mean_pages, set.faults);
            set.warning = warning(set.window);
            if set.window < shortest {
                (set.locality_changes, timeline.changes) = (0, Vec::new());
            }
            for sample in &mut timeline.samples {
                sample.elapsed_ns = self.clock_marks.elapsed_ns(sample.time);
            }
            timeline.final_set.take_if(|_| references > SHORT_TRACE);
            if let Some(pages) = &mut timeline.final_set {
                pages.iter_mut().for_each(|page| *page = self.numbers[*page as usize]);
                pages.sort_unstable();
            }
            (set, timeline)
        };
        let (windows, timelines) = tracked.windows.into_iter().map(complete).unzip();
        WorkingSets {
            page_size: page_size.bytes(),
            references,
            windows,
            by_window,
            least_space_time: least,
            timelines,
        }
    }
}

impl Analysis for WorkingSetAnalysis<'_> {
    fn needs(&self) -> Needs {
        Needs::pages(self.view)
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        self.coverage = Coverage::of(start.metadata);
        Ok(())
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        batch.clock_marks.iter().for_each(|&(time, elapsed)| self.clock_marks.add(time, elapsed));
        self.tracker.grow(batch.pages());
        for segment in batch.segments() {
            self.skip_to(segment.times().start);
            self.freed.extend(segment.changes().filter_map(|change| match change {
                PageChange::Free(page) => Some(page.index()),
                _ => None,
            }));
            if segment.times().is_empty() {
                continue;
            }
            self.freed.drain(..).for_each(|page| self.tracker.free(page));
            self.tracker.references(&segment);
            if segment.times().end <= SHORT_TRACE {
                self.numbers.resize(batch.pages(), 0);
                for touch in segment.touches {
                    self.numbers[touch.key.page().index()] = touch.number;
                }
            }
        }
        self.skip_to(batch.totals().references);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_references_are_whole_and_decimal() {
        for text in ["2500", "2.5k", "2.5K", "0.0025M", "2.5e3", "2_500"] {
            assert_eq!(parse_references(text).unwrap(), 2500, "{text}");
        }
        for text in ["", "0", "-5", "1.5", "k", "ten", "nan", "inf", "1e30", "4KiB"] {
            assert!(parse_references(text).is_err(), "{text}");
        }
    }
}
