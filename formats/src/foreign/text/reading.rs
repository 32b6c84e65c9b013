//! One way to read a file, as a format proposes it.

use std::sync::Arc;

use super::cursor::Cursor;
use super::lines::Grammar;
use super::numbering::Numbering;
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
    /// The line that names the columns, if the grammar was made from it.
    pub header: Option<u64>,
}

impl Reading {
    pub fn new(grammar: impl Grammar + 'static, numbering: Numbering, notes: Vec<String>) -> Self {
        let grammar = Arc::new(grammar);
        Self {
            grammar,
            address_unit: numbering.unit,
            notes,
            likeness: Likeness::Strong,
            header: None,
        }
    }

    pub fn last_skipped_line(&self, sample: &Sample) -> u64 {
        self.header.unwrap_or(sample.last_title_line)
    }

    /// How many of the sample's first lines make sense.
    pub fn sound_lines(&self, sample: &Sample) -> usize {
        let mut batch = Batch::default();
        let is_sound = |line: &&Line| {
            batch.discard();
            self.grammar.lines(&mut Cursor::new(line.text), &mut 0, &mut batch).is_ok()
        };
        sample
            .lines_after(self.last_skipped_line(sample))
            .take(TRIED_LINES)
            .filter(is_sound)
            .count()
    }
}
