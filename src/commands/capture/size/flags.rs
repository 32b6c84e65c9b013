//! The flags that describe the kernel.

use anyhow::Result;
use pagetape_formats::HugePageMode;
use pagetape_replay::MemorySize;
use pagetape_replay::kernel::{Cache, Reclaim, SizeOptions, Swap};

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Huge {
    Host,
    Never,
    Madvise,
    Always,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Limits")]
pub struct KernelArgs {
    /// Give results for these limits: 64M, or 50% of what it takes with no limit
    #[arg(long, value_name = "SIZE", value_delimiter = ',')]
    memory: Vec<MemorySize>,
    /// The slowdown that the recommended limit may cause
    #[arg(long, value_name = "FACTOR", default_value = "1.05x", value_parser = parse_target)]
    target: f64,
    /// The swap that it may use: none, unlimited, or a size
    #[arg(long, value_name = "SIZE", default_value = "none", help_heading = "Kernel")]
    swap: Swap,
    /// How the kernel reclaims: mglru or two-list [default: as on the recording host]
    #[arg(long, value_name = "KIND", help_heading = "Kernel")]
    reclaim: Option<Reclaim>,
    /// cold: it is charged for every file that it reads. warm: another cgroup has them cached
    #[arg(long, value_name = "STATE", default_value = "cold", help_heading = "Kernel")]
    cache: Cache,
    /// Which memory gets transparent huge pages
    #[arg(
        long,
        value_name = "MODE",
        default_value = "host",
        ignore_case = true,
        help_heading = "Kernel"
    )]
    huge: Huge,
    /// The device's read-ahead, in pages of 4K [default: as on the recording host]
    #[arg(long, value_name = "PAGES", value_parser = parse_number, help_heading = "Kernel")]
    read_ahead: Option<u64>,
    /// vm.swappiness, from 0 to 200 [default: as on the recording host]
    #[arg(long, value_name = "N", value_parser = parse_number, help_heading = "Kernel")]
    swappiness: Option<u64>,
    /// off, or the factor by which zswap shrinks pages, such as 3x [default: as on the recording host]
    #[arg(long, value_name = "FACTOR", value_parser = parse_zswap, help_heading = "Kernel")]
    zswap: Option<f64>,
    /// The device of files and swap: disk, ssd, nvme or zram, as in ssd:latency=50us
    #[arg(long, value_name = "DEVICE", default_value = "nvme", help_heading = "Kernel")]
    cost: String,
    /// The most threads to use [default: all]
    #[arg(long, short, value_name = "N")]
    jobs: Option<std::num::NonZeroUsize>,
}

impl KernelArgs {
    pub fn names_limits(&self) -> bool {
        !self.memory.is_empty()
    }

    pub fn options(&self) -> Result<SizeOptions> {
        let invalid = |error: pagetape_replay::Error| pagetape::Error::Invalid(error.to_string());
        let mut options = SizeOptions::default();
        let usual_access = options.cost.access;
        options.cost = self.cost.parse().map_err(invalid)?;
        if !self.cost.contains("access") {
            options.cost.access = usual_access;
        }
        (options.limits, options.target) = (self.memory.clone(), self.target);
        (options.swap, options.reclaim, options.cache) = (self.swap, self.reclaim, self.cache);
        options.huge = match self.huge {
            Huge::Host => None,
            Huge::Never => Some(HugePageMode::Never),
            Huge::Madvise => Some(HugePageMode::Madvise),
            Huge::Always => Some(HugePageMode::Always),
        };
        (options.read_ahead, options.swappiness) = (self.read_ahead, self.swappiness);
        (options.zswap, options.jobs) = (self.zswap, self.jobs.map_or(0, usize::from));
        options.check().map_err(invalid)?;
        Ok(options)
    }
}

fn factor(text: &str) -> Option<f64> {
    text.trim().trim_end_matches(['x', 'X', '×']).parse().ok()
}

fn parse_target(text: &str) -> Result<f64, &'static str> {
    factor(text).ok_or("expected a slowdown from 1x to 100x, such as 1.05x")
}

fn parse_zswap(text: &str) -> Result<f64, &'static str> {
    let off = text.trim().eq_ignore_ascii_case("off").then_some(0.0);
    off.or(factor(text)).ok_or("expected `off`, or a factor from 1.25x to 100x, such as 3x")
}

/// A size such as `128K` must not pass for so many pages.
fn parse_number(text: &str) -> Result<u64, &'static str> {
    text.trim().parse().or(Err("expected a whole number from 0 up, with no unit"))
}
