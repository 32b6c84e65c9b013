//! Runs the replays and analyses from which findings and the report are made.

mod detail;
mod memory;
mod next;
mod passes;
mod translation;

use std::path::PathBuf;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::analysis::CurveOptions;
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Config, CostModel, Frames, HugePages, Outcome, PageSize, View};

use crate::attribution::{Known, Ranker, view_in_words};
use crate::names::Names;
use crate::{By, Finding, Metric, Result, Top, findings};
pub(crate) use detail::Detail;
pub(crate) use memory::Memory;
use passes::Measured;
pub(crate) use translation::{HugeGain, Translated, Translation};

/// The TLB preset that is assumed when none is given. A fixed one keeps results comparable.
pub const DEFAULT_TLB: &str = "skylake";
/// The policies that are always compared: the classics, Linux's, two that resist scans, the best.
const POLICIES: [&str; 6] = ["lru", "clock", "linux-lru", "arc", "lirs", "opt"];
/// How many rows of each table a study keeps.
const TOP_ROWS: usize = 10;

/// How to study a trace. The default suits any.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How addresses become pages. Its huge pages are ignored: the study tries them itself.
    pub view: View,
    /// The TLB, if not [`DEFAULT_TLB`].
    pub tlb: Option<TlbSpec>,
    /// What each step takes.
    pub cost: CostModel,
    /// Policies to compare besides the usual ones.
    pub policies: Vec<PolicySpec>,
    /// Further machines to replay on. They become [`Study::asked`].
    pub also: Vec<Config>,
    /// The machine whose faults are shared out, if not LRU in half the memory that the trace needs.
    pub faults_on: Option<Config>,
    /// Whether to make what only a report shows: charts, and tables of every kind.
    pub for_report: bool,
    /// Folders with binaries and separate debug files.
    pub debug_folders: Vec<PathBuf>,
    /// How many threads to use; 0 for all processors.
    pub jobs: usize,
}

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

/// What every part of a study shares.
struct Bench<'a> {
    options: &'a Options,
    view: View,
    tlb: TlbSpec,
    lru: PolicySpec,
    /// LRU first.
    policies: Vec<PolicySpec>,
}

impl Bench<'_> {
    fn config(&self, policy: &PolicySpec, frames: Frames) -> Config {
        let mut config = Config::new(policy.clone(), frames);
        (config.view, config.cost) = (self.view.clone(), self.options.cost.clone());
        config
    }

    fn curve_options(&self) -> CurveOptions {
        let mut options = CurveOptions::new(vec![self.lru.clone()]);
        options.jobs = self.options.jobs;
        options
    }

    /// The TLB over unlimited memory.
    fn tlb_config(&self, page_size: PageSize) -> Config {
        let mut config = self.config(&self.lru, Frames::UNLIMITED);
        (config.view.page_size, config.tlb) = (page_size, Some(self.tlb.clone()));
        config
    }
}

impl<'a> Bench<'a> {
    fn new(options: &'a Options) -> Result<Self> {
        let mut view = options.view.clone();
        view.huge = HugePages::default();
        let mut policies: Vec<PolicySpec> =
            POLICIES.iter().map(|name| name.parse()).collect::<Result<_, _>>()?;
        for extra in options.policies.iter().filter(|extra| !extra.definition().variable_space) {
            if policies.iter().all(|known| known.to_string() != extra.to_string()) {
                policies.insert(policies.len() - 1, extra.clone());
            }
        }
        let invalid = |error: pagetape_replay::tlb::TlbError| {
            pagetape_replay::Error::Invalid(error.to_string())
        };
        let tlb = options.tlb.clone().map_or_else(|| DEFAULT_TLB.parse(), Ok).map_err(invalid)?;
        Ok(Self { options, view, tlb, lru: policies[0].clone(), policies })
    }
}

impl Study {
    /// Studies `trace`, which it reads a few times. `name` is what a command would call it,
    /// or empty if it will not be kept.
    ///
    /// # Errors
    /// If the trace cannot be read, or the options do not fit it.
    pub fn of(name: &str, trace: &dyn Trace, options: &Options) -> Result<Self> {
        let bench = Bench::new(options)?;
        let folders = &options.debug_folders;
        let names = Names::of(trace, folders)?;
        let Measured { memory, translation, detail, faults, walks } =
            passes::measure(&bench, trace, &names)?;

        let view = view_in_words(&bench.view, trace.metadata());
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
        let (metadata, flags) = (trace.metadata().clone(), next::flags(&bench.view));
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

    /// What the results come to, in sentences.
    pub fn findings(&self) -> Vec<Finding> {
        findings::of(self)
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
