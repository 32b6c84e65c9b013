//! The report: findings first, then the pictures that bear them out.

use std::slice;

use pagetape_replay::analysis::{Curve, MixOutcome};

use super::charts::{self, ABOUT_CURVES, ABOUT_WORKING_SET};
use super::document::{Document, Item, Panel, Section};
use super::plot::{Axis, Chart, Plot, Shape, Unit};
use super::{limit, tables};
use crate::words::{capitalised, counted, list, shortened};
use crate::{Result, Study};

const ABOUT_HEAT: &str = "Which addresses were touched, and when. Each band is an allocation site \
    or a mapping, with addresses rising upwards. Addresses that were never touched are folded away, and a small \
    mapping gets more than its share of the height.";
const ABOUT_PAGE_SIZE: &str = "Larger pages take fewer walks and first-touch faults, but hold \
    more memory that is never used. Here all memory has one page size, and is unlimited.";
const ABOUT_TLB: &str = "The walks of a fully associative LRU TLB of each size, which are LRU's \
    faults in as many frames. A real TLB has sets, and keeps processes apart, so it may walk more.";
const ABOUT_FLAMES: &str = "Each box is a function or a line of yours, on top of its caller and as wide as its share. \
    Library code is grey. By caller, the stacks are those that touched the memory; by allocation, \
    those that allocated it. Click a box to zoom in, and the bottom one to zoom out.";
const ABOUT_TOPS: &str = "The code that made the references, and the data that they touched.";

/// One page that works offline, with the studies side by side and the utilisation curve of `mix`,
/// if that is not empty. A study that was not made `for_report` lacks some charts.
///
/// # Errors
/// If the page cannot be made.
pub fn report_page(studies: &[Study], mix: &[MixOutcome]) -> Result<String> {
    let mut sections = vec![section("Findings", "", studies, studies.iter().map(findings))];
    if !mix.is_empty() {
        sections.push(charts::mix_section(mix));
    }
    if studies.iter().any(|study| study.sizing.is_some()) {
        let items =
            studies.iter().map(|study| study.sizing.iter().flat_map(limit::items).collect());
        sections.push(section(limit::TITLE, limit::ABOUT, studies, items));
    }
    if studies.iter().any(|study| study.references() > 0) {
        if studies.len() > 1 {
            let items = vec![tables::comparison(studies), charts::item(lru_curves(studies))];
            sections.push(Section::of("Comparison", "", items));
        }
        let mut faults = plotted(studies, |study| vec![fault_curves(study)]);
        let mut sizes = plotted(studies, page_sizes);
        for ((study, faults), sizes) in studies.iter().zip(&mut faults).zip(&mut sizes) {
            faults.extend(tables::asked(study.asked()));
            sizes.extend(tables::huge_gains(study));
        }
        let tlb_sizes = plotted(studies, |study| vec![tlb_sizes(study)]);
        let heat_maps = studies.iter().map(heat_map);
        sections.push(section("Addresses over time", ABOUT_HEAT, studies, heat_maps));
        if studies.iter().any(|study| !study.flames.is_empty()) {
            sections.push(section(
                "Flame graph",
                ABOUT_FLAMES,
                studies,
                studies.iter().map(flames),
            ));
        }
        sections.extend([
            section("Faults against memory", ABOUT_CURVES, studies, faults),
            section("Working set", ABOUT_WORKING_SET, studies, plotted(studies, working_set)),
            section("Page size", ABOUT_PAGE_SIZE, studies, sizes),
            section("TLB size", ABOUT_TLB, studies, tlb_sizes),
            section("Top causes", ABOUT_TOPS, studies, studies.iter().map(tables::tops)),
        ]);
    }
    let title = match studies {
        [only] if !only.command_line().is_empty() => only.command_line(),
        _ => list(&studies.iter().map(|study| &study.name).collect::<Vec<_>>()),
    };
    let about = studies.iter().map(|study| origin(study, studies.len() > 1)).collect();
    Document { title: shortened(&title, 160), about, sections }.html()
}

/// Where a trace came from.
fn origin(study: &Study, among_others: bool) -> String {
    let (metadata, command) = (&study.metadata, study.command_line());
    let mut line = match &metadata.imported_from {
        Some(format) => format!("Read as {format}"),
        None => format!("Engine: {}", metadata.engine.name()),
    };
    if !metadata.machine.is_empty() {
        line += &format!(", on {}", metadata.machine);
    }
    if among_others && !command.is_empty() {
        line += &format!(". Command: {}", shortened(&command, 160));
    }
    if study.name.is_empty() { line } else { format!("{}. {line}", study.name) }
}

fn section(
    title: &'static str,
    about: &str,
    studies: &[Study],
    items: impl IntoIterator<Item = Vec<Item>>,
) -> Section {
    let panels = studies.iter().zip(items).map(|(study, items)| Panel {
        heading: (studies.len() > 1).then(|| study.name.clone()),
        items,
    });
    Section { title, about: about.into(), panels: panels.collect() }
}

/// Each study's plots, on axes that all studies share, so that the eye can compare them.
fn plotted(studies: &[Study], plots: impl Fn(&Study) -> Vec<Plot>) -> Vec<Vec<Item>> {
    let mut all: Vec<Vec<Plot>> = studies.iter().map(plots).collect();
    for index in 0..all.iter().map(Vec::len).max().unwrap_or(0) {
        let alike = all.iter().filter_map(|plots| plots.get(index));
        let spans: Vec<_> =
            alike.filter_map(|it| Some((it.x.title, it.x.span?, it.y.span?))).collect();
        for plot in all.iter_mut().filter_map(|plots| plots.get_mut(index)) {
            for &(title, x, y) in &spans {
                // One trace may have seconds where another has only references.
                if title == plot.x.title {
                    [x.0, x.1].into_iter().for_each(|value| plot.x.include(value));
                }
                [y.0, y.1].into_iter().for_each(|value| plot.y.include(value));
            }
        }
    }
    let items = |(study, plots): (&Study, Vec<Plot>)| match study.references() {
        0 => vec![charts::nothing_to_draw()],
        _ => plots.into_iter().map(charts::item).collect(),
    };
    studies.iter().zip(all).map(items).collect()
}

fn findings(study: &Study) -> Vec<Item> {
    let (folded, shown) = study.findings().into_iter().partition(|finding| finding.folded);
    let mut items = vec![Item::Findings { shown, folded, next: study.next_commands() }];
    items.extend(study.notes.iter().map(|note| Item::Missing(capitalised(note))));
    items
}

fn heat_map(study: &Study) -> Vec<Item> {
    let heat = study.detail.as_ref().map(|detail| &detail.heat);
    match heat.filter(|heat| !heat.bands.is_empty()) {
        Some(heat) => vec![Item::Chart(Chart::Heat(heat.clone()))],
        None => vec![charts::nothing_to_draw()],
    }
}

fn flames(study: &Study) -> Vec<Item> {
    vec![match study.flames.is_empty() {
        true => Item::Missing("This trace has no call stacks. Record it with --stacks.".into()),
        false => Item::Chart(Chart::Flames { flames: study.flames.clone() }),
    }]
}

fn lru_curves(studies: &[Study]) -> Plot {
    let mut plot = charts::fault_plot();
    for study in studies {
        charts::add_curve(&mut plot, format!("{}, lru", study.name), &study.memory.curve);
    }
    let curves = studies.iter().map(|study| &study.memory.curve);
    charts::mark_usable(&mut plot, curves, |it, frames| frames as f64 * it.page_size as f64);
    plot
}

fn fault_curves(study: &Study) -> Plot {
    let memory = &study.memory;
    let mut plot = charts::faults(slice::from_ref(&memory.curve));
    for (policy, _) in memory.in_frames(memory.enough).skip(1) {
        let outcomes = memory.compared.iter().filter(|outcome| outcome.policy == policy);
        let points = outcomes.filter_map(|outcome| {
            Some((memory.bytes(outcome.frames?) as f64, outcome.counts.as_ref()?.faults as f64))
        });
        plot.add(policy, Shape::Points, points.collect());
    }
    plot.mark(memory.bytes(memory.enough) as f64, "lru has only cold faults");
    plot
}

fn working_set(study: &Study) -> Vec<Plot> {
    let sets =
        study.detail.as_ref().map_or(&[][..], |detail| slice::from_ref(&detail.working_sets));
    vec![charts::working_set(sets), charts::fault_rate(sets)]
}

fn page_sizes(study: &Study) -> Vec<Plot> {
    let translation = &study.translation;
    let machines: Vec<_> = [&translation.base].into_iter().chain(&translation.larger).collect();
    let line = |measure: fn(&crate::study::Translated) -> u64| {
        machines.iter().map(|one| (one.page_size.bytes() as f64, measure(one) as f64)).collect()
    };
    let size = || Axis::log("Page size", Unit::Bytes);
    let mut saved = Plot::new(size(), Axis::log("Walks or faults", Unit::Count));
    let walks = format!("walks, TLB {}", translation.base.tlb.name);
    if study.tells_walks() {
        saved.add(walks, Shape::Points, line(|one| one.tlb.walks));
    }
    saved.add("first-touch faults", Shape::Points, line(|one| one.counts.faults));
    let mut spent = Plot::new(size(), Axis::linear("Footprint", Unit::Bytes));
    spent.add("footprint", Shape::Points, line(|one| one.footprint_bytes()));
    vec![saved, spent]
}

fn tlb_sizes(study: &Study) -> Plot {
    let base = &study.translation.base;
    let entries = (base.tlb.reach_bytes / base.page_size.bytes()).max(1);
    let mut plot =
        Plot::new(Axis::log("TLB entries", Unit::Count), Axis::log("Walks", Unit::Count));
    let huge = study.translation.huge_curve.as_ref();
    let most = study.memory.curve.footprint.max(2 * entries);
    let mut add = |name: String, curve: &Curve| {
        let mut points: Vec<_> = curve.points.iter().map(|at| (at.frames, at.faults)).collect();
        points.push((most, curve.cold_faults));
        let points = points.into_iter().map(|(entries, walks)| (entries as f64, walks as f64));
        plot.add(name, Shape::Line, points.collect());
    };
    add(format!("{} pages", base.page_size), &study.memory.curve);
    huge.into_iter().for_each(|curve| add("2M pages".into(), curve));
    let name = format!("{}, {}", base.tlb.name, counted(base.tlb.walks, "walk"));
    if study.tells_walks() {
        plot.add(name, Shape::Points, vec![(entries as f64, base.tlb.walks as f64)]);
    }
    charts::mark_usable(&mut plot, [&study.memory.curve].into_iter(), |_, entries| entries as f64);
    plot
}
