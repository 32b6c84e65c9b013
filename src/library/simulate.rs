//! Replays a trace under some configurations.

use std::num::NonZeroUsize;

use pagetape_replay::kernel::{SizeOptions, Sizing};
use pagetape_replay::{Config, Counts, Outcome};
use serde::Serialize;

use super::error::{Context, Error, Result};
use super::page_sizes::{PageSizeResult, compare_page_sizes};
use super::trace::Trace;

/// Replays `trace` on all cores, and gives a row for each configuration, in their order.
///
/// The configurations share one reading of the trace, so one call is far cheaper than several.
///
/// # Errors
/// If a configuration is impossible, or the trace cannot be read. One whose memory turns out to be
/// too small fails only its own [`Row::counts`].
pub fn replay(trace: &Trace, configs: &[Config]) -> Result<Vec<Row>> {
    replay_on(trace, configs, std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN))
}

/// As [`replay()`], on at most so many threads. The results do not depend on their number.
///
/// # Errors
/// As [`replay()`].
pub fn replay_on(trace: &Trace, configs: &[Config], threads: NonZeroUsize) -> Result<Vec<Row>> {
    let name = || trace.name().to_owned();
    let mut outcomes = pagetape_replay::replay(trace, configs, threads.get()).context(name)?;
    outcomes.iter_mut().for_each(|outcome| outcome.trace = name());
    let page_sizes = compare_page_sizes(trace.metadata(), configs, &outcomes);
    let rows = outcomes.into_iter().zip(page_sizes);
    Ok(rows.map(|(outcome, page_sizes)| Row { outcome, page_sizes }).collect())
}

/// Finds the memory limit that a recorded program needs in a cgroup.
///
/// # Errors
/// If the options are out of range, or the trace cannot be read or is no recording.
pub fn size(trace: &Trace, options: &SizeOptions) -> Result<Sizing> {
    pagetape_replay::kernel::size(trace, options).context(|| trace.name().to_owned())
}

/// The result of one configuration. It serialises as a row of `pagetape replay --json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Row {
    #[serde(flatten)]
    outcome: Outcome,
    #[serde(flatten)]
    page_sizes: Option<PageSizeResult>,
}

impl Row {
    /// Faults, write-backs, TLB misses and modelled time.
    ///
    /// # Errors
    /// If the memory holds no page, or pinned and wired pages leave it no frame.
    pub fn counts(&self) -> Result<&Counts> {
        let Outcome { counts, error, trace, .. } = &self.outcome;
        let reason = error.as_deref().unwrap_or_default();
        counts.as_ref().ok_or_else(|| Error::Failed(format!("{trace}: {reason}")))
    }

    /// The policy with its parameters.
    pub fn policy(&self) -> &str {
        &self.outcome.policy
    }

    /// The frames that its memory came to. `None` if it is unlimited, or holds no page.
    pub fn frames(&self) -> Option<u64> {
        self.outcome.frames.filter(|&frames| frames > 0)
    }

    /// Why the counts may differ from the program's, if the trace lacks some of its references.
    pub fn warning(&self) -> Option<&str> {
        self.outcome.warning.as_deref()
    }

    /// How it compares with the rows that differ from it only in their page size, if there are any.
    pub fn page_sizes(&self) -> Option<PageSizeResult> {
        self.page_sizes
    }
}
