//! What a replay found.

use serde::Serialize;

use crate::tlb::TlbStats;
use crate::{Cost, HugeMode, Model, PageSize};

/// The result of one configuration on one trace. It serialises as one flat row.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The trace's name. It is empty until the caller sets it.
    pub trace: String,
    /// The policy with its parameters.
    pub policy: String,
    /// What a page was.
    pub model: Model,
    /// The size of a base page.
    pub page_size: PageSize,
    /// The frames of memory, wired ones included; `None` when unlimited.
    pub frames: Option<u64>,
    /// The setting for transparent huge pages.
    pub huge: HugeMode,
    /// The counts, unless the configuration could not run.
    #[serde(flatten)]
    pub counts: Option<Counts>,
    /// Why it could not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The frames that would do, if pinned and wired pages left none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames_needed: Option<u64>,
    /// Why the counts may not be those of the program.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// What happened after the warm-up.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Touches of one page.
    pub references: u64,
    /// References to a page that was not in memory.
    pub faults: u64,
    /// Those that were their page's first reference.
    pub cold_faults: u64,
    /// Pages that lost their frame, other than by being freed.
    pub evictions: u64,
    /// Dirty pages that were cleaned or evicted.
    pub writebacks: u64,
    /// The most pages that were locked or in a transfer at once.
    pub pinned_peak: u64,
    /// The faults by cause, under the `linux` model.
    #[serde(flatten)]
    pub causes: Option<FaultCauses>,
    /// Instructions in the trace.
    pub instructions: u64,
    /// The most referenced or preloaded pages that existed at once, warm-up included.
    pub footprint_pages: u64,
    /// Pages that were in memory or in swap when a window opened, if the trace tells of any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preloaded_pages: Option<u64>,
    /// Those of them that were never referenced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untouched_pages: Option<u64>,
    /// The mean number of frames in use.
    pub mean_resident: f64,
    /// The greatest.
    pub peak_resident: u64,
    /// The frames in use, summed over all references.
    pub space_time: u64,
    /// References that took a page back from the free pool. They are not among the faults.
    pub soft_faults: u64,
    /// Pages that were read before they were referenced.
    pub prepaged: u64,
    /// Those of them that were then referenced while still in memory.
    pub prepaged_used: u64,
    /// The share that were, if any were prepaged.
    pub prepaged_used_share: Option<f64>,
    /// Pages that the policy's hands examined, if it has hands.
    pub hand_steps: Option<u64>,
    /// The same for each fault.
    pub hand_steps_per_fault: Option<f64>,
    /// The kernel's transfers to and from I/O buffers, under the `linux` model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub io: Option<Transfers>,
    /// The TLBs' counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tlb: Option<TlbStats>,
    /// What huge pages did, if they were asked for or the program mapped some.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub huge_pages: Option<HugeCounts>,
    /// Modelled time and traffic.
    pub cost: Cost,
}

/// Faults by what had to be done. They add up to all faults.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FaultCauses {
    /// A page of zeros was supplied.
    pub zero_fill: u64,
    /// A file was read.
    pub file_in: u64,
    /// Swap was read.
    pub swap_in: u64,
    /// A write met a page that was protected for copying.
    pub cow: u64,
}

/// The kernel's transfers to and from I/O buffers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Transfers {
    /// System calls that moved bytes.
    pub transfers: u64,
    /// The pieces into which page boundaries cut their buffers.
    pub page_pieces: u64,
    /// The pieces that are left when those in adjacent frames are joined.
    pub frame_pieces: u64,
    /// How often a transfer had to unlock its pages part-way, because they filled memory.
    pub restarts: u64,
}

/// What huge pages gained and cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HugeCounts {
    /// Huge pages made.
    pub promotions: u64,
    /// Huge pages broken up by memory pressure, or by a change to a part of them.
    pub splits: u64,
    /// The most memory that lay in huge pages at once.
    pub peak_bytes: u64,
    /// How much their untouched parts raised the peak of memory in use.
    pub bloat_bytes: u64,
    /// How many more walks the same TLB took when it held base pages only.
    pub walks_saved: Option<i64>,
}
