//! The flags that describe what to simulate, for every command that replays.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::{Result, bail};
use pagetape::Error::Invalid;
pub use pagetape::internal::settings::{TlbArg, parse_tlb};
use pagetape::internal::settings::{parse_count, parse_marks, parse_warmup};
use pagetape_formats::Trace;
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::{
    Config, CostModel, Error, Frames, HugeMode, MappingPageSize, MemorySize, Model, Outcome,
    PageSize, Paging, Pin, SmallerSize, View,
};

use crate::input::shown;
use crate::progress::WithProgress;
use crate::text::say;

/// The shares of the footprint that are tried when no size is given.
const DEFAULT_SHARES: [f64; 5] = [10.0, 25.0, 50.0, 75.0, 100.0];
/// More configurations than this are a sweep's work.
const MOST_CONFIGS: usize = 1 << 16;

/// The flags that decide which pages a trace references.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Pages")]
pub struct ViewArgs {
    /// Page sizes, from 1 byte up [default: 4K]
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',')]
    pub page_size: Vec<PageSize>,
    /// What a page is: `flat` or `linux` [default: linux for a recording, otherwise flat]
    #[arg(long, value_name = "MODEL,...", value_delimiter = ',')]
    pub model: Vec<Model>,
    /// Leave out instruction fetches
    #[arg(long)]
    pub data_only: bool,
    /// Never evict these pages: 0x1000-0x3000, 0x1000+8K, heap, stack or a file such as libc
    #[arg(long, value_name = "RANGE|MAPPING", value_delimiter = ',')]
    pub pin: Vec<Pin>,
    /// Do not count the first N references, or the first seconds of a recording: 2M, 10s
    #[arg(long, value_name = "N|TIME", value_parser = parse_warmup)]
    pub warmup: Option<(u64, Option<Duration>)>,
    #[command(flatten)]
    pub huge: HugeArgs,
}

impl ViewArgs {
    /// One view for each model, page size and huge-page mode.
    pub fn views(&self) -> Result<Vec<View>> {
        let mut view = View::default();
        view.data_only = self.data_only;
        view.pins.clone_from(&self.pin);
        (view.warmup, view.warmup_time) = self.warmup.unwrap_or_default();
        let views = vary(vec![view], &self.model, |view, model| view.model = Some(model))?;
        self.huge.vary(vary(views, &self.page_size, |view, size| view.page_size = size)?)
    }
}

/// The flags for huge pages.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct HugeArgs {
    /// Transparent huge pages: `never`, `always`, `madvise`, or `host` for the recording
    /// machine's settings [default: never]
    #[arg(long, value_name = "MODE,...", value_delimiter = ',')]
    pub huge: Vec<HugeMode>,
    /// The size of a transparent huge page [default: 2M]
    #[arg(long, value_name = "SIZE", hide_short_help = true)]
    pub huge_size: Option<PageSize>,
    /// Make a huge page once N of its base pages are resident [default: 1]
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub huge_threshold: Option<u64>,
    /// Give some mappings a page size of their own, as in heap=2M
    #[arg(long, value_name = "MAPPING=SIZE", value_delimiter = ',', hide_short_help = true)]
    pub huge_mapping: Vec<MappingPageSize>,
    /// Smaller sizes of multi-size THP, under --huge's mode or their own: 16K,64K=always
    #[arg(long, value_name = "SIZE[=MODE],...", value_delimiter = ',', hide_short_help = true)]
    pub mthp: Vec<SmallerSize>,
    /// Grow the heap in whole huge pages, as GLIBC_TUNABLES=glibc.malloc.hugetlb=1 does
    #[arg(long, hide_short_help = true)]
    pub huge_heap: bool,
}

impl HugeArgs {
    /// Each of `views` under each mode.
    pub fn vary(&self, mut views: Vec<View>) -> Result<Vec<View>> {
        for View { huge, .. } in &mut views {
            huge.size = self.huge_size.unwrap_or(huge.size);
            huge.threshold = self.huge_threshold.unwrap_or(huge.threshold);
            huge.mappings.clone_from(&self.huge_mapping);
            huge.smaller.clone_from(&self.mthp);
            huge.aligned_heap = self.huge_heap;
        }
        vary(views, &self.huge, |view, mode| view.huge.mode = mode)
    }
}

/// The flags for what the kernel does around a policy.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Memory")]
pub struct PagingArgs {
    /// Frames that the kernel keeps for itself
    #[arg(long, value_name = "N")]
    pub wired: Option<u64>,
    /// Evict N pages whenever a frame is needed
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub evict_batch: Option<u64>,
    /// When fewer than LOW frames are free, move pages to a pool until HIGH are
    #[arg(long, value_name = "LOW:HIGH", value_parser = parse_marks, hide_short_help = true)]
    pub pool: Option<(u64, u64)>,
    /// Clean dirty pages in the background every N references
    #[arg(long, value_name = "N", value_parser = parse_count, hide_short_help = true)]
    pub clean_every: Option<u64>,
    /// Clean at most N pages each time, the oldest first [default: all]
    #[arg(long, value_name = "N", requires = "clean_every", hide_short_help = true)]
    pub clean_pages: Option<u64>,
    /// Write dirty file pages to their files every N references [default: 5G]
    #[arg(long, value_name = "N", value_parser = parse_count, hide_short_help = true)]
    pub flush_every: Option<u64>,
    /// Read the aligned cluster of N pages at each fault
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub cluster: Option<u32>,
    /// Read up to N pages ahead of sequential faults
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub read_ahead: Option<u32>,
}

impl PagingArgs {
    pub fn paging(&self) -> Paging {
        let mut paging = Paging::default();
        paging.wired = self.wired.unwrap_or(paging.wired);
        paging.evict_batch = self.evict_batch.unwrap_or(paging.evict_batch);
        (paging.pool_low, paging.pool_high) = self.pool.unwrap_or_default();
        paging.clean_every = self.clean_every;
        paging.clean_pages = self.clean_pages.unwrap_or(paging.clean_pages);
        paging.flush_every = self.flush_every.or(paging.flush_every);
        paging.cluster = self.cluster.unwrap_or(paging.cluster);
        paging.read_ahead = self.read_ahead.unwrap_or(paging.read_ahead);
        paging
    }
}

/// All the flags of a replay. A list is empty when its flag was not given.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Memory")]
pub struct ReplayArgs {
    /// Replacement policies, as in lru,nth-chance:n=3; `pagetape policies` lists them
    #[arg(long, value_name = "POLICY,...", value_delimiter = ',')]
    pub policy: Vec<PolicySpec>,
    /// Memory sizes in frames, or `unlimited`
    #[arg(long, value_name = "N,...", value_delimiter = ',', conflicts_with = "memory")]
    pub frames: Vec<Frames>,
    /// Memory sizes in bytes or as shares of the footprint: 64M,50%
    #[arg(long, value_name = "SIZE,...", value_delimiter = ',')]
    pub memory: Vec<MemorySize>,
    /// TLBs: entries (64), entries by ways (1536x12), a TOML file, or one of `pagetape tlbs`
    #[arg(long, value_name = "SPEC,...", value_delimiter = ',', value_parser = parse_tlb)]
    pub tlb: Vec<TlbArg>,
    /// The paging device and its times: disk, ssd, nvme or zram, as in disk:latency=5ms [default: nvme]
    #[arg(long, value_name = "DEVICE[:KEY=VALUE...]")]
    pub cost: Option<CostModel>,
    /// Use at most N threads [default: one on each core]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    #[command(flatten)]
    pub paging: PagingArgs,
    #[command(flatten)]
    pub view: ViewArgs,
}

impl ReplayArgs {
    /// The sizes of `--frames` or `--memory`, if either was given.
    pub fn sizes(&self) -> Vec<MemorySize> {
        self.frames.iter().map(|&frames| frames.into()).chain(self.memory.iter().copied()).collect()
    }

    /// `--jobs` as the library takes it.
    pub fn jobs(&self) -> usize {
        self.jobs.map_or(0, usize::from)
    }

    /// One configuration for each combination. By default the policy is `lru`, and the sizes are a
    /// few shares of the footprint.
    pub fn configs(&self) -> Result<Vec<Config>> {
        let mut sizes = self.sizes();
        if sizes.is_empty() {
            // The small shares of a few large pages come to a frame or two, which tell nothing.
            let skipped = if self.view.page_size.len() > 1 { 2 } else { 0 };
            sizes.extend(DEFAULT_SHARES.into_iter().skip(skipped).map(MemorySize::Percent));
        }
        let mut config = Config::new("lru".parse()?, Frames::UNLIMITED);
        config.paging = self.paging.paging();
        config.cost = self.cost.clone().unwrap_or_default();
        let configs = vary(vec![config], &self.view.views()?, |config, view| config.view = view)?;
        let configs = vary(configs, &self.tlb, |config, tlb| config.tlb = Some(tlb.spec))?;
        configs.iter().try_for_each(Config::check).map_err(classify)?;
        let configs = vary(configs, &self.policy, |config, policy| config.policy = policy)?;
        let configs = vary(configs, &sizes, |config, size| config.memory = size)?;
        // Among several page sizes, those that do not fit only fail their own rows.
        for size in sizes {
            let smallest = self.view.page_size.iter().min().copied().unwrap_or_default();
            size.frames(smallest, 1).map_err(classify)?;
        }
        Ok(configs)
    }

    /// Replays the trace `name` with a progress bar, and says on stderr what the user should know.
    /// It fails if no configuration could run.
    pub fn replay(&self, name: &str, trace: &dyn Trace) -> Result<Vec<Outcome>> {
        let trace = WithProgress::new(trace, "replaying");
        let mut outcomes = pagetape_replay::replay(&trace, &self.configs()?, self.jobs())
            .map_err(|error| classify(error).context(shown(name)))?;
        outcomes.iter_mut().for_each(|outcome| outcome.trace = name.into());
        say_caveats(name, &outcomes)?;
        Ok(outcomes)
    }
}

/// Says each distinct warning and error of some rows, and fails if all of them failed.
pub fn say_caveats(name: &str, outcomes: &[Outcome]) -> Result<()> {
    if outcomes.iter().all(|outcome| outcome.counts.is_none())
        && let Some(error) = outcomes.last().and_then(|outcome| outcome.error.as_ref())
    {
        bail!("{}: {error}", shown(name));
    }
    let mut said = std::collections::HashSet::new();
    let caveats = outcomes.iter().flat_map(|outcome| outcome.warning.iter().chain(&outcome.error));
    for caveat in caveats.filter(|&caveat| said.insert(caveat)) {
        say(format_args!("warning: {}: {caveat}", shown(name)));
    }
    Ok(())
}

/// Makes a request that is wrong whatever the trace holds exit as misuse.
pub fn classify(error: Error) -> anyhow::Error {
    pagetape::Error::from(error).into()
}

/// Each item with each of `values`, or as it is if there are none.
pub fn vary<T: Clone, V: Clone>(
    items: Vec<T>,
    values: &[V],
    set: impl Fn(&mut T, V),
) -> Result<Vec<T>> {
    if values.is_empty() {
        return Ok(items);
    }
    if items.len() * values.len() > MOST_CONFIGS {
        bail!(Invalid(format!(
            "the lists make over {MOST_CONFIGS} combinations: use `pagetape sweep`"
        )));
    }
    let pairs = items.iter().flat_map(|item| values.iter().map(move |value| (item.clone(), value)));
    let with = |(mut item, value): (T, &V)| {
        set(&mut item, value.clone());
        item
    };
    Ok(pairs.map(with).collect())
}
