//! What the kernel is taken to be, and what is asked of it.

use std::fmt;
use std::str::FromStr;

use pagetape_formats::{HostSettings, HugePageMode, Metadata};
use serde::Serialize;

use super::cgroup::overhead::PAGE;
use super::result::Assumptions;
use crate::{CostModel, Error, MemorySize, Result, parse_size};

/// Nanoseconds for each reference. Programs run two or three instructions a cycle.
const ACCESS_NS: f64 = 0.2;
/// Linux's own defaults.
const READ_AHEAD_PAGES: u64 = 32;
const SWAPPINESS: u64 = 60;
const PAGE_CLUSTER: u64 = 3;
/// For a host that has zswap on. A tape does not tell how well its pages would compress.
const ZSWAP_RATIO: f64 = 3.0;
const MOST_READ_AHEAD: u64 = 1 << 16;

/// How much swap a cgroup may use: `memory.swap.max`. It parses from `none`, `unlimited` or a size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Swap {
    /// As in most containers.
    #[default]
    None,
    /// As much as it likes.
    Unlimited,
    /// So many bytes.
    Bytes(u64),
}

impl FromStr for Swap {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match (text.trim().to_lowercase().as_str(), parse_size(text)) {
            ("none", _) | (_, Ok(0)) => Ok(Self::None),
            ("unlimited", _) => Ok(Self::Unlimited),
            (_, Ok(bytes)) if bytes >= PAGE => Ok(Self::Bytes(bytes)),
            _ => Err(Error::Invalid(format!(
                "`{text}` is no amount of swap: give `none`, `unlimited`, or a size from 4K up, such as 512M"
            ))),
        }
    }
}

/// How the kernel chooses the pages to evict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Reclaim {
    /// The multi-generational LRU.
    Mglru,
    /// Active and inactive lists.
    TwoList,
}

impl FromStr for Reclaim {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "mglru" => Ok(Self::Mglru),
            "two-list" => Ok(Self::TwoList),
            _ => Err(Error::unknown("reclaim", text, ["mglru", "two-list"])),
        }
    }
}

impl fmt::Display for Reclaim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Mglru { "mglru" } else { "two-list" })
    }
}

/// What the page cache holds when the program starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Cache {
    /// Nothing, so the program is charged for all that it reads.
    #[default]
    Cold,
    /// Every file that it finds. Another cgroup is charged for those, and keeps them.
    Warm,
}

impl FromStr for Cache {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_lowercase().as_str() {
            "cold" => Ok(Self::Cold),
            "warm" => Ok(Self::Warm),
            _ => Err(Error::unknown("state of the cache", text, ["cold", "warm"])),
        }
    }
}

impl fmt::Display for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Cold { "cold" } else { "warm" })
    }
}

/// How to size a program. A setting that is `None` is taken from the host that recorded it, or
/// else is Linux's default.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SizeOptions {
    /// The limits to give results for. A percentage is of the peak. With none, the results are
    /// those that the search met.
    pub limits: Vec<MemorySize>,
    /// The swap that the cgroup may use.
    pub swap: Swap,
    /// The kind of reclaim.
    pub reclaim: Option<Reclaim>,
    /// The page cache at the start.
    pub cache: Cache,
    /// The mode of transparent huge pages of 2 MiB. Giving one turns the smaller sizes off.
    pub huge: Option<HugePageMode>,
    /// The device's read-ahead, in pages.
    pub read_ahead: Option<u64>,
    /// `vm.swappiness`.
    pub swappiness: Option<u64>,
    /// By what factor zswap shrinks a page, or 0 if it is off.
    pub zswap: Option<f64>,
    /// The slowdown that the recommended limit may cause, as a factor.
    pub target: f64,
    /// The device, and what each step takes.
    pub cost: CostModel,
    /// Whether to try further limits around the recommended one, as a chart needs.
    pub chart: bool,
    /// How many threads to use; 0 for all processors.
    pub jobs: usize,
}

impl Default for SizeOptions {
    fn default() -> Self {
        Self {
            limits: Vec::new(),
            swap: Swap::None,
            reclaim: None,
            cache: Cache::Cold,
            huge: None,
            read_ahead: None,
            swappiness: None,
            zswap: None,
            target: 1.05,
            cost: CostModel { access: ACCESS_NS, ..CostModel::default() },
            chart: true,
            jobs: 0,
        }
    }
}

/// The kernel's settings, in the terms of the model.
#[derive(Clone, Debug)]
pub(super) struct Machine {
    pub swap_pages: u64,
    pub reclaim: Reclaim,
    pub cache: Cache,
    /// The sizes that are on, in base pages, from the largest down.
    pub huge_pages: Vec<(u64, HugePageMode)>,
    pub read_ahead: u64,
    pub swap_read_ahead: u64,
    pub swappiness: u64,
    /// What a page takes in zswap, or 0 if that is off.
    pub compressed_page_bytes: u64,
}

impl SizeOptions {
    /// Checks what can be checked without a trace.
    ///
    /// # Errors
    /// If a setting is out of its range.
    pub fn check(&self) -> Result<()> {
        let tiny = self.limits.iter().find_map(|limit| match *limit {
            MemorySize::Bytes(bytes) if bytes < PAGE => Some(bytes),
            _ => None,
        });
        let complaint = if let Some(bytes) = tiny {
            format!("a limit of {bytes} bytes holds no page: give a size from 4K up, such as 64M")
        } else if !(1.0..=100.0).contains(&self.target) {
            format!(
                "the target must be a slowdown from 1x to 100x, such as 1.05x, not {}x",
                self.target
            )
        } else if let Some(pages) = self.read_ahead.filter(|&pages| pages > MOST_READ_AHEAD) {
            format!("read-ahead must be from 0 to {MOST_READ_AHEAD} pages, not {pages}")
        } else if let Some(swappiness) = self.swappiness.filter(|&it| it > 200) {
            format!("swappiness must be from 0 to 200, not {swappiness}")
        } else if let Some(ratio) =
            self.zswap.filter(|&it| it != 0.0 && !(1.25..=100.0).contains(&it))
        {
            format!("zswap must be off, or shrink pages by a factor from 1.25 to 100, not {ratio}")
        } else if self.zswap.is_some_and(|ratio| ratio > 0.0) && self.swap == Swap::None {
            "zswap works only with swap: give `unlimited` or a size for that".into()
        } else {
            return Ok(());
        };
        Err(Error::Invalid(complaint))
    }

    pub(super) fn machine_for(&self, metadata: &Metadata) -> (Machine, Assumptions) {
        let host: HostSettings = metadata.host_settings.clone().unwrap_or_default();
        let of_host =
            host.multi_generational.map(|on| if on { Reclaim::Mglru } else { Reclaim::TwoList });
        let huge = self.huge.unwrap_or(host.huge_pages);
        let smaller = host.smaller_huge_pages.into_iter().rev().filter(|_| self.huge.is_none());
        let sizes =
            [(2 << 20, huge)].into_iter().chain(smaller).filter(|it| it.1 != HugePageMode::Never);
        let huge_pages: Vec<_> = sizes.map(|(bytes, mode)| (bytes / PAGE, mode)).collect();
        let swap_bytes = match self.swap {
            Swap::None => Some(0),
            Swap::Unlimited => None,
            Swap::Bytes(bytes) => Some(bytes),
        };
        let zswap = self.zswap.or((host.zswap == Some(true)).then_some(ZSWAP_RATIO));
        let zswap = zswap.filter(|&ratio| ratio > 0.0 && self.swap != Swap::None);
        let read_ahead = host.read_ahead_bytes.map(|bytes| (bytes / PAGE).min(MOST_READ_AHEAD));
        let machine = Machine {
            swap_pages: swap_bytes.unwrap_or(u64::MAX) / PAGE,
            reclaim: self.reclaim.or(of_host).unwrap_or(Reclaim::Mglru),
            cache: self.cache,
            huge_pages,
            read_ahead: self.read_ahead.or(read_ahead).unwrap_or(READ_AHEAD_PAGES),
            swap_read_ahead: 1 << host.page_cluster.unwrap_or(PAGE_CLUSTER).min(5),
            swappiness: self.swappiness.or(host.swappiness).unwrap_or(SWAPPINESS).min(200),
            compressed_page_bytes: zswap.map_or(0, |ratio| (PAGE as f64 / ratio) as u64),
        };
        let smaller =
            machine.huge_pages.iter().map(|size| size.0 * PAGE).filter(|&it| it < 2 << 20);
        let assumptions = Assumptions {
            swap_bytes,
            reclaim: machine.reclaim,
            cache: self.cache,
            huge: huge.name(),
            smaller_huge_bytes: smaller.collect(),
            read_ahead_pages: machine.read_ahead,
            swappiness: machine.swappiness,
            zswap_ratio: zswap,
            device: self.cost.device,
            target: self.target,
        };
        (machine, assumptions)
    }
}
