//! A study as one screenful of text.

use std::collections::BTreeSet;

use pagetape_replay::{HugeMode, Outcome};
use pagetape_report::{Finding, Study};

use crate::commands::simulate::results_table;
use crate::text::{bytes, count, printable, several, table, wrapped};

/// The tables to show beside those of the machines that were asked for.
#[derive(Clone, Copy)]
pub struct Tables {
    pub policies: bool,
    pub tlbs: bool,
}

pub fn text(study: &Study, tables: Tables, in_detail: bool) -> String {
    let findings = study.findings();
    let shown = findings.iter().filter(|finding| in_detail || !finding.folded);
    let shown: Vec<_> = shown.map(|finding| paragraph(finding, in_detail)).collect();
    // The program's own output may not have ended its line.
    let mut parts = vec![format!("\n{}", shown.join("\n"))];
    if study.references() > 0 {
        match study.asked() {
            [] => parts.extend(tables.policies.then(|| policies(study.policies()))),
            asked => parts.push(results_table(asked).trim_end().into()),
        }
        let warnings = study.asked().iter().filter_map(|outcome| outcome.warning.as_ref());
        let warnings: BTreeSet<_> = warnings.collect();
        parts.extend(warnings.into_iter().map(|warning| format!("warning: {warning}")));
        if tables.tlbs && study.tells_walks() {
            parts.push(tlbs(study.tlbs(), study.has_every_hit()));
        }
    }
    let next = study.next_commands();
    if !next.is_empty() {
        let heading = match findings.len() - shown.len() {
            0 => "Next:".into(),
            folded => format!(
                "--details adds the numbers and {}. Next:",
                several(folded as u64, "more finding")
            ),
        };
        let commands = next.iter().map(|command| format!("\n  {}", printable(command)));
        parts.push(commands.fold(heading, |all, command| all + &command));
    }
    parts.join("\n\n")
}

/// A row for each size of memory, and a column for each policy.
fn policies(outcomes: &[Outcome]) -> String {
    let sizes: Vec<&[Outcome]> = outcomes.chunk_by(|a, b| a.frames == b.frames).collect();
    let names = sizes.first().into_iter().copied().flatten().map(|one| one.policy.as_str());
    let header: Vec<&str> = ["Faults in"].into_iter().chain(names).collect();
    // A report has more sizes than a screen has room for.
    let largest = sizes.last().and_then(|size| size[0].frames).unwrap_or(0);
    let is_shown = |size: &&&[Outcome]| {
        sizes.len() <= 3 || [1, 2, 4].iter().any(|part| size[0].frames == Some(largest / part))
    };
    let rows = sizes.iter().filter(is_shown).map(|size| {
        let memory = size[0].frames.unwrap_or(0).saturating_mul(size[0].page_size.bytes());
        let faults = size.iter().map(|one| one.counts.as_ref().map(|counts| counts.faults));
        let faults = faults.map(|faults| faults.map_or_else(|| "-".into(), count));
        [bytes(memory)].into_iter().chain(faults).collect()
    });
    table(&header, &rows.collect::<Vec<_>>())
}

fn tlbs(outcomes: &[Outcome], has_every_hit: bool) -> String {
    let mut name = "";
    let rows = outcomes.iter().filter_map(|outcome| {
        let counts = outcome.counts.as_ref()?;
        let tlb = counts.tlb.as_ref()?;
        name = &tlb.name;
        let (pages, reach) = match outcome.huge {
            HugeMode::Never => (format!("{} pages", outcome.page_size), bytes(tlb.reach_bytes)),
            HugeMode::Host => ("the host's huge pages".into(), String::new()),
            _ => ("transparent huge pages".into(), String::new()),
        };
        let memory = bytes(counts.peak_resident.saturating_mul(outcome.page_size.bytes()));
        let first_level = if has_every_hit { count(tlb.l1_misses) } else { "-".into() };
        Some(vec![format!("  {pages}"), reach, first_level, count(tlb.walks), memory])
    });
    let rows: Vec<_> = rows.collect();
    table(&[&format!("TLB {name}"), "reach", "L1 misses", "walks", "memory"], &rows)
}

/// A `!` marks what can be gained from.
fn paragraph(finding: &Finding, in_detail: bool) -> String {
    let mut lines = vec![wrapped(if finding.is_urgent() { "! " } else { "- " }, &finding.headline)];
    lines.extend(finding.action.iter().map(|action| wrapped("  ", action)));
    if in_detail {
        let assumes = if finding.assumes.is_empty() {
            String::new()
        } else {
            format!("({})", finding.assumes)
        };
        lines.push(wrapped("  ", &format!("{} {assumes}", finding.detail)));
    }
    lines.join("\n")
}
