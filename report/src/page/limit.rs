//! The section on the memory limit, and a page for it alone.

use pagetape_replay::kernel::Sizing;

use super::charts::alone;
use super::document::{Item, Section};
use super::plot::{Axis, Chart, Plot, Shape, Unit};
use crate::{LimitWords, Result};

pub(super) const TITLE: &str = "Memory limit";
pub(super) const ABOUT: &str = "How much slower the program runs in a cgroup with each limit. The \
    kernel also charges it for the page cache and for page tables, and gives the cache up first.";

/// A page that works offline, with the slowdown against the limit.
///
/// # Errors
/// If the page cannot be made.
pub fn size_page(title: &str, sizing: &Sizing) -> Result<String> {
    alone(title, Section::of(TITLE, ABOUT, items(sizing)))
}

pub(super) fn items(sizing: &Sizing) -> Vec<Item> {
    let words = LimitWords::of(sizing);
    let mut plot =
        Plot::new(Axis::fitted("Limit", Unit::Bytes), Axis::linear("Time added", Unit::Percent));
    let points =
        words.chart.iter().map(|&(limit, slowdown)| (limit as f64, 100.0 * (slowdown - 1.0)));
    plot.add("time added", Shape::Points, points.collect());
    [0.0, 10.0].into_iter().for_each(|percent| plot.y.include(percent));
    plot.mark(sizing.recommended_bytes as f64, "recommended");
    if words
        .chart
        .first()
        .is_some_and(|first| first.0 <= sizing.least_bytes + sizing.recommended_bytes / 4)
    {
        plot.mark(sizing.least_bytes as f64, "killed below");
    }
    let mut items: Vec<_> = sizing.missing.iter().cloned().map(Item::Missing).collect();
    let lines = sizing.settings.labelled().map(|(tool, line)| format!("{tool:12}{line}"));
    items.extend([
        Item::Text([words.advice, words.unlimited, words.thrashing, words.killed].join(" ")),
        Item::Lines(lines.into()),
        Item::Chart(Chart::Plot(plot)),
        Item::Aside(format!("Assumes {}. {}", words.assumes, words.error)),
    ]);
    items
}
