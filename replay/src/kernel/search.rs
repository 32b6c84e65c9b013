//! Finds the limits worth naming, by running the journal under one after another.

use std::collections::BTreeMap;

use super::cgroup::overhead::{CHARGE_STOCK, PAGE};
use super::cgroup::{Activity, Cgroup, Peaks};
use super::journal::Journal;
use super::options::{Machine, SizeOptions};
use super::result::{Assumptions, LimitOutcome, LimitSettings, Sizing, time_of};
use crate::pipeline::Threads;
use crate::{MemorySize, PageSize, Result};

/// A program thrashes when it takes this many times as long as with no limit.
const THRASHING: f64 = 2.0;
/// The model's counts are held to the kernel's within a tenth of the limit, and its peak and its
/// least limit within a twentieth. The recommended limit allows for both.
const MARGIN: f64 = 1.1;
const CLOSE_MARGIN: f64 = 1.05;
/// Less room than this above the least limit is finer than a phase can tell, and the real kernel may
/// stall there on dirty pages.
const LEAST_ROOM: u64 = 3 << 20;
/// Read-ahead hides the time of reading a file again, but the device is seldom the program's alone.
/// So for each 1% of slowdown that is allowed, refaults may add this many percent to what is read.
const REFAULTS_PER_SLOWDOWN: f64 = 15.0;
/// A run that takes more steps than this to replay gets a coarser search and a sparser chart. A page
/// that is faulted in or read weighs as much as some touches do.
const MANY_STEPS: u64 = 50_000_000;
const STEPS_FOR_A_PAGE: u64 = 20;
/// Refaults take most of the time of a replay that thrashes, so one that the search chose stops here.
const MANY_REFAULTS: u64 = 1_500_000;
const CHART_LIMITS: u64 = 12;

pub(super) struct Search<'a> {
    options: &'a SizeOptions,
    machine: Machine,
    journal: Journal,
    threads: Threads,
    computing_ns: f64,
    unlimited_ns: f64,
    /// A limit from here up changes nothing.
    peak: u64,
    unlimited: Activity,
    /// `None` for a run that was given up as hopeless.
    tried: BTreeMap<u64, Option<LimitOutcome>>,
}

fn whole_pages(bytes: f64) -> u64 {
    (bytes as u64).div_ceil(PAGE).saturating_mul(PAGE)
}

impl<'a> Search<'a> {
    pub fn new(
        options: &'a SizeOptions,
        machine: Machine,
        journal: Journal,
        threads: Threads,
        computing_ns: f64,
    ) -> Self {
        let (unlimited, tried) = Default::default();
        Self {
            options,
            machine,
            journal,
            threads,
            computing_ns,
            unlimited_ns: 1.0,
            peak: 0,
            unlimited,
            tried,
        }
    }

    fn time(&self, activity: &Activity) -> f64 {
        time_of(activity, self.computing_ns, &self.options.cost).max(1.0)
    }

    fn outcome(&self, limit: Option<u64>, oom: bool, activity: &Activity) -> LimitOutcome {
        LimitOutcome::new(limit, oom, activity, self.time(activity), self.unlimited_ns)
    }

    /// Unless it must be `whole`, a run is given up once it is hopeless, and estimated from its
    /// start once it has taken many refaults.
    fn run(&self, limit: u64, whole: bool) -> Result<Option<LimitOutcome>> {
        if limit >= self.peak {
            return Ok(Some(self.outcome(Some(limit), false, &self.unlimited)));
        }
        let mut cgroup = Cgroup::new(&self.machine, Some(limit));
        let is_hopeless = |it: &Activity| self.time(it) / self.unlimited_ns > self.hopeless();
        let most_refaults = MANY_REFAULTS.max(self.tolerable_refaults());
        let goes_on = |cgroup: &Cgroup| {
            let activity = cgroup.activity();
            whole
                || !is_hopeless(&activity) && activity.refaults.iter().sum::<u64>() <= most_refaults
        };
        let share = self.journal.replay(&mut cgroup, &goes_on)?;
        let mut outcome = self.outcome(Some(limit), cgroup.is_killed, &cgroup.activity());
        if let Some(share) = share {
            if is_hopeless(&cgroup.activity()) {
                return Ok(None);
            }
            outcome = self.outcome(Some(limit), false, &cgroup.activity().scaled(1.0 / share));
            outcome.estimated = true;
        }
        Ok(Some(outcome))
    }

    fn try_all(&mut self, limits: impl IntoIterator<Item = u64>, whole: bool) -> Result<()> {
        let is_whole =
            |outcome: &Option<LimitOutcome>| outcome.as_ref().is_some_and(|it| !it.estimated);
        let is_known = |limit: &u64| self.tried.get(limit).is_some_and(|it| !whole || is_whole(it));
        let limits: BTreeMap<_, _> =
            limits.into_iter().filter(|it| !is_known(it)).map(|it| (it, None)).collect();
        let mut runs = Vec::from_iter(limits);
        self.threads
            .each(&mut runs, |(limit, outcome)| self.run(*limit, whole).map(|it| *outcome = it))?;
        self.tried.extend(runs);
        Ok(())
    }

    /// The refaults that the recommended limit may cause.
    fn tolerable_refaults(&self) -> u64 {
        let read = self.unlimited.reads.pages + self.unlimited.pages_read_ahead;
        let usual = read.max(self.peak / PAGE / 4);
        ((self.options.target - 1.0) * REFAULTS_PER_SLOWDOWN * usual as f64) as u64
    }

    fn is_long(&self) -> bool {
        let pages = self.unlimited.bytes_filled / PAGE + self.unlimited.faults;
        self.journal.bytes() as u64 / 2 + STEPS_FOR_A_PAGE * pages > MANY_STEPS
    }

    fn hopeless(&self) -> f64 {
        (if self.is_long() || !self.options.chart { 1.25 } else { 4.0 })
            * self.options.target.max(THRASHING)
    }

    /// The least limit from `low` to `high` above which every limit that is tried passes. `high` does.
    fn edge(
        &mut self,
        low: u64,
        high: u64,
        precision: f64,
        passes: impl Fn(&LimitOutcome) -> bool,
    ) -> Result<u64> {
        loop {
            let tried = self.tried.range(low..high).rev();
            let failure =
                tried.clone().find(|(_, it)| !it.as_ref().is_some_and(&passes)).map(|it| *it.0);
            let floor = failure.unwrap_or(low);
            let above =
                tried.map(|it| *it.0).take_while(|&it| Some(it) > failure).last().unwrap_or(high);
            if above - floor <= (PAGE).max((above as f64 * precision) as u64) {
                return Ok(above);
            }
            // Two limits at a time, evenly spaced in their room above the lowest.
            let room = |limit: u64| ((limit - low) as f64 + low as f64 / 16.0).ln();
            let between = |share: f64| {
                let room =
                    (room(floor) + share * (room(above) - room(floor))).exp() - low as f64 / 16.0;
                whole_pages(low as f64 + room).clamp(floor + PAGE, above - 1)
            };
            self.try_all([1.0 / 3.0, 2.0 / 3.0].map(between), false)?;
        }
    }

    pub fn conclude(
        mut self,
        peaks: Peaks,
        unlimited: &Activity,
        assumed: Assumptions,
        missing: Vec<String>,
    ) -> Result<Sizing> {
        let peak = whole_pages((peaks.usage.total() + CHARGE_STOCK) as f64);
        (self.peak, self.unlimited) = (peak.max(peaks.needed), *unlimited);
        self.unlimited_ns = self.time(unlimited);
        let (top, target) = (self.peak, self.options.target);
        let precision = if self.is_long() { 0.02 } else { 0.005 };
        let least = self.edge(peaks.needed_in_small_pages, peaks.needed, precision, |it| {
            !it.oom && !it.estimated
        })?;
        let within = |most: f64| move |it: &LimitOutcome| it.slowdown.is_some_and(|it| it <= most);
        let most_refaults = self.tolerable_refaults();
        let is_enough = |it: &LimitOutcome| {
            within(target)(it) && it.refaults_file + it.refaults_anon <= most_refaults
        };
        let enough = self.edge(least, top, precision, is_enough)?;
        let recommended = (enough as f64 * MARGIN).min(top as f64 * CLOSE_MARGIN);
        let recommended =
            whole_pages(recommended.max(least as f64 * CLOSE_MARGIN + LEAST_ROOM as f64));
        self.try_all([least], false)?;
        let calm = self.edge(least, top, 4.0 * precision, within(THRASHING))?;
        if self.options.chart {
            let limits = if self.is_long() { CHART_LIMITS / 3 } else { CHART_LIMITS };
            let width = (recommended + recommended / 4 - least) as f64;
            let share = |step: u64| whole_pages(least as f64 + width * step as f64 / limits as f64);
            self.try_all((1..=limits).map(share), false)?;
        }

        let asked = self.options.limits.iter().map(|&limit| match limit {
            MemorySize::Percent(share) => {
                Ok(Some(whole_pages(peak as f64 * share / 100.0).max(PAGE)))
            }
            MemorySize::Bytes(bytes) => Ok(Some(bytes)),
            frames => {
                Ok(frames.frames(PageSize::BASE, 0)?.limit().map(|it| it.saturating_mul(PAGE)))
            }
        });
        let asked = asked.collect::<Result<Vec<_>>>()?;
        self.try_all([recommended, top], true)?;
        let curve: Vec<_> = self.tried.values().flatten().filter(|it| !it.oom).cloned().collect();
        self.try_all(asked.iter().flatten().copied(), true)?;
        let unlimited = self.outcome(None, false, unlimited);
        let at = |limit: Option<u64>| {
            limit.and_then(|it| self.tried[&it].clone()).unwrap_or_else(|| unlimited.clone())
        };
        Ok(Sizing {
            peak_bytes: peak,
            peak_anonymous_bytes: peaks.usage.anonymous,
            peak_shared_bytes: peaks.usage.shared,
            peak_cache_bytes: peaks.usage.cache,
            peak_kernel_bytes: peak - (peaks.usage.total() - peaks.usage.kernel),
            least_bytes: least,
            recommended_bytes: recommended,
            recommended_slowdown: at(Some(recommended)).slowdown.unwrap_or(1.0),
            thrashing_bytes: (calm > least).then_some(calm),
            results: if asked.is_empty() {
                curve.clone()
            } else {
                asked.into_iter().map(at).collect()
            },
            settings: LimitSettings::new(recommended, assumed.swap_bytes),
            curve,
            unlimited,
            assumed,
            missing,
        })
    }
}
