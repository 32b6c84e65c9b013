//! What a run of several jobs counted. Times are simulated nanoseconds.

use serde::Serialize;

use crate::HugeCounts;
use crate::tlb::TlbStats;

/// One run of some jobs on one CPU and one paging device.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MixOutcome {
    /// How many jobs there were.
    pub degree: u64,
    /// The size of memory.
    pub frames: u64,
    /// The share of the time in which the CPU ran the jobs' own references.
    pub cpu_utilization: f64,
    /// The share in which it handled faults and TLB misses.
    pub cpu_overhead: f64,
    /// Faults of all jobs.
    pub faults: u64,
    /// Those on pages that had been evicted.
    pub refaults: u64,
    /// Dirty pages written.
    pub writebacks: u64,
    /// Whether the system thrashed for a quarter of the time or more.
    pub thrashing: bool,
    /// The share of the time in which the CPU was mostly idle while the device mostly brought
    /// back evicted pages.
    pub thrashing_share: f64,
    /// When that began, if the system thrashed.
    pub thrashing_since_ns: Option<u64>,
    /// When the last job ended.
    pub elapsed_ns: u64,
    /// Jain's index of the jobs' speeds relative to running alone: 1 if all were slowed alike.
    pub fairness: f64,
    /// The mean number of jobs that load control let run.
    pub mean_active: f64,
    /// How often load control swapped a job out.
    pub suspensions: u64,
    /// The share of the time in which the device was busy.
    pub device_utilization: f64,
    /// The mean number of requests that waited for the device.
    pub mean_queue: f64,
    /// The mean time for which a request waited before its service.
    pub mean_queue_wait_ns: f64,
    /// Pages that were read before they were referenced.
    pub prepaged: u64,
    /// Those of them that were then referenced while still in memory.
    pub prepaged_used: u64,
    /// Pages of I/O buffers that were evicted during their transfer, which a replay would prevent.
    pub evicted_buffer_pages: u64,
    /// The counts of the CPU's TLBs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tlb: Option<TlbStats>,
    /// What huge pages did, if they were asked for or a job mapped some.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub huge_pages: Option<HugeCounts>,
    /// Each job.
    pub processes: Vec<JobOutcome>,
    /// Up to 256 stretches of equal length, but for the last.
    #[serde(skip)]
    pub timeline: Vec<MixSample>,
    /// What a user should be told, such as that a job cannot fit.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// One job of a run.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct JobOutcome {
    /// Its trace's name.
    pub name: String,
    /// Its fixed allocation, or else the frames that it held on average: until the first job ended,
    /// or under load control while it was let in.
    pub frames: u64,
    /// The most frames that it held.
    pub peak_frames: u64,
    /// The most of its pages that were alive at one time.
    pub footprint: u64,
    /// Pages that were in memory or in swap when a window opened, if the trace tells of any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preloaded_pages: Option<u64>,
    /// Those of them that were never referenced.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub untouched_pages: Option<u64>,
    /// Its references.
    pub references: u64,
    /// Its faults.
    pub faults: u64,
    /// Those on pages that had been evicted.
    pub refaults: u64,
    /// Its references to shared pages that another job had brought in. They are not faults.
    pub soft_faults: u64,
    /// The share of its life in which it ran.
    pub cpu_utilization: f64,
    /// The time that it spent waiting for pages.
    pub blocked_ns: u64,
    /// The part of that time in which its requests stood behind others.
    pub queue_wait_ns: u64,
    /// The time that load control kept it out.
    pub suspended_ns: u64,
    /// How often load control swapped it out.
    pub suspensions: u64,
    /// The window of its working set, if that is followed.
    pub window: Option<u64>,
    /// When it ended.
    pub completion_ns: u64,
    /// That, over its time alone in unlimited memory.
    pub slowdown: f64,
    /// Why its counts may not be those of the program.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// One stretch of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MixSample {
    /// When it ended.
    pub end_ns: u64,
    /// The share of it in which the CPU ran the jobs' own references.
    pub cpu_utilization: f64,
    /// The share of it in which the device served faults on evicted pages.
    pub repaging: f64,
    /// Whether the system thrashed in it.
    pub thrashing: bool,
}
