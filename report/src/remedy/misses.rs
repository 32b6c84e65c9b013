//! What each mapping's misses tell of their cost, and of who made the mapping.

use pagetape_replay::Observed;

use crate::names::RegionId;
use crate::tally::Code;

/// The spacing of walks is averaged over about so many. A filtered trace tells the time only once
/// in a few thousand touches.
const WALKS_AVERAGED: f64 = 2048.0;
/// Walks that lie about so many references apart overlap by half, unless one needs the other's data.
const OVERLAP_REFERENCES: f64 = 100.0;

/// The reference that touched a mapping first.
#[derive(Clone, Copy, Debug)]
pub(super) struct FirstTouch {
    pub code: Code,
    pub address: u64,
    /// It was a store by the program itself.
    pub stores: bool,
    /// The code that touched a second page.
    pub next: Option<Code>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MappingMisses {
    pub faults: u64,
    /// Those that were no fault.
    pub walks: u64,
    /// The same, each weighed by the part of it that no other walk can hide.
    pub exposed_walks: f64,
    /// The huge pages that its faults made, and the misses that fell in any.
    pub promotions: u64,
    pub in_huge_pages: u64,
    pub first_touch: Option<FirstTouch>,
}

/// A replay's walks and faults, by region.
#[derive(Debug, Default)]
pub(crate) struct Misses {
    regions: Vec<MappingMisses>,
    last_walk: u64,
    /// The mean references from one of the latest walks to the next.
    spacing: f64,
}

impl Misses {
    #[inline]
    pub fn add(&mut self, region: RegionId, code: Code, seen: &Observed) {
        if self.regions.len() <= region.index() {
            self.regions.resize(region.index() + 1, MappingMisses::default());
        }
        let misses = &mut self.regions[region.index()];
        misses.promotions += u64::from(seen.promoted);
        misses.in_huge_pages += u64::from(seen.huge);
        if seen.fault {
            let (address, stores) = (seen.address.0, seen.kind.stores() && !seen.kernel);
            match &mut misses.first_touch {
                None => misses.first_touch = Some(FirstTouch { code, address, stores, next: None }),
                Some(first) => first.next = first.next.or(Some(code)),
            }
            misses.faults += 1;
            return;
        }
        let gap = seen.time.saturating_sub(std::mem::replace(&mut self.last_walk, seen.time));
        self.spacing += (gap as f64 - self.spacing) / WALKS_AVERAGED;
        misses.walks += 1;
        misses.exposed_walks += self.spacing / (self.spacing + OVERLAP_REFERENCES);
    }

    pub(super) fn of(&self, region: RegionId) -> MappingMisses {
        self.regions.get(region.index()).copied().unwrap_or_default()
    }
}
