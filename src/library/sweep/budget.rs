//! The cores and memory that a sweep may use, and what a replay needs of that memory.

use std::fs;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::Path;

use pagetape_replay::{Config, PageSize, View, parse_size};

use super::store::Identity;

/// What is taken to be available where the system does not say.
const ASSUMED_MEMORY: u64 = 8 << 30;

// Peaks measured with the hungriest policies on scattered pages, rounded up.
/// Decoding a trace, whatever its footprint.
pub const BYTES_PER_BATCH: u64 = 32 << 20;
/// Numbering pages and looking ahead, which configurations with one view share.
const BYTES_PER_VIEW_PAGE: u64 = 192;
const BYTES_PER_CONFIG: u64 = 64 << 10;
const BYTES_PER_CONFIG_PAGE: u64 = 128;
const BYTES_PER_TLB_PAGE: u64 = 80;
const BYTES_PER_TLB_ENTRY: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub cores: usize,
    pub bytes: u64,
}

impl Budget {
    pub fn new(cores: Option<NonZeroUsize>, bytes: Option<NonZeroU64>) -> Self {
        let cores = cores.or_else(|| std::thread::available_parallelism().ok());
        let bytes =
            bytes.map_or_else(|| available_memory().unwrap_or(ASSUMED_MEMORY) / 2, u64::from);
        Self { cores: cores.map_or(1, NonZeroUsize::get), bytes }
    }
}

/// The least of what the machine has free, and what a container or Slurm allows.
fn available_memory() -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let variable = |name| std::env::var(name).ok()?.parse::<u64>().ok().filter(|&value| value > 0);
    let free = read(Path::new("/proc/meminfo"));
    let free = free.lines().find_map(|line| parse_size(line.strip_prefix("MemAvailable:")?).ok());
    let per_core = variable("SLURM_MEM_PER_CPU").zip(variable("SLURM_CPUS_ON_NODE"));
    let slurm = variable("SLURM_MEM_PER_NODE").or(per_core.map(|(mib, n)| mib.saturating_mul(n)));
    let groups = read(Path::new("/proc/self/cgroup"));
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let root = Path::new("/sys/fs/cgroup");
    let limits = (Path::new(group).ancestors().map(|group| root.join(group).join("memory.max")))
        .chain([root.join("memory/memory.limit_in_bytes")])
        .filter_map(|limit| read(&limit).trim().parse().ok());
    limits.chain(free).chain(slurm.map(|mib| mib.saturating_mul(1 << 20))).min()
}

/// Configurations that agree in this share the numbering of pages. Its second part is how many
/// neighbours prepaging may add to each page that is referenced.
pub fn numbering(config: &Config) -> (&View, u32) {
    (&config.view, config.paging.read_ahead.max(config.paging.cluster.saturating_sub(1)))
}

/// The most memory that one replay of these configurations is expected to take. Those with equal
/// numberings must be next to each other.
pub fn bytes_needed(trace: &Identity, configs: &[&Config]) -> u64 {
    let mut bytes = BYTES_PER_BATCH;
    for view in configs.chunk_by(|a, b| numbering(a) == numbering(b)) {
        let pieces = PageSize::BASE.bytes().div_ceil(view[0].view.page_size.bytes());
        let pages = trace.pages.saturating_mul(pieces).min(trace.references.saturating_mul(2));
        let pages = pages.saturating_mul(1 + u64::from(numbering(view[0]).1));
        let mut per_page = BYTES_PER_VIEW_PAGE;
        for config in view {
            bytes = bytes.saturating_add(BYTES_PER_CONFIG);
            per_page += BYTES_PER_CONFIG_PAGE;
            if let Some(tlb) = &config.tlb {
                let entries: u64 = tlb.arrays.iter().map(|array| u64::from(array.entries)).sum();
                bytes = bytes.saturating_add(entries * u64::from(tlb.cores) * BYTES_PER_TLB_ENTRY);
                per_page += BYTES_PER_TLB_PAGE;
            }
        }
        bytes = bytes.saturating_add(pages.saturating_mul(per_page));
    }
    bytes
}
