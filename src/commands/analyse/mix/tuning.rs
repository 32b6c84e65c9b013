//! The flags that tune a mix's scheduler and its paging.

use std::num::NonZeroU64;

use pagetape_replay::analysis::{MixOptions, Rate, parse_references};
use pagetape_replay::policy::PolicySpec;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub struct Tuning {
    /// A job's turn on the CPU, as the time of so many references [default: 10k]
    #[arg(long, value_name = "N", value_parser = parse_references)]
    quantum: Option<u64>,
    /// Each trace's weight under `--allocation priority` [default: 1 each]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pub priority: Vec<NonZeroU64>,
    /// The least frames for each running job
    #[arg(long, value_name = "N", default_value = "1")]
    min_frames: NonZeroU64,
    /// The most frames for a job, unless allocation is global
    #[arg(long, value_name = "N")]
    max_frames: Option<NonZeroU64>,
    /// The window of working sets, in references [default: each job's shortest that costs it 10%]
    #[arg(long, value_name = "N", value_parser = parse_references, allow_negative_numbers = true)]
    window: Option<u64>,
    /// The upper bound on faults per reference [default: one in the time that a read takes]
    #[arg(long, value_name = "RATE")]
    pff_upper: Option<Rate>,
    /// The lower bound [default: a tenth of the upper]
    #[arg(long, value_name = "RATE")]
    pff_lower: Option<Rate>,
    /// How long load control keeps a job out before it rotates in: 50ms [default: 20 fills of memory]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    rotate: Option<f64>,
    /// Read a returning job's working set in one batch, not fault by fault
    #[arg(long)]
    restore: bool,
    /// Read the aligned cluster of N pages at each fault
    #[arg(long, value_name = "N", default_value = "1", help_heading = "Prepaging")]
    cluster: u32,
    /// Read up to N pages ahead of sequential faults
    #[arg(long, value_name = "N", default_value = "0", help_heading = "Prepaging")]
    read_ahead: u32,
}

impl Tuning {
    pub fn options(&self, policy: PolicySpec) -> MixOptions {
        let mut options = MixOptions::new(policy);
        options.quantum = self.quantum.unwrap_or(options.quantum);
        options.min_frames = self.min_frames.get();
        options.max_frames = self.max_frames.map(NonZeroU64::get);
        (options.window, options.pff_upper) = (self.window, self.pff_upper);
        (options.pff_lower, options.rotation_ns) = (self.pff_lower, self.rotate);
        options.restore = self.restore;
        (options.cluster, options.read_ahead) = (self.cluster, self.read_ahead);
        options
    }
}

fn parse_time(text: &str) -> Result<f64, &'static str> {
    let units = [("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9)];
    let unit = units.iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, scale)));
    let time = unit.and_then(|(number, scale)| Some(number.trim().parse::<f64>().ok()? * scale));
    (time.filter(|time| *time > 0.0 && time.is_finite()))
        .ok_or("give a time above 0 with its unit: ns, us, ms or s")
}
