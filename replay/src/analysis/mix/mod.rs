//! Several jobs on one machine: a scheduler, and a paging device, over the memory manager.

mod allocation;
mod device;
mod feed;
mod job;
mod load_control;
mod options;
mod result;
mod scheduler;
mod summary;
mod timeline;
mod working_sets;

use pagetape_formats::Trace;
use rayon::prelude::*;

pub use options::{Allocation, LoadControl, MixOptions};
pub use result::{JobOutcome, MixOutcome, MixSample};

use super::WorkingSetOptions;
use super::costs::Costs;
use crate::coverage::Coverage;
use crate::machine::SharedMachine;
use crate::tlb::Tlb;
use crate::{Config, Error, Frames, Result, View};
use feed::Feed;
use job::{Running, Survey};
use scheduler::Scheduler;

/// A job's own window lets faults on pages that left its set cost this share of its CPU time.
const TOLERATED_STALL: f64 = 0.1;

const UNPINNED_BUFFERS: &str = "a mix does not pin I/O buffers as a replay does, and some were \
    evicted during their transfers: `evicted_buffer_pages` counts the pages";

/// A trace to run as a job.
#[derive(Clone)]
#[non_exhaustive]
pub struct Job<'a> {
    /// What results call it.
    pub name: String,
    /// What it does.
    pub trace: &'a dyn Trace,
    /// Its weight under [`Allocation::Priority`].
    pub priority: u64,
}

impl<'a> Job<'a> {
    /// A job of priority 1.
    pub fn new(name: impl Into<String>, trace: &'a dyn Trace) -> Self {
        Self { name: name.into(), trace, priority: 1 }
    }
}

/// Jobs that are ready to run together on one CPU and one paging device.
pub struct Mix<'a> {
    jobs: Vec<(Job<'a>, Survey)>,
    view: View,
    options: MixOptions,
}

impl<'a> Mix<'a> {
    /// The most jobs in a mix. Each decodes its trace for itself, which takes memory.
    pub const MOST_JOBS: usize = 1 << crate::machine::OWNER_BITS;

    /// Runs each trace alone, to learn what it needs. Jobs that hold the same reference are copies.
    /// The view's warm-up plays no part.
    ///
    /// # Errors
    /// If the options make no sense, there are no jobs or too many, or a trace cannot be read.
    pub fn new(jobs: Vec<Job<'a>>, view: &View, options: &MixOptions) -> Result<Self> {
        options.check()?;
        if !(1..=Self::MOST_JOBS).contains(&jobs.len()) {
            let (most, jobs) = (Self::MOST_JOBS, jobs.len());
            return Err(Error::Invalid(format!("a mix has 1 to {most} jobs, not {jobs}")));
        }
        let first_of = |job: &Job| {
            jobs.iter().position(|other| std::ptr::addr_eq(other.trace, job.trace)).unwrap_or(0)
        };
        let surveyed = |(index, job): (usize, &Job)| {
            let named = |error| match error {
                Error::Invalid(_) => error,
                _ => Error::Unfit(format!("{}: {error}", job.name)),
            };
            (first_of(job) == index)
                .then(|| survey(index, job, view, options).map_err(named))
                .transpose()
        };
        let surveys: Vec<_> = jobs.par_iter().enumerate().map(surveyed).collect::<Result<_>>()?;
        let jobs = jobs
            .iter()
            .map(|job| (job.clone(), surveys[first_of(job)].clone().unwrap_or_default()));
        Ok(Self { jobs: jobs.collect(), view: view.clone(), options: options.clone() })
    }

    /// The sum of all jobs' footprints, in pages.
    pub fn footprint(&self) -> u64 {
        self.jobs.iter().map(|(_, survey)| survey.footprint).sum()
    }

    /// Runs the first `degree` jobs to their ends. Unlimited memory is given as enough for all.
    ///
    /// # Errors
    /// If there are not so many jobs, a job can never fit, or a trace cannot be read.
    pub fn run(&self, degree: usize, frames: Frames) -> Result<MixOutcome> {
        let Self { view, options, .. } = self;
        let jobs = self.jobs.get(..degree).filter(|jobs| !jobs.is_empty()).ok_or_else(|| {
            Error::Invalid(format!(
                "the degree must be from 1 to {}, not {degree}",
                self.jobs.len()
            ))
        })?;
        let ample = || {
            let largest = self.jobs.iter().map(|(_, survey)| survey.peak_frames + 1).max();
            largest.unwrap_or(1).max(options.min_frames).saturating_mul(self.jobs.len() as u64)
        };
        let frames = frames.limit().unwrap_or_else(ample);
        self.check_fit(jobs, frames)?;
        let mut outcome = run_to_end(jobs, view, options, frames)?.outcome(view);
        if outcome.evicted_buffer_pages > 0 {
            outcome.notes.push(UNPINNED_BUFFERS.into());
        }
        for ((job, _), ended) in jobs.iter().zip(&mut outcome.processes) {
            let config = Config::new(options.policy.clone(), Frames::UNLIMITED);
            let config = Config { view: view.clone(), tlb: options.tlb.clone(), ..config };
            let frames = (ended.refaults > 0).then_some(ended.frames);
            let coverage = Coverage::of(job.trace.metadata());
            ended.warning = coverage.and_then(|coverage| coverage.warning(&config, frames));
            let warning = ended.warning.iter().map(|it| format!("warning: {}: {it}", job.name));
            outcome.notes.extend(warning);
        }
        let most = options.max_frames.map_or(frames, |most| most.min(frames));
        for (job, survey) in jobs.iter().filter(|(_, survey)| survey.peaks.all > most) {
            outcome.notes.push(format!(
                "{}: its working set of up to {} pages can never fit in {most} frames, \
                 so it pages even when it runs alone",
                job.name, survey.peaks.all
            ));
        }
        let mut seen = std::collections::HashSet::new();
        outcome.notes.retain(|note| seen.insert(note.clone()));
        Ok(outcome)
    }

    fn check_fit(&self, jobs: &[(Job, Survey)], frames: u64) -> Result<()> {
        let MixOptions { min_frames, max_frames, allocation, load_control, .. } = self.options;
        let together = if load_control == LoadControl::None { jobs.len() as u64 } else { 1 };
        if frames / together < min_frames {
            let (who, remedy) = match together {
                1 => ("a job".into(), ""),
                _ => (format!("{together} jobs"), ", run fewer jobs, or turn on load control"),
            };
            return Err(Error::Unfit(format!(
                "{who} can never fit in {frames} frames, since each needs at least {min_frames}: \
                 give at least {} frames{remedy}",
                min_frames.saturating_mul(together)
            )));
        }
        let weight = |(job, survey): &(Job, Survey)| allocation.weight(survey, job.priority);
        let shares = match together > 1 && allocation.is_fixed() {
            true => {
                allocation::divide(frames, &jobs.iter().map(weight).collect::<Vec<_>>(), min_frames)
            }
            false => vec![frames; jobs.len()],
        };
        for ((job, survey), share) in jobs.iter().zip(shares) {
            let share = share.min(max_frames.unwrap_or(share));
            let needed = (survey.locked_peak + 1).min(survey.peak_frames);
            if share < needed {
                return Err(Error::Unfit(format!(
                    "{} can never fit in {share} frames, since it locks {} pages: \
                     give it at least {needed}",
                    job.name, survey.locked_peak
                )));
            }
        }
        Ok(())
    }
}

fn survey(index: usize, job: &Job, view: &View, options: &MixOptions) -> Result<Survey> {
    let costs = Costs::new(&options.cost, view.page_size);
    let window = match options.window {
        _ if !options.follows_working_sets() => None,
        Some(window) => Some(window),
        None => Some(own_window(job.trace, view, costs)?),
    };
    let survey = Survey { trace: index, window, ..Survey::default() };
    let MixOptions { cost, tlb, cluster, read_ahead, .. } = options.clone();
    let alone = MixOptions { cost, tlb, cluster, read_ahead, ..MixOptions::new("fifo".parse()?) };
    let jobs = [(job.clone(), survey)];
    let Scheduler { jobs: ended, machine, now, .. } = run_to_end(&jobs, view, &alone, u64::MAX)?;
    Ok(Survey {
        footprint: ended[0].outcome.footprint,
        peak_frames: machine.owners().accounts[0].peak.max(ended[0].outcome.footprint),
        locked_peak: machine.memory.most_locked,
        elapsed_ns: now,
        peaks: ended[0].set.as_ref().map(|set| set.peaks).unwrap_or_default(),
        ..jobs[0].1
    })
}

fn run_to_end<'a>(
    jobs: &'a [(Job, Survey)],
    view: &View,
    options: &'a MixOptions,
    frames: u64,
) -> Result<Scheduler<'a>> {
    let tlb = options.tlb.as_ref().map(|spec| Tlb::new(spec, view.page_size.bytes()));
    let tlb = tlb.transpose().map_err(|error| Error::Invalid(error.to_string()))?;
    let (paging, mut running, mut models) = (options.paging(), Vec::new(), Vec::new());
    for (index, (job, survey)) in jobs.iter().enumerate() {
        let feed = Feed::new(job.trace, view, paging.reach(), tlb.is_some())?;
        running.push(Running::new(index, &job.name, job.priority, survey, feed));
        models.push(view.model_for(job.trace.metadata()));
    }
    let is_local = options.allocation != Allocation::Global;
    let machine = SharedMachine::new(&options.policy, is_local, frames, &paging, tlb, &models);
    let costs = Costs::new(&options.cost, view.page_size);
    let mut scheduler = Scheduler::new(options, costs, machine, running);
    scheduler.run()?;
    Ok(scheduler)
}

fn own_window(trace: &dyn Trace, view: &View, costs: Costs) -> Result<u64> {
    let sets = super::working_sets(trace, view, &WorkingSetOptions::new(Vec::new()))?;
    let cold_faults = sets.by_window.last().map_or(0, |point| point.faults);
    let tolerated = TOLERATED_STALL * sets.references as f64 * costs.reference;
    let mut points = sets.by_window.iter();
    let enough =
        points.find(|point| (point.faults - cold_faults) as f64 * costs.hard_fault() <= tolerated);
    Ok(enough.map_or(1, |point| point.window))
}
