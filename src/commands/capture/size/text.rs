//! A sizing in plain words.

use pagetape_replay::kernel::{LimitOutcome, Sizing};
use pagetape_report::LimitWords;

use crate::commands::analyse::plot::{self, HIGHLIGHT, Scale, Series};
use crate::text::{bytes, count, table, wrapped};

const MIB: f64 = (1 << 20) as f64;

/// `names_limits` says that the results are for limits that the user gave.
pub fn answer(sizing: &Sizing, names_limits: bool) -> String {
    let words = LimitWords::of(sizing);
    let mut parts: Vec<_> = sizing.missing.iter().map(|gap| wrapped("warning: ", gap)).collect();
    let sentences = [&words.advice, &words.unlimited, &words.thrashing, &words.killed];
    parts.push(sentences.map(|sentence| wrapped("", sentence)).join("\n"));
    parts.push(paste_lines(sizing));
    parts.push(chart(sizing, &words));
    let limits: Vec<_> = match names_limits {
        true => sizing.results.iter().collect(),
        false => words.worth_listing(sizing).chain([&sizing.unlimited]).collect(),
    };
    parts.push(limits_table(&limits));
    parts.push(
        [wrapped("", &format!("Assumes {}.", words.assumes)), wrapped("", words.error)].join("\n"),
    );
    parts.join("\n\n")
}

fn paste_lines(sizing: &Sizing) -> String {
    let lines = sizing.settings.labelled().map(|(tool, line)| format!("  {tool:12}{line}"));
    lines.join("\n")
}

fn chart(sizing: &Sizing, words: &LimitWords) -> String {
    let point = |(limit, slowdown): (u64, f64)| (limit as f64 / MIB, slowdown);
    let series = Series {
        points: words.chart.iter().copied().map(point).collect(),
        highlights: vec![point((sizing.recommended_bytes, sizing.recommended_slowdown))],
        ..Series::default()
    };
    let limit = format!("limit in MiB; {HIGHLIGHT} is the recommended one");
    plot::draw((&limit, Scale::Span), ("slowdown", Scale::Factor), &[series])
}

fn limits_table(outcomes: &[&LimitOutcome]) -> String {
    let rows = outcomes.iter().map(|outcome| {
        let limit = outcome.limit_bytes.map_or_else(|| "none".into(), bytes);
        let Some(slowdown) = outcome.slowdown else { return vec![limit, "killed".into()] };
        let counts =
            [outcome.major_faults, outcome.refaults_file, outcome.refaults_anon].map(count);
        let traffic = [outcome.bytes_read, outcome.bytes_written].map(bytes);
        let about = if outcome.estimated { "~" } else { "" };
        [limit, format!("{about}{slowdown:.2}x")].into_iter().chain(counts).chain(traffic).collect()
    });
    let header =
        ["limit", "slowdown", "major faults", "file refaults", "swap-ins", "read", "written"];
    let table = table(&header, &rows.collect::<Vec<_>>());
    if outcomes.iter().any(|outcome| outcome.estimated) {
        return table
            + "\nA row with ~ is scaled up from the run's start; --memory replays it whole.";
    }
    table
}
