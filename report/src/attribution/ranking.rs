//! Gives a tally its names, and ranks them.

use std::path::PathBuf;

use pagetape_formats::StackId;
use rustc_hash::FxHashMap;

use super::table::{By, Metric, Top, TopRow};
use crate::causes::Tracker;
use crate::names::{Label, RegionId, Symbolizer, line_label};
use crate::tally::{Code, Known, Tally};

/// Makes the tables of one trace.
pub(crate) struct Ranker<'a> {
    pub(super) symbolizer: Symbolizer<'a>,
    pub(super) tracker: Option<&'a Tracker>,
    pub(super) site_labels: Option<FxHashMap<StackId, Label>>,
    /// How many rows a table keeps.
    pub most_rows: usize,
    /// Whether a count goes to all that is on its stack.
    pub is_inclusive: bool,
}

/// A stack, with the instruction that ran on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Trail {
    pub stack: StackId,
    pub instruction: Option<Code>,
}

/// Each with its count.
pub(super) type Trails = Vec<(Trail, u64)>;

/// A row in the making.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    pub count: u64,
    /// The trail with the largest part of the count, after that part.
    pub heaviest: Option<(u64, Trail)>,
}

impl Row {
    pub fn plain(count: u64) -> Self {
        Self { count, heaviest: None }
    }

    pub fn of(trail: Trail, count: u64) -> Self {
        Self { count, heaviest: Some((count, trail)) }
    }

    pub fn add(&mut self, other: Self) {
        (self.count, self.heaviest) =
            (self.count.saturating_add(other.count), self.heaviest.max(other.heaviest));
    }
}

pub(super) fn trails(tally: &Tally) -> Trails {
    let trail = |(stack, code, count)| (Trail { stack, instruction: Some(code) }, count);
    tally.by_stack().map(trail).collect()
}

impl<'a> Ranker<'a> {
    pub fn new(known: Known<'a>, debug_folders: &'a [PathBuf]) -> Self {
        let symbolizer = Symbolizer::new(known, debug_folders);
        Self {
            symbolizer,
            tracker: None,
            site_labels: None,
            most_rows: usize::MAX,
            is_inclusive: false,
        }
    }

    /// With the stacks and allocations of the trace, from any tracker that has seen all of it.
    pub fn with_causes(self, tracker: &'a Tracker) -> Self {
        Self { tracker: Some(tracker), ..self }
    }

    /// The rows of `tally`, largest first.
    pub fn rank(&mut self, tally: &Tally, by: By, metric: Metric, assumes: String) -> Top {
        let labelled = self.labelled(tally, by).into_iter().filter(|row| row.1.count > 0);
        let mut rows: Vec<(Label, Row)> = labelled.collect();
        if by != By::Stack {
            let mut merged: FxHashMap<Label, Row> = FxHashMap::default();
            rows.into_iter().for_each(|(label, row)| merged.entry(label).or_default().add(row));
            rows = merged.into_iter().collect();
            rows.sort_by(|a, b| (b.1.count, &a.0).cmp(&(a.1.count, &b.0)));
        }
        let (total, all_rows) = (tally.total(), rows.len());
        let elsewhere = rows.iter().fold(total, |left, row| left.saturating_sub(row.1.count));
        rows.truncate(self.most_rows);
        let rows = rows.into_iter().map(|((name, within), Row { count, heaviest })| {
            let frames = heaviest.map_or_else(Vec::new, |(_, trail)| self.frames(trail));
            let frames = frames.into_iter().map(|frame| &self.symbolizer[frame]);
            let (stack, functions) = frames.map(|it| (it.name(), it.function.clone())).unzip();
            let share = count as f64 / total.max(1) as f64;
            TopRow { name, count, share, within, stack, functions }
        });
        let (rows, inclusive) = (rows.collect(), self.is_inclusive);
        let notes = self.notes(tally, by);
        Top { by, metric, inclusive, total, elsewhere, assumes, rows, all_rows, notes }
    }

    fn labelled(&mut self, tally: &Tally, by: By) -> Vec<(Label, Row)> {
        match by {
            By::Mapping => self.mappings(&tally.regions),
            By::Variable => {
                let row =
                    |(&(file, at), &count)| (self.symbolizer.symbol(file, at), Row::plain(count));
                tally.variables.iter().map(row).collect()
            }
            By::Section => {
                let rows = tally.sections.iter().map(|(&(file, kind), &count)| {
                    ((kind.name().into(), Some(self.symbolizer.file_name(file))), Row::plain(count))
                });
                rows.collect()
            }
            By::Allocation if self.is_inclusive => {
                let (sites, mappings) = self.split_by_site(tally);
                [self.inclusive(sites, by), mappings].concat()
            }
            By::Allocation => self.allocations(tally),
            By::Stack => self.stacks(trails(tally), self.most_rows),
            _ if self.is_inclusive => self.inclusive(trails(tally), by),
            By::Caller => self.callers(trails(tally)),
            By::Function => self.functions(tally.by_stack().map(|(_, code, count)| (code, count))),
            By::Line => self.source_lines(tally),
        }
    }

    /// What the trace lacks for this table.
    fn notes(&mut self, tally: &Tally, by: By) -> Vec<String> {
        let of_code = matches!(by, By::Function | By::Line);
        let note = if tally.total() == 0 && by != By::Allocation {
            return Vec::new();
        } else if of_code && tally.by_stack().all(|it| it.1 == Code::Unknown) {
            "the trace has no instruction addresses, so no function or line can be named"
        } else if !self.symbolizer.known.layout.has_mappings() {
            "the trace does not say what was mapped where, so it has no names"
        } else {
            return match by {
                By::Line | By::Caller | By::Stack => self.symbolizer.lines.notes(),
                By::Allocation => {
                    [self.allocation_notes(tally), self.symbolizer.lines.notes()].concat()
                }
                By::Section => self.symbolizer.known.names.section_notes(),
                _ => Vec::new(),
            };
        };
        vec![note.into()]
    }

    pub(super) fn mappings(&self, counts: &FxHashMap<RegionId, u64>) -> Vec<(Label, Row)> {
        let label = |&region| (self.symbolizer.region_name(region).into(), None);
        counts.iter().map(|(region, &count)| (label(region), Row::plain(count))).collect()
    }

    fn functions(&self, code: impl Iterator<Item = (Code, u64)>) -> Vec<(Label, Row)> {
        // Demangling is slow, so instructions are first gathered at their function's start.
        let mut starts: FxHashMap<Code, Row> = FxHashMap::default();
        for (code, count) in code {
            starts.entry(self.symbolizer.function_start(code)).or_default().add(Row::plain(count));
        }
        starts.into_iter().map(|(code, row)| (self.symbolizer.function(code), row)).collect()
    }

    /// Code without a line stays with its function.
    fn source_lines(&mut self, tally: &Tally) -> Vec<(Label, Row)> {
        let (mut rows, mut rest) = (Vec::new(), Vec::new());
        for (_, code, count) in tally.by_stack() {
            let line = match code {
                Code::InFile { file, offset } => self.symbolizer.lines.find(file, offset),
                _ => None,
            };
            match line {
                Some((path, line)) => rows.push((line_label(path, line), Row::plain(count))),
                None => rest.push((code, count)),
            }
        }
        rows.extend(self.functions(rest.into_iter()));
        rows
    }
}
