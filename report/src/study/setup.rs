//! What a study is asked, and the machines that it tries.

use std::path::PathBuf;

use pagetape_formats::Metadata;
use pagetape_replay::analysis::CurveOptions;
use pagetape_replay::internal::Coverage;
use pagetape_replay::kernel::{SizeAnalysis, SizeOptions};
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Config, CostModel, Frames, HugePages, MemorySize, Model, PageSize, View};

use crate::Result;

/// The TLB preset that is assumed when none is given. A fixed one keeps results comparable.
pub const DEFAULT_TLB: &str = "skylake";
/// The policies that are always compared: the classics, Linux's, two that resist scans, the best.
const POLICIES: [&str; 6] = ["lru", "clock", "linux-lru", "arc", "lirs", "opt"];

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

impl Options {
    /// Whether they ask for what [`Study::live`](crate::Study::live) cannot give.
    pub fn need_stored_trace(&self) -> bool {
        let looks_ahead = |config: &Config| {
            config.policy.definition().looks_ahead
                || matches!(config.memory, MemorySize::Percent(_))
        };
        self.for_report
            || self.policies.iter().any(|policy| policy.definition().name != "lru")
            || self.also.iter().chain(&self.faults_on).any(looks_ahead)
    }

    /// Whether a trace that is recorded as `metadata` says can answer all that they ask.
    pub fn are_answered_by(&self, metadata: &Metadata) -> bool {
        let Some(coverage) = Coverage::of(metadata) else { return true };
        let is_answered = |config: &Config| {
            // A share of the footprint may turn out to be a single frame.
            let frames = config.memory.frames(config.view.page_size, 0);
            let frames = frames.map_or(Some(0), Frames::limit);
            let frames = frames.map(|frames| frames.saturating_sub(config.paging.wired));
            coverage.warning(config, frames).is_none()
        };
        Setup::new(self, metadata).is_ok_and(|setup| setup.tells_walks())
            && self.policies.iter().all(|policy| coverage.follows(policy))
            && self.also.iter().chain(&self.faults_on).all(is_answered)
    }
}

/// What every part of a study shares.
pub(super) struct Setup<'a> {
    pub options: &'a Options,
    pub view: View,
    pub tlb: TlbSpec,
    pub lru: PolicySpec,
    /// LRU first.
    pub policies: Vec<PolicySpec>,
    /// The names of those that this trace, or one pass, cannot compare.
    pub left_out: Vec<String>,
    pub metadata: &'a Metadata,
    pub coverage: Option<Coverage>,
}

impl Setup<'_> {
    pub fn tells_walks(&self) -> bool {
        self.coverage.is_none_or(|it| it.tells_walks(&self.tlb, self.view.page_size))
    }

    fn keep_policies(&mut self, keep: impl Fn(&PolicySpec) -> bool) {
        let others = self.policies.extract_if(1.., |policy| !keep(policy));
        self.left_out.extend(others.map(|policy| policy.to_string()));
    }

    pub fn config(&self, policy: &PolicySpec, frames: Frames) -> Config {
        let mut config = Config::new(policy.clone(), frames);
        (config.view, config.cost) = (self.view.clone(), self.options.cost.clone());
        config
    }

    pub fn curve_options(&self) -> CurveOptions {
        let mut options = CurveOptions::new(vec![self.lru.clone()]);
        options.jobs = self.options.jobs;
        options
    }

    /// Only a recording has what the kernel's model needs.
    pub fn size_analysis(&self) -> Result<Option<SizeAnalysis>> {
        let mut options = SizeOptions::default();
        let access = options.cost.access;
        options.cost = self.options.cost.clone();
        if options.cost.access == CostModel::default().access {
            options.cost.access = access;
        }
        (options.chart, options.jobs) = (self.options.for_report, self.options.jobs);
        let is_recording = Model::default_for(self.metadata) == Model::Linux;
        Ok(is_recording.then(|| SizeAnalysis::new(&options)).transpose()?)
    }

    /// The TLB over unlimited memory.
    pub fn tlb_config(&self, page_size: PageSize) -> Config {
        let mut config = self.config(&self.lru, Frames::UNLIMITED);
        (config.view.page_size, config.tlb) = (page_size, Some(self.tlb.clone()));
        config
    }
}

impl<'a> Setup<'a> {
    pub fn new(options: &'a Options, metadata: &'a Metadata) -> Result<Self> {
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
        let (lru, coverage) = (policies[0].clone(), Coverage::of(metadata));
        let left_out = Vec::new();
        let mut setup = Self { options, view, tlb, lru, policies, left_out, metadata, coverage };
        setup.keep_policies(|policy| coverage.is_none_or(|it| it.follows(policy)));
        Ok(setup)
    }

    pub fn for_one_pass(options: &'a Options, metadata: &'a Metadata) -> Result<Self> {
        let mut setup = Self::new(options, metadata)?;
        setup.keep_policies(|_| false);
        Ok(setup)
    }
}
