//! What only a report shows.

use pagetape_formats::Trace;
use pagetape_replay::analysis::{Sample, WorkingSetOptions, WorkingSets};

use crate::Result;
use crate::names::Names;
use crate::survey::{HeatMap, Survey};
use crate::tally::Tally;

pub(crate) struct Detail {
    pub heat: HeatMap,
    pub working_sets: WorkingSets,
}

/// The powers of ten near a thousandth and a tenth of the trace.
pub(super) fn windows(trace: &dyn Trace) -> Result<WorkingSetOptions> {
    let digits = trace.summary()?.references.max(1).ilog10();
    let mut windows = [3, 1].map(|less| 10u64.pow(digits.saturating_sub(less))).to_vec();
    windows.dedup();
    Ok(WorkingSetOptions::new(windows))
}

impl Detail {
    /// Gives the tally of the references too.
    pub(super) fn of(
        survey: Survey,
        working_sets: WorkingSets,
        names: &Names,
        is_partial: bool,
    ) -> (Self, Tally) {
        let region_names = survey.layout.region_names(names);
        let heat = survey.heat.map(|heat| heat.finish(&survey.layout, &region_names));
        let mut heat = HeatMap { is_partial, ..heat.unwrap_or_default() };
        let samples = working_sets.timelines.first().map_or(&[][..], |it| &it.samples);
        let columns = heat.bands.first().map_or(0, |band| band.rows[0].counts.len() as u64);
        heat.seconds = (0..=columns).map(|edge| seconds_at(samples, edge * heat.width)).collect();
        (Self { heat, working_sets }, survey.references)
    }
}

/// The wall-clock time after so many references, on the line through the samples around them.
fn seconds_at(samples: &[Sample], time: u64) -> Option<f64> {
    let next = samples.partition_point(|sample| sample.time < time);
    let [from, to] =
        samples.get(next.min(samples.len().checked_sub(1)?).max(1) - 1..)?.first_chunk()?;
    let share = (time.min(to.time) as f64 - from.time as f64) / (to.time - from.time) as f64;
    let (start, end) = (from.elapsed_ns? as f64, to.elapsed_ns? as f64);
    Some((start + share * (end - start)).max(0.0) / 1e9)
}
