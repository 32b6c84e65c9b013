//! What a study is asked, and the machines that it tries.

use std::path::PathBuf;

use pagetape_replay::analysis::CurveOptions;
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Config, CostModel, Frames, HugePages, PageSize, View};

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

/// What every part of a study shares.
pub(super) struct Setup<'a> {
    pub options: &'a Options,
    pub view: View,
    pub tlb: TlbSpec,
    pub lru: PolicySpec,
    /// LRU first.
    pub policies: Vec<PolicySpec>,
}

impl Setup<'_> {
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

    /// The TLB over unlimited memory.
    pub fn tlb_config(&self, page_size: PageSize) -> Config {
        let mut config = self.config(&self.lru, Frames::UNLIMITED);
        (config.view.page_size, config.tlb) = (page_size, Some(self.tlb.clone()));
        config
    }
}

impl<'a> Setup<'a> {
    pub fn new(options: &'a Options) -> Result<Self> {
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
