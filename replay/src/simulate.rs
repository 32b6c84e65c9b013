//! Running configurations over a trace.

use pagetape_formats::{Metadata, Trace};

use crate::coverage::Coverage;
use crate::machine::Machine;
use crate::pipeline::{Analysis, Lookahead, Needs, Start, analyse_knowing};
use crate::stream::{Batch, Totals};
use crate::{Config, Counts, HugePages, MemorySize, Model, Observer, Outcome, Result, View};

/// Replays a trace under every configuration, and gives their outcomes in the same order.
///
/// The trace is decoded once, or twice if a policy looks ahead or a size is a percentage. The work
/// goes to at most `jobs` threads, or to all cores if that is 0. The results never depend on it.
/// A configuration whose memory turns out too small has an [`Outcome::error`], and the others run.
///
/// # Errors
/// If a configuration is impossible, or the trace cannot be read.
///
/// # Panics
/// If a policy gives up a page that it does not hold.
pub fn replay(trace: &dyn Trace, configs: &[Config], jobs: usize) -> Result<Vec<Outcome>> {
    replay_observed(trace, configs.iter().map(|config| (config, None)).collect(), jobs)
}

/// Replays a trace under one configuration, and tells an observer what happens.
///
/// # Errors
/// As [`replay`].
pub fn observe(trace: &dyn Trace, config: &Config, observer: &mut dyn Observer) -> Result<Outcome> {
    replay_observed(trace, vec![(config, Some(observer))], 0).map(|mut all| all.remove(0))
}

/// As [`replay`], with an observer on any of the configurations.
///
/// # Errors
/// As [`replay`].
pub fn replay_observed<'a>(
    trace: &dyn Trace,
    runs: Vec<(&'a Config, Option<&'a mut dyn Observer>)>,
    jobs: usize,
) -> Result<Vec<Outcome>> {
    replay_knowing(trace, runs, jobs, &mut Vec::new())
}

/// As [`replay_observed`], with what earlier passes have learnt.
pub(crate) fn replay_knowing<'a>(
    trace: &dyn Trace,
    runs: Vec<(&'a Config, Option<&'a mut dyn Observer>)>,
    jobs: usize,
    known: &mut Vec<Lookahead>,
) -> Result<Vec<Outcome>> {
    let replays = runs.into_iter().map(|(config, observer)| Replay::with(config, observer));
    let mut replays = replays.collect::<Result<Vec<_>>>()?;
    analyse_knowing(trace, replays.iter_mut().map(|replay| replay as _).collect(), jobs, known)?;
    Ok(replays.into_iter().map(Replay::finish).collect())
}

/// One configuration as an [`Analysis`].
pub struct Replay<'a> {
    config: &'a Config,
    /// Until the machine has it.
    observer: Option<&'a mut dyn Observer>,
    /// From the start on, if the configuration can run.
    machine: Option<Machine<'a>>,
    metadata: Metadata,
    outcome: Outcome,
    totals: Totals,
}

impl<'a> Replay<'a> {
    /// A replay on the machine that `config` describes.
    ///
    /// # Errors
    /// If the configuration is impossible.
    pub fn new(config: &'a Config) -> Result<Self> {
        Self::with(config, None)
    }

    /// The same, telling `observer` what happens.
    ///
    /// # Errors
    /// As [`Self::new`].
    pub fn observed(config: &'a Config, observer: &'a mut dyn Observer) -> Result<Self> {
        Self::with(config, Some(observer))
    }

    pub(crate) fn with(config: &'a Config, observer: Option<&'a mut dyn Observer>) -> Result<Self> {
        config.check()?;
        let (metadata, totals) = Default::default();
        let error = Some("the replay was given no trace".into());
        let outcome = Outcome { error, ..blank(config, &metadata) };
        Ok(Self { config, observer, machine: None, metadata, outcome, totals })
    }

    /// What came of the trace that it was fed.
    pub fn finish(mut self) -> Outcome {
        if let Some(machine) = self.machine {
            let original = self.metadata.reduction.map(|reduction| reduction.references);
            let result = machine.finish(self.totals, original);
            conclude(&mut self.outcome, result, self.config, &self.metadata);
        }
        self.outcome
    }
}

impl Analysis for Replay<'_> {
    fn needs(&self) -> Needs {
        let (config, observer) = (self.config, self.observer.as_deref());
        let mut needs = Needs::pages(&config.view);
        needs.extras.reach = config.paging.reach();
        needs.extras.sites = observer.is_some();
        needs.extras.no_gaps = observer.is_some_and(Observer::wants_hits);
        needs.next_uses = config.policy.definition().looks_ahead;
        needs.footprint = matches!(config.memory, MemorySize::Percent(_));
        needs
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        let config = self.config;
        config.view.huge.modes_on(start.metadata).ok_or_else(HugePages::unknown_host)?;
        (self.metadata, self.outcome) = (start.metadata.clone(), blank(config, start.metadata));
        match config.memory.frames(config.view.page_size, start.footprint.unwrap_or(0)) {
            Ok(frames) => {
                let (model, observer) = (self.outcome.model, self.observer.take());
                self.machine = Some(Machine::new(config, frames, model, observer, start.sharers)?);
                self.outcome.frames = frames.limit();
            }
            Err(error) => self.outcome.error = Some(error.to_string()),
        }
        Ok(())
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        self.totals = batch.totals();
        self.machine.iter_mut().try_for_each(|machine| machine.take(batch))
    }

    fn is_done(&self) -> bool {
        self.machine.as_ref().is_none_or(Machine::is_done)
    }
}

pub(crate) fn blank(config: &Config, metadata: &Metadata) -> Outcome {
    Outcome {
        trace: String::new(),
        policy: config.policy.to_string(),
        model: config.view.model_for(metadata),
        page_size: config.view.page_size,
        frames: Some(0),
        huge: config.view.huge.mode,
        counts: None,
        error: None,
        frames_needed: None,
        warning: None,
    }
}

fn conclude(
    outcome: &mut Outcome,
    result: Result<Counts, u64>,
    config: &Config,
    metadata: &Metadata,
) {
    match result {
        Ok(mut counts) => {
            if let Some(tlb) = counts.tlb.as_mut().filter(|_| metadata.is_filtered()) {
                let unlogged = counts.references.saturating_sub(tlb.lookups);
                tlb.lookups += unlogged;
                tlb.levels[0].lookups += unlogged;
                tlb.levels[0].hits += unlogged;
            }
            outcome.warning = warning(config, outcome.frames, &counts, metadata);
            outcome.counts = Some(counts);
        }
        Err(locked) => {
            let (wired, frames) = (config.paging.wired, outcome.frames.unwrap_or(0));
            let needed = locked.saturating_add(wired).saturating_add(1);
            let what = match (locked, wired) {
                (_, 0) => format!("pinned pages, {locked} at their peak,"),
                (0, _) => format!("wired frames, of which there are {wired},"),
                _ => format!("wired frames ({wired}) and pinned pages ({locked} at their peak)"),
            };
            outcome.error = Some(format!(
                "{what} leave no frame of {frames} to page in: {needed} frames are needed"
            ));
            outcome.frames_needed = Some(needed);
        }
    }
}

/// Why a trace that does not hold every reference may mislead under a configuration.
fn warning(
    config: &Config,
    frames: Option<u64>,
    counts: &Counts,
    metadata: &Metadata,
) -> Option<String> {
    let (view, frames) = (&config.view, frames.unwrap_or(u64::MAX));
    let frames = frames.saturating_sub(config.paging.wired);
    let evicts = counts.evictions > 0 || counts.soft_faults > 0;
    let unseen = Coverage::of(metadata).and_then(|it| it.warning(config, evicts.then_some(frames)));
    if unseen.is_some() {
        return unseen;
    }
    if view.page_size.bytes() < metadata.address_unit {
        let unit = metadata.address_unit;
        return Some(format!(
            "this trace names {unit}-byte pages, not addresses, so it cannot tell smaller pages apart"
        ));
    }
    let reduction = metadata.reduction?;
    let plain = View { model: view.model, page_size: view.page_size, ..View::default() };
    let is_exact = ["lru", "opt"].contains(&config.policy.definition().name)
        && frames >= reduction.frames
        && view.page_size.bytes() == reduction.page_size
        && view.model_for(metadata) == Model::Flat
        && *view == plain
        && config.tlb.is_none()
        && (config.paging.evict_batch, config.paging.pool_high, config.paging.reach()) == (1, 0, 0);
    (!is_exact).then(|| {
        format!(
            "this trace is reduced: it gives the original's faults only for plain lru and opt, \
             under the flat model, with {}-byte pages and at least {} frames",
            reduction.page_size, reduction.frames
        )
    })
}
