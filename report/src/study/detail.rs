//! What only a report shows.

use pagetape_formats::Trace;
use pagetape_replay::analysis::{WorkingSetOptions, WorkingSets};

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
    pub(super) fn of(survey: Survey, working_sets: WorkingSets, names: &Names) -> (Self, Tally) {
        let region_names = survey.layout.region_names(names);
        let heat = survey.heat.map(|heat| heat.finish(&survey.layout, &region_names));
        (Self { heat: heat.unwrap_or_default(), working_sets }, survey.references)
    }
}
