//! Which mappings, functions, lines and variables cause the faults, walks and references.

mod ranking;
mod tally;
mod watcher;

use std::path::PathBuf;
use std::str::FromStr;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::{Config, Counts, HugeMode, Model, Outcome, View, observe};
use serde::Serialize;

use crate::names::Names;
use crate::survey::{Scope, survey};
use crate::words::{bytes, counted};
use crate::{Error, Result};
pub(crate) use ranking::Ranker;
pub(crate) use tally::{Code, Known, Tally};
pub(crate) use watcher::Watcher;

/// What the rows of a [`Top`] are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum By {
    /// The file, heap, stack or anonymous mapping that was touched.
    Mapping,
    /// The function whose instruction made the reference.
    Function,
    /// That instruction's source line, or else its function.
    Line,
    /// The global variable that was touched.
    Variable,
}

/// What a [`Top`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// References to a page that was not in memory.
    Faults,
    /// References that missed every level of the TLB.
    Walks,
    /// Touches of one page.
    References,
}

impl By {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Function, Self::Mapping, Self::Line, Self::Variable];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mapping => "mapping",
            Self::Function => "function",
            Self::Line => "line",
            Self::Variable => "variable",
        }
    }
}

impl Metric {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Faults, Self::Walks, Self::References];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Faults => "faults",
            Self::Walks => "walks",
            Self::References => "references",
        }
    }
}

fn named<T: Copy>(all: &[T], name: fn(T) -> &'static str, text: &str) -> Result<T> {
    all.iter().copied().find(|&one| name(one) == text).ok_or_else(|| {
        let names: Vec<_> = all.iter().copied().map(name).collect();
        pagetape_replay::Error::Invalid(format!("`{text}` is none of {}", names.join(", "))).into()
    })
}

impl FromStr for By {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, Self::name, text)
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, Self::name, text)
    }
}

/// One count, shared out among names.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Top {
    /// What its rows are.
    pub by: By,
    /// What it counts.
    pub metric: Metric,
    /// The whole count.
    pub total: u64,
    /// The part of it that has no row, because it fell on no global variable.
    pub elsewhere: u64,
    /// The machine on which it was counted, in words.
    pub assumes: String,
    /// Largest first.
    #[serde(rename = "results")]
    pub rows: Vec<TopRow>,
    /// Why names are missing.
    pub notes: Vec<String>,
}

/// One name's part of a count.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TopRow {
    /// Demangled. Code without a symbol is `MODULE+OFFSET`.
    pub name: String,
    /// Its count.
    pub count: u64,
    /// That over the total.
    pub share: f64,
    /// A symbol's module, or a source file's folder.
    pub within: Option<String>,
}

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
    let (layout, tally, assumes, warning) =
        if metric == Metric::References && config.view.warmup == 0 {
            let found = survey(trace, Scope::of(&config.view, trace.metadata(), variables))?;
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
    top.notes.extend(warning);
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

impl<'a> Scope<'a> {
    /// The references that a replay through `view` counts.
    pub(crate) fn of(
        view: &View,
        metadata: &Metadata,
        names: Option<&'a crate::names::Names>,
    ) -> Self {
        Self {
            page_size: view.page_size,
            fetches: !view.data_only,
            kernel: view.model_for(metadata) == Model::Linux,
            names,
            heat_over: None,
        }
    }
}
