//! A sweep's rows.

use std::collections::{BTreeMap, BTreeSet};

use pagetape_replay::{Config, MemorySize};
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::plan::Plan;
use super::store::{Fields, Record};
use crate::library::error::{Error, Result};
use crate::library::short_trace::unreached_times;
use crate::library::words::{count, several};

/// Settings that a result's own fields give already.
const IN_RESULT: [&str; 3] = ["policy", "frames", "page-size"];

#[derive(Clone)]
pub enum Cell {
    Computed(Packed),
    Stored(Packed),
    /// Why there is no result. This is not stored, so the next sweep tries again.
    Failed(String),
}

/// A result as JSON text, which takes a fraction of the memory of its tree.
#[derive(Clone)]
pub struct Packed {
    fields: Box<str>,
    /// Its error or its warning.
    remark: Option<String>,
    references: u64,
    release: String,
}

impl From<Record> for Packed {
    fn from(Record { digest, pagetape, mut result, .. }: Record) -> Self {
        let remark = result.get("error").or(result.get("warning"));
        let remark = remark.and_then(Value::as_str).map(String::from);
        let references = result.get("references").and_then(Value::as_u64).unwrap_or(0);
        result.insert("digest".into(), digest.into());
        Self {
            fields: Value::from(result).to_string().into(),
            remark,
            references,
            release: pagetape,
        }
    }
}

/// The rows of a sweep, in the plan's order. It serialises as the `results` of `sweep --json`.
pub struct Table<'a> {
    plan: &'a Plan,
    cells: BTreeMap<usize, Cell>,
}

impl<'a> Table<'a> {
    pub(super) fn new(plan: &'a Plan) -> Self {
        Self { plan, cells: BTreeMap::new() }
    }

    pub(super) fn set(&mut self, row: usize, cell: Cell) {
        self.cells.insert(row, cell);
    }

    pub(super) fn copy(&mut self, from: usize, to: usize) {
        self.set(to, self.cells[&from].clone());
    }

    /// Whether every row was computed or stored. Another sweep would try the others again.
    pub fn is_whole(&self) -> bool {
        !self.cells.values().any(|cell| matches!(cell, Cell::Failed(_)))
    }

    /// Lines for a user: the [warnings](Self::warnings), and where the rows came from.
    pub fn notes(&self) -> Vec<String> {
        let tally = |is: fn(&&Cell) -> bool| count(self.cells.values().filter(is).count() as u64);
        let computed = tally(|cell| matches!(cell, Cell::Computed(_)));
        let stored = tally(|cell| matches!(cell, Cell::Stored(_)));
        let failed = tally(|cell| matches!(cell, Cell::Failed(_)));
        let (all, mut notes) = (several(self.cells.len() as u64, "row"), self.warnings());
        notes.push(format!("{all}: {computed} computed, {stored} from the store, {failed} failed"));
        notes
    }

    /// Lines for a user: what went wrong, and what may mislead.
    pub fn warnings(&self) -> Vec<String> {
        let (mut problems, mut releases) = (BTreeMap::<_, u64>::new(), BTreeSet::new());
        for (&row, cell) in &self.cells {
            let found = match cell {
                Cell::Computed(record) | Cell::Stored(record) => {
                    releases.insert(record.release.as_str());
                    let times = unreached_times(&self.plan.point(row).config, record.references);
                    record.remark.iter().cloned().chain(times).collect()
                }
                Cell::Failed(message) => vec![message.clone()],
            };
            for problem in found {
                *problems.entry((&self.plan.source(row).name, problem)).or_default() += 1;
            }
        }
        let mut warnings = Vec::new();
        for ((trace, problem), times) in problems {
            warnings.push(format!("{} of {trace}: {problem}", several(times, "row")));
        }
        for release in releases.into_iter().filter(|&name| name != env!("CARGO_PKG_VERSION")) {
            warnings
                .push(format!("some rows are from pagetape {release}; --recompute replaces them"));
        }
        warnings
    }

    /// Its rows.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Row<'_>> {
        self.cells.iter().map(|(&index, cell)| Row { plan: self.plan, index, cell })
    }
}

impl Serialize for Table<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.rows().map(|row| row.to_json()))
    }
}

impl std::fmt::Debug for Table<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Table").field("rows", &self.cells.len()).finish_non_exhaustive()
    }
}

/// One trace under one configuration.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    plan: &'a Plan,
    index: usize,
    cell: &'a Cell,
}

impl<'a> Row<'a> {
    /// The trace's name in the plan.
    pub fn trace(&self) -> &'a str {
        &self.plan.source(self.index).name
    }

    /// The configuration.
    pub fn config(&self) -> &'a Config {
        &self.plan.point(self.index).config
    }

    /// Its counts, in the fields of `sweep --json`. They are JSON because a store keeps the results
    /// of other releases too, whose fields differ.
    ///
    /// # Errors
    /// If it has no counts.
    pub fn result(&self) -> Result<Value> {
        let row = self.to_json();
        match row["error"].as_str() {
            Some(reason) => Err(Error::Failed(reason.into())),
            None => Ok(row),
        }
    }

    /// The row as `sweep --json` prints it, with an `error` if it has no counts.
    pub fn to_json(&self) -> Value {
        let (point, mut fields) = (self.plan.point(self.index), Fields::new());
        let mut set = |name: &str, value: Value| fields.insert(name.into(), value);
        set("trace", Value::Null);
        match self.cell {
            Cell::Computed(record) | Cell::Stored(record) => {
                let result: Fields = serde_json::from_str(&record.fields).expect("it was JSON");
                for (name, value) in result {
                    set(&name, value);
                }
            }
            Cell::Failed(message) => {
                let config = &point.config;
                let frames = match config.memory {
                    MemorySize::Percent(_) => None,
                    fixed => fixed.frames(config.view.page_size, 0).ok(),
                };
                set("policy", json!(config.policy.to_string()));
                set("model", json!(config.view.model));
                set("page_size", json!(config.view.page_size));
                set("frames", json!(frames));
                set("error", json!(message));
            }
        }
        set("trace", json!(self.trace()));
        let settings = point.settings.iter().filter(|(key, _)| !IN_RESULT.contains(&key.as_str()));
        set("settings", settings.map(|(key, text)| (key.replace('-', "_"), json!(text))).collect());
        fields.into()
    }
}

impl std::fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Row").field(&self.to_json()).finish()
    }
}
