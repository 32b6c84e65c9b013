//! How a machine shares its memory.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::analysis::Rate;
use crate::policy::PolicySpec;
use crate::tlb::TlbSpec;
use crate::{CostModel, Error, Paging, Result};

/// Whose page a fault replaces, and how many frames each job has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Allocation {
    /// One policy chooses among all jobs' pages. Under the others, each job has its own.
    #[default]
    Global,
    /// Equal shares.
    Equal,
    /// Shares in proportion to the jobs' footprints.
    Proportional,
    /// Shares in proportion to their priorities.
    Priority,
    /// Quotas that move slowly from the job that replaces least to the one that replaces most.
    Quota,
    /// Quotas that grow above an upper fault frequency, and shrink below a lower one.
    Pff,
    /// Jobs grow to a maximum, and are trimmed towards a minimum when free memory runs low.
    WorkingSet,
}

impl Allocation {
    /// All of them, each with its name.
    pub const ALL: &[(Self, &str)] = &[
        (Self::Global, "global"),
        (Self::Equal, "equal"),
        (Self::Proportional, "proportional"),
        (Self::Priority, "priority"),
        (Self::Quota, "quota"),
        (Self::Pff, "pff"),
        (Self::WorkingSet, "working-set"),
    ];

    pub(super) fn is_fixed(self) -> bool {
        matches!(self, Self::Equal | Self::Proportional | Self::Priority)
    }
}

/// What keeps jobs out when memory is short.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LoadControl {
    /// Nothing.
    #[default]
    None,
    /// Only a balance set runs, whose working sets fit together.
    WorkingSet,
    /// A job goes out above an upper fault frequency, and one comes in below a lower one.
    Pff,
}

impl LoadControl {
    /// All of them, each with its name.
    pub const ALL: &[(Self, &str)] =
        &[(Self::None, "none"), (Self::WorkingSet, "working-set"), (Self::Pff, "pff")];
}

fn named<T: Copy>(all: &[(T, &str)], what: &str, text: &str) -> Result<T> {
    let found = all.iter().find(|(_, name)| name.eq_ignore_ascii_case(text.trim()));
    let unknown = || Error::unknown(what, text, all.iter().map(|(_, name)| *name));
    found.map(|(value, _)| *value).ok_or_else(unknown)
}

fn name_of<T: PartialEq>(all: &[(T, &'static str)], value: &T) -> &'static str {
    all.iter().find(|(known, _)| known == value).map_or("", |(_, name)| name)
}

impl FromStr for Allocation {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, "allocation", text)
    }
}

impl fmt::Display for Allocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(name_of(Self::ALL, self))
    }
}

impl FromStr for LoadControl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, "load control", text)
    }
}

impl fmt::Display for LoadControl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(name_of(Self::ALL, self))
    }
}

/// The machine on which jobs run, but for the size of its memory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MixOptions {
    /// What chooses victims. It may not look ahead.
    pub policy: PolicySpec,
    /// How memory is divided.
    pub allocation: Allocation,
    /// What keeps jobs out.
    pub load_control: LoadControl,
    /// What each step takes.
    pub cost: CostModel,
    /// The CPU time that a job has before the next ready one has its turn, in references.
    pub quantum: u64,
    /// The least frames for each active job.
    pub min_frames: u64,
    /// The most, unless allocation is global.
    pub max_frames: Option<u64>,
    /// The window of working sets. By default each job has the shortest one at which the faults
    /// on pages that left the set cost a tenth of its own CPU time.
    pub window: Option<u64>,
    /// The upper fault frequency; by default one fault in the references that a read takes.
    pub pff_upper: Option<Rate>,
    /// The lower one; by default a tenth of the upper.
    pub pff_lower: Option<Rate>,
    /// How long a job waits for load control before it takes another's place. By default it is
    /// the time in which faults could fill memory 20 times.
    pub rotation_ns: Option<f64>,
    /// A job that returns has its pages read in one batch.
    pub restore: bool,
    /// The TLBs of the one CPU, if any.
    pub tlb: Option<TlbSpec>,
    /// As [`Paging::cluster`].
    pub cluster: u32,
    /// As [`Paging::read_ahead`].
    pub read_ahead: u32,
}

impl MixOptions {
    /// Global replacement by `policy`, with no load control.
    pub fn new(policy: PolicySpec) -> Self {
        Self {
            policy,
            allocation: Allocation::Global,
            load_control: LoadControl::None,
            cost: CostModel::default(),
            quantum: 10_000,
            min_frames: 1,
            max_frames: None,
            window: None,
            pff_upper: None,
            pff_lower: None,
            rotation_ns: None,
            restore: false,
            tlb: None,
            cluster: 1,
            read_ahead: 0,
        }
    }

    /// Checks what can be checked without a trace.
    ///
    /// # Errors
    /// If a parameter is out of its range, or two contradict each other.
    pub fn check(&self) -> Result<()> {
        let problem = if self.policy.definition().looks_ahead {
            &format!(
                "{} needs the future, which in a mix depends on its own choices: \
                 choose a policy such as lru or clock",
                self.policy
            )
        } else if self.quantum == 0 || self.window == Some(0) {
            "a quantum or a window must be at least 1 reference"
        } else if self.min_frames == 0 {
            "min-frames must be at least 1"
        } else if self.max_frames.is_some_and(|most| most < self.min_frames) {
            "max-frames must be at least min-frames"
        } else if self.max_frames.is_some() && self.allocation == Allocation::Global {
            "global allocation has no maximum for a job: choose another, such as working-set"
        } else if self.pff_upper.is_some() && self.pff_lower > self.pff_upper {
            "pff-lower must not be above pff-upper"
        } else if self.rotation_ns.is_some_and(|time| !(time > 0.0 && time.is_finite())) {
            "the rotation time must be more than 0"
        } else if self.restore && self.load_control == LoadControl::None {
            "only load control swaps jobs out, so without it there is nothing to restore"
        } else if self.cost.access < 1e-3 {
            "a job needs time to run: make the cost of an access at least 0.001ns"
        } else if self.tlb.as_ref().is_some_and(|tlb| tlb.cores > 1) {
            "a mix runs on one CPU, so its TLB must have cores=1"
        } else {
            return self.paging().check();
        };
        Err(Error::Invalid(problem.into()))
    }

    pub(super) fn paging(&self) -> Paging {
        Paging { cluster: self.cluster, read_ahead: self.read_ahead, ..Paging::default() }
    }

    pub(super) fn follows_working_sets(&self) -> bool {
        self.load_control == LoadControl::WorkingSet || self.allocation == Allocation::WorkingSet
    }
}
