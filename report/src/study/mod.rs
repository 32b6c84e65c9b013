//! Runs the replays and analyses from which findings and the report are made.

mod detail;
mod memory;
mod next;
mod passes;
mod setup;
mod translation;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::Outcome;

use crate::attribution::{Ranker, view_in_words};
use crate::names::Names;
use crate::tally::Known;
use crate::{By, Metric, Result, Top};
pub(crate) use detail::Detail;
pub(crate) use memory::Memory;
use passes::Measured;
use setup::Setup;
pub use setup::{DEFAULT_TLB, Options};
pub(crate) use translation::{HugeGain, Translated, Translation};

/// How many rows of each table a study keeps.
const TOP_ROWS: usize = 10;

/// All that was found out about one trace.
pub struct Study {
    pub(crate) name: String,
    pub(crate) metadata: Metadata,
    /// The page size and the model, in words.
    pub(crate) view: String,
    pub(crate) memory: Memory,
    pub(crate) translation: Translation,
    pub(crate) tops: Vec<Top>,
    pub(crate) detail: Option<Detail>,
    pub(crate) notes: Vec<String>,
    /// The flags with which a command sees the trace as this study did.
    flags: Vec<String>,
}

impl Study {
    /// Studies `trace`, which it reads a few times. `name` is what a command would call it,
    /// or empty if it will not be kept.
    ///
    /// # Errors
    /// If the trace cannot be read, or the options do not fit it.
    pub fn of(name: &str, trace: &dyn Trace, options: &Options) -> Result<Self> {
        let setup = Setup::new(options)?;
        let folders = &options.debug_folders;
        let names = Names::of(trace, folders)?;
        let Measured { memory, translation, detail, faults, walks } =
            passes::measure(&setup, trace, &names)?;

        let view = view_in_words(&setup.view, trace.metadata());
        let mut ranker = Ranker::new(Known { layout: &faults.layout, names: &names }, folders);
        let mut tallies = vec![
            (Metric::Faults, &faults.tally, &memory.faults_assume),
            (Metric::Walks, &walks.tally, &translation.assumes),
        ];
        let (detail, references) = detail.unzip();
        tallies.extend(references.as_ref().map(|tally| (Metric::References, tally, &view)));
        let kinds = if options.for_report { By::ALL } else { &[By::Function, By::Mapping] };
        let mut tops = Vec::new();
        for &by in kinds {
            for &(metric, tally, assumes) in &tallies {
                let mut top = ranker.rank(tally, by, metric, assumes.clone());
                top.rows.truncate(TOP_ROWS);
                tops.push(top);
            }
        }

        let mut notes = trace.notes();
        for warning in memory.compared.iter().filter_map(|outcome| outcome.warning.as_ref()) {
            if !notes.contains(warning) {
                notes.push(warning.clone());
            }
        }
        let (metadata, flags) = (trace.metadata().clone(), next::flags(&setup.view));
        let mut study = Self {
            name: name.into(),
            metadata,
            view,
            memory,
            translation,
            tops,
            detail,
            notes,
            flags,
        };
        let outcomes = (study.memory.compared.iter_mut())
            .chain(&mut study.memory.asked)
            .chain(&mut study.translation.outcomes);
        outcomes.for_each(|outcome| outcome.trace = name.into());
        Ok(study)
    }

    /// Touches of one page.
    pub fn references(&self) -> u64 {
        self.memory.curve.references
    }

    /// The most bytes of referenced pages that existed at once.
    pub fn footprint_bytes(&self) -> u64 {
        self.memory.bytes(self.memory.curve.footprint)
    }

    /// Each policy in each of a few sizes of memory, by rising size.
    pub fn policies(&self) -> &[Outcome] {
        &self.memory.compared
    }

    /// The TLB over unlimited memory: with base pages, with 2 MiB pages, and with transparent
    /// huge pages if there are walks for them to save.
    pub fn tlbs(&self) -> &[Outcome] {
        &self.translation.outcomes
    }

    /// The outcomes of [`Options::also`].
    pub fn asked(&self) -> &[Outcome] {
        &self.memory.asked
    }

    /// The first rows of each table.
    pub fn tops(&self) -> &[Top] {
        &self.tops
    }

    pub(crate) fn top(&self, by: By, metric: Metric) -> Option<&Top> {
        self.tops.iter().find(|top| (top.by, top.metric) == (by, metric))
    }
}
