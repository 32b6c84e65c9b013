//! The table that textbooks draw: a column for each reference, and a row for each frame.

use pagetape_replay::policy::PageValue;

use super::step::{Part, Step, Translation, Value};
use crate::text::{markdown_table, printable};

/// For a terminal the table is cut into pieces of this many characters,
const WIDTH: usize = 100;
/// and for a page into pieces of this many references.
const MARKDOWN_COLUMNS: usize = 24;

/// Names and their cells. A row with nothing in it is left out.
struct Rows<'a> {
    steps: &'a [Step],
    rows: Vec<(String, Vec<String>)>,
}

impl<'a> Rows<'a> {
    fn new(steps: &'a [Step], addresses_in_hex: bool) -> Self {
        let mut this = Self { steps, rows: Vec::new() };
        this.add_frames();
        this.add_translation(addresses_in_hex);
        this.add_state();
        this
    }

    fn add(&mut self, name: &str, cell: impl Fn(&Step) -> Option<String>) {
        let cells = self.steps.iter().map(|step| printable(&cell(step).unwrap_or_default()));
        let cells: Vec<String> = cells.collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            self.rows.push((name.replace('_', " "), cells));
        }
    }

    fn add_frames(&mut self) {
        self.add("reference", |it| Some(format!("{}{}", it.page, if it.write { "w" } else { "" })));
        for frame in 0..self.steps.iter().map(|step| step.frames.len()).max().unwrap_or(0) {
            let page = |step: &Step| step.frames.get(frame).cloned().flatten().or(Some(".".into()));
            self.add(&format!("frame {frame}"), page);
        }
        self.add("fault", |step| step.fault.then(|| "F".into()));
        self.add("evicted", |step| Some(step.evicted.join(",")));
        self.add("written", |step| Some(step.written_back.join(",")));
    }

    fn add_translation(&mut self, in_hex: bool) {
        let number = |part: fn(Translation) -> Option<u64>| {
            move |step: &Step| {
                let number = part(step.translation?)?;
                Some(if in_hex { format!("{number:#x}") } else { number.to_string() })
            }
        };
        let is_translated = |step: &Step| step.translation.is_some() || step.tlb_hit.is_some();
        self.add("address", number(|it| Some(it.address)));
        self.add("page", |step| is_translated(step).then(|| step.page.clone()));
        self.add("offset", number(|it| Some(it.offset)));
        self.add("TLB", |step| Some(if step.tlb_hit? { "hit" } else { "miss" }.into()));
        self.add("in frame", |step| Some(step.frame.filter(|_| is_translated(step))?.to_string()));
        self.add("physical", number(|it| it.physical_address));
    }

    fn add_state(&mut self) {
        let steps = self.steps;
        let Some(first) = steps.iter().find(|step| !step.state.is_empty()) else { return };
        let parts = |index: usize| steps.iter().filter_map(move |it| Some(&it.state.get(index)?.1));
        let any_value = |index, test: fn(&PageValue) -> bool| {
            parts(index).any(|part| match part {
                Part::ByFrame(values) => values.iter().flatten().any(|value| test(&value.0)),
                _ => false,
            })
        };
        if (0..first.state.len()).any(|it| any_value(it, |it| matches!(it, PageValue::Time(_)))) {
            self.add("time", |step| Some(step.time.to_string()));
        }
        for (index, (name, part)) in first.state.iter().enumerate() {
            if name == "dirty" && !any_value(index, |value| *value == PageValue::Bit(true)) {
                continue;
            }
            for line in 0..parts(index).map(lines).max().unwrap_or(0) {
                let name = match part {
                    Part::ByFrame(_) => format!("{name} {line}"),
                    Part::List(_) => format!("{name} #{}", line + 1),
                    Part::Hand(_) | Part::Number(_) => name.clone(),
                };
                self.add(&name, |step| cell(&step.state.get(index)?.1, line));
            }
        }
    }

    /// The pieces of the table that hold `across` references each.
    fn pieces(&self, across: usize, draw: impl Fn(Vec<(&str, &[String])>) -> String) -> String {
        let piece = |start: usize| {
            let end = (start + across).min(self.steps.len());
            draw(self.rows.iter().map(|(name, cells)| (&**name, &cells[start..end])).collect())
        };
        (0..self.steps.len()).step_by(across).map(piece).collect::<Vec<_>>().join("\n\n")
    }
}

fn lines(part: &Part) -> usize {
    match part {
        Part::ByFrame(values) => values.len(),
        Part::List(pages) => pages.len(),
        Part::Hand(_) | Part::Number(_) => 1,
    }
}

fn cell(part: &Part, line: usize) -> Option<String> {
    match part {
        Part::ByFrame(values) => values.get(line)?.as_ref().map(Value::text),
        Part::List(pages) => pages.get(line).cloned(),
        Part::Hand(frame) => frame.map(|frame| frame.to_string()),
        Part::Number(number) => Some(((number * 100.0).round() / 100.0).to_string()),
    }
}

pub fn for_terminal(steps: &[Step], addresses_in_hex: bool) -> String {
    let rows = Rows::new(steps, addresses_in_hex);
    let margin = rows.rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0);
    let cells = rows.rows.iter().flat_map(|row| &row.1);
    let width = 2 + cells.map(|cell| cell.chars().count()).max().unwrap_or(0).min(WIDTH);
    rows.pieces((WIDTH.saturating_sub(margin) / width).max(1), |rows| {
        let line = |(name, cells): (&str, &[String])| {
            let cells: String = cells.iter().map(|cell| format!("{cell:>width$}")).collect();
            format!("{name:margin$}{cells}").trim_end().to_owned()
        };
        rows.into_iter().map(line).collect::<Vec<_>>().join("\n")
    })
}

pub fn in_markdown(steps: &[Step], addresses_in_hex: bool) -> String {
    Rows::new(steps, addresses_in_hex).pieces(MARKDOWN_COLUMNS, |rows| {
        let lines = rows.into_iter().map(|(name, cells)| [&[name.to_owned()], cells].concat());
        let lines: Vec<Vec<String>> = lines.collect();
        markdown_table(&lines[0], &lines[1..])
    })
}
