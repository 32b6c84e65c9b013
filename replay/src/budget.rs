//! Refusing work that this process's memory cannot hold.
//!
//! A few bytes of a trace can name billions of pages. Whatever grows with pages is therefore
//! [charged](charge) first, and the charge is held against what the system says is left.
//!
//! This module serves pagetape's own crates, and may change in any release.

use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::{Error, Result};

/// The system is asked again once so many bytes have been charged.
const CHECK_EVERY: u64 = 4 << 20;
/// One part in this many of a limit is kept for what is not charged.
const RESERVE: u64 = 32;

/// What a user can do about a lack of memory.
pub const ADVICE: &str = "Use larger pages, fewer policies, sizes or jobs, or a slice of the trace, \
                          or give pagetape more memory";

/// What bounds this process's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// `RLIMIT_AS`.
    AddressSpace,
    /// `RLIMIT_DATA`.
    Data,
    /// That of its cgroup, or of one above it.
    Cgroup,
    /// The machine's available memory and free swap.
    Machine,
}

impl Limit {
    /// Whether going past it kills the process, where other limits make an allocation fail.
    pub fn kills(self) -> bool {
        matches!(self, Self::Cgroup | Self::Machine)
    }
}

/// How much more memory this process may take under one limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Headroom {
    /// Which limit it is.
    pub limit: Limit,
    /// What that allows in all, in bytes.
    pub allowed: u64,
    /// What is left of it.
    pub left: u64,
}

impl Headroom {
    /// Under the tightest limit, if the system tells of any.
    pub fn now() -> Option<Self> {
        Self::all().into_iter().min_by_key(Self::usable)
    }

    /// Under each limit that the system tells of.
    pub fn all() -> Vec<Self> {
        read_limits(|path| std::fs::read_to_string(path).unwrap_or_default())
    }

    /// What is left, less a reserve.
    pub fn usable(&self) -> u64 {
        self.left.saturating_sub(self.allowed / RESERVE)
    }
}

/// As in "the 1,907 MiB that `ulimit -v` allows". It allocates nothing.
impl fmt::Display for Headroom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = match self.limit {
            Limit::AddressSpace => "the limit on address space (ulimit -v) allows",
            Limit::Data => "the limit on data (ulimit -d) allows",
            Limit::Cgroup => "the cgroup's memory limit allows",
            Limit::Machine => "this machine has available",
        };
        write!(f, "the {} MiB that {source}", self.allowed >> 20)
    }
}

/// Announces that about so many more bytes will be allocated.
///
/// # Errors
/// If they would not fit.
pub fn charge(bytes: u64) -> Result<()> {
    static UNCHECKED: AtomicU64 = AtomicU64::new(0);
    if UNCHECKED.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes) < CHECK_EVERY {
        return Ok(());
    }
    UNCHECKED.store(0, Ordering::Relaxed);
    match Headroom::now() {
        Some(headroom) if headroom.usable() < bytes => Err(Error::Unfit(format!(
            "out of memory: the trace's pages need more than {headroom}. {ADVICE}"
        ))),
        _ => Ok(()),
    }
}

/// The first number after `key` at the start of a line.
fn number_after(text: &str, key: &str) -> Option<u64> {
    let rest = |line| str::strip_prefix(line, key).filter(|rest| rest.starts_with([' ', '\t']));
    text.lines().find_map(rest)?.split_whitespace().next()?.parse().ok()
}

/// `read` gives the text of a file of `/proc` or `/sys`, or nothing.
fn read_limits(read: impl Fn(&Path) -> String) -> Vec<Headroom> {
    let [rlimits, status, machine, groups] =
        ["self/limits", "self/status", "meminfo", "self/cgroup"]
            .map(|name| read(&Path::new("/proc").join(name)));
    let kibibytes = |text: &str, key| number_after(text, key).map(|it| it.saturating_mul(1024));
    let own = |key| kibibytes(&status, key).unwrap_or(0);
    let (resident, swap) = (own("RssAnon:"), kibibytes(&machine, "SwapFree:").unwrap_or(0));
    let mut all = Vec::new();
    let mut add = |limit, allowed: Option<u64>, used: u64| {
        let headroom = |allowed| Headroom { limit, allowed, left: allowed.saturating_sub(used) };
        all.extend(allowed.map(headroom));
    };
    add(Limit::AddressSpace, number_after(&rlimits, "Max address space"), own("VmSize:"));
    add(Limit::Data, number_after(&rlimits, "Max data size"), own("VmData:"));
    let available = kibibytes(&machine, "MemAvailable:");
    add(Limit::Machine, available.map(|bytes| bytes + swap + resident), resident);

    for line in groups.lines() {
        let mut fields = line.splitn(3, ':').skip(1);
        let (Some(controllers), Some(group)) = (fields.next(), fields.next()) else { continue };
        let files = match controllers {
            "" => &CGROUP_V2,
            _ if controllers.split(',').any(|name| name == "memory") => &CGROUP_V1,
            _ => continue,
        };
        // In a container, the group's own files may be at the root.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = |name| read(&Path::new(files.root).join(group).join(name));
            let number = |name| text(name).trim().parse::<u64>().ok();
            let Some(limit) = number(files.limit).filter(|&limit| limit < 1 << 62) else {
                continue;
            };
            let stat = text("memory.stat");
            let cache = files.cache.iter().filter_map(|key| number_after(&stat, key)).sum();
            let used = number(files.usage).unwrap_or(0).saturating_sub(cache).max(resident);
            let swap_left = number(files.swap_limit).unwrap_or(u64::MAX);
            let swap_left = swap_left.saturating_sub(number(files.swap_usage).unwrap_or(0));
            let memory_left =
                if files.swap_includes_memory { limit.saturating_sub(used) } else { 0 };
            add(Limit::Cgroup, Some(limit + swap.min(swap_left.saturating_sub(memory_left))), used);
        }
    }
    all
}

/// Where a version of cgroups tells of memory.
struct CgroupFiles {
    root: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The keys in `memory.stat` of the page cache, which the kernel reclaims before it kills.
    cache: [&'static str; 2],
    swap_limit: &'static str,
    swap_usage: &'static str,
    swap_includes_memory: bool,
}

const CGROUP_V1: CgroupFiles = CgroupFiles {
    root: "/sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
    swap_limit: "memory.memsw.limit_in_bytes",
    swap_usage: "memory.memsw.usage_in_bytes",
    swap_includes_memory: true,
};

const CGROUP_V2: CgroupFiles = CgroupFiles {
    root: "/sys/fs/cgroup",
    limit: "memory.max",
    usage: "memory.current",
    cache: ["active_file", "inactive_file"],
    swap_limit: "memory.swap.max",
    swap_usage: "memory.swap.current",
    swap_includes_memory: false,
};

#[cfg(test)]
mod tests {
    use super::*;

    const STATUS: (&str, &str) =
        ("/proc/self/status", "VmSize:\t 30 kB\nRssAnon:\t 10 kB\nVmData:\t 20 kB\n");

    fn limits(files: &[(&str, &str)]) -> Vec<(Limit, u64, u64)> {
        let read = |path: &Path| {
            let file = files.iter().find(|file| Path::new(file.0) == path);
            file.map_or(String::new(), |file| file.1.into())
        };
        read_limits(read).iter().map(|it| (it.limit, it.allowed, it.left)).collect()
    }

    #[test]
    fn each_limit_is_held_against_what_counts_towards_it() {
        let rlimits = "Max data size   unlimited  unlimited  bytes\n\
                       Max address space   100000  unlimited  bytes\n";
        let machine = "MemFree: 1 kB\nMemAvailable: 50 kB\nSwapFree: 4 kB\n";
        assert_eq!(
            limits(&[STATUS, ("/proc/self/limits", rlimits), ("/proc/meminfo", machine)]),
            [
                (Limit::AddressSpace, 100_000, 100_000 - 30 * 1024),
                (Limit::Machine, 65536, 54 * 1024)
            ]
        );
        assert_eq!(limits(&[]), []);
    }

    #[test]
    fn a_parent_cgroup_binds_and_its_page_cache_is_not_counted() {
        let files = [
            STATUS,
            ("/proc/self/cgroup", "0::/jobs/one\n"),
            ("/proc/meminfo", "SwapFree: 100 kB\n"),
            ("/sys/fs/cgroup/jobs/one/memory.max", "max\n"),
            ("/sys/fs/cgroup/jobs/memory.max", "90000\n"),
            ("/sys/fs/cgroup/jobs/memory.current", "80000\n"),
            ("/sys/fs/cgroup/jobs/memory.swap.max", "500\n"),
            ("/sys/fs/cgroup/jobs/memory.stat", "file 1\ninactive_file 30000\nactive_file 20000\n"),
        ];
        assert_eq!(limits(&files), [(Limit::Cgroup, 90_500, 60_500)]);
    }

    #[test]
    fn a_container_on_version_1_has_its_limit_at_the_root() {
        let files = [
            STATUS,
            ("/proc/self/cgroup", "5:cpu:/a\n4:memory:/docker/abc\n0::/\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "50000\n"),
        ];
        assert_eq!(limits(&files), [(Limit::Cgroup, 50_000, 50_000 - 10 * 1024)]);
    }
}
