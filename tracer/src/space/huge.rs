//! What the kernel tells of a process's huge pages.

use std::fs;
use std::sync::LazyLock;

use libc::{MAP_ANONYMOUS, MAP_HUGE_MASK, MAP_HUGE_SHIFT, MAP_HUGETLB};
use nix::sys::statfs::{HUGETLBFS_MAGIC, statfs};
use pagetape_formats::{Backing, Mapping};

use crate::procfs;
use crate::ptrace::Tid;

pub const MADV_COLLAPSE: i32 = 25;

/// The size of hugetlb pages where none is named. The kernel's command line can change it.
static DEFAULT_SIZE: LazyLock<u64> = LazyLock::new(|| {
    let text = fs::read_to_string("/proc/meminfo").unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix("Hugepagesize:"));
    let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok());
    kib.map_or(2 << 20, |kib| kib << 10)
});

/// The size of the hugetlb pages of an `mmap`, if it has those. A file's own size holds over the
/// flags, and `memfd_create` makes such files too.
pub fn hugetlb_size(tid: Tid, flags: i32, descriptor: i32) -> Option<u64> {
    if flags & MAP_ANONYMOUS == 0 {
        let system = statfs(procfs::path(tid, &format!("fd/{descriptor}")).as_str()).ok()?;
        return (system.filesystem_type() == HUGETLBFS_MAGIC).then(|| system.block_size() as u64);
    }
    (flags & MAP_HUGETLB != 0).then(|| match flags >> MAP_HUGE_SHIFT & MAP_HUGE_MASK {
        0 => *DEFAULT_SIZE,
        shift => 1 << shift,
    })
}

/// Gives a mapping hugetlb pages. Linux shows a file behind them, but no device holds it.
pub fn make_hugetlb(mapping: &mut Mapping, size: u64) {
    mapping.huge_page_size = Some(size);
    if let Backing::File { file, offset, path } = &mapping.backing {
        mapping.backing = match !mapping.shared && path.starts_with("/anon_hugepage") {
            true => Backing::Anonymous,
            false => Backing::SharedMemory { file: *file, offset: *offset },
        };
    }
}

/// Whether `PR_SET_THP_DISABLE` holds. A kernel without transparent huge pages shows the same.
pub fn thp_is_disabled(tid: Tid) -> bool {
    procfs::status_number(tid, "THP_enabled") == Some(0)
        && fs::exists("/sys/kernel/mm/transparent_hugepage").unwrap_or(false)
}

/// Whether this kernel has `MADV_COLLAPSE`.
pub fn can_collapse() -> bool {
    // SAFETY: an empty range changes nothing. The kernel only checks the advice.
    unsafe { libc::madvise(std::ptr::null_mut(), 0, MADV_COLLAPSE) == 0 }
}
