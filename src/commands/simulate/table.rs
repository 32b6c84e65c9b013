//! Outcomes as a table for people.

use pagetape_replay::{Counts, Outcome};

use crate::text::{bytes, count, printable, table};

/// A time in the unit that suits it: `1.25 ms`.
pub fn duration(nanoseconds: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (scale, unit) = units.into_iter().find(|unit| nanoseconds >= unit.0).unwrap_or((1.0, "ns"));
    let value = nanoseconds / scale;
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

fn percent(share: f64) -> String {
    let percent = share * 100.0;
    // Fault rates are often tiny, so they keep two significant digits.
    let decimals =
        if percent > 0.0 { (1.0 - percent.log10().floor()).clamp(1.0, 7.0) } else { 0.0 };
    format!("{percent:.*}%", decimals as usize)
}

/// Lays out a header and rows.
pub(super) type Draw = fn(&[&'static str], &[Vec<String>]) -> String;

/// A table that grows by columns, and leaves out those that say nothing.
pub(super) struct Columns<'a> {
    outcomes: &'a [Outcome],
    header: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl<'a> Columns<'a> {
    /// Starts with the columns that tell the rows apart.
    pub fn new(outcomes: &'a [Outcome]) -> Self {
        let mut this =
            Self { outcomes, header: Vec::new(), rows: vec![Vec::new(); outcomes.len()] };
        this.varying("trace", |outcome| Some(outcome.trace.clone()));
        this.varying("model", |outcome| Some(outcome.model.to_string()));
        this.varying("page", |outcome| Some(outcome.page_size.to_string()));
        this.varying("huge", |outcome| Some(outcome.huge.to_string()));
        this.varying("TLB", |outcome| Some(outcome.counts.as_ref()?.tlb.as_ref()?.name.clone()));
        this.add("policy", outcomes.iter().map(|outcome| Some(outcome.policy.clone())));
        let frames = |outcome: &Outcome| Some(outcome.frames.map_or("unlimited".into(), count));
        this.add("frames", outcomes.iter().map(frames));
        this
    }

    /// Adds a column, unless it is empty.
    pub fn add(&mut self, name: &'static str, cells: impl Iterator<Item = Option<String>>) {
        let cells: Vec<_> = cells.collect();
        if cells.iter().any(Option::is_some) {
            self.header.push(name);
            for (row, cell) in self.rows.iter_mut().zip(cells) {
                row.push(cell.unwrap_or("-".into()));
            }
        }
    }

    fn varying(&mut self, name: &'static str, cell: impl Fn(&Outcome) -> Option<String>) {
        let mut known = self.outcomes.iter().filter_map(&cell);
        if known.next().is_some_and(|first| known.any(|other| other != first)) {
            self.add(name, self.outcomes.iter().map(&cell));
        }
    }

    pub fn counted(&mut self, name: &'static str, cell: impl Fn(&Counts) -> Option<String>) {
        self.add(name, self.outcomes.iter().map(|outcome| cell(outcome.counts.as_ref()?)));
    }

    /// Adds a column of numbers, unless all are 0.
    fn nonzero(&mut self, name: &'static str, number: impl Fn(&Counts) -> Option<u64>) {
        if self
            .outcomes
            .iter()
            .any(|row| row.counts.as_ref().and_then(&number).is_some_and(|n| n > 0))
        {
            self.counted(name, |counts| number(counts).map(count));
        }
    }

    pub fn finish(self, draw: Draw) -> String {
        draw(&self.header, &self.rows)
    }
}

/// What all rows have in common, in a line.
fn caption(outcomes: &[Outcome]) -> String {
    let common = |part: &dyn Fn(&Outcome, &Counts) -> Option<String>| {
        let mut parts = outcomes.iter().filter_map(|row| part(row, row.counts.as_ref()?));
        parts.next().filter(|first| parts.all(|other| other == *first))
    };
    let parts = [
        common(&|_, counts| Some(format!("{} references", count(counts.references)))),
        common(&|row, counts| {
            let size = bytes(counts.footprint_pages.saturating_mul(row.page_size.bytes()));
            Some(format!("footprint {} pages ({size})", count(counts.footprint_pages)))
        }),
        common(&|row, _| Some(format!("{} pages", bytes(row.page_size.bytes())))),
        common(&|row, _| Some(format!("{} model", row.model))),
        common(&|_, counts| Some(format!("paging to {}", counts.cost.device))),
    ];
    let line = printable(&parts.into_iter().flatten().collect::<Vec<_>>().join(", "));
    let held = common(&|row, counts| {
        preloads(counts.preloaded_pages.zip(counts.untouched_pages), row.page_size.bytes())
    });
    held.map_or(line.clone(), |held| format!("{line}\n{held}"))
}

/// What memory held when a window opened, given its pages and the untouched ones among them.
pub fn preloads(pages: Option<(u64, u64)>, page_size: u64) -> Option<String> {
    let [held, untouched] = <[u64; 2]>::from(pages?).map(|it| it.saturating_mul(page_size));
    let (held, untouched) = (bytes(held), bytes(untouched));
    Some(format!(
        "The window opened with {held} in memory or swap, and never touched {untouched} of it."
    ))
}

fn faults(outcomes: &[Outcome], draw: Draw) -> String {
    let mut columns = Columns::new(outcomes);
    let memory = |row: &Outcome| Some(bytes(row.frames?.saturating_mul(row.page_size.bytes())));
    columns.add("memory", outcomes.iter().map(memory));
    columns.varying("references", |row| Some(count(row.counts.as_ref()?.references)));
    columns.counted("faults", |counts| Some(count(counts.faults)));
    columns.counted("rate", |c| Some(percent(c.faults as f64 / c.references.max(1) as f64)));
    columns.counted("cold", |counts| Some(count(counts.cold_faults)));
    columns.counted("evictions", |counts| Some(count(counts.evictions)));
    columns.counted("write-backs", |counts| Some(count(counts.writebacks)));
    columns.counted("per access", |counts| Some(duration(counts.cost.effective_access_ns)));
    columns.add(
        "note",
        outcomes.iter().map(|row| match row.frames_needed {
            Some(needed) => Some(format!("pins leave no frame: needs {}", count(needed))),
            None => row.error.as_ref().map(|_| "memory holds no page".into()),
        }),
    );
    columns.finish(draw)
}

/// A table of the columns that `fill` adds, if it adds any.
fn optional(outcomes: &[Outcome], draw: Draw, fill: impl FnOnce(&mut Columns)) -> Option<String> {
    let mut columns = Columns::new(outcomes);
    let before = columns.header.len();
    fill(&mut columns);
    (columns.header.len() > before).then(|| columns.finish(draw))
}

fn details(columns: &mut Columns) {
    columns.counted("zero-fill", |counts| Some(count(counts.causes?.zero_fill)));
    columns.counted("file-in", |counts| Some(count(counts.causes?.file_in)));
    columns.counted("swap-in", |counts| Some(count(counts.causes?.swap_in)));
    columns.counted("copy-on-write", |counts| Some(count(counts.causes?.cow)));
    columns.nonzero("pinned peak", |counts| Some(counts.pinned_peak));
    columns.nonzero("soft faults", |counts| Some(counts.soft_faults));
    columns.nonzero("prepaged", |counts| Some(counts.prepaged));
    columns.counted("used", |counts| counts.prepaged_used_share.map(percent));
    columns.counted("hand/fault", |c| c.hand_steps_per_fault.map(|steps| format!("{steps:.1}")));
    let varies = |row: &Outcome| {
        let policy = row.policy.parse::<pagetape_replay::policy::PolicySpec>();
        policy.is_ok_and(|policy| policy.definition().variable_space)
    };
    if columns.outcomes.iter().any(varies) {
        columns.counted("mean resident", |counts| Some(format!("{:.1}", counts.mean_resident)));
        columns.counted("peak", |counts| Some(count(counts.peak_resident)));
        columns.counted("space-time", |counts| Some(count(counts.space_time)));
    }
}

fn translation(columns: &mut Columns) {
    columns.counted("reach", |counts| Some(bytes(counts.tlb.as_ref()?.reach_bytes)));
    columns.counted("achieved", |counts| Some(bytes(counts.tlb.as_ref()?.achieved_reach_bytes)));
    columns.counted("L1 misses", |counts| Some(count(counts.tlb.as_ref()?.l1_misses)));
    columns.counted("walks", |counts| Some(count(counts.tlb.as_ref()?.walks)));
    columns.counted("per 1k instr", |c| c.tlb.as_ref()?.walk_mpki.map(|rate| format!("{rate:.3}")));
    columns.counted("page tables", |counts| Some(bytes(counts.tlb.as_ref()?.page_table_bytes)));
    columns.nonzero("shootdowns", |counts| Some(counts.tlb.as_ref()?.shootdowns));
}

fn huge_pages(columns: &mut Columns) {
    columns.counted("huge pages", |counts| Some(count(counts.huge_pages?.promotions)));
    columns.counted("splits", |counts| Some(count(counts.huge_pages?.splits)));
    columns.counted("bloat", |counts| Some(bytes(counts.huge_pages?.bloat_bytes)));
    columns.counted("walks saved", |counts| {
        let saved = counts.huge_pages?.walks_saved?;
        Some(format!("{}{}", if saved < 0 { "-" } else { "" }, count(saved.unsigned_abs())))
    });
}

/// The faults of every row, and further tables for whatever else the rows hold.
pub fn results_table(outcomes: &[Outcome]) -> String {
    results_drawn_by(table, outcomes)
}

pub(super) fn results_drawn_by(draw: Draw, outcomes: &[Outcome]) -> String {
    let more = [details, translation, huge_pages].map(|fill| optional(outcomes, draw, fill));
    let first = [caption(outcomes), faults(outcomes, draw)];
    first.into_iter().chain(more.into_iter().flatten()).collect::<Vec<_>>().join("\n\n")
}
