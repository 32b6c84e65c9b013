//! Merging a stretch's references into one for each page and side.
//!
//! If all pages of a stretch are resident, most policies and every TLB end in the same state from
//! the merged references as from all of them. A segment is merged whole and in parts, on demand
//! and once for every simulator.

use std::cell::RefCell;
use std::sync::OnceLock;

use super::counted::Counter;
use super::last_uses::LastUses;
use super::touch::{Key, Merged, Stretch, Touch};

/// How much merged references tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Only the last use of each page at each address, which is several times quicker to find.
    LastUses,
    /// Also their counts.
    Full,
}

/// A segment's merged references in one detail, each made when it is first asked for.
#[derive(Debug, Default)]
pub(super) struct Merges {
    pub whole: OnceLock<Piece>,
    pub parts: OnceLock<Vec<Piece>>,
}

/// A stretch with its merged references.
#[derive(Debug)]
pub(crate) struct Piece {
    pub stretch: Stretch,
    /// In order of time.
    pub merged: Vec<Merged>,
    pub detail: Detail,
    parts: OnceLock<Vec<Piece>>,
    sides: OnceLock<[u32; 3]>,
}

thread_local! {
    static LAST_USES: RefCell<LastUses> = RefCell::new(LastUses::new());
    static COUNTER: RefCell<Counter> = RefCell::new(Counter::new());
}

/// To wait for another thread that is at it would take longer than to do the work twice.
pub(super) fn shared<T>(cell: &OnceLock<T>, make: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let made = make();
        cell.get_or_init(|| made)
    })
}

impl Piece {
    /// Gives the stretch's latest fetch too.
    pub(super) fn new(all: &[Touch], stretch: Stretch, detail: Detail) -> (Self, usize) {
        let (merged, code) = match detail {
            Detail::LastUses => LAST_USES.with_borrow_mut(|finder| finder.merge(all, &stretch)),
            Detail::Full => COUNTER.with_borrow_mut(|counter| counter.merge(all, &stretch)),
        };
        (Self { stretch, merged, detail, parts: OnceLock::new(), sides: OnceLock::new() }, code)
    }

    /// A stretch in parts of `size` touches.
    pub(super) fn divide(all: &[Touch], whole: &Stretch, size: usize, detail: Detail) -> Vec<Self> {
        let mut code = whole.code;
        let part = |start: usize| {
            let (piece, touches);
            touches = start..whole.touches.end.min(start + size);
            (piece, code) = Self::new(all, Stretch { touches, code }, detail);
            piece
        };
        whole.touches.clone().step_by(size).map(part).collect()
    }

    /// Its parts, whose size is the same each time.
    pub(super) fn parts(&self, all: &[Touch], size: usize) -> &[Self] {
        shared(&self.parts, || Self::divide(all, &self.stretch, size, self.detail)).as_slice()
    }

    /// How many references it has from each side.
    pub fn sides(&self, all: &[Touch]) -> [u32; 3] {
        *shared(&self.sides, || {
            let touches = &all[self.stretch.touches.clone()];
            let (loads, twice_stores) = touches.iter().fold((0, 0), |sums, touch| {
                (sums.0 + (touch.key.0 & Key::LOAD), sums.1 + (touch.key.0 & Key::STORE))
            });
            let references = touches.last().map_or(0, |last| last.at + 1 - self.stretch.at(all));
            [references - loads - twice_stores / 2, loads, twice_stores / 2]
        })
    }
}
