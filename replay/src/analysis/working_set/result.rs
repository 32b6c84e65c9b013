//! What is known of a trace's working sets.

use serde::Serialize;

/// The working sets of one trace at one page size.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WorkingSets {
    /// Bytes in a page.
    pub page_size: u64,
    /// References in the trace.
    pub references: u64,
    /// One for each window that was asked for, in that order.
    #[serde(rename = "results")]
    pub windows: Vec<WorkingSet>,
    /// Four windows in each doubling, from 1 to the length of the trace. A filtered trace lacks
    /// those that are too short for it.
    pub by_window: Vec<WindowPoint>,
    /// The one of those with the least space-time product.
    pub least_space_time: Option<WindowPoint>,
    /// For each window that was asked for, its course over virtual time.
    pub timelines: Vec<Timeline>,
}

/// The pages referenced in the last `window` references.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WorkingSet {
    /// In references.
    pub window: u64,
    /// Its size after each reference, on average.
    pub mean_pages: f64,
    /// Its greatest size.
    pub peak_pages: u64,
    /// Its size after the last reference.
    pub final_pages: u64,
    /// References to pages outside it.
    pub faults: u64,
    /// Those per reference.
    pub fault_rate: f64,
    /// Mean size times the time of running and faulting, in page-seconds.
    pub space_time: f64,
    /// References between two scans of the clock that estimates it.
    pub clock_tick: u64,
    /// The mean size of that estimate.
    pub clock_mean_pages: f64,
    /// Its greatest size.
    pub clock_peak_pages: u64,
    /// How often the locality changed.
    pub locality_changes: u64,
    /// Why these may not be the program's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// The exact means for one window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WindowPoint {
    /// In references.
    pub window: u64,
    /// The working set's mean size.
    pub mean_pages: f64,
    /// References to pages outside it.
    pub faults: u64,
    /// Mean size times the time of running and faulting, in page-seconds.
    pub space_time: f64,
}

/// One window's working set over virtual time.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Timeline {
    /// In references.
    pub window: u64,
    /// Up to 512, evenly spaced but for the last.
    pub samples: Vec<Sample>,
    /// The bursts of faults with which the program moved to other pages.
    pub changes: Vec<LocalityChange>,
    /// The page numbers in the final working set, if there are at most 32 and the trace is short.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub final_set: Option<Vec<u64>>,
}

/// A working set at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Sample {
    /// How many references have been made.
    pub time: u64,
    /// Its size.
    pub pages: u64,
    /// The clock's estimate of that.
    pub clock_pages: u64,
    /// Faults since the sample before.
    pub faults: u64,
    /// The wall-clock time since the recording began, if the trace has marks of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub elapsed_ns: Option<u64>,
}

/// A burst of faults that brought in a good part of a working set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LocalityChange {
    /// The virtual time after which it began.
    pub start: u64,
    /// The virtual time by which it was over.
    pub end: u64,
    /// The faults in it.
    pub faults: u64,
}
