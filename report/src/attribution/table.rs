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
    /// The user's own line that made the reference, or that called the library code which did.
    Caller,
    /// The whole call stack.
    Stack,
    /// The user's own line that allocated what was touched, or else its mapping.
    Allocation,
    /// The part of a binary that was touched: `text`, `rodata`, `data`, `relocations` or `symbols`.
    Section,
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
    /// Bytes in memory, at the moment when there were most.
    Resident,
    /// Bytes in memory whose page had not been touched for a quarter of the trace, at the moment
    /// of its last quarter when there were most. An earlier one with four times as many is taken instead.
    Idle,
    /// Calls of an allocator that gave memory.
    Allocations,
    /// The bytes that those calls asked for.
    Allocated,
}

impl By {
    /// All of them.
    pub const ALL: &[Self] = &[
        Self::Function,
        Self::Mapping,
        Self::Line,
        Self::Variable,
        Self::Caller,
        Self::Stack,
        Self::Allocation,
        Self::Section,
    ];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mapping => "mapping",
            Self::Function => "function",
            Self::Line => "line",
            Self::Variable => "variable",
            Self::Caller => "caller",
            Self::Stack => "stack",
            Self::Allocation => "allocation",
            Self::Section => "section",
        }
    }
}

impl Metric {
    /// All of them.
    pub const ALL: &[Self] = &[
        Self::Faults,
        Self::Walks,
        Self::References,
        Self::Resident,
        Self::Idle,
        Self::Allocations,
        Self::Allocated,
    ];

    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Faults => "faults",
            Self::Walks => "walks",
            Self::References => "references",
            Self::Resident => "resident",
            Self::Idle => "idle",
            Self::Allocations => "allocations",
            Self::Allocated => "allocated",
        }
    }

    /// Whether it counts bytes.
    pub fn is_in_bytes(self) -> bool {
        matches!(self, Self::Resident | Self::Idle | Self::Allocated)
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
    /// Each row includes what it calls, so the rows add up to more than the total.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub inclusive: bool,
    /// The whole count.
    pub total: u64,
    /// The part of it that has no row, because it fell on no global variable or on no binary.
    pub elsewhere: u64,
    /// The machine on which it was counted, in words.
    pub assumes: String,
    /// Largest first.
    #[serde(rename = "results")]
    pub rows: Vec<TopRow>,
    /// How many rows there are, with those that were cut off.
    #[serde(skip)]
    pub all_rows: usize,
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
    /// A symbol's module, or a source file's folder. For a caller or an allocation it is the line's
    /// function, with whatever tells this row from others of that line.
    pub within: Option<String>,
    /// The call stack with the largest part of the count, innermost first: `file.cc:31` where the
    /// line is known, and otherwise the function. It is empty in a table that has no stacks.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stack: Vec<String>,
    /// The function of each of those frames.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub functions: Vec<String>,
}
