//! The charts of curves, working sets and mixes, and a page for each alone.

use pagetape_replay::PageSize;
use pagetape_replay::analysis::{Curve, Method, MixOutcome, WorkingSets};

use super::document::{Document, Item, Section};
use super::plot::{Axis, Chart, Plot, Shape, Unit};
use crate::Result;
use crate::words::counted;

pub(super) const ABOUT_CURVES: &str = "Faults, first touches included, in each size of memory. \
    Where a curve goes flat, more memory gains nothing. No policy can do better than opt, which \
    knows the future.";
pub(super) const ABOUT_WORKING_SET: &str = "The working set is the pages that were touched in a \
    window of the latest references. A fault here is a touch of a page outside it; a burst of them \
    shows the program moving on to other pages.";
const ABOUT_MIX: &str = "The share of the time in which the CPU runs the jobs' own work, as jobs \
    are added to one memory. It falls when their working sets no longer fit together.";

/// A page that works offline, with these fault curves.
///
/// # Errors
/// If the page cannot be made.
pub fn curve_page(title: &str, curves: &[Curve]) -> Result<String> {
    alone(title, Section::of("Faults against memory", ABOUT_CURVES, vec![item(faults(curves))]))
}

/// A page that works offline, with the working sets over time and by window.
///
/// # Errors
/// If the page cannot be made.
pub fn working_set_page(title: &str, sets: &[WorkingSets]) -> Result<String> {
    let plots = [working_set(sets), fault_rate(sets), by_window(sets)];
    alone(title, Section::of("Working set", ABOUT_WORKING_SET, plots.map(item).into()))
}

/// A page that works offline, with CPU utilisation against the number of jobs.
///
/// # Errors
/// If the page cannot be made.
pub fn mix_page(title: &str, outcomes: &[MixOutcome]) -> Result<String> {
    alone(title, mix_section(outcomes))
}

pub(super) fn alone(title: &str, section: Section) -> Result<String> {
    Document { title: title.into(), about: Vec::new(), sections: vec![section] }.html()
}

pub(super) fn item(plot: Plot) -> Item {
    if plot.is_empty() { nothing_to_draw() } else { Item::Chart(Chart::Plot(plot)) }
}

pub(super) fn nothing_to_draw() -> Item {
    Item::Missing("There are no references to draw.".into())
}

/// `, 4K pages`, if not all of `sizes` are the same.
fn page_size_suffix(size: u64, mut sizes: impl Iterator<Item = u64>) -> String {
    let size = PageSize::new(size).ok().filter(|_| sizes.any(|other| other != size));
    size.map_or_else(String::new, |size| format!(", {size} pages"))
}

pub(super) fn fault_plot() -> Plot {
    Plot::new(Axis::log("Memory", Unit::Bytes), Axis::log("Faults", Unit::Count))
}

pub(super) fn add_curve(plot: &mut Plot, name: String, curve: &Curve) {
    let points = (curve.points.iter().filter(|point| point.frames < u64::MAX))
        .map(|point| (point.frames as f64 * curve.page_size as f64, point.faults as f64));
    // A step is only true between sizes that are neighbours.
    let shape = match curve.method {
        Method::Replays => Shape::Points,
        _ if curve.points.windows(2).all(|two| two[1].frames - two[0].frames == 1) => Shape::Steps,
        _ if curve.points.len() < 30 => Shape::Points,
        _ => Shape::Line,
    };
    plot.add(name, shape, points.collect());
}

pub(super) fn faults(curves: &[Curve]) -> Plot {
    let mut plot = fault_plot();
    for curve in curves {
        let suffix = page_size_suffix(curve.page_size, curves.iter().map(|c| c.page_size));
        add_curve(&mut plot, format!("{}{suffix}", curve.policy), curve);
    }
    mark_usable(&mut plot, curves.iter(), |curve, frames| frames as f64 * curve.page_size as f64);
    plot
}

/// Shows from which size on a trace without its hits can be believed.
pub(super) fn mark_usable<'a>(
    plot: &mut Plot,
    curves: impl Iterator<Item = &'a Curve>,
    place: fn(&Curve, u64) -> f64,
) {
    let limits = curves.filter_map(|curve| Some(place(curve, curve.usable_from?)));
    if let Some(limit) = limits.reduce(f64::max) {
        plot.mark(limit, "unusable below here");
    }
}

fn over_time(
    sets: &[WorkingSets],
    y: Axis,
    value: impl Fn(&WorkingSets, u64, u64, u64) -> f64,
) -> Plot {
    let mut samples = sets.iter().flat_map(|set| &set.timelines).flat_map(|it| &it.samples);
    let x = match samples.all(|sample| sample.elapsed_ns.is_some()) {
        true => Axis::linear("Time", Unit::Seconds),
        false => Axis::linear("Time (references)", Unit::Count),
    };
    let mut plot = Plot::new(x, y);
    for set in sets {
        let suffix = page_size_suffix(set.page_size, sets.iter().map(|set| set.page_size));
        for (timeline, row) in set.timelines.iter().zip(&set.windows) {
            let mut before = 0;
            let points = timeline.samples.iter().map(|sample| {
                let elapsed = sample.time - std::mem::replace(&mut before, sample.time);
                let time = sample.elapsed_ns.map_or(sample.time as f64, |it| it as f64 / 1e9);
                (time, value(set, sample.pages, sample.faults, elapsed.max(1)))
            });
            let doubt = if row.warning.is_some() { "unusable " } else { "" };
            let name =
                format!("{doubt}window of {}{suffix}", counted(timeline.window, "reference"));
            plot.add(name, Shape::Line, points.collect());
        }
    }
    plot
}

pub(super) fn working_set(sets: &[WorkingSets]) -> Plot {
    let size = Axis::linear("Working set", Unit::Bytes);
    over_time(sets, size, |set, pages, _, _| pages as f64 * set.page_size as f64)
}

pub(super) fn fault_rate(sets: &[WorkingSets]) -> Plot {
    let rate = Axis::linear("Faults per million references", Unit::Count);
    over_time(sets, rate, |_, _, faults, elapsed| 1e6 * faults as f64 / elapsed as f64)
}

fn by_window(sets: &[WorkingSets]) -> Plot {
    let window = Axis::log("Window (references)", Unit::Count);
    let mut plot = Plot::new(window, Axis::linear("Mean working set", Unit::Bytes));
    for set in sets {
        let suffix = page_size_suffix(set.page_size, sets.iter().map(|set| set.page_size));
        let size = set.page_size as f64;
        let points = set.by_window.iter().map(|at| (at.window as f64, at.mean_pages * size));
        plot.add(format!("mean over the trace{suffix}"), Shape::Line, points.collect());
    }
    plot
}

pub(super) fn mix_section(outcomes: &[MixOutcome]) -> Section {
    let mut plot =
        Plot::new(Axis::linear("Jobs", Unit::Count), Axis::linear("Share of time", Unit::Percent));
    plot.y.include(100.0);
    let line = |share: fn(&MixOutcome) -> f64| {
        outcomes.iter().map(|run| (run.degree as f64, 100.0 * share(run))).collect()
    };
    plot.add("CPU runs the jobs", Shape::Points, line(|run| run.cpu_utilization));
    plot.add("paging device is busy", Shape::Points, line(|run| run.device_utilization));
    if let Some(first) = outcomes.iter().find(|run| run.thrashing) {
        plot.mark(first.degree as f64, "thrashing begins");
    }
    Section::of("CPU utilisation of the mix", ABOUT_MIX, vec![item(plot)])
}
