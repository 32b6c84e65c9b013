//! `pagetape curve`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use pagetape::internal::unreached_policy_times;
use pagetape_formats::Trace;
use pagetape_replay::analysis::{Curve, CurveOptions, CurvePoint, Method, Rate, Target, curves};
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::{Frames, HugeMode, MemorySize, Model};
use serde::Serialize;

use super::numbers::{percent, with_bytes};
use super::options::{CostArgs, Opened, Source};
use super::plot::{self, Scale, Series};
use crate::commands::simulate::{ViewArgs, classify, preloads};
use crate::input::InputArgs;
use crate::output::{OutputArgs, write_page};
use crate::progress::WithProgress;
use crate::text::{self, bytes, count, printable};

/// A table shows every point of a curve that has no more than this.
const MOST_ROWS: usize = 64;
const MOST_ANOMALIES: usize = 5;
const UNUSABLE: &str = "the trace leaves out hits that matter here, so these faults are unusable";

const EXAMPLES: &str = "\
Examples:
  pagetape curve app.tape --policy lru,opt,clock
  pagetape curve app.tape --target 0.01%,1.1x
  pagetape curve --refs 1,2,3,4,1,2,5,1,2,3,4,5 --policy fifo";

/// Draw faults against memory, and find the least memory that meets a target
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The policies. One pass gives lru and opt at every size; others are replayed at a set of sizes
    #[arg(long, value_name = "NAMES", value_delimiter = ',', default_value = "lru")]
    policy: Vec<PolicySpec>,
    /// Give only these sizes, in frames
    #[arg(long, value_name = "N", value_delimiter = ',', conflicts_with = "memory")]
    frames: Vec<Frames>,
    /// Give only these sizes, in bytes or as a share of the footprint: 64M, 50%
    #[arg(long, value_name = "SIZE", value_delimiter = ',')]
    memory: Vec<MemorySize>,
    /// Find the least memory that keeps the fault rate (0.01%, 1e-4) or the slowdown (1.1x) within this
    #[arg(long, value_name = "BOUND", value_delimiter = ',')]
    target: Vec<Target>,
    /// Estimate lru and opt from this share of the pages, such as 1%, and state the error
    #[arg(long, value_name = "RATE")]
    sample: Option<Rate>,
    #[command(flatten)]
    costs: CostArgs,
    /// Write the chart as a page of HTML
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The most threads to use [default: all]
    #[arg(long, short, value_name = "N")]
    jobs: Option<std::num::NonZeroUsize>,
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(serialize_with = "rows")]
    results: &'a [Labelled<'a>],
    curves: &'a [Labelled<'a>],
}

#[derive(Serialize)]
struct Labelled<'a> {
    trace: &'a str,
    model: Model,
    huge: HugeMode,
    #[serde(flatten)]
    curve: &'a Curve,
}

#[derive(Serialize)]
struct Row<'a> {
    trace: &'a str,
    policy: &'a str,
    model: Model,
    page_size: u64,
    huge: HugeMode,
    frames: u64,
    references: u64,
    faults: u64,
    /// Half the width of the 95% interval of an estimate.
    #[serde(skip_serializing_if = "Option::is_none")]
    faults_error: Option<u64>,
    fault_rate: f64,
    knee: bool,
    /// It has more faults than the next smaller size.
    anomaly: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'static str>,
}

fn is_usable(curve: &Curve, frames: u64) -> bool {
    curve.usable_from.is_none_or(|least| frames >= least)
}

fn rows<S: serde::Serializer>(all: &[Labelled], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(all.iter().flat_map(|&Labelled { trace, model, huge, curve }| {
        curve.points.iter().map(move |point| Row {
            trace,
            model,
            huge,
            policy: &curve.policy,
            page_size: curve.page_size,
            frames: point.frames,
            references: curve.references,
            faults: point.faults,
            faults_error: point.error,
            fault_rate: point.faults as f64 / curve.references.max(1) as f64,
            knee: curve.knees.contains(point),
            anomaly: curve.anomalies.iter().any(|anomaly| anomaly.to == *point),
            warning: (!is_usable(curve, point.frames)).then_some(UNUSABLE),
        })
    }))
}

impl Args {
    pub fn run(self) -> Result<()> {
        // Misuse is told before a trace is read.
        self.view.views()?;
        self.source.check_chart(self.chart.as_deref())?;
        let Opened { trace, name, .. } = self.source.open(&self.input, &self.view.page_size)?;
        self.measure(name, &*trace)
    }

    /// Runs on a trace that is open already. Any `policies` take the place of `--policy`.
    pub fn run_on(
        mut self,
        name: &str,
        trace: &dyn Trace,
        policies: Vec<PolicySpec>,
    ) -> Result<()> {
        if !policies.is_empty() {
            self.policy = policies;
        }
        self.source.check_chart(self.chart.as_deref())?;
        self.measure(name.into(), trace)
    }

    fn measure(self, name: String, trace: &dyn Trace) -> Result<()> {
        let views = self.view.views()?;
        let mut options = CurveOptions::new(self.policy);
        options.sizes = self.frames.into_iter().map(MemorySize::from).chain(self.memory).collect();
        (options.targets, options.sample) = (self.target, self.sample);
        (options.cost, options.jobs) = (self.costs.cost, self.jobs.map_or(0, Into::into));
        let trace = WithProgress::new(trace, "measuring");
        let mut all = Vec::new();
        for view in &views {
            all.extend(curves(&trace, view, &options).map_err(classify).context(name.clone())?);
        }
        for curve in &all {
            curve.notes.iter().for_each(|note| text::say(format_args!("{}: {note}", curve.policy)));
        }
        for (curve, policy) in all.iter().zip(&options.policies) {
            for warning in unreached_policy_times(policy, curve.references + curve.warmup) {
                text::say(format_args!("warning: {name}: {warning}"));
            }
        }
        if let Some(path) = &self.chart {
            write_page(path, &pagetape_report::curve_page(&name, &all)?)?;
        }
        let (mut labelled, mut sections) = (Vec::new(), Vec::new());
        for (view, curves) in views.iter().zip(all.chunks(options.policies.len())) {
            let (model, huge) = (view.model_for(trace.metadata()), view.huge.mode);
            labelled.extend(curves.iter().map(|curve| Labelled {
                trace: &name,
                model,
                huge,
                curve,
            }));
            let huge =
                if huge == HugeMode::Never { String::new() } else { format!(", huge {huge}") };
            sections.push((format!("{name} ({model}{huge})"), curves));
        }
        self.output.print(&Document { results: &labelled, curves: &labelled }, || {
            let every_point = !options.sizes.is_empty();
            let texts = sections.iter().map(|(title, curves)| describe(title, curves, every_point));
            texts.collect::<Vec<_>>().join("\n\n")
        })
    }
}

/// The curves of one page size.
fn describe(name: &str, curves: &[Curve], every_point: bool) -> String {
    let Curve { references, footprint, page_size, .. } = curves[0];
    if references == 0 {
        return format!("{}: no references", printable(name));
    }
    let mut parts = vec![format!(
        "{}: {} references, a footprint of {} in pages of {}",
        printable(name),
        count(references),
        with_bytes(footprint, "frame", page_size),
        bytes(page_size)
    )];
    parts.extend(preloads(curves[0].preloaded_pages.zip(curves[0].untouched_pages), page_size));
    if curves.iter().any(|curve| curve.points.len() > 1) {
        parts.push(chart(curves));
    }
    parts.push(table(curves, every_point));
    let findings: Vec<String> = curves.iter().flat_map(findings).collect();
    parts.extend((!findings.is_empty()).then(|| findings.join("\n")));
    parts.join("\n\n")
}

fn chart(curves: &[Curve]) -> String {
    let place = |point: &CurvePoint| (point.frames as f64, point.faults as f64);
    let series = |curve: &Curve| Series {
        name: curve.policy.clone(),
        points: curve.points.iter().map(place).collect(),
        highlights: curve
            .knees
            .iter()
            .filter(|knee| curve.points.contains(knee))
            .map(place)
            .collect(),
    };
    let series: Vec<Series> = curves.iter().map(series).collect();
    plot::draw(("frames", Scale::Log), ("faults", Scale::Log), &series)
}

fn table(curves: &[Curve], every_point: bool) -> String {
    let mut sizes = BTreeSet::new();
    let replayed = curves.iter().any(|curve| curve.method == Method::Replays);
    for curve in curves {
        let all = curve.points.iter().map(|point| point.frames);
        if every_point || curve.points.len() <= MOST_ROWS {
            sizes.extend(all);
        } else {
            sizes.extend(
                all.filter(|&size| !replayed && size.is_power_of_two() || size == curve.footprint),
            );
            sizes.extend(
                curve.points.first().filter(|point| point.error.is_some()).map(|p| p.frames),
            );
            sizes.extend(curve.knees.iter().map(|knee| knee.frames));
        }
    }
    let mut header = vec!["frames".to_owned(), "memory".to_owned()];
    header.extend(curves.iter().map(|curve| format!("{} faults", curve.policy)));
    let row = |&frames: &u64| {
        let mut cells = vec![count(frames), bytes(frames.saturating_mul(curves[0].page_size))];
        let mut marks = Vec::new();
        for curve in curves {
            let found = curve.points.binary_search_by_key(&frames, |point| point.frames);
            cells.push(found.map_or_else(|_| String::new(), |index| faults(&curve.points[index])));
            if found.is_ok() && !is_usable(curve, frames) {
                marks.push(format!("{} unusable", curve.policy));
            }
            if curve.knees.iter().any(|knee| knee.frames == frames) {
                marks.push(format!("{} knee", curve.policy));
            }
            if curve.anomalies.iter().any(|anomaly| anomaly.to.frames == frames) {
                marks.push(format!("{} anomaly", curve.policy));
            }
        }
        cells.push(marks.join(", "));
        cells
    };
    header.push(String::new());
    text::table(&header, &sizes.iter().map(row).collect::<Vec<_>>())
}

fn faults(point: &CurvePoint) -> String {
    match point.error {
        Some(error) => format!("{} ± {}", count(point.faults), count(error)),
        None => count(point.faults),
    }
}

fn findings(curve: &Curve) -> Vec<String> {
    let Curve { policy, page_size, .. } = curve;
    let size = |frames| with_bytes(frames, "frame", *page_size);
    let mut lines = Vec::new();
    if !curve.knees.is_empty() {
        let knees: Vec<String> = curve.knees.iter().map(|knee| size(knee.frames)).collect();
        let what = if knees.len() == 1 { "a knee" } else { "knees" };
        lines.push(format!("{policy}: {what} ({}) at {}", plot::HIGHLIGHT, knees.join(", ")));
    }
    lines.extend(curve.anomalies.iter().take(MOST_ANOMALIES).map(|anomaly| {
        let [from, to] = [anomaly.from, anomaly.to].map(|point| {
            format!("{} faults in {} frames", count(point.faults), count(point.frames))
        });
        format!("{policy}: Belady's anomaly: {from}, but {to}")
    }));
    if let Some(more @ 1..) = curve.anomalies.len().checked_sub(MOST_ANOMALIES) {
        lines.push(format!("{policy}: Belady's anomaly at {more} more sizes"));
    }
    lines.extend(curve.targets.iter().map(|answer| {
        let (what, bound, achieved) = match answer.target.parse() {
            Ok(Target::FaultRate(rate)) => ("fault rate", percent(rate.get()), percent(answer.achieved)),
            Ok(Target::Slowdown(factor)) => {
                ("slowdown", format!("{factor}x"), format!("{:.3}x", answer.achieved))
            }
            _ => ("target", answer.target.clone(), answer.achieved.to_string()),
        };
        let about = match curve.usable_from {
            Some(least) if answer.frames <= Some(least) => "at most ",
            None if curve.method != Method::Sampled => "",
            _ => "about ",
        };
        match answer.frames {
            Some(frames) => {
                format!("{policy}: a {what} within {bound} needs {about}{}; it is then {achieved}", size(frames))
            }
            None => format!(
                "{policy}: no memory keeps the {what} within {bound}; unlimited memory gives {achieved}"
            ),
        }
    }));
    lines
}
