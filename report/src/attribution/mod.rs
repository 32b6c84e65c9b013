//! Which mappings, functions, lines and variables cause the faults, walks and references.

mod ranking;
mod refaults;
mod table;
mod watcher;

use std::path::PathBuf;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::internal::Coverage;
use pagetape_replay::{Config, Counts, HugeMode, Outcome, View, analyse, observe};

use crate::Result;
use crate::names::Names;
use crate::survey::{Scope, Surveyor};
use crate::tally::Known;
use crate::words::{bytes, counted};
pub(crate) use ranking::Ranker;
pub(crate) use refaults::Refaults;
pub use table::{By, Metric, Top, TopRow};
pub(crate) use watcher::Watcher;

/// Replays `trace` on the machine of `config`, and shares out one of its counts.
///
/// Source lines need a file with the traced module's build id. It is sought at the recorded path,
/// in `debug_folders`, and where debuggers look for separate debug files.
///
/// # Errors
/// If the trace cannot be read or replayed, or walks are asked of a machine without a TLB.
pub fn top(
    trace: &dyn Trace,
    config: &Config,
    by: By,
    metric: Metric,
    debug_folders: &[PathBuf],
) -> Result<Top> {
    config.check()?;
    if metric == Metric::Walks && config.tlb.is_none() {
        return Err(
            pagetape_replay::Error::Invalid("there are no walks without a TLB".into()).into()
        );
    }
    let names = Names::of(trace, debug_folders)?;
    let variables = (by == By::Variable).then_some(&names);
    // A survey is several times faster than a replay that reports hits, but knows no warm-up.
    let (layout, tally, assumes, warning) = if metric == Metric::References
        && (config.view.warmup, config.view.warmup_time) == (0, None)
    {
        let (view, places) = (&config.view, matches!(by, By::Mapping | By::Variable));
        let mut surveyor = Surveyor::new(Scope { view, places, names: variables, heat_over: None });
        analyse(trace, vec![&mut surveyor], 0)?;
        let found = surveyor.finish();
        (found.layout, found.references, view_in_words(&config.view, trace.metadata()), None)
    } else {
        let mut watcher = Watcher::new(variables, metric);
        let outcome = observe(trace, config, &mut watcher)?;
        counts(&outcome)?;
        let assumes = machine_in_words(config, &outcome, trace.metadata());
        (watcher.layout, watcher.tally, assumes, outcome.warning)
    };
    let mut ranker = Ranker::new(Known { layout: &layout, names: &names }, debug_folders);
    let mut top = ranker.rank(&tally, by, metric, assumes);
    top.notes.extend(match Coverage::of(trace.metadata()) {
        Some(coverage) if metric == Metric::References => {
            Some(coverage.explain("these are only the touches that it logged"))
        }
        _ => warning,
    });
    Ok(top)
}

/// The counts of a configuration that has to run.
pub(crate) fn counts(outcome: &Outcome) -> Result<&Counts> {
    let why = || pagetape_replay::Error::Unfit(outcome.error.clone().unwrap_or_default()).into();
    outcome.counts.as_ref().ok_or_else(why)
}

/// `4K pages, the linux model`, and whatever else is not the default.
pub(crate) fn view_in_words(view: &View, metadata: &Metadata) -> String {
    let mut words = format!("{} pages, the {} model", view.page_size, view.model_for(metadata));
    if view.huge.mode != HugeMode::Never {
        words += &format!(", huge pages {}", view.huge.mode);
    }
    if view.data_only {
        words += ", data only";
    }
    if !view.pins.is_empty() {
        words += ", pinned pages";
    }
    if let Some(time) = view.warmup_time {
        words += &format!(", a warm-up of {time:?}");
    }
    if view.warmup > 0 {
        words += &format!(", a warm-up of {}", counted(view.warmup, "reference"));
    }
    words
}

/// `lru in 2 MiB, the skylake TLB, 4K pages, the linux model`.
pub(crate) fn machine_in_words(config: &Config, outcome: &Outcome, metadata: &Metadata) -> String {
    let memory = outcome.frames.map_or_else(
        || "unlimited memory".into(),
        |frames| {
            let size = bytes(frames.saturating_mul(config.view.page_size.bytes()));
            format!("{} in {size}", outcome.policy)
        },
    );
    let tlb = config.tlb.as_ref().map(|tlb| format!("the TLB {}, ", tlb.name)).unwrap_or_default();
    format!("{tlb}{memory}, {}", view_in_words(&config.view, metadata))
}
