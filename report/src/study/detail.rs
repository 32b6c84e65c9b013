//! What only a report shows.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pagetape_formats::{StackId, Trace};
use pagetape_replay::analysis::{Sample, WorkingSetOptions, WorkingSets};
use rustc_hash::FxHashMap;

use crate::Result;
use crate::attribution::{Ranker, Watcher};
use crate::names::{Label, Names, RegionId};
use crate::survey::{HeatMap, Survey};
use crate::tally::{Known, Tally};

/// Smaller allocation sites stay with their mappings.
const MOST_SITE_BANDS: usize = 256;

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

/// The heat map's band for each of the largest allocation sites, and the names of all regions and
/// bands. `watcher` has seen the whole trace.
pub(super) fn bands(
    watcher: &Watcher<'_>,
    names: &Names,
    folders: &[PathBuf],
) -> (FxHashMap<StackId, RegionId>, Vec<String>) {
    let Watcher { layout, tracker, .. } = watcher;
    let mut ranker = Ranker::new(Known { layout, names }, folders).with_causes(tracker);
    let mut rows: BTreeMap<&Label, (u64, Vec<StackId>)> = BTreeMap::new();
    for (site, label) in ranker.site_labels() {
        let (bytes, sites) = rows.entry(label).or_default();
        *bytes = bytes.saturating_add(tracker.requests[site].bytes());
        sites.push(*site);
    }
    let mut rows: Vec<_> = rows.into_iter().collect();
    rows.sort_by_key(|(_, (bytes, _))| std::cmp::Reverse(*bytes));
    let (mut bands, mut band_names) = (FxHashMap::default(), layout.region_names(names));
    for ((name, within), (_, sites)) in rows.into_iter().take(MOST_SITE_BANDS) {
        bands.extend(sites.into_iter().map(|site| (site, RegionId::from_index(band_names.len()))));
        band_names.push(match within.as_ref().filter(|_| band_names.contains(name)) {
            Some(within) => format!("{name} in {within}"),
            None => name.clone(),
        });
    }
    (bands, band_names)
}

impl Detail {
    /// Gives the tally of the references too.
    pub(super) fn of(
        survey: Survey,
        working_sets: WorkingSets,
        band_names: &[String],
        is_partial: bool,
    ) -> (Self, Tally) {
        let heat = survey.heat.map(|heat| heat.finish(&survey.layout, band_names));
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
