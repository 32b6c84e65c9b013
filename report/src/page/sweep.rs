//! The charts of a sweep's table.

use super::charts::item;
use super::document::{Document, Item, Panel, Section};
use super::plot::{Axis, Plot, Shape, Unit};
use crate::Result;

const ABOUT_FAULTS: &str = "Faults, first touches included, in each size of memory. \
    Click a name to hide its line, and double-click to show it alone.";
const ABOUT_WALKS: &str = "References that missed every level of the TLB.";

/// One row of a sweep. It is for pagetape's own command, and may change in any release.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct SweepPoint {
    pub trace: String,
    /// The settings, other than memory, that tell its row from the others.
    pub series: String,
    pub memory_bytes: f64,
    pub faults: u64,
    pub walks: Option<u64>,
}

/// A page that works offline, with a chart for each trace.
#[doc(hidden)]
pub fn sweep_page(title: &str, about: Vec<String>, points: &[SweepPoint]) -> Result<String> {
    let faults = panels(points, "Faults", |point| Some(point.faults));
    let walks = panels(points, "Page walks", |point| point.walks);
    let sections = [
        Section { title: "Faults against memory", about: ABOUT_FAULTS.into(), panels: faults },
        Section { title: "Page walks against memory", about: ABOUT_WALKS.into(), panels: walks },
    ];
    let mut sections: Vec<_> = sections.into_iter().filter(|it| !it.panels.is_empty()).collect();
    if sections.is_empty() {
        sections.push(Section::of("Sweep", "", vec![Item::Missing("No row has counts.".into())]));
    }
    Document { title: title.into(), about, sections }.html()
}

fn panels(
    points: &[SweepPoint],
    measure: &'static str,
    value: fn(&SweepPoint) -> Option<u64>,
) -> Vec<Panel> {
    let panel = |points: &[SweepPoint]| {
        let mut lines: Vec<(&str, Vec<(f64, f64)>)> = Vec::new();
        for (point, value) in points.iter().filter_map(|point| Some((point, value(point)?))) {
            let known = lines.iter().rposition(|line| line.0 == point.series);
            let line = known.unwrap_or_else(|| {
                lines.push((&point.series, Vec::new()));
                lines.len() - 1
            });
            lines[line].1.push((point.memory_bytes, value as f64));
        }
        lines.first()?;
        let mut plot = Plot::new(Axis::log("Memory", Unit::Bytes), Axis::log(measure, Unit::Count));
        for (name, mut line) in lines {
            line.sort_by(|a, b| a.0.total_cmp(&b.0));
            plot.add(name, Shape::Points, line);
        }
        Some(Panel { heading: Some(points[0].trace.clone()), items: vec![item(plot)] })
    };
    points.chunk_by(|a, b| a.trace == b.trace).filter_map(panel).collect()
}
