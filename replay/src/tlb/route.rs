//! Which arrays a reference of some kind and page size goes through.

use std::fmt;

use pagetape_formats::AccessKind;

use super::{Serves, TlbArray, TlbSpec};

/// The kinds of reference that hardware tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    Fetch,
    Load,
    Store,
}

impl Side {
    pub const ALL: [Self; 3] = [Self::Fetch, Self::Load, Self::Store];

    #[inline]
    pub fn of(kind: AccessKind) -> Self {
        match kind {
            AccessKind::Fetch => Self::Fetch,
            AccessKind::Load => Self::Load,
            _ => Self::Store,
        }
    }

    pub fn is_served_by(self, array: &TlbArray) -> bool {
        match array.serves {
            Serves::Unified => true,
            Serves::Instruction => self == Self::Fetch,
            Serves::Data => self != Self::Fetch,
            Serves::Load => self == Self::Load,
            Serves::Store => self == Self::Store,
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["fetches", "loads", "stores"][*self as usize])
    }
}

/// The arrays of one level that could hold a page. Their sets are numbered as one run.
#[derive(Clone, Debug)]
pub(super) struct Stop {
    pub level: u8,
    /// Each array's index and number of sets.
    pub arrays: Vec<(usize, u64)>,
    sets: u64,
}

impl Stop {
    /// The array and the set of the page with this number.
    #[inline]
    pub fn place(&self, number: u64) -> (usize, usize) {
        let mut set =
            if self.sets.is_power_of_two() { number & (self.sets - 1) } else { number % self.sets };
        for &(array, sets) in &self.arrays {
            if set < sets {
                return (array, set as usize);
            }
            set -= sets;
        }
        unreachable!("the sets of the arrays add up to those of the stop")
    }
}

/// A reference's stops from the first level on. There is at least one.
pub(super) fn route(spec: &TlbSpec, side: Side, page_bytes: u64) -> Vec<Stop> {
    let arrays = &spec.arrays;
    let serving = || arrays.iter().enumerate().filter(|(_, array)| side.is_served_by(array));
    let mut held: Vec<u64> = serving().flat_map(|(_, array)| &array.page_sizes).copied().collect();
    if serving().any(|(_, array)| array.page_sizes.is_empty()) {
        held.extend(arrays.iter().flat_map(|array| &array.page_sizes).chain([&spec.table_bytes]));
    }
    // A size that this side lacks stands in for the nearest one below, or for the smallest.
    let below = held.iter().filter(|&&size| size <= page_bytes).max();
    let size = *below.or(held.iter().min()).unwrap_or(&page_bytes);
    let levels = arrays.iter().map(|array| array.level).max().unwrap_or(0);
    let stop = |level| {
        let arrays: Vec<(usize, u64)> = serving()
            .filter(|(_, array)| array.level == level)
            .filter(|(_, array)| array.page_sizes.is_empty() || array.page_sizes.contains(&size))
            .map(|(index, array)| (index, array.sets().into()))
            .collect();
        Stop { level, sets: arrays.iter().map(|array| array.1).sum(), arrays }
    };
    (1..=levels).map(stop).filter(|stop| stop.sets > 0).collect()
}
