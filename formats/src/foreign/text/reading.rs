//! One way to read a file, as a format proposes it.

use std::sync::Arc;

use super::cursor::Cursor;
use super::lines::Grammar;
use super::sample::{Line, Sample};
use crate::foreign::batch::Batch;

/// How many lines each reading is tried on.
const TRIED_LINES: usize = 256;

/// How well a file looks like a format, among formats under which as many lines make sense.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    /// Never taken unless the user names the format.
    None,
    Weak,
    Strong,
    /// A header names its columns. It is taken however many rows would make sense as something else.
    Declared,
}

/// One way to read a file.
pub struct Reading {
    pub grammar: Arc<dyn Grammar>,
    pub address_unit: u64,
    pub notes: Vec<String>,
    pub likeness: Likeness,
    /// Why the values do not bear this reading out, though the lines have its layout. It is then
    /// taken only if the user names the format.
    pub objection: Option<String>,
    /// The last line of the title and header; 0 if there are none.
    pub skipped: u64,
    /// The grammar was made from that line, which names the columns.
    pub has_header: bool,
}

impl Reading {
    /// A reading of the lines below the sample's title.
    pub fn new(grammar: impl Grammar + 'static, address_unit: u64, sample: &Sample) -> Self {
        Self {
            grammar: Arc::new(grammar),
            address_unit,
            notes: Vec::new(),
            likeness: Likeness::Strong,
            objection: None,
            skipped: sample.last_title_line,
            has_header: false,
        }
    }

    /// Leaves the file to other formats unless it has this one's layout.
    pub fn only_if(mut self, has_layout: bool) -> Self {
        self.likeness = if has_layout { self.likeness } else { Likeness::None };
        self
    }

    /// Objects unless the evidence `agrees`. The first objection is kept.
    pub fn require(mut self, agrees: bool, objection: &str) -> Self {
        self.objection = self.objection.or_else(|| (!agrees).then(|| objection.into()));
        self
    }

    pub fn noting(mut self, note: Option<impl Into<String>>) -> Self {
        self.notes.extend(note.map(Into::into));
        self
    }

    /// For rows that hold words, and so may pass for a title: it ends at the first that `is_row`.
    pub fn starting_at(mut self, sample: &Sample, is_row: impl Fn(&Self, &Line) -> bool) -> Self {
        let mut titles = sample.lines_after(0).take_while(|line| line.number <= self.skipped);
        if let Some(first) = titles.find(|line| is_row(&self, line)) {
            self.skipped = first.number - 1;
        }
        self
    }

    pub fn is_sound(&self, line: &Line) -> bool {
        self.grammar.lines(&mut Cursor::new(line.text), &mut 0, &mut Batch::default()).is_ok()
    }

    /// How many of the sample's first lines make sense, and how many were tried.
    pub fn trial(&self, sample: &Sample) -> (usize, usize) {
        let tried = sample.lines_after(self.skipped).take(TRIED_LINES);
        (tried.clone().filter(|line| self.is_sound(line)).count(), tried.count())
    }
}
