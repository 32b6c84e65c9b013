//! What a policy keeps, in the terms of the textbooks.

use crate::PageId;

/// What a policy keeps for one page.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PageValue {
    /// A reference bit, or the like.
    Bit(bool),
    /// A count.
    Count(u64),
    /// A virtual time, or `None` for never.
    Time(Option<u64>),
    /// A shift register.
    Register {
        /// Its contents.
        value: u64,
        /// Its width.
        bits: u32,
    },
}

/// One part of a policy's state.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StatePart {
    /// A value for each page that it holds.
    PerPage(Vec<(PageId, PageValue)>),
    /// Pages in order, from the end at which they leave. Some may not be resident.
    List(Vec<PageId>),
    /// The page that a hand examines next.
    Hand(Option<PageId>),
    /// A target size, or the like.
    Number(f64),
}

/// The named parts of a policy's state, which [`Policy::show`](super::Policy::show) fills in.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    held: Vec<PageId>,
    parts: Vec<(String, StatePart)>,
}

impl State {
    pub(super) fn of(held: Vec<PageId>) -> Self {
        Self { held, parts: Vec::new() }
    }

    /// The parts, in the order in which they were added.
    pub fn parts(&self) -> &[(String, StatePart)] {
        &self.parts
    }

    /// Adds a value for each page that the policy holds, or for some of them.
    pub fn per_page<V: Into<Option<PageValue>>>(
        &mut self,
        name: &str,
        value: impl Fn(PageId) -> V,
    ) {
        let values =
            self.held.iter().filter_map(|&page| Some((page, value(page).into()?))).collect();
        self.parts.push((name.into(), StatePart::PerPage(values)));
    }

    /// Adds a bit for each page that the policy holds.
    pub fn bits(&mut self, name: &str, bit: impl Fn(PageId) -> bool) {
        self.per_page(name, |page| PageValue::Bit(bit(page)));
    }

    /// Adds a list, from the end at which pages leave it.
    pub fn list(&mut self, name: &str, pages: impl IntoIterator<Item = PageId>) {
        self.parts.push((name.into(), StatePart::List(pages.into_iter().collect())));
    }

    /// Adds a hand, by the page that it examines next.
    pub fn hand(&mut self, name: &str, page: Option<PageId>) {
        self.parts.push((name.into(), StatePart::Hand(page)));
    }

    /// Adds a number.
    pub fn number(&mut self, name: &str, number: f64) {
        self.parts.push((name.into(), StatePart::Number(number)));
    }
}
