//! Reference strings as textbooks print them.

use std::collections::HashMap;

use crate::foreign::{Hints, PAGE, Radix};
use crate::{Access, AccessKind, Error, Events, MemoryTrace, Metadata, Result, Trace, VirtAddr};

/// A trace typed by hand: `7,0,1,2`, `7 0 1w 2`, `A B C A`, `ABCA` or `0x1000, 0x2f00`.
///
/// Numbers are pages, and a `w` after one makes it a write. Names are pages numbered in order of
/// appearance.
#[derive(Clone, Debug)]
pub struct ReferenceString {
    trace: MemoryTrace,
    names: Vec<String>,
    notes: Vec<String>,
}

impl ReferenceString {
    /// Reads `text`. With a `page_size`, numbers that reach it are taken for addresses.
    ///
    /// # Errors
    /// If it is empty, mixes numbers and names, or has an item that is neither.
    pub fn parse(text: &str, hints: &Hints, page_size: Option<u64>) -> Result<Self> {
        let mut notes = Vec::new();
        let text = text.replace("->", ",");
        let separates = |c: char| c.is_whitespace() || ",;|[](){}<>\"'→，、\u{feff}".contains(c);
        let text = text.trim_end().trim_end_matches('.');
        let mut items: Vec<&str> = text.split(separates).filter(|item| !item.is_empty()).collect();
        match items[..] {
            [] => {
                return Err(Error::Refused(
                    "it is empty; write pages such as 7,0,1,2 or A B C".into(),
                ));
            }
            [word] if word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_alphabetic()) => {
                items = (0..word.len()).map(|at| &word[at..=at]).collect();
            }
            [number] if number.len() > 3 && number.bytes().all(|byte| byte.is_ascii_digit()) => {
                notes.push(format!("read {number} as one item; commas or spaces separate items"));
            }
            _ => {}
        }
        let items: Vec<(&str, AccessKind)> = items.into_iter().map(split_kind).collect();
        let page = page_size.unwrap_or(PAGE);
        let mut names = Vec::new();
        let (numbers, unit) = if hints.radix.is_none() && items.iter().all(|item| is_name(item.0)) {
            (number_names(&items, &mut names), page)
        } else {
            let has_prefix = items.iter().any(|item| strip_hex_prefix(item.0).is_some());
            let radix = hints.radix.unwrap_or(if has_prefix { Radix::Hex } else { Radix::Decimal });
            let has_bare =
                items.iter().any(|item| item.0.len() > 1 && strip_hex_prefix(item.0).is_none());
            if has_prefix && has_bare && hints.radix.is_none() {
                notes.push("read every item as hex, since some start with 0x".into());
            }
            let numbers = items.iter().enumerate().map(|(at, item)| number(at, item.0, radix));
            let numbers = numbers.collect::<Result<Vec<u64>>>()?;
            let large = numbers.iter().any(|&number| number >= page);
            let addresses = hints.unit.is_none() && large && (has_prefix || page_size.is_some());
            if addresses {
                notes.push("read the items as addresses; --unit page changes that".into());
            } else if hints.unit.is_none() && (has_prefix || page_size.is_some()) {
                notes.push("read the items as page numbers; --unit address changes that".into());
            }
            (numbers, hints.unit.map_or(if addresses { 1 } else { page }, |unit| unit.bytes(page)))
        };
        let accesses = items.iter().zip(numbers).map(|(&(item, kind), number)| {
            let address = number.checked_mul(unit).ok_or_else(|| {
                Error::Refused(format!(
                    "{item} is too large for a page; --unit address reads addresses"
                ))
            })?;
            Ok(Access::new(kind, VirtAddr(address), 0))
        });
        let mut trace = MemoryTrace::of_accesses(accesses.collect::<Result<Vec<_>>>()?);
        trace.metadata.address_unit = unit;
        Ok(Self { trace, names, notes })
    }

    /// The name that was typed for the page at `address`, if the items were names.
    pub fn label(&self, address: VirtAddr) -> Option<&str> {
        let page = address.0.checked_div(self.trace.metadata.address_unit)?;
        self.names.get(usize::try_from(page).ok()?).map(String::as_str)
    }
}

impl Trace for ReferenceString {
    fn metadata(&self) -> &Metadata {
        self.trace.metadata()
    }

    fn events(&self) -> Result<Box<dyn Events + '_>> {
        self.trace.events()
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}

/// Takes the `r` or `w` off `3w`, `3:w` or `A:w`.
fn split_kind(item: &str) -> (&str, AccessKind) {
    let kind = if item.ends_with(['w', 'W']) { AccessKind::Store } else { AccessKind::Load };
    match item.strip_suffix(['r', 'R', 'w', 'W']) {
        Some(rest) if rest.ends_with(':') || rest.starts_with(|c: char| c.is_ascii_digit()) => {
            (rest.trim_end_matches(':'), kind)
        }
        _ => (item, AccessKind::Load),
    }
}

fn is_name(item: &str) -> bool {
    item.starts_with(char::is_alphabetic) && item.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// Letter case does not tell pages apart; a page keeps its first spelling.
fn number_names(items: &[(&str, AccessKind)], names: &mut Vec<String>) -> Vec<u64> {
    let mut pages = HashMap::new();
    let page_of = |&(name, _): &(&str, _)| {
        *pages.entry(name.to_lowercase()).or_insert_with(|| {
            names.push(name.to_owned());
            names.len() as u64 - 1
        })
    };
    items.iter().map(page_of).collect()
}

fn strip_hex_prefix(item: &str) -> Option<&str> {
    item.strip_prefix("0x").or(item.strip_prefix("0X"))
}

fn number(index: usize, item: &str, radix: Radix) -> Result<u64> {
    let parsed = match radix {
        Radix::Hex => u64::from_str_radix(strip_hex_prefix(item).unwrap_or(item), 16),
        Radix::Decimal => item.parse(),
        Radix::Binary => u64::from_str_radix(item.strip_prefix("0b").unwrap_or(item), 2),
    };
    parsed.map_err(|_| {
        Error::Refused(format!(
            "item {} is `{item}`; items must be all whole numbers from 0, or all names \
             (--radix hex reads hex)",
            index + 1
        ))
    })
}
