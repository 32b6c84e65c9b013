//! Reads the settings of this machine's kernel that bear on paging.

use std::fs;
use std::os::unix::fs::MetadataExt;

use pagetape_formats::{HostSettings, HugePageMode};
use pagetape_tracer::Target;

const HUGE_PAGES: &str = "/sys/kernel/mm/transparent_hugepage";

fn read(path: &str) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

fn number(path: &str) -> Option<u64> {
    read(path)?.parse().ok()
}

/// The choice that a file marks as in `always [madvise] never`, or `None` if it inherits one.
fn mode(path: &str) -> Option<HugePageMode> {
    match read(path)?.split_once('[')?.1.split_once(']')?.0 {
        "always" => Some(HugePageMode::Always),
        "madvise" => Some(HugePageMode::Madvise),
        "inherit" => None,
        _ => Some(HugePageMode::Never),
    }
}

/// A partition has its disk's read-ahead. Overlays and btrfs hide their devices, so then the first
/// disk stands in.
fn read_ahead_bytes(directory: &str) -> Option<u64> {
    let device = fs::metadata(directory).ok()?.dev();
    let device = format!("{}:{}", libc::major(device), libc::minor(device));
    let disks = fs::read_dir("/sys/block").into_iter().flatten().flatten().map(|it| it.path());
    let first_disk = disks.filter(|disk| disk.join("device").exists()).min();
    let places = [format!("/sys/class/bdi/{device}"), format!("/sys/dev/block/{device}/../queue")];
    let mut places =
        places.into_iter().chain(first_disk.map(|it| format!("{}/queue", it.display())));
    places.find_map(|place| number(&format!("{place}/read_ahead_kb")))?.checked_mul(1024)
}

pub fn host_settings(target: &Target) -> HostSettings {
    let inherited = mode(&format!("{HUGE_PAGES}/enabled")).unwrap_or_default();
    let mode_of = |bytes: u64| {
        let path = format!("{HUGE_PAGES}/hugepages-{}kB/enabled", bytes >> 10);
        // Before Linux 6.8 there is only one size, and it has no file of its own.
        let exists = bytes == 2 << 20 || fs::exists(&path).unwrap_or(false);
        (bytes, if exists { mode(&path).unwrap_or(inherited) } else { HugePageMode::Never })
    };
    let smaller = (14..21).map(|shift| mode_of(1 << shift));
    let mut host = HostSettings::default();
    host.huge_pages = mode_of(2 << 20).1;
    host.smaller_huge_pages = smaller.filter(|&(_, mode)| mode != HugePageMode::Never).collect();
    host.read_ahead_bytes = match target {
        Target::Process(pid) => read_ahead_bytes(&format!("/proc/{pid}/cwd")),
        _ => read_ahead_bytes("."),
    };
    // A kernel that has the folder but not the file was built without MGLRU.
    host.multi_generational = fs::exists("/sys/kernel/mm").unwrap_or(false).then(|| {
        let features = read("/sys/kernel/mm/lru_gen/enabled").unwrap_or_default();
        u32::from_str_radix(features.trim_start_matches("0x"), 16).is_ok_and(|bits| bits & 1 != 0)
    });
    host.swappiness = number("/proc/sys/vm/swappiness");
    host.page_cluster = number("/proc/sys/vm/page-cluster");
    host.zswap = read("/sys/module/zswap/parameters/enabled").map(|text| text == "Y");
    host.processors = std::thread::available_parallelism().ok().map(|count| count.get() as u64);
    host
}
