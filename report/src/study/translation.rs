//! What a trace asks of the TLB, and what huge pages change.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pagetape_formats::{HugePageMode, Trace};
use pagetape_replay::analysis::Curve;
use pagetape_replay::tlb::TlbStats;
use pagetape_replay::{Config, Counts, HugeMode, Model, Outcome, PageSize, analyse};
use rustc_hash::FxHashMap;

use super::passes::{each, replays};
use super::setup::{Options, Setup};
use super::whole::Study;
use crate::attribution::{Watcher, counts, machine_in_words};
use crate::names::{Names, RegionId};
use crate::remedy::{HugePageRemedy, Route, Saving, best_route};
use crate::{Metric, Result};

/// The page sizes of ARM and others that lie between x86's two.
const MIDDLE_SIZES: [u64; 2] = [16 << 10, 64 << 10];
/// A walk takes about as long as a hundred references, so one in this many costs about 1%.
const REFERENCES_PER_WALK: u64 = 10_000;
/// Fewer repeated walks than this are never worth a change.
const LEAST_WALKS: u64 = 100;

pub(crate) struct Translation {
    /// Those of `base`, [`Self::all_huge`] and `transparent`.
    pub outcomes: Vec<Outcome>,
    /// With the huge pages that the recording host gives, if the trace tells of that.
    pub base: Translated,
    /// By rising page size, up to 2 MiB.
    pub larger: Vec<Translated>,
    /// LRU's curve with 2 MiB pages, for a report.
    pub huge_curve: Option<Curve>,
    /// With transparent huge pages, if the base leaves walks or faults that matter.
    pub transparent: Option<Translated>,
    pub assumes: String,
    /// Whether the trace tells the walks. If not, only the faults and footprints here are true.
    pub tells_walks: bool,
    /// The mappings that got transparent huge pages, those that gain most first.
    pub gains: Vec<HugeGain>,
    host: Option<HugePageMode>,
    /// Whether the model and the page size are those for which time can be predicted.
    is_linux: bool,
    route: Option<Route>,
    debug_folders: Vec<PathBuf>,
}

/// One machine's counts.
pub(crate) struct Translated {
    pub page_size: PageSize,
    pub counts: Counts,
    pub tlb: TlbStats,
}

impl Translated {
    pub fn of(outcome: &Outcome) -> Result<Self> {
        let counts = counts(outcome)?.clone();
        let no_tlb = || pagetape_replay::Error::Invalid("the machine has no TLB".into());
        Ok(Self {
            page_size: outcome.page_size,
            tlb: counts.tlb.clone().ok_or_else(no_tlb)?,
            counts,
        })
    }

    /// The pages whose first touch was no fault, since they were there when a window opened.
    pub fn touched_preloads(&self) -> u64 {
        self.counts.preloaded_pages.unwrap_or(0) - self.counts.untouched_pages.unwrap_or(0)
    }

    /// The walks that a larger TLB could have saved: all but those of first touches.
    pub fn repeat_walks(&self) -> u64 {
        self.tlb.walks.saturating_sub(self.counts.faults + self.touched_preloads())
    }

    /// The repeated walks that are worth a change.
    pub fn walks_that_matter(&self) -> u64 {
        Self::misses_that_matter(self.counts.references)
    }

    /// The same for so many references.
    pub fn misses_that_matter(references: u64) -> u64 {
        (references / REFERENCES_PER_WALK).max(LEAST_WALKS)
    }

    pub fn footprint_bytes(&self) -> u64 {
        self.counts.footprint_pages.saturating_mul(self.page_size.bytes())
    }
}

/// What transparent huge pages do for one mapping.
#[derive(Clone, Debug, Default)]
pub(crate) struct HugeGain {
    pub mapping: String,
    pub walks_before: u64,
    pub walks_after: u64,
    /// The first touches among each of those.
    cold_before: u64,
    cold_after: u64,
    /// The parts of its huge pages that were never touched.
    pub bytes_added: u64,
    /// The program asks for huge pages here.
    pub advised: bool,
    has_huge: bool,
}

impl HugeGain {
    pub fn walks_saved(&self) -> u64 {
        self.walks_before.saturating_sub(self.walks_after)
    }

    /// The same without those of first touches.
    pub fn repeat_walks_saved(&self) -> u64 {
        let after = self.walks_after.saturating_sub(self.cold_after);
        self.walks_before.saturating_sub(self.cold_before).saturating_sub(after)
    }
}

/// The TLB as the recording host would fill it.
fn on_host(setup: &Setup<'_>) -> Config {
    let mut config = setup.tlb_config(setup.view.page_size);
    if setup.metadata.host_settings.is_some() && is_linux(setup) {
        config.view.huge.mode = HugeMode::Host;
    }
    config
}

fn is_linux(setup: &Setup<'_>) -> bool {
    setup.view.model_for(setup.metadata) == Model::Linux
        && setup.view.page_size == PageSize::default()
}

/// The TLB on the recording host, and then with all memory in each larger size up to 2 MiB.
pub(super) fn by_page_size(setup: &Setup<'_>) -> Result<Vec<Config>> {
    let base = setup.view.page_size;
    let middle = MIDDLE_SIZES.into_iter().filter(|_| setup.options.for_report);
    let mut configs = vec![on_host(setup)];
    for size in middle.chain([PageSize::HUGE.bytes()]).filter(|&size| size > base.bytes()) {
        configs.push(setup.tlb_config(PageSize::new(size)?));
    }
    Ok(configs)
}

/// The machine `base` with transparent huge pages wherever a program can ask for them, if it can
/// have them.
pub(super) fn transparent(base: &Config) -> Option<Config> {
    let mut config = base.clone();
    (config.view.huge.mode, config.view.huge.aligned_heap) = (HugeMode::Always, true);
    config.check().is_ok().then_some(config)
}

impl Translation {
    /// From the outcomes of [`by_page_size`], whose first machine is `base`.
    pub(super) fn new(
        setup: &Setup<'_>,
        base: &Config,
        mut outcomes: Vec<Outcome>,
        huge_curve: Option<Curve>,
    ) -> Result<Self> {
        let (mut outcome, mut base) = (outcomes.remove(0), base.clone());
        // A host that gave no huge page is the plain machine, and goes by that name.
        if let Some(counts) = &mut outcome.counts
            && counts.huge_pages.is_none_or(|huge| huge.peak_bytes == 0)
        {
            counts.huge_pages = None;
            (outcome.huge, base.view.huge.mode) = (HugeMode::Never, HugeMode::Never);
        }
        Ok(Self {
            base: Translated::of(&outcome)?,
            larger: outcomes.iter().map(Translated::of).collect::<Result<_>>()?,
            huge_curve,
            transparent: None,
            assumes: machine_in_words(&base, &outcome, setup.metadata),
            tells_walks: setup.tells_walks(),
            gains: Vec::new(),
            host: setup.metadata.host_settings.as_ref().map(|host| host.huge_pages),
            is_linux: is_linux(setup),
            route: None,
            debug_folders: setup.options.debug_folders.clone(),
            outcomes: [outcome].into_iter().chain(outcomes.pop()).collect(),
        })
    }

    /// Whether the base pages leave walks or faults for transparent huge pages to save.
    pub(super) fn may_gain(&self, walks: &Watcher<'_>) -> bool {
        let (counts, repeats) = (&self.base.counts, self.base.repeat_walks());
        self.tells_walks
            && (repeats >= self.base.walks_that_matter()
                || self.is_linux && Saving::at_most(counts, repeats).matters(counts, repeats))
            && self.all_huge().is_some()
            && walks.layout.has_mappings()
    }

    /// Takes the outcome of [`transparent`], and the walks without huge pages and with them.
    pub(super) fn add_transparent(
        &mut self,
        outcome: Outcome,
        [base, transparent]: [&Watcher<'_>; 2],
        names: &Names,
    ) -> Result<()> {
        self.transparent = Some(Translated::of(&outcome)?);
        self.outcomes.push(outcome);
        self.find_gains(base, transparent, names);
        self.route = best_route([base, transparent], names, self.host, &self.debug_folders);
        Ok(())
    }

    pub fn remedy(&self) -> Option<HugePageRemedy> {
        let (counts, repeats) = (&self.base.counts, self.base.repeat_walks());
        (self.tells_walks && self.is_linux)
            .then(|| HugePageRemedy::new(counts, repeats, self.route.as_ref()))
    }

    /// With all memory in pages of 2 MiB, if the base pages are smaller.
    pub fn all_huge(&self) -> Option<&Translated> {
        self.larger.last()
    }

    fn find_gains(&mut self, base: &Watcher<'_>, transparent: &Watcher<'_>, names: &Names) {
        let region_names = base.layout.region_names(names);
        let mut gains: BTreeMap<&str, HugeGain> = BTreeMap::new();
        let mut add = |region: RegionId, change: &dyn Fn(&mut HugeGain)| {
            change(gains.entry(&region_names[region.index()]).or_default());
        };
        for (&region, count) in &base.tally.regions {
            add(region, &|gain| gain.walks_before += count);
        }
        for (&region, count) in &transparent.tally.regions {
            add(region, &|gain| gain.walks_after += count);
        }
        for (stretch, count) in &base.first_touches {
            add(stretch.1, &|gain| gain.cold_before += count);
        }
        for (stretch, count) in &transparent.first_touches {
            add(stretch.1, &|gain| gain.cold_after += count);
        }
        // Neighbouring mappings can share a huge page. Its waste goes to the one that made it.
        let mut touched: FxHashMap<_, u64> =
            transparent.huge.iter().map(|&(process, _, place)| ((process, place), 0)).collect();
        let page_bytes = self.base.page_size.bytes();
        let first_touches =
            base.first_touches.iter().map(|it| (it.0, it.1.saturating_mul(page_bytes)));
        let resident = base.resident.iter().map(|(stretch, &bytes)| (stretch, bytes));
        for (&(process, region, place), bytes) in first_touches.chain(resident) {
            if let Some(used) = touched.get_mut(&(process, place)) {
                *used = used.saturating_add(bytes);
                add(region, &|gain| gain.has_huge = true);
            }
        }
        for &(process, region, place) in &transparent.huge {
            let used = touched[&(process, place)];
            add(region, &|gain| gain.bytes_added += PageSize::HUGE.bytes().saturating_sub(used));
        }
        for &region in &base.advised {
            add(region, &|gain| gain.advised = true);
        }
        let named = gains.into_iter().map(|(name, gain)| HugeGain { mapping: name.into(), ..gain });
        self.gains = named.filter(|gain| gain.has_huge).collect();
        self.gains.sort_by_key(|gain| std::cmp::Reverse(gain.walks_saved()));
    }
}

impl Study {
    /// What huge pages would save in time, and how to get them. There is an answer for a recording
    /// that tells its walks, under the linux model with 4 KiB pages.
    pub fn huge_page_remedy(&self) -> Option<HugePageRemedy> {
        self.translation.remedy()
    }
}

impl HugePageRemedy {
    /// As [`Study::huge_page_remedy`], without the rest of a study.
    ///
    /// # Errors
    /// If the trace cannot be read, or there is no answer for it.
    pub fn of(trace: &dyn Trace, options: &Options) -> Result<Self> {
        let setup = Setup::new(options, trace.metadata())?;
        let unfit = |why: &str| pagetape_replay::Error::Unfit(why.into()).into();
        if !is_linux(&setup) {
            return Err(unfit(
                "the gain from huge pages needs a program's mappings and 4K pages: use a tape from \
                 `pagetape record`",
            ));
        }
        if !setup.tells_walks() {
            return Err(unfit(
                "this tape does not tell the walks of this TLB: record with --engine translate",
            ));
        }
        let names = Names::of(trace, &options.debug_folders)?;
        let base = [on_host(&setup)];
        let transparent = transparent(&base[0]);
        let mut walks = Watcher::new(None, Metric::Walks);
        let mut huge_walks = Watcher::new(None, Metric::Walks).without_causes();
        let mut machines = replays(&base, &mut walks)?;
        machines.extend(replays(transparent.as_slice(), &mut huge_walks)?);
        analyse(trace, each(&mut machines).collect(), options.jobs)?;
        let outcomes: Vec<_> = machines.into_iter().map(|machine| machine.finish()).collect();
        let base = Translated::of(&outcomes[0])?;
        let host = trace.metadata().host_settings.as_ref().map(|host| host.huge_pages);
        let route = best_route([&walks, &huge_walks], &names, host, &options.debug_folders);
        Ok(Self::new(&base.counts, base.repeat_walks(), route.as_ref()))
    }
}
