//! How the kernel that made a recording was set up.

/// Which mappings get transparent huge pages of some size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HugePageMode {
    /// None.
    #[default]
    Never,
    /// Those that ask with `MADV_HUGEPAGE`.
    Madvise,
    /// All that do not refuse.
    Always,
}

impl HugePageMode {
    /// In the order of their stored codes.
    pub(crate) const ALL: [Self; 3] = [Self::Never, Self::Madvise, Self::Always];

    /// Its name in sysfs, on the command line and in JSON.
    pub fn name(self) -> &'static str {
        ["never", "madvise", "always"][self as usize]
    }
}

/// The settings of a recording's kernel that bear on paging. One that could not be read is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct HostSettings {
    /// The mode of anonymous huge pages of 2 MiB.
    pub huge_pages: HugePageMode,
    /// The smaller sizes of anonymous huge pages that are turned on, in bytes, from the least up.
    pub smaller_huge_pages: Vec<(u64, HugePageMode)>,
    /// The read-ahead of the device that holds the working directory, in bytes.
    pub read_ahead_bytes: Option<u64>,
    /// Whether it reclaims with the multi-generational LRU, and not with two lists.
    pub multi_generational: Option<bool>,
    /// `vm.swappiness`.
    pub swappiness: Option<u64>,
    /// `vm.page-cluster`: swap is read up to 2 to this power pages at a time.
    pub page_cluster: Option<u64>,
    /// Whether zswap is on.
    pub zswap: Option<bool>,
    /// How many processors the program could use.
    pub processors: Option<u64>,
}
