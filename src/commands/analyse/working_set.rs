//! `pagetape working-set`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use pagetape::internal::unreached_flag;
use pagetape_formats::VirtAddr;
use pagetape_formats::open::ReferenceString;
use pagetape_replay::PageSize;
use pagetape_replay::analysis::{
    Sample, Timeline, WindowPoint, WorkingSet, WorkingSetOptions, WorkingSets, parse_references,
    working_sets,
};
use serde::Serialize;

use super::numbers::percent;
use super::options::{CostArgs, Opened, PageArgs, Source};
use super::plot::{self, Scale, Series, short};
use crate::commands::simulate::classify;
use crate::input::InputArgs;
use crate::output::{OutputArgs, write_page};
use crate::progress::WithProgress;
use crate::text::{self, bytes, count, printable};

/// A trace of up to this many references is not worth charts.
const TINY_TRACE: u64 = 64;
const MOST_CHANGES: usize = 8;

const EXAMPLES: &str = "\
Examples:
  pagetape working-set app.tape --window 10k,100k,1M
  pagetape working-set --refs 2,6,1,5,7,7,7,7,5,1 --window 10";

/// Follow the set of pages that a program used in its last so many references
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The windows, in references: 5000, 10k, 2M
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = parse_references,
        default_value = "10k,100k,1M", allow_negative_numbers = true)]
    window: Vec<u64>,
    /// References between two scans of the clock that estimates the set [default: window / 4]
    #[arg(long, value_name = "N", value_parser = parse_references)]
    tick: Option<u64>,
    /// Page sizes, from 1 byte up [default: 4K]
    #[arg(long, value_name = "SIZE", value_delimiter = ',')]
    page_size: Vec<PageSize>,
    #[command(flatten)]
    pages: PageArgs,
    #[command(flatten)]
    costs: CostArgs,
    /// Write the charts as a page of HTML
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    results: Vec<Row<'a, WorkingSet>>,
    least_space_time: Vec<Row<'a, WindowPoint>>,
    by_window: Vec<Row<'a, WindowPoint>>,
    timelines: Vec<Row<'a, Timeline>>,
}

#[derive(Serialize)]
struct Row<'a, T> {
    trace: &'a str,
    page_size: u64,
    references: u64,
    #[serde(flatten)]
    fields: &'a T,
}

fn rows<'a, T>(
    trace: &'a str,
    all: &'a [WorkingSets],
    part: fn(&WorkingSets) -> &[T],
) -> Vec<Row<'a, T>> {
    let of = |sets: &'a WorkingSets| {
        let WorkingSets { page_size, references, .. } = *sets;
        part(sets).iter().map(move |fields| Row { trace, page_size, references, fields })
    };
    all.iter().flat_map(of).collect()
}

impl Args {
    pub fn run(self) -> Result<()> {
        let sizes = if self.page_size.is_empty() { &[PageSize::BASE] } else { &self.page_size[..] };
        let views: Vec<_> = sizes.iter().map(|&size| self.pages.view(size)).collect();
        let mut options = WorkingSetOptions::new(self.window);
        (options.tick, options.cost) = (self.tick, self.costs.cost);
        self.source.check_chart(self.chart.as_deref())?;
        let Opened { trace, name, string } = self.source.open(&self.input, &self.page_size)?;
        if trace.metadata().reduction.is_some() {
            text::say(format_args!(
                "{name}: this trace leaves out most hits, so windows count only the references it kept"
            ));
        }
        let trace = WithProgress::new(&*trace, "measuring");
        let measure = |view| working_sets(&trace, view, &options).map_err(classify);
        let all = views.iter().map(measure).collect::<Result<Vec<_>>>().context(name.clone())?;
        let warnings = all.iter().flat_map(|sets| &sets.windows).flat_map(|set| &set.warning);
        let length = all.first().map_or(0, |sets| sets.references);
        // A window as long as the trace is just filled, as in the textbooks' examples.
        let windows = options.windows.iter().filter(|&&window| window > length);
        let times = windows.map(|&it| ("--window", it)).chain(self.tick.map(|it| ("--tick", it)));
        let unreached = times.filter_map(|(flag, time)| unreached_flag(flag, time, length));
        for warning in warnings.cloned().chain(unreached).collect::<BTreeSet<_>>() {
            text::say(format_args!("warning: {name}: {warning}"));
        }
        if let Some(path) = &self.chart {
            write_page(path, &pagetape_report::working_set_page(&name, &all)?)?;
        }
        let document = Document {
            results: rows(&name, &all, |sets| &sets.windows),
            least_space_time: rows(&name, &all, |sets| sets.least_space_time.as_slice()),
            by_window: rows(&name, &all, |sets| &sets.by_window),
            timelines: rows(&name, &all, |sets| &sets.timelines),
        };
        self.output.print(&document, || {
            all.iter()
                .map(|sets| describe(&name, sets, string.as_deref()))
                .collect::<Vec<_>>()
                .join("\n\n")
        })
    }
}

fn describe(name: &str, sets: &WorkingSets, string: Option<&ReferenceString>) -> String {
    let Some(least) = sets.least_space_time else {
        return format!("{}: no references", printable(name));
    };
    let (references, page) = (count(sets.references), bytes(sets.page_size));
    let mut parts = vec![format!("{}: {references} references, pages of {page}", printable(name))];
    if sets.references > TINY_TRACE {
        parts.extend(charts(sets, &least));
    }
    parts.push(table(sets));
    let label = |page: u64| {
        let typed = string.and_then(|string| string.label(VirtAddr(page * sets.page_size)));
        typed.map_or_else(|| page.to_string(), printable)
    };
    let mut lines: Vec<String> =
        sets.timelines.iter().flat_map(|timeline| findings(timeline, label)).collect();
    lines.push(format!(
        "the space-time product is least at window {}: {} page-seconds, with a mean of {} pages",
        count(least.window),
        short(least.space_time),
        short(least.mean_pages)
    ));
    parts.push(lines.join("\n"));
    parts.join("\n\n")
}

/// In seconds if the trace has wall-clock marks, and otherwise in references.
fn time_of(sample: &Sample) -> f64 {
    sample.elapsed_ns.map_or(sample.time as f64, |nanoseconds| nanoseconds as f64 / 1e9)
}

fn charts(sets: &WorkingSets, least: &WindowPoint) -> [String; 4] {
    let over_time = |value: fn(u64, &Sample) -> f64, marked: bool| {
        let series = |timeline: &Timeline| {
            let starts =
                std::iter::once(0).chain(timeline.samples.iter().map(|sample| sample.time));
            let stretches = starts.zip(&timeline.samples);
            let place = |(start, sample): (u64, &Sample)| (time_of(sample), value(start, sample));
            let is_change = |&(start, _): &(u64, &Sample)| {
                marked && timeline.changes.iter().any(|change| change.start == start)
            };
            Series {
                name: format!("window {}", count(timeline.window)),
                points: stretches.clone().map(place).collect(),
                highlights: stretches.filter(is_change).map(place).collect(),
            }
        };
        sets.timelines.iter().map(series).collect::<Vec<_>>()
    };
    let by_window = |value: fn(&WindowPoint) -> f64| {
        let place = |point: &WindowPoint| (point.window as f64, value(point));
        let points = sets.by_window.iter().map(place).collect();
        [Series { name: String::new(), points, highlights: vec![place(least)] }]
    };
    let mut samples = sets.timelines.iter().flat_map(|timeline| &timeline.samples);
    let unit = if samples.any(|it| it.elapsed_ns.is_some()) { "seconds" } else { "references" };
    let (time, window) = ((unit, Scale::Linear), ("window", Scale::Log));
    let rate = |start, sample: &Sample| 1e3 * sample.faults as f64 / (sample.time - start) as f64;
    let faults =
        format!("faults per 1,000 references; {} marks a change of locality", plot::HIGHLIGHT);
    let space_time = format!("space-time in page-seconds; {} marks the least", plot::HIGHLIGHT);
    [
        plot::draw(
            time,
            ("pages in the set", Scale::Linear),
            &over_time(|_, s| s.pages as f64, false),
        ),
        plot::draw(time, (&faults, Scale::Linear), &over_time(rate, true)),
        plot::draw(window, ("mean pages", Scale::Linear), &by_window(|point| point.mean_pages)),
        plot::draw(window, (&space_time, Scale::Log), &by_window(|point| point.space_time)),
    ]
}

fn table(sets: &WorkingSets) -> String {
    let header = [
        "window",
        "mean pages",
        "peak",
        "final",
        "peak memory",
        "clock mean",
        "clock peak",
        "faults",
        "fault rate",
        "",
    ];
    let row = |set: &WorkingSet| {
        vec![
            count(set.window),
            format!("{:.1}", set.mean_pages),
            count(set.peak_pages),
            count(set.final_pages),
            bytes(set.peak_pages.saturating_mul(sets.page_size)),
            format!("{:.1}", set.clock_mean_pages),
            count(set.clock_peak_pages),
            count(set.faults),
            percent(set.fault_rate),
            if set.warning.is_some() { "unusable" } else { "" }.into(),
        ]
    };
    text::table(&header, &sets.windows.iter().map(row).collect::<Vec<_>>())
}

fn findings(timeline: &Timeline, label: impl Fn(u64) -> String) -> Vec<String> {
    let mut lines = Vec::new();
    let window = count(timeline.window);
    if let Some(pages) = &timeline.final_set {
        let pages: Vec<String> = pages.iter().copied().map(label).collect();
        lines.push(format!("window {window}: the final set is {{{}}}", pages.join(", ")));
    }
    if !timeline.changes.is_empty() {
        let starts = timeline.changes.iter().take(MOST_CHANGES);
        let mut starts: Vec<String> = starts.map(|change| short(change.start as f64)).collect();
        if let Some(more @ 1..) = timeline.changes.len().checked_sub(MOST_CHANGES) {
            starts.push(format!("and {more} more"));
        }
        lines.push(format!("window {window}: the locality changes at {}", starts.join(", ")));
    }
    lines
}
