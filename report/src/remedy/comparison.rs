//! How a program's use of memory differs between two traces.

use std::path::PathBuf;

use pagetape_formats::{Metadata, Trace};
use pagetape_replay::analysis::{Curve, CurveAnalysis, CurveOptions};
use pagetape_replay::internal::Coverage;
use pagetape_replay::kernel::{SizeAnalysis, SizeOptions, Sizing};
use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Analysis, Config, Frames, HugeMode, MemorySize, Model, Replay, analyse};
use serde::Serialize;

use super::site_pairs::{SiteDifference, pair_sites};
use crate::attribution::{Ranker, Watcher, counts, machine_in_words};
use crate::names::Names;
use crate::study::Translated;
use crate::tally::Known;
use crate::{By, DEFAULT_TLB, Metric, Query, Result, Top};

/// What two traces are compared by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Measure {
    /// The most bytes of referenced pages that existed at once.
    Footprint,
    /// The bytes that `size` recommends for a cgroup.
    Limit,
    /// The least bytes in which LRU seldom faults on a page again.
    WorkingSet,
    /// Those of LRU, in one size of memory for both.
    Faults,
    /// References that miss every level of the TLB.
    Walks,
}

impl Measure {
    /// All of them.
    pub const ALL: &[Self] =
        &[Self::Footprint, Self::Limit, Self::WorkingSet, Self::Faults, Self::Walks];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        ["footprint", "limit", "working-set", "faults", "walks"][self as usize]
    }

    /// Whether it counts bytes.
    pub fn is_in_bytes(self) -> bool {
        !matches!(self, Self::Faults | Self::Walks)
    }
}

/// One measure in both traces.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// What is measured.
    pub measure: Measure,
    /// Its value in the first trace.
    pub before: u64,
    /// Its value in the second.
    pub after: u64,
    /// The growth as a share of `before`, so 0.25 for a quarter more. `None` for growth from 0.
    pub change: Option<f64>,
}

impl Difference {
    pub(super) fn new(measure: Measure, [before, after]: [u64; 2]) -> Self {
        let growth = after as f64 - before as f64;
        let change = (before > 0 || after == 0).then(|| growth / before.max(1) as f64);
        Self { measure, before, after, change }
    }
}

/// How to compare two traces. The default suits any.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompareOptions {
    /// The memory in which faults are counted, if not half of the first trace's footprint. A
    /// percentage is of that footprint.
    pub memory: Option<MemorySize>,
    /// The TLB, if not [`DEFAULT_TLB`].
    pub tlb: Option<TlbSpec>,
    /// What a site is. By default it is the first of allocation, caller and function that both
    /// traces can tell.
    pub by: Option<By>,
    /// Folders with binaries and separate debug files.
    pub debug_folders: Vec<PathBuf>,
}

/// Two traces side by side.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// Each measure that both traces can tell.
    #[serde(rename = "results")]
    pub differences: Vec<Difference>,
    /// What a site is.
    pub by: By,
    /// The sites whose footprint, faults or walks differ: by measure, the largest change first.
    pub sites: Vec<SiteDifference>,
    /// The machines for faults and for walks, in words.
    pub assumes: Vec<String>,
    /// What was left out, or may mislead.
    pub notes: Vec<String>,
}

/// What both traces are measured with.
struct Bench<'a> {
    options: &'a CompareOptions,
    by: By,
    /// LRU in unlimited memory.
    plain: Config,
    /// With the TLB, if both traces tell its walks.
    translating: Option<Config>,
    /// Neither trace can judge less memory.
    least_frames: u64,
}

/// One trace, and what needs no knowledge of the other.
struct Side<'a> {
    trace: &'a dyn Trace,
    curve: Curve,
    sizing: Option<Sizing>,
    walks: Option<Top>,
}

impl<'a> Bench<'a> {
    fn new(options: &'a CompareOptions, metadata: [&Metadata; 2]) -> Result<Self> {
        let both = |test: &dyn Fn(&Metadata) -> bool| metadata.into_iter().all(test);
        let by = match options.by {
            Some(by) => by,
            None if both(&|it| it.has_allocations) => By::Allocation,
            None if both(&|it| it.has_stacks) => By::Caller,
            None => By::Function,
        };
        let mut plain = Config::new("lru".parse()?, Frames::UNLIMITED);
        let is_linux = both(&|it| Model::default_for(it) == Model::Linux);
        plain.view.model = Some(if is_linux { Model::Linux } else { Model::Flat });
        let tlb = options.tlb.clone().map_or_else(|| DEFAULT_TLB.parse(), Ok);
        let tlb = tlb.map_err(|error| pagetape_replay::Error::Invalid(error.to_string()))?;
        let coverages = || metadata.into_iter().filter_map(Coverage::of);
        let translating =
            coverages().all(|it| it.tells_walks(&tlb, plain.view.page_size)).then(|| {
                let mut config = plain.clone();
                config.tlb = Some(tlb.clone());
                if is_linux && both(&|it| it.host_settings.is_some()) {
                    config.view.huge.mode = HugeMode::Host;
                }
                config
            });
        let least_frames = coverages().map(Coverage::least_frames).max().unwrap_or(1);
        Ok(Self { options, by, plain, translating, least_frames })
    }

    fn query(&self, metric: Metric) -> Query {
        Query { debug_folders: self.options.debug_folders.clone(), ..Query::new(self.by, metric) }
    }

    fn measure<'t>(&self, trace: &'t dyn Trace) -> Result<Side<'t>> {
        let names = Names::of(trace, &self.options.debug_folders)?;
        let lru = CurveOptions::new(vec![self.plain.policy.clone()]);
        let mut curve = CurveAnalysis::new(&self.plain.view, &lru)?;
        let is_linux = self.plain.view.model == Some(Model::Linux);
        let mut sizing =
            is_linux.then(|| SizeAnalysis::new(&SizeOptions::default())).transpose()?;
        let mut watcher = Watcher::new(None, Metric::Walks);
        let replay = self.translating.as_ref().map(|it| Replay::observed(it, &mut watcher));
        let mut replay = replay.transpose()?;
        let mut analyses: Vec<&mut dyn Analysis> = vec![&mut curve];
        analyses.extend(sizing.iter_mut().map(|it| it as &mut dyn Analysis));
        analyses.extend(replay.iter_mut().map(|it| it as &mut dyn Analysis));
        analyse(trace, analyses, 0)?;
        let mut walks = None;
        if let Some((outcome, config)) = replay.map(Replay::finish).zip(self.translating.as_ref()) {
            counts(&outcome)?;
            let known = Known { layout: &watcher.layout, names: &names };
            let mut ranker =
                Ranker::new(known, &self.options.debug_folders).with_causes(&watcher.tracker);
            let assumes = machine_in_words(config, &outcome, trace.metadata());
            walks = Some(ranker.rank(&watcher.tally, self.by, Metric::Walks, assumes));
        }
        let curve = curve.finish(Some(trace))?.into_iter().next().unwrap_or_default();
        Ok(Side { trace, curve, sizing: sizing.map(SizeAnalysis::finish).transpose()?, walks })
    }

    /// LRU in the memory that was asked for, or in the least that both traces can judge.
    fn faulting(&self, [before, after]: &[Side<'_>; 2]) -> Result<Config> {
        let (size, footprint) = (self.plain.view.page_size, before.curve.footprint);
        let frames = match self.options.memory {
            Some(memory) => memory.frames(size, footprint)?,
            None => {
                let least =
                    self.least_frames.max(before.curve.least_frames).max(after.curve.least_frames);
                Frames::new((footprint / 2).max(least))?
            }
        };
        let mut config = self.plain.clone();
        config.memory = frames.into();
        Ok(config)
    }
}

impl Comparison {
    /// Compares two traces, each of which it reads a few times.
    ///
    /// # Errors
    /// If a trace cannot be read or has no references, or the options do not fit one.
    pub fn of(before: &dyn Trace, after: &dyn Trace, options: &CompareOptions) -> Result<Self> {
        let bench = Bench::new(options, [before.metadata(), after.metadata()])?;
        let tops = |metric, config: &Config| {
            let top = |trace| bench.query(metric).top(trace, config);
            Ok::<_, crate::Error>([top(before)?, top(after)?])
        };
        // This comes first since it refuses sites that a trace cannot tell.
        let resident = tops(Metric::Resident, &bench.plain)?;
        let sides = [bench.measure(before)?, bench.measure(after)?];
        if let Some(empty) = sides.iter().position(|side| side.curve.references == 0) {
            let why = format!("the {} trace has no references", ["first", "second"][empty]);
            return Err(pagetape_replay::Error::Unfit(why).into());
        }
        let faults = tops(Metric::Faults, &bench.faulting(&sides)?)?;
        let walks = sides[0].walks.clone().zip(sides[1].walks.clone()).map(<[Top; 2]>::from);

        let each = |value: &dyn Fn(&Side<'_>) -> Option<u64>| {
            value(&sides[0]).zip(value(&sides[1])).map(<[u64; 2]>::from)
        };
        let bytes = |frames: u64| Some(frames.saturating_mul(bench.plain.view.page_size.bytes()));
        let totals = |tops: &[Top; 2]| tops.each_ref().map(|top| top.total);
        let values = [
            (Measure::Footprint, each(&|side| bytes(side.curve.footprint))),
            (Measure::Limit, each(&|side| Some(side.sizing.as_ref()?.recommended_bytes))),
            (
                Measure::WorkingSet,
                each(&|side| {
                    bytes(
                        working_set_frames(&side.curve)
                            .max(bench.least_frames.min(side.curve.footprint)),
                    )
                }),
            ),
            (Measure::Faults, Some(totals(&faults))),
            (Measure::Walks, walks.as_ref().map(totals)),
        ];
        let shared = [
            (Measure::Footprint, Some(&resident)),
            (Measure::Faults, Some(&faults)),
            (Measure::Walks, walks.as_ref()),
        ];
        let shared = shared.into_iter().filter_map(|(measure, tops)| Some((measure, tops?)));
        let mut notes = caveats(&bench, &sides);
        for note in shared.clone().flat_map(|(_, tops)| tops).flat_map(|top| &top.notes) {
            if !notes.contains(note) {
                notes.push(note.clone());
            }
        }
        Ok(Self {
            differences: values
                .into_iter()
                .filter_map(|(measure, values)| Some(Difference::new(measure, values?)))
                .collect(),
            by: bench.by,
            sites: shared.clone().flat_map(|(measure, tops)| pair_sites(measure, tops)).collect(),
            assumes: shared
                .skip(1)
                .map(|(measure, [top, _])| format!("{} with {}", measure.name(), top.assumes))
                .collect(),
            notes,
        })
    }
}

/// The least memory in which LRU faults on pages again too seldom to matter.
fn working_set_frames(curve: &Curve) -> u64 {
    let preloads = curve.preloaded_pages.unwrap_or(0) - curve.untouched_pages.unwrap_or(0);
    let allowed = curve.cold_faults + preloads + Translated::misses_that_matter(curve.references);
    let enough = curve.points.iter().find(|point| point.faults < allowed);
    enough.map_or(curve.footprint, |point| point.frames)
}

fn caveats(bench: &Bench<'_>, [before, after]: &[Side<'_>; 2]) -> Vec<String> {
    let mut notes = Vec::new();
    match before.sizing.as_ref().zip(after.sizing.as_ref()) {
        None => {
            notes.push("there is no limit to compare: that takes two tapes from `pagetape record`")
        }
        Some((first, second))
            if first.assumed != second.assumed || first.missing != second.missing =>
        {
            notes.push(
                "the two differ in their hosts' settings or in what they record, which can change the \
                 limit and the walks: `pagetape size` shows how",
            );
        }
        Some(_) => {}
    }
    if bench.translating.is_none() {
        notes.push("a tape does not tell the walks of this TLB: record with --engine translate");
    }
    if before.trace.metadata().engine != after.trace.metadata().engine {
        notes
            .push("the two come from different engines, so small changes may not be the program's");
    }
    notes.into_iter().map(String::from).collect()
}
