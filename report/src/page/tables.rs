//! The report's tables.

use pagetape_replay::Outcome;

use super::document::{Item, Row, Table};
use crate::words::capitalised;
use crate::words::{bytes, count, percent};
use crate::{By, Metric, Study, Top, shorten};

/// A template's name can fill a screen.
const LONGEST_NAME: usize = 140;
const MOST_GAINS: usize = 8;

fn alone(table: Table) -> Item {
    Item::Tables { title: None, open: true, tables: vec![table] }
}

fn table(title: &str, about: &str, columns: &[&str], rows: Vec<Row>) -> Table {
    let columns = columns.iter().map(|&column| column.into()).collect();
    Table { title: title.into(), about: about.into(), columns, rows }
}

/// For each kind of name, its three tables; or why there are none.
pub(super) fn tops(study: &Study) -> Vec<Item> {
    let (mut items, mut said) = (Vec::new(), Vec::new());
    for by in [By::Allocation, By::Caller, By::Function, By::Mapping, By::Line, By::Variable] {
        let tops: Vec<&Top> = Metric::ALL.iter().filter_map(|&m| study.top(by, m)).collect();
        // One row such as `[no known mapping]` tells nothing that the note does not.
        if tops.iter().any(|top| top.notes.is_empty() || top.rows.len() > 1) {
            items.push(Item::Tables {
                title: Some(format!("By {}", by.name())),
                open: [study.code_culprits(Metric::Faults), study.data_culprits(Metric::Faults)]
                    .iter()
                    .flatten()
                    .any(|top| top.by == by),
                tables: tops.iter().map(|top| top_table(top)).collect(),
            });
        }
        for note in tops.last().into_iter().flat_map(|top| &top.notes) {
            if !said.contains(&note) {
                said.push(note);
            }
        }
    }
    items.extend(said.into_iter().map(|note| Item::Missing(capitalised(note) + ".")));
    if !study.metadata.has_stacks && study.metadata.imported_from.is_none() {
        let advice =
            "Record with --heap to see allocation sites, your own lines and a flame graph.";
        items.push(Item::Missing(advice.into()));
    }
    items
}

fn top_table(top: &Top) -> Table {
    let rows = top.rows.iter().map(|row| Row {
        name: shorten(&row.name, LONGEST_NAME),
        aside: row
            .within
            .as_ref()
            .filter(|_| top.by != By::Line)
            .map(|it| shorten(it, LONGEST_NAME))
            .unwrap_or_default(),
        cells: vec![count(row.count), percent(row.count, top.total)],
    });
    let elsewhere = (top.elsewhere > 0).then(|| Row {
        name: String::new(),
        aside: "outside any global variable".into(),
        cells: vec![count(top.elsewhere), percent(top.elsewhere, top.total)],
    });
    let rows = rows.chain(elsewhere);
    let (metric, by) = (top.metric.name(), top.by.name());
    table(&capitalised(metric), &top.assumes, &[by, metric, "share"], rows.collect())
}

pub(super) fn huge_gains(study: &Study) -> Option<Item> {
    let gains = study.translation.gains.iter().take(MOST_GAINS);
    let rows: Vec<Row> = gains
        .map(|gain| Row {
            name: gain.mapping.clone(),
            aside: if gain.advised { "asks for them".into() } else { String::new() },
            cells: vec![count(gain.walks_before), count(gain.walks_after), bytes(gain.bytes_added)],
        })
        .collect();
    let columns = ["mapping", "walks", "walks with huge pages", "memory added"];
    let title = "Transparent huge pages, by mapping";
    (!rows.is_empty()).then(|| alone(table(title, &study.translation.assumes, &columns, rows)))
}

/// The results of the machines that the user named.
pub(super) fn asked(outcomes: &[Outcome]) -> Option<Item> {
    let rows = outcomes.iter().map(|outcome| {
        let size = outcome.frames.map(|frames| frames.saturating_mul(outcome.page_size.bytes()));
        let counts = outcome.counts.as_ref();
        let tlb = counts.and_then(|counts| counts.tlb.as_ref());
        let numbers =
            [counts.map(|c| c.faults), counts.map(|c| c.writebacks), tlb.map(|t| t.walks)];
        let mut cells = vec![size.map_or_else(|| "unlimited".into(), bytes)];
        cells.extend(numbers.map(|number| number.map_or_else(|| "–".into(), count)));
        let tlb = tlb.map(|tlb| format!(", the TLB {}", tlb.name)).unwrap_or_default();
        let machine = || format!("{} pages, huge pages {}{tlb}", outcome.page_size, outcome.huge);
        Row {
            name: outcome.policy.clone(),
            aside: match (&outcome.error, &outcome.warning) {
                (Some(error), _) => error.clone(),
                (_, Some(warning)) => format!("{}; {warning}", machine()),
                _ => machine(),
            },
            cells,
        }
    });
    let columns = ["policy", "memory", "faults", "write-backs", "walks"];
    let title = "The machines that were asked for";
    (!outcomes.is_empty()).then(|| alone(table(title, "", &columns, rows.collect())))
}

/// The main numbers of several traces, each against the first.
pub(super) fn comparison(studies: &[Study]) -> Item {
    let first = &studies[0];
    let least = studies.iter().map(|study| study.memory.least());
    let frames = least.fold(first.memory.half, u64::max);
    let memory = first.memory.bytes(frames);
    let faults = format!("Faults under lru in {}", bytes(memory));
    type Measure<'a> = (&'a str, fn(u64) -> String, &'a dyn Fn(&Study) -> u64);
    let measures: [Measure<'_>; 8] = [
        ("References", count, &Study::references),
        ("Footprint", bytes, &Study::footprint_bytes),
        ("Cold faults", count, &|study| study.memory.curve.cold_faults),
        ("Memory for cold faults only", bytes, &|study| study.memory.bytes(study.memory.enough)),
        ("Memory for 10% more", bytes, &|study| study.memory.bytes(study.memory.nearly_enough())),
        (&faults, count, &|study| study.memory.faults_at(frames).unwrap_or(0)),
        ("First-level TLB misses", count, &|study| study.translation.base.tlb.l1_misses),
        ("Page walks", count, &|study| study.translation.base.tlb.walks),
    ];
    let is_known = |name: &str, study: &Study| match name {
        "References" => study.coverage.is_none_or(|it| it.counts_references()),
        "First-level TLB misses" => study.has_every_hit(),
        "Page walks" => study.tells_walks(),
        _ => true,
    };
    let measures =
        measures.into_iter().filter(|it| studies.iter().all(|study| is_known(it.0, study)));
    let rows = measures.map(|(name, spell, measure)| {
        let before = measure(first);
        let cells = studies.iter().map(measure).map(|value| match value {
            _ if value == before || before == 0 => spell(value),
            _ if value < before => {
                format!("{} (−{})", spell(value), percent(before - value, before))
            }
            _ => format!("{} (+{})", spell(value), percent(value - before, before)),
        });
        Row { name: name.into(), aside: String::new(), cells: cells.collect() }
    });
    let names = studies.iter().map(|study| study.name.as_str());
    let columns: Vec<&str> = [""].into_iter().chain(names).collect();
    let about = format!("Changes are from the first. Walks assume {}.", first.translation.assumes);
    alone(table("Side by side", &about, &columns, rows.collect()))
}
