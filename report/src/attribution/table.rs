//! A count that is shared out among names.

use std::str::FromStr;

use serde::Serialize;

use crate::{Error, Result};

/// What the rows of a [`Top`] are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum By {
    /// The file, heap, stack or anonymous mapping that was touched.
    Mapping,
    /// The function whose instruction made the reference.
    Function,
    /// That instruction's source line, or else its function.
    Line,
    /// The global variable that was touched.
    Variable,
}

/// What a [`Top`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// References to a page that was not in memory.
    Faults,
    /// References that missed every level of the TLB.
    Walks,
    /// Touches of one page.
    References,
}

impl By {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Function, Self::Mapping, Self::Line, Self::Variable];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mapping => "mapping",
            Self::Function => "function",
            Self::Line => "line",
            Self::Variable => "variable",
        }
    }
}

impl Metric {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Faults, Self::Walks, Self::References];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Faults => "faults",
            Self::Walks => "walks",
            Self::References => "references",
        }
    }
}

fn named<T: Copy>(all: &[T], name: fn(T) -> &'static str, text: &str) -> Result<T> {
    all.iter().copied().find(|&one| name(one) == text).ok_or_else(|| {
        let names: Vec<_> = all.iter().copied().map(name).collect();
        pagetape_replay::Error::Invalid(format!("`{text}` is none of {}", names.join(", "))).into()
    })
}

impl FromStr for By {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, Self::name, text)
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        named(Self::ALL, Self::name, text)
    }
}

/// One count, shared out among names.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Top {
    /// What its rows are.
    pub by: By,
    /// What it counts.
    pub metric: Metric,
    /// The whole count.
    pub total: u64,
    /// The part of it that has no row, because it fell on no global variable.
    pub elsewhere: u64,
    /// The machine on which it was counted, in words.
    pub assumes: String,
    /// Largest first.
    #[serde(rename = "results")]
    pub rows: Vec<TopRow>,
    /// Why names are missing.
    pub notes: Vec<String>,
}

/// One name's part of a count.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TopRow {
    /// Demangled. Code without a symbol is `MODULE+OFFSET`.
    pub name: String,
    /// Its count.
    pub count: u64,
    /// That over the total.
    pub share: f64,
    /// A symbol's module, or a source file's folder.
    pub within: Option<String>,
}
