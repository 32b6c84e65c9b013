//! Which code and which data cause the faults, walks and references, and hold the memory.

mod callers;
mod held;
mod pprof;
mod profile;
mod query;
mod ranking;
mod refaults;
mod sites;
mod table;
mod watcher;

use std::path::PathBuf;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::{Config, Counts, HugeMode, Outcome, View};

use crate::Result;
use crate::words::{bytes, counted};
pub use profile::Profile;
pub use query::Query;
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
/// As [`Query::top`].
pub fn top(
    trace: &dyn Trace,
    config: &Config,
    by: By,
    metric: Metric,
    debug_folders: &[PathBuf],
) -> Result<Top> {
    Query { debug_folders: debug_folders.into(), ..Query::new(by, metric) }.top(trace, config)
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
