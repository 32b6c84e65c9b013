//! What describes a format.

use super::columns::Columns;
use super::export::output::Layout;
use super::overrides::{Overrides, Radix, Unit};
use super::text;
use super::trace::Decoder;
use crate::open::stream::Reader;

/// Another tool's way of writing down a trace.
#[derive(Debug)]
pub struct Format {
    pub(super) name: &'static str,
    pub(super) summary: &'static str,
    pub(super) syntax: Syntax,
    /// How it is written, if it is.
    pub(super) layout: Option<Layout>,
}

#[derive(Debug)]
pub(super) enum Syntax {
    /// Lines. The function proposes how to read a file that starts with the sample.
    Text(fn(&text::Sample, &Overrides) -> crate::Result<text::Reading>),
    /// Records with no separators.
    Binary {
        /// Whether a file that starts with these bytes is of this format.
        recognises: fn(&[u8]) -> bool,
        decoder: fn(Reader) -> crate::Result<Box<dyn Decoder>>,
        address_unit: u64,
    },
}

impl Format {
    /// Its name on the command line.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Where it comes from and what it looks like, in a line.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// Whether it is records, not lines of text.
    pub fn is_binary(&self) -> bool {
        matches!(self.syntax, Syntax::Binary { .. })
    }

    /// Whether [`export()`](super::export()) writes it.
    pub fn is_writable(&self) -> bool {
        self.layout.is_some()
    }
}

/// What the user knows of a file. Whatever is `None` is detected.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// Its format.
    pub format: Option<&'static Format>,
    /// The base of its addresses or page numbers, if it is text.
    pub radix: Option<Radix>,
    /// What those numbers count, if it is text.
    pub unit: Option<Unit>,
    /// What its columns hold, if it is text. It is then read as a table, whatever its header says.
    pub columns: Option<Columns>,
}
