//! Rows that differ only in their page size, side by side.

use pagetape::PageSizeResult;
use pagetape_replay::Outcome;

use super::duration;
use super::table::{Columns, Draw};
use crate::text::{bytes, count};

/// The comparison for people, if there is one.
pub fn table(
    draw: Draw,
    outcomes: &[Outcome],
    standings: &[Option<PageSizeResult>],
) -> Option<String> {
    standings.iter().flatten().next()?;
    let mut columns = Columns::new(outcomes);
    columns.counted("pages", |counts| Some(count(counts.footprint_pages)));
    let wasted = standings.iter().map(|row| row.map(|row| bytes(row.fragmentation_bytes)));
    columns.add("fragmentation", wasted);
    columns.counted("moved", |counts| Some(bytes(counts.cost.bytes_moved)));
    columns.counted("stall", |counts| Some(duration(counts.cost.stall_ns)));
    columns.counted("time", |counts| Some(duration(counts.cost.time_ns)));
    let verdict = |(outcome, standing): (&Outcome, &Option<PageSizeResult>)| {
        Some(if (*standing)?.best_page_size? == outcome.page_size { "best" } else { "" }.to_owned())
    };
    columns.add("", outcomes.iter().zip(standings).map(verdict));
    let mut text = columns.finish(draw);
    if standings.iter().flatten().all(|standing| standing.best_page_size.is_none()) {
        text += if outcomes.iter().any(|outcome| outcome.warning.is_some()) {
            "\n\nNo size is called the best. That needs equal memory, and a tape that can answer for each."
        } else {
            "\n\nGive every page size the same memory, as with --memory 64M, to see the best one."
        };
    }
    if outcomes.iter().flat_map(|outcome| &outcome.counts).all(|counts| counts.tlb.is_none()) {
        text +=
            "\n\nThese times leave out translation. Add --tlb for reach, walks and page tables.";
    }
    Some(text)
}
