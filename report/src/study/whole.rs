//! All that was found out about one trace.

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::Outcome;
use pagetape_replay::internal::Coverage;
use pagetape_replay::kernel::Sizing;

use super::detail::Detail;
use super::memory::Memory;
use super::passes::{self, Measured};
use super::setup::{Options, Setup};
use super::translation::Translation;
use crate::attribution::{Ranker, view_in_words};
use crate::names::Names;
use crate::page::Flame;
use crate::tally::Known;
use crate::{By, Metric, Result, Top};

/// How many rows of each table a study keeps.
const TOP_ROWS: usize = 10;

/// All that was found out about one trace.
pub struct Study {
    pub(crate) name: String,
    pub(crate) metadata: Metadata,
    /// The page size and the model, in words.
    pub(crate) view: String,
    pub(crate) memory: Memory,
    pub(crate) sizing: Option<Sizing>,
    pub(crate) translation: Translation,
    pub(crate) tops: Vec<Top>,
    pub(crate) flames: Vec<Flame>,
    pub(crate) detail: Option<Detail>,
    pub(crate) notes: Vec<String>,
    pub(crate) options: Options,
    pub(crate) coverage: Option<Coverage>,
    /// The policies that could not be compared.
    pub(crate) left_out: Vec<String>,
}

impl Study {
    /// Studies `trace`, which it reads a few times. `name` is what a command would call it,
    /// or empty if it will not be kept.
    ///
    /// # Errors
    /// If the trace cannot be read, or the options do not fit it.
    pub fn of(name: &str, trace: &dyn Trace, options: &Options) -> Result<Self> {
        let setup = Setup::new(options, trace.metadata())?;
        let names = Names::of(trace, &options.debug_folders)?;
        let measured = passes::measure(&setup, trace, &names)?;
        Ok(Self::assemble(name, &setup, measured, &names, trace.notes()))
    }

    pub(super) fn assemble(
        name: &str,
        setup: &Setup<'_>,
        measured: Measured,
        names: &Names,
        mut notes: Vec<String>,
    ) -> Self {
        let Measured { memory, sizing, translation, detail, layout, tracker, faults, walks } =
            measured;
        let (options, view) = (setup.options, view_in_words(&setup.view, setup.metadata));
        let mut ranker = Ranker::new(Known { layout: &layout, names }, &options.debug_folders)
            .with_causes(&tracker);
        ranker.most_rows = TOP_ROWS;
        let mut tallies = vec![(Metric::Faults, &faults, &memory.faults_assume)];
        if translation.tells_walks {
            tallies.push((Metric::Walks, &walks, &translation.assumes));
        }
        let (detail, references) = detail.unzip();
        let references = references.filter(|_| setup.coverage.is_none());
        tallies.extend(references.as_ref().map(|tally| (Metric::References, tally, &view)));
        let Metadata { has_stacks, has_allocations, .. } = *setup.metadata;
        let kinds = [
            (By::Function, true),
            (By::Mapping, true),
            (By::Line, options.for_report),
            (By::Variable, options.for_report),
            (By::Caller, has_stacks),
            (By::Allocation, has_allocations),
        ];
        let (mut tops, mut flames) = (Vec::new(), Vec::new());
        for (by, _) in kinds.into_iter().filter(|kind| kind.1) {
            let has_stacks = matches!(by, By::Caller | By::Allocation);
            // A survey of the references knows no stacks.
            let tallies = tallies.iter().filter(|it| !has_stacks || it.0 != Metric::References);
            for &(metric, tally, assumes) in tallies {
                tops.push(ranker.rank(tally, by, metric, assumes.clone()));
                if has_stacks && options.for_report {
                    let profile =
                        ranker.profile(tally, metric, by == By::Allocation, assumes.clone());
                    flames.extend(Flame::of(&profile));
                }
            }
        }

        for warning in memory.compared.iter().filter_map(|outcome| outcome.warning.as_ref()) {
            if !notes.contains(warning) {
                notes.push(warning.clone());
            }
        }
        let mut study = Self {
            name: name.into(),
            metadata: setup.metadata.clone(),
            view,
            memory,
            sizing,
            translation,
            tops,
            flames,
            detail,
            notes,
            options: options.clone(),
            coverage: setup.coverage,
            left_out: setup.left_out.clone(),
        };
        let outcomes = (study.memory.compared.iter_mut())
            .chain(&mut study.memory.asked)
            .chain(&mut study.translation.outcomes);
        outcomes.for_each(|outcome| outcome.trace = name.into());
        study
    }

    /// Touches of one page.
    pub fn references(&self) -> u64 {
        self.memory.curve.references
    }

    /// The most bytes of referenced pages that existed at once.
    pub fn footprint_bytes(&self) -> u64 {
        self.memory.bytes(self.memory.curve.footprint)
    }

    /// The memory limit that it needs in a cgroup without swap, if the trace is a recording.
    pub fn sizing(&self) -> Option<&Sizing> {
        self.sizing.as_ref()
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

    /// Whether the trace tells the walks of [`Self::tlbs`].
    pub fn tells_walks(&self) -> bool {
        self.translation.tells_walks
    }

    /// Whether it holds every hit, without which first-level TLB misses are too few.
    pub fn has_every_hit(&self) -> bool {
        self.coverage.is_none()
    }

    /// The outcomes of [`Options::also`].
    pub fn asked(&self) -> &[Outcome] {
        &self.memory.asked
    }

    /// The first rows of each table.
    pub fn tops(&self) -> &[Top] {
        &self.tops
    }

    /// The code to blame for faults or walks: the user's own lines if the trace has stacks, and
    /// otherwise the functions.
    pub fn code_culprits(&self, metric: Metric) -> Option<&Top> {
        self.top(By::Caller, metric).or_else(|| self.top(By::Function, metric))
    }

    /// The data to blame for them: the allocation sites if the trace has those, and otherwise the
    /// mappings.
    pub fn data_culprits(&self, metric: Metric) -> Option<&Top> {
        self.top(By::Allocation, metric).or_else(|| self.top(By::Mapping, metric))
    }

    pub(crate) fn top(&self, by: By, metric: Metric) -> Option<&Top> {
        self.tops.iter().find(|top| (top.by, top.metric) == (by, metric))
    }
}
