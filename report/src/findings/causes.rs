//! The data and the code to blame.

use pagetape_replay::Counts;

use super::gaps::missing;
use super::{Finding, LEAST_GAIN, LONGEST_NAME, Topic};
use crate::remedy::Saving;
use crate::study::Study;
use crate::words::{bytes, capitalised, count, percent};
use crate::{By, Metric, Top, TopRow, shorten};

const MOST_NAMED: usize = 3;
/// Under this share, no one culprit is worth naming.
const LEAST_SHARE: f64 = 0.25;

fn short(name: &str) -> String {
    shorten(name, LONGEST_NAME)
}

fn leaders(top: &Top) -> String {
    let rows = top.rows.iter().take(MOST_NAMED).enumerate();
    let rows = rows.filter(|(rank, row)| *rank == 0 || row.share >= 0.01);
    let rows =
        rows.map(|(_, row)| format!("{} {}", short(&row.name), percent(row.count, top.total)));
    rows.collect::<Vec<_>>().join(", ")
}

/// A row's function and its line, if it has both.
fn function_and_line(top: &Top, row: &TopRow) -> (String, Option<String>) {
    match row
        .within
        .as_deref()
        .filter(|_| top.by == By::Caller && row.name.contains(':') && !row.name.contains("::"))
    {
        Some(function) => (short(function), Some(short(&row.name))),
        None => (short(&row.name), None),
    }
}

/// The data that takes most walks, if walks cost time.
pub(super) fn data(study: &Study) -> Option<Finding> {
    let (base, top) = (&study.translation.base, study.data_culprits(Metric::Walks)?);
    let (first, repeats) = (top.rows.first()?, base.repeat_walks());
    if repeats < base.walks_that_matter() || study.sizing.is_none() {
        return None;
    }
    let is_site = top.by == By::Allocation && !first.stack.is_empty();
    let data = match is_site {
        true => format!("The data allocated at {}", short(&first.name)),
        false => short(&first.name),
    };
    let share = percent(first.count, top.total);
    let mut detail = format!("{} walks in all, by data: {}.", count(top.total), leaders(top));
    let code = study.code_culprits(Metric::Walks);
    detail.extend(code.map(|code| format!(" By code: {}.", leaders(code))));
    let user = code
        .and_then(|code| code.rows.first())
        .filter(|row| row.share >= 0.5 && first.share >= 0.5);
    let action = match user {
        Some(row) => format!(
            "Make it smaller or denser, or have {} go through it in order.",
            short(&row.name)
        ),
        None => "Make it smaller or denser, or keep together what is used together.".into(),
    };
    let saving = Saving::at_most(&Counts::default(), (first.share * repeats as f64) as u64);
    let gain = first.share >= LEAST_SHARE && saving.matters(&base.counts, repeats);
    let mut finding = Finding::new(
        Topic::Data,
        format!("{data} takes {share} of the page walks."),
        detail,
        &top.assumes,
    )
    .gaining(gain)
    .acting(action)
    .with("name", first.name.as_str())
    .with("walks", first.count)
    .with("share", first.share)
    .shown_if(gain);
    finding.gain_ns = Some(saving.least_time().round());
    Some(finding)
}

/// The code that faults most when memory is short.
pub(super) fn code(study: &Study) -> Option<Finding> {
    if let Some(why) = study.top(By::Function, Metric::Faults)?.notes.first() {
        let detail = format!("{}. A tape from `pagetape record` has names.", capitalised(why));
        return Some(missing("No function can be named.", detail));
    }
    let faults =
        study.code_culprits(Metric::Faults).filter(|_| !study.memory.has_unusable_faults)?;
    let first = faults.rows.first()?;
    // A function that only touches its data once is not to blame for anything.
    let repeated = faults.total.saturating_sub(study.memory.curve.cold_faults);
    let gain = first.share >= 0.5 && repeated >= (faults.total / 2).max(LEAST_GAIN);
    let (function, line) = function_and_line(faults, first);
    let memory = study.memory.faults_on.frames.map(|frames| study.memory.bytes(frames));
    let headline = match first.share >= LEAST_SHARE {
        true => format!(
            "{function} causes {} of the faults{}{}.",
            percent(first.count, faults.total),
            memory.map_or_else(String::new, |size| format!(" in {}", bytes(size))),
            line.map_or_else(String::new, |line| format!(", at {line}")),
        ),
        false => "No one function causes most of the faults.".into(),
    };
    let mut detail = format!("Faults: {}.", leaders(faults));
    detail.extend(
        study.code_culprits(Metric::Walks).map(|walks| format!(" Walks: {}.", leaders(walks))),
    );
    let action = "To run in that little memory, have it finish with each page before the next.";
    // Unless the user named that memory, these faults are only a supposition.
    let is_asked = study.options.faults_on.is_some();
    let stall_ns = study.memory.faults_on.counts.as_ref().map(|counts| counts.cost.stall_ns);
    let mut finding = Finding::new(Topic::Functions, headline, detail, &faults.assumes)
        .gaining(gain)
        .acting(gain.then(|| action.into()))
        .with("name", first.name.as_str())
        .with("memory_bytes", memory)
        .with("faults", first.count)
        .with("share", first.share)
        .shown_if(gain && (is_asked || study.sizing.is_none()));
    let repeated_share = repeated as f64 / faults.total.max(1) as f64;
    finding.gain_ns =
        stall_ns.filter(|_| is_asked).map(|it| (it * repeated_share * first.share).round());
    Some(finding)
}
