//! Faults against memory.

mod lru;
mod opt;
mod options;
mod recency;
mod replays;
mod result;
mod sample;
mod sequence;
mod shape;
mod stack;
mod target;

use pagetape_formats::{Metadata, Trace};

pub use options::CurveOptions;
pub use result::{Anomaly, Answer, Curve, CurvePoint, Method};
pub use target::{Rate, Target};

use crate::pipeline::Threads;
use crate::policy::PolicySpec;
use crate::stream::{Batch, Totals};
use crate::{Analysis, Error, Frames, MemorySize, Needs, Outcome, Result, Start, View};
use replays::Replayer;
use result::Measured;
use stack::{Distances, OnePass};

/// [`curves`](super::curves) as an [`Analysis`].
pub struct CurveAnalysis<'a> {
    view: &'a View,
    options: &'a CurveOptions,
    /// For each policy, if it has a stack.
    passes: Vec<Option<Box<dyn OnePass>>>,
    threads: Threads,
    metadata: Metadata,
    totals: Totals,
}

impl Analysis for CurveAnalysis<'_> {
    fn needs(&self) -> Needs {
        Needs::pages(self.view)
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        (self.threads, self.metadata) = (start.threads.clone(), start.metadata.clone());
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
        let sample = options.sample.map(Rate::get).filter(|&rate| rate < 1.0);
        let pass = |policy: &PolicySpec| -> Result<Option<Box<dyn OnePass>>> {
            match policy.definition().name {
                "lru" => Ok(Some(Box::new(Distances::<lru::LruStack>::new(sample)))),
                "opt" => Ok(Some(Box::new(Distances::<opt::OptStack>::new(sample)))),
                _ if sample.is_none() => Ok(None),
                other => Err(Error::Invalid(format!(
                    "only lru and opt can be sampled: draw the curve of {other} without sampling"
                ))),
            }
        };
        let passes = options.policies.iter().map(pass).collect::<Result<_>>()?;
        let (metadata, totals) = Default::default();
        Ok(Self { view, options, passes, threads: Threads::One, metadata, totals })
    }

    /// The curves of the trace that it was fed. What one pass could not tell takes replays of that
    /// `trace`, if it is stored.
    ///
    /// # Errors
    /// If replays are needed and there is no `trace`, or as [`curves`](super::curves).
    pub fn finish(self, trace: Option<&dyn Trace>) -> Result<Vec<Curve>> {
        let Self { view, options, passes, metadata, totals, .. } = self;
        let footprint = totals.footprint.max(1);
        let resolve = |size: &MemorySize| {
            Ok(size.frames(view.page_size, footprint)?.limit().unwrap_or(footprint))
        };
        let mut asked = options.sizes.iter().map(resolve).collect::<Result<Vec<u64>>>()?;
        asked.sort_unstable();
        asked.dedup();

        let Metadata { reduction, fault_window, .. } = &metadata;
        let original = reduction.as_ref().filter(|_| view.warmup == 0).map(|from| from.references);
        let references = original.unwrap_or(totals.references.saturating_sub(view.warmup));
        let caveat = match (reduction, fault_window) {
            (Some(reduction), _) => Some(format!(
                "the trace is reduced: only lru and opt in {} or more frames of {} bytes are exact",
                reduction.frames, reduction.page_size
            )),
            (_, Some(_)) => {
                Some("the fault engine leaves out hits, so faults are approximate".into())
            }
            _ => None,
        };

        let (mut curves, mut wanted, mut owners) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (policy, pass)) in options.policies.iter().zip(passes).enumerate() {
            let mut curve = Curve {
                policy: policy.to_string(),
                page_size: view.page_size.bytes(),
                method: Method::Replays,
                references,
                footprint,
                least_frames: 1,
                notes: caveat.iter().cloned().collect(),
                ..Curve::default()
            };
            let mut valid_from = u64::MAX;
            match pass.map(|pass| pass.finish(footprint)) {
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

        let replayer = Replayer { trace, view, options };
        for (outcome, owner) in replayer.run(wanted)?.into_iter().zip(owners) {
            take_replay(&mut curves[owner], outcome)?;
        }
        for (curve, policy) in curves.iter_mut().zip(&options.policies) {
            read_off(curve, &asked)?;
            let answers =
                options.targets.iter().map(|target| target.answer(curve, policy, &replayer));
            curve.targets = answers.collect::<Result<_>>()?;
            if !asked.is_empty() {
                curve.points.retain(|point| asked.binary_search(&point.frames).is_ok());
            }
        }
        Ok(curves)
    }
}

/// Takes the points of a pass, and tells from which size they hold.
fn take_pass(curve: &mut Curve, measured: Measured, asked: &[u64]) -> Result<u64> {
    let Measured { mut points, cold_faults, valid_from } = measured;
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
    curve.knees = shape::knees(&curve.points, curve.footprint);
    if curve.method == Method::Replays {
        curve.anomalies = shape::anomalies(&curve.points);
    }
    Ok(())
}
