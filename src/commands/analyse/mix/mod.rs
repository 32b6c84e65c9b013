//! `pagetape mix`.

mod show;
mod tuning;

use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pagetape::Error::Invalid;
use pagetape::internal::unreached_policy_times;
use pagetape_formats::Trace;
use pagetape_replay::analysis::{Allocation, Job, LoadControl, Mix, MixOptions, MixOutcome};
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::{Frames, HugeMode, MemorySize, PageSize, Pin, View};
use pagetape_report::Study;
use rayon::prelude::*;
use serde::Serialize;

use super::options::{CostArgs, PageArgs};
use crate::commands::simulate::{HugeArgs, TlbArg, classify, parse_tlb, vary};
use crate::input::{self, InputArgs};
use crate::outfile::Files;
use crate::output::{OutputArgs, write_page};
use crate::{progress, text};
use show::Machine;
use tuning::Tuning;

const EXAMPLES: &str = "\
Examples:
  pagetape mix app.tape --memory 64M --degree 1..12
  pagetape mix app.tape --memory 64M --degree 1..12 --load-control working-set
  pagetape mix editor.tape build.tape --frames 4096 --allocation global,proportional
  pagetape mix app.tape --memory 1G --degree 8 --tlb skylake --huge never,always";

/// Run traces as jobs on one CPU and one paging device, and see whether they thrash
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The jobs: tapes, bundles, URLs or other tools' traces. Name one twice for two copies
    #[arg(required = true)]
    trace: Vec<String>,
    /// The memory, in frames
    #[arg(
        long,
        value_name = "N",
        value_delimiter = ',',
        required_unless_present = "memory",
        conflicts_with = "memory"
    )]
    frames: Vec<Frames>,
    /// The memory, in bytes or as a share of all jobs' footprints: 64M, 50%
    #[arg(long, value_name = "SIZE", value_delimiter = ',')]
    memory: Vec<MemorySize>,
    /// How many jobs run together: 4, 1..8 or 1,2,4. Traces repeat in turn [default: one each]
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse_degrees)]
    degree: Vec<RangeInclusive<usize>>,
    /// The replacement policies
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_value = "lru")]
    policy: Vec<PolicySpec>,
    /// Global replacement, or how frames are divided for local replacement
    #[arg(long, value_name = "KIND", value_delimiter = ',', default_value = "global",
        ignore_case = true, value_parser = one_of(Allocation::ALL))]
    allocation: Vec<Allocation>,
    /// What keeps jobs out when memory is short
    #[arg(long, value_name = "KIND", value_delimiter = ',', default_value = "none",
        ignore_case = true, value_parser = one_of(LoadControl::ALL))]
    load_control: Vec<LoadControl>,
    /// The page size
    #[arg(long, value_name = "SIZE", default_value = "4K")]
    page_size: PageSize,
    #[command(flatten)]
    pages: PageArgs,
    /// Keep these addresses or mappings of every job in memory
    #[arg(long, value_name = "RANGE|MAPPING", value_delimiter = ',')]
    pin: Vec<Pin>,
    /// The CPU's TLBs: entries (64), entries by ways (1536x12), a TOML file, or one of `pagetape tlbs`
    #[arg(long, value_name = "SPEC,...", value_delimiter = ',', value_parser = parse_tlb)]
    tlb: Vec<TlbArg>,
    #[command(flatten)]
    huge: HugeArgs,
    #[command(flatten)]
    costs: CostArgs,
    /// Write utilisation against the number of jobs as a page of HTML
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Write a full report on the traces, with that chart in it
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn one_of<T>(all: &'static [(T, &str)]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = pagetape_replay::Error> + Clone + Send + Sync,
{
    PossibleValuesParser::new(all.iter().map(|(_, name)| *name)).try_map(|name| name.parse())
}

fn parse_degrees(text: &str) -> Result<RangeInclusive<usize>, String> {
    let (first, last) = text.split_once("..").or(text.split_once('-')).unwrap_or((text, text));
    let ends = first.trim().parse().ok().zip(last.trim_start_matches('=').trim().parse().ok());
    let valid =
        |&(first, last): &(usize, usize)| 1 <= first && first <= last && last <= Mix::MOST_JOBS;
    let advice =
        || format!("give a number of jobs from 1 to {}, or a range such as 1..8", Mix::MOST_JOBS);
    ends.filter(valid).map(|(first, last)| first..=last).ok_or_else(advice)
}

#[derive(Serialize)]
struct Document<'a> {
    results: Vec<Row<'a>>,
}

#[derive(Serialize)]
struct Row<'a> {
    policy: String,
    allocation: Allocation,
    load_control: LoadControl,
    page_size: PageSize,
    huge: HugeMode,
    #[serde(flatten)]
    outcome: &'a MixOutcome,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (all_options, degrees) = (self.options()?, self.degrees()?);
        let mut view = self.pages.view(self.page_size);
        view.pins.clone_from(&self.pin);
        let views = self.huge.vary(vec![view])?;
        let machines = views.len() * all_options.len() * self.sizes().len();
        if machines > 1 && (self.chart.is_some() || self.report.is_some()) {
            bail!(Invalid(
                "--chart and --report show one machine: give one size, policy, allocation, \
                 load control, TLB and huge-page mode"
                    .into()
            ));
        }
        let mut files = Files::of_traces(&self.trace);
        files.tlbs(&self.tlb);
        files.prints();
        for (flag, path) in [("--chart", &self.chart), ("--report", &self.report)] {
            path.as_ref().map_or(Ok(()), |path| files.output(flag, path))?;
        }
        let mut traces: Vec<(&String, Box<dyn Trace>)> = Vec::new();
        for source in &self.trace {
            if traces.iter().all(|(known, _)| *known != source) {
                traces.push((source, self.input.open(source)?));
            }
        }
        let job = |index: usize| {
            let index = index % self.trace.len();
            let (source, trace) =
                traces.iter().find(|(source, _)| **source == self.trace[index])?;
            let mut job = Job::new(input::shown(source), &**trace);
            job.priority = self.tuning.priority.get(index).map_or(1, |priority| priority.get());
            Some(job)
        };
        let jobs: Vec<Job> = (0..degrees[degrees.len() - 1]).filter_map(job).collect();
        let machines = self.simulate(&jobs, &views, &all_options, &degrees)?;

        let notes =
            machines.iter().flat_map(|machine| &machine.outcomes).flat_map(|run| &run.notes);
        notes.collect::<std::collections::BTreeSet<_>>().into_iter().for_each(text::say);
        let runs = machines.iter().flat_map(|machine| &machine.outcomes);
        let longest = runs.map(|run| run.processes.iter().map(|job| job.references).sum()).max();
        for policy in &self.policy {
            for warning in unreached_policy_times(policy, longest.unwrap_or(0)) {
                text::say(format_args!("warning: {warning}"));
            }
        }
        if let Some(path) = &self.chart {
            write_page(
                path,
                &pagetape_report::mix_page(&self.trace.join(", "), &machines[0].outcomes)?,
            )?;
        }
        if let Some(path) = &self.report {
            let studies = traces.iter().map(|(source, trace)| study(source, &**trace, &views[0]));
            let studies = studies.collect::<Result<Vec<_>>>()?;
            write_page(path, &pagetape_report::report_page(&studies, &machines[0].outcomes)?)?;
        }
        let rows = machines.iter().flat_map(|Machine { options, huge, outcomes }| {
            outcomes.iter().map(|outcome| Row {
                policy: options.policy.to_string(),
                allocation: options.allocation,
                load_control: options.load_control,
                page_size: self.page_size,
                huge: *huge,
                outcome,
            })
        });
        let document = Document { results: rows.collect() };
        self.output.print(&document, || show::describe(&machines, self.page_size))
    }

    fn sizes(&self) -> Vec<MemorySize> {
        self.frames.iter().map(|&frames| frames.into()).chain(self.memory.iter().copied()).collect()
    }

    fn degrees(&self) -> Result<Vec<usize>> {
        let mut degrees: Vec<usize> = self.degree.iter().cloned().flatten().collect();
        degrees.sort_unstable();
        degrees.dedup();
        let traces = self.trace.len();
        match degrees.last() {
            None => degrees.push(traces),
            Some(&most) if most < traces => bail!(Invalid(format!(
                "--degree goes up to {most}, so some of the {traces} traces would never run: \
                 raise it to {traces}, or name fewer"
            ))),
            Some(_) => {}
        }
        Ok(degrees)
    }

    /// Every combination of the lists, but for the sizes.
    fn options(&self) -> Result<Vec<MixOptions>> {
        let Tuning { priority, .. } = &self.tuning;
        if !priority.is_empty() && priority.len() != self.trace.len() {
            let (given, traces) = (priority.len(), self.trace.len());
            bail!(Invalid(format!(
                "--priority has {given} values for {traces} traces: give one each"
            )));
        }
        if !priority.is_empty() && !self.allocation.contains(&Allocation::Priority) {
            bail!(Invalid("--priority applies only with --allocation priority".into()));
        }
        let controlled = self.load_control.iter().any(|&control| control != LoadControl::None);
        let mut all = Vec::new();
        for policy in &self.policy {
            for &allocation in &self.allocation {
                for &load_control in &self.load_control {
                    let mut options = self.tuning.options(policy.clone());
                    (options.allocation, options.load_control) = (allocation, load_control);
                    options.cost = self.costs.cost.clone();
                    // In a comparison, a setting is for the machines that have a use for it.
                    options.restore &= load_control != LoadControl::None || !controlled;
                    if allocation == Allocation::Global && self.allocation.len() > 1 {
                        options.max_frames = None;
                    }
                    all.push(options);
                }
            }
        }
        let all = vary(all, &self.tlb, |options, tlb| options.tlb = Some(tlb.spec))?;
        all.iter().try_for_each(MixOptions::check).map_err(classify)?;
        Ok(all)
    }

    fn simulate(
        &self,
        jobs: &[Job],
        views: &[View],
        all_options: &[MixOptions],
        degrees: &[usize],
    ) -> Result<Vec<Machine>> {
        let sizes = self.sizes();
        let steps = degrees.iter().sum::<usize>() * sizes.len() * all_options.len() * views.len();
        let bar = progress::bar("simulating", Some(steps as u64));
        let mut machines = Vec::new();
        for (view, options) in
            views.iter().flat_map(|view| all_options.iter().map(move |it| (view, it)))
        {
            let mix = Mix::new(jobs.to_vec(), view, options).map_err(classify)?;
            for size in &sizes {
                let frames = size.frames(view.page_size, mix.footprint()).map_err(classify)?;
                let run = |&degree: &usize| {
                    let outcome = mix.run(degree, frames);
                    bar.inc(degree as u64);
                    outcome
                };
                // Collecting in two steps reports the same error on every run.
                let outcomes: Vec<_> = degrees.par_iter().with_max_len(1).map(run).collect();
                let outcomes = outcomes.into_iter().collect::<Result<_, _>>().map_err(classify)?;
                machines.push(Machine { options: options.clone(), huge: view.huge.mode, outcomes });
            }
        }
        Ok(machines)
    }
}

fn study(source: &str, trace: &dyn Trace, view: &View) -> Result<Study> {
    let mut options = pagetape_report::Options::default();
    (options.for_report, options.view) = (true, view.clone());
    let name = input::shown(source);
    Study::of(&name, &progress::WithProgress::new(trace, "studying"), &options).context(name)
}
