//! Faults against memory.

mod lru;
mod opt;
mod options;
mod priced;
mod recency;
mod replays;
mod result;
mod sample;
mod search;
mod sequence;
mod shape;
mod stack;
mod target;
mod traffic;

use pagetape_formats::{Metadata, Trace};

pub use options::CurveOptions;
pub use priced::DistanceObserver;
pub use result::{Anomaly, Answer, Curve, CurvePoint, Method};
pub use target::{Rate, Target};

use crate::coverage::Coverage;
use crate::pipeline::Threads;
use crate::policy::PolicySpec;
use crate::stream::{Batch, Totals};
use crate::{
    Analysis, Config, Error, Frames, MemorySize, Model, Needs, Outcome, Result, Start, View,
};
use priced::PricedLru;
use replays::Replayer;
use result::Measured;
use search::Search;
use stack::{Distances, OnePass};

/// [`curves`](super::curves) as an [`Analysis`].
pub struct CurveAnalysis<'a> {
    view: &'a View,
    options: &'a CurveOptions,
    /// Until LRU's pass has it.
    observer: Option<&'a mut dyn DistanceObserver>,
    /// From the start on: for each policy, if it has a stack.
    passes: Vec<Option<Box<dyn OnePass + 'a>>>,
    threads: Threads,
    metadata: Metadata,
    totals: Totals,
}

impl Analysis for CurveAnalysis<'_> {
    fn needs(&self) -> Needs {
        let needs = Needs::pages(self.view);
        if self.observer.is_some() { needs.with_sites() } else { needs }
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        (self.threads, self.metadata) = (start.threads.clone(), start.metadata.clone());
        self.passes = self.options.policies.iter().map(|policy| self.pass(policy)).collect();
        Ok(())
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        self.totals = batch.totals();
        let mut passes: Vec<_> = self.passes.iter_mut().flatten().collect();
        self.threads.each(&mut passes, |pass| pass.take(batch))
    }
}

impl<'a> CurveAnalysis<'a> {
    /// Follows the pages of `view`.
    ///
    /// # Errors
    /// If a policy that cannot be sampled is to be.
    pub fn new(view: &'a View, options: &'a CurveOptions) -> Result<Self> {
        let mut names = options.policies.iter().map(|policy| policy.definition().name);
        let without_stack = names.find(|name| !["lru", "opt"].contains(name));
        if let Some(other) = without_stack.filter(|_| sample_rate(options).is_some()) {
            return Err(Error::Invalid(format!(
                "only lru and opt can be sampled: draw the curve of {other} without sampling"
            )));
        }
        let (observer, passes, metadata, totals) = Default::default();
        Ok(Self { view, options, observer, passes, threads: Threads::One, metadata, totals })
    }

    /// Makes LRU's curve need no replays, and tells `observer` of its distances. What one pass
    /// cannot follow is then estimated and noted. This is for pagetape's own crates, and may change
    /// in any release.
    #[doc(hidden)]
    pub fn in_one_pass(self, observer: &'a mut dyn DistanceObserver) -> Self {
        Self { observer: Some(observer), ..self }
    }

    fn pass(&mut self, policy: &PolicySpec) -> Option<Box<dyn OnePass + 'a>> {
        let (view, sample) = (self.view, sample_rate(self.options));
        let is_priced = self.observer.is_some()
            || self.options.targets.iter().any(|target| matches!(target, Target::Slowdown(_)));
        Some(match policy.definition().name {
            "lru" if is_priced && sample.is_none() => {
                let is_flat = view.model_for(&self.metadata) == Model::Flat;
                Box::new(PricedLru::new(is_flat, !view.has_warmup(), self.observer.take()))
            }
            "lru" => Box::new(Distances::<lru::LruStack>::new(sample)),
            "opt" => Box::new(Distances::<opt::OptStack>::new(sample)),
            _ => return None,
        })
    }

    /// The curves of the trace that it was fed. What one pass could not tell takes replays of that
    /// `trace`, if it is stored.
    ///
    /// # Errors
    /// If replays are needed and there is no `trace`, or as [`curves`](super::curves).
    pub fn finish(self, trace: Option<&dyn Trace>) -> Result<Vec<Curve>> {
        let Self { view, options, mut passes, metadata, totals, .. } = self;
        passes.resize_with(options.policies.len(), || None);
        let footprint = totals.footprint.max(1);
        let resolve = |size: &MemorySize| {
            Ok(size.frames(view.page_size, footprint)?.limit().unwrap_or(footprint))
        };
        let mut asked = options.sizes.iter().map(resolve).collect::<Result<Vec<u64>>>()?;
        asked.sort_unstable();
        asked.dedup();

        let original =
            metadata.reduction.filter(|_| !view.has_warmup()).map(|from| from.references);
        let references = original.unwrap_or(totals.references - totals.warmup);
        let (mut curves, mut wanted, mut owners) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (policy, pass)) in options.policies.iter().zip(passes).enumerate() {
            let mut curve = Curve {
                policy: policy.to_string(),
                page_size: view.page_size.bytes(),
                method: Method::Replays,
                references,
                footprint,
                least_frames: 1,
                warmup: totals.warmup,
                preloaded_pages: totals.preloads().0,
                untouched_pages: totals.preloads().1,
                ..Curve::default()
            };
            note_limits(&mut curve, policy, view, &metadata);
            let mut valid_from = u64::MAX;
            match pass.map(|mut pass| pass.finish(footprint)) {
                Some(Ok(measured)) => valid_from = take_pass(&mut curve, measured, &asked)?,
                Some(Err(obstacle)) => curve.notes.push(format!(
                    "the trace {obstacle}, which one pass cannot follow, so each size was replayed"
                )),
                None => {}
            }
            let sizes = match curve.method {
                Method::Replays if asked.is_empty() => replays::default_sizes(footprint),
                _ => asked.iter().copied().filter(|&size| size < valid_from).collect(),
            };
            for size in sizes {
                wanted.push((policy, Frames::new(size)?));
                owners.push(index);
            }
            curves.push(curve);
        }

        let mut replayer = Replayer { trace, view, options, known: Vec::new() };
        for (outcome, owner) in replayer.run(wanted)?.into_iter().zip(owners) {
            take_replay(&mut curves[owner], outcome)?;
        }
        for (curve, policy) in curves.iter_mut().zip(&options.policies) {
            read_off(curve, &asked)?;
            let mut search = Search { curve, policy, replayer: &mut replayer };
            let answers = options.targets.iter().map(|&target| search.answer(target));
            curve.targets = answers.collect::<Result<_>>()?;
            if !asked.is_empty() {
                curve.points.retain(|point| asked.binary_search(&point.frames).is_ok());
            }
        }
        Ok(curves)
    }
}

impl Curve {
    /// The faults, write-backs and time that a replay of `config` would give, from a curve that was
    /// found [in one pass](CurveAnalysis::in_one_pass). Its other counts are 0. This is for
    /// pagetape's own crates, and may change in any release.
    #[doc(hidden)]
    pub fn outcome(&self, config: &Config, metadata: &Metadata) -> Result<Outcome> {
        let frames = config.memory.frames(config.view.page_size, self.footprint)?;
        let counts = self.counts_in(frames.get(), &config.cost);
        Ok(Outcome { frames: frames.limit(), counts, ..crate::simulate::blank(config, metadata) })
    }
}

fn sample_rate(options: &CurveOptions) -> Option<f64> {
    options.sample.map(Rate::get).filter(|&rate| rate < 1.0)
}

/// Says what a trace that does not hold every reference cannot tell.
fn note_limits(curve: &mut Curve, policy: &PolicySpec, view: &View, metadata: &Metadata) {
    curve.notes.extend(metadata.reduction.map(|reduction| {
        format!(
            "the trace is reduced: only lru and opt in {} or more frames of {} bytes are exact",
            reduction.frames, reduction.page_size
        )
    }));
    let Some(coverage) = Coverage::of(metadata) else { return };
    let (least, footprint) = (coverage.least_frames(), curve.footprint);
    let doubt = coverage.doubt(policy, view.page_size, Some(least));
    let usable_from = match doubt {
        _ if !coverage.has_pages_of(view.page_size) => footprint + 1,
        Some(_) => footprint,
        None => least.min(footprint),
    };
    curve.usable_from = Some(usable_from);
    let mut doubt = doubt.unwrap_or(format!("faults in under {usable_from} frames are unusable"));
    if !coverage.counts_references() {
        doubt += "; other faults are approximate, and rates and slowdowns are too high";
    }
    curve.notes.push(coverage.explain(&doubt));
}

/// Takes the points of a pass, and tells from which size they hold.
fn take_pass(curve: &mut Curve, measured: Measured, asked: &[u64]) -> Result<u64> {
    let Measured { mut points, cold_faults, valid_from, least_frames, work, estimates } = measured;
    let Some(sampled) = points.first().map(|point| point.error.is_some()) else {
        return Err(Error::Unfit(format!(
            "{} pages are too few to sample at this rate, which needs more than {valid_from}: \
             leave sampling out",
            curve.footprint
        )));
    };
    let at_size = |&frames: &u64| {
        let beyond = points.partition_point(|point| point.frames <= frames);
        let nearest = points[beyond.checked_sub(1)?];
        (nearest.frames != frames).then_some(CurvePoint { frames, ..nearest })
    };
    let between: Vec<CurvePoint> = asked.iter().filter_map(at_size).collect();
    points.extend(between);
    curve.method = if sampled { Method::Sampled } else { Method::OnePass };
    (curve.points, curve.cold_faults) = (points, cold_faults);
    (curve.least_frames, curve.work) = (least_frames.max(1), work);
    curve.estimates = estimates;
    if sampled {
        curve
            .notes
            .push("faults are estimated from a sample of the pages, with a 95% error".into());
    }
    if valid_from > 1 && asked.is_empty() {
        let why = if sampled { "hold too few sampled pages" } else { "split an I/O transfer" };
        curve.notes.push(format!(
            "sizes below {valid_from} frames {why}; they are replayed only if asked for"
        ));
    }
    Ok(valid_from)
}

fn take_replay(curve: &mut Curve, outcome: Outcome) -> Result<()> {
    match (outcome.counts, outcome.frames_needed) {
        (Some(counts), _) => {
            curve.points.push(CurvePoint::new(outcome.frames.unwrap_or_default(), counts.faults));
            curve.cold_faults = counts.cold_faults;
        }
        (None, Some(needed)) => curve.least_frames = curve.least_frames.max(needed),
        (None, None) => return Err(Error::Unfit(outcome.error.unwrap_or_default())),
    }
    Ok(())
}

fn read_off(curve: &mut Curve, asked: &[u64]) -> Result<()> {
    if curve.least_frames > 1 {
        let note = format!("pinned pages need at least {} frames", curve.least_frames);
        if curve.points.is_empty() && !asked.is_empty() {
            return Err(Error::Unfit(format!("{note}: give a size from there up")));
        }
        curve.notes.push(format!("{note}, so smaller sizes are left out"));
    }
    curve.points.sort_by_key(|point| point.frames);
    let least = curve.least_usable();
    let usable = &curve.points[curve.points.partition_point(|point| point.frames < least)..];
    curve.knees = shape::knees(usable, curve.footprint);
    if curve.method == Method::Replays {
        curve.anomalies = shape::anomalies(usable);
    }
    Ok(())
}
