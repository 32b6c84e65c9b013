//! What sizing gives.

use serde::Serialize;

use super::cgroup::Activity;
use super::cgroup::overhead::PAGE;
use super::options::{Cache, Reclaim};
use crate::CostModel;

/// Nanoseconds to compress a page and to expand one, with LZO or LZ4.
const COMPRESS_NS: f64 = 10_000.0;
const EXPAND_NS: f64 = 3_000.0;

/// How much memory a program needs. Sizes are values of a cgroup's `memory.max`, in bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Sizing {
    /// `memory.peak` with no limit.
    pub peak_bytes: u64,
    /// The private memory in that peak.
    pub peak_anonymous_bytes: u64,
    /// The tmpfs and shared memory in it.
    pub peak_shared_bytes: u64,
    /// The page cache in it.
    pub peak_cache_bytes: u64,
    /// The page tables and other kernel memory in it.
    pub peak_kernel_bytes: u64,
    /// The least limit without an OOM kill.
    pub least_bytes: u64,
    /// The least limit that keeps to the target, with a margin for the model's error.
    pub recommended_bytes: u64,
    /// The slowdown at that limit.
    pub recommended_slowdown: f64,
    /// Below this limit it takes at least twice as long. `None` if it is killed first.
    pub thrashing_bytes: Option<u64>,
    /// The recommended limit, rounded up to whole MiB, as each tool takes it.
    pub settings: LimitSettings,
    /// The run with no limit.
    pub unlimited: LimitOutcome,
    /// The limits that were asked for, in their order, or else those of [`Self::curve`].
    pub results: Vec<LimitOutcome>,
    /// The limits that the search met, from the least up.
    #[serde(skip)]
    pub curve: Vec<LimitOutcome>,
    /// The kernel for which it holds.
    pub assumed: Assumptions,
    /// What the trace lacks, and what that does to the answer, in sentences.
    pub missing: Vec<String>,
}

/// Lines to paste.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LimitSettings {
    /// Flags of `docker run`.
    pub docker: String,
    /// Properties for `systemd-run`, which a unit's `[Service]` takes too.
    pub systemd: String,
    /// A container's field in a pod. Swap is the node's business there.
    pub kubernetes: String,
}

impl LimitSettings {
    pub(super) fn new(limit_bytes: u64, swap_bytes: Option<u64>) -> Self {
        const LEAST_OF_DOCKER: u64 = 6;
        let (limit, swap) =
            (limit_bytes.div_ceil(1 << 20), swap_bytes.map(|it| it.div_ceil(1 << 20)));
        let memory = limit.max(LEAST_OF_DOCKER);
        // Docker's second figure is of memory and swap together.
        let both = swap.map_or("-1".into(), |swap| format!("{}m", memory + swap));
        let swap = match swap {
            None => "infinity".into(),
            Some(0) => "0".into(),
            Some(swap) => format!("{swap}M"),
        };
        Self {
            docker: format!("--memory={memory}m --memory-swap={both}"),
            systemd: format!("-p MemoryMax={limit}M -p MemorySwapMax={swap}"),
            kubernetes: format!(
                "resources: {{requests: {{memory: {limit}Mi}}, limits: {{memory: {limit}Mi}}}}"
            ),
        }
    }

    /// Each line, after the name of the tool that takes it.
    pub fn labelled(&self) -> [(&'static str, &str); 3] {
        [("Docker", &self.docker), ("systemd", &self.systemd), ("Kubernetes", &self.kubernetes)]
    }
}

/// The settings of the modelled kernel.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Assumptions {
    /// The swap that it may use; `None` for any amount.
    pub swap_bytes: Option<u64>,
    /// The kind of reclaim.
    pub reclaim: Reclaim,
    /// The page cache at the start.
    pub cache: Cache,
    /// The mode of transparent huge pages of 2 MiB.
    pub huge: &'static str,
    /// The smaller sizes of huge pages that are on.
    pub smaller_huge_bytes: Vec<u64>,
    /// The device's read-ahead.
    pub read_ahead_pages: u64,
    /// `vm.swappiness`.
    pub swappiness: u64,
    /// By what factor zswap shrinks a page, if it is on.
    pub zswap_ratio: Option<f64>,
    /// The preset of the device that holds files and swap.
    pub device: &'static str,
    /// The slowdown that the recommended limit may cause.
    pub target: f64,
}

/// A run under one limit. The counts are those of the cgroup, up to the kill if there is one.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LimitOutcome {
    /// `None` for no limit.
    pub limit_bytes: Option<u64>,
    /// Whether the program is killed.
    pub oom: bool,
    /// `pgmajfault`.
    pub major_faults: u64,
    /// `workingset_refault_anon`: pages read back from swap.
    pub refaults_anon: u64,
    /// `workingset_refault_file`: pages of files read again after an eviction.
    pub refaults_file: u64,
    /// From files and swap.
    pub bytes_read: u64,
    /// To files and swap, with what is still dirty at the end.
    pub bytes_written: u64,
    /// The modelled time.
    pub time_ns: f64,
    /// That time over the time with no limit, unless it is killed.
    pub slowdown: Option<f64>,
    /// It refaults so often that its counts were scaled up from the start of the run. A limit that
    /// was asked for is always replayed to its end.
    pub estimated: bool,
}

/// What the program waits for adds to its time. The device does the rest meanwhile, and holds it up
/// only if it has more to do than the program.
pub(super) fn time_of(activity: &Activity, computing_ns: f64, cost: &CostModel) -> f64 {
    let moving = |pages: u64, speed: f64| (pages * PAGE) as f64 * 1e9 / speed;
    let waiting = activity.reads.count as f64 * cost.read_latency
        + moving(activity.reads.pages, cost.read_bandwidth)
        + activity.writes.count as f64 * cost.write_latency
        + moving(activity.writes.pages, cost.write_bandwidth);
    let working = computing_ns
        + activity.faults as f64 * cost.fault
        + activity.bytes_filled as f64 * 1e9 / cost.fill_bandwidth
        + activity.pages_compressed as f64 * COMPRESS_NS
        + activity.pages_expanded as f64 * EXPAND_NS;
    let background = moving(activity.pages_read_ahead, cost.read_bandwidth)
        + moving(activity.pages_written_back, cost.write_bandwidth);
    waiting + working.max(background)
}

impl LimitOutcome {
    pub(super) fn new(
        limit_bytes: Option<u64>,
        oom: bool,
        activity: &Activity,
        time_ns: f64,
        unlimited_ns: f64,
    ) -> Self {
        let [refaults_anon, refaults_file] = activity.refaults;
        Self {
            limit_bytes,
            oom,
            major_faults: activity.major_faults,
            refaults_anon,
            refaults_file,
            bytes_read: (activity.reads.pages + activity.pages_read_ahead) * PAGE,
            bytes_written: (activity.writes.pages + activity.pages_written_back) * PAGE,
            time_ns,
            slowdown: (!oom).then(|| (time_ns / unlimited_ns).max(1.0)),
            estimated: false,
        }
    }
}
