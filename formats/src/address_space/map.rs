//! The mappings of one address space.

use std::ops::Range;
use std::sync::Arc;

use rangemap::RangeMap;

use crate::{AddrRange, Advice, Mapping, Protection, SpaceChange};

const EVERYWHERE: Range<u64> = 0..u64::MAX;

/// What a user of the map keeps with each mapping. Splitting an area copies it to both parts.
pub trait Payload: Clone + PartialEq {
    /// The same after `mremap` has added `distance` to its addresses, with wrapping.
    fn moved(&self, _distance: u64) -> Self {
        self.clone()
    }
}

impl Payload for () {}

/// What is the same throughout a range of addresses, as in Linux's `vm_area_struct`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Area<T> {
    /// What the user of the map keeps.
    pub data: T,
    /// What the program may do with it.
    pub protection: Protection,
    /// `MAP_LOCKED`, `mlock` or `mlockall`.
    pub locked: bool,
    /// It is locked, but its pages are not brought in before they are touched.
    pub on_fault: bool,
    /// `MADV_DONTFORK`: a forked child does not have it.
    pub dont_fork: bool,
    /// `MADV_WIPEONFORK`: a forked child has it without its pages.
    pub wipe_on_fork: bool,
}

impl<T> Area<T> {
    /// An area with no locks and no advice.
    pub fn new(protection: Protection, data: T) -> Self {
        let [locked, on_fault, dont_fork, wipe_on_fork] = [false; 4];
        Self { data, protection, locked, on_fault, dont_fork, wipe_on_fork }
    }

    fn differs_in_child(&self) -> bool {
        self.dont_fork || self.locked
    }
}

/// Areas by address. They never overlap, and equal neighbours are one. An empty or backward range
/// holds nothing and changes nothing.
///
/// A copy shares its areas with the original until either changes.
#[derive(Clone, Debug)]
pub struct AddressSpace<T> {
    areas: Arc<RangeMap<u64, Area<T>>>,
    /// After `mlockall(MCL_FUTURE)`: whether new mappings are locked only as they are touched.
    future_lock: Option<bool>,
    /// While this is false, a fork need not look at the areas.
    may_differ_in_child: bool,
}

impl<T> Default for AddressSpace<T> {
    fn default() -> Self {
        Self { areas: Arc::default(), future_lock: None, may_differ_in_child: false }
    }
}

fn numbers(range: &AddrRange) -> Range<u64> {
    range.start.0..range.end.0.max(range.start.0)
}

impl<T: Payload> AddressSpace<T> {
    /// How many areas it has.
    pub fn len(&self) -> usize {
        self.areas.len()
    }

    /// Whether nothing is mapped.
    pub fn is_empty(&self) -> bool {
        self.areas.is_empty()
    }

    /// The whole area that holds `address`.
    #[inline]
    pub fn find(&self, address: u64) -> Option<(Range<u64>, &Area<T>)> {
        self.areas.get_key_value(&address).map(|(range, area)| (range.clone(), area))
    }

    /// The areas that overlap `range`, cut to it, from the lowest up.
    pub fn within(
        &self,
        range: Range<u64>,
    ) -> impl DoubleEndedIterator<Item = (Range<u64>, &Area<T>)> {
        let Range { start, end } = range;
        let areas = self.areas.overlapping(range);
        areas.map(move |(whole, area)| (whole.start.max(start)..whole.end.min(end), area))
    }

    /// Every area, from the lowest up.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Range<u64>, &Area<T>)> {
        self.areas.iter().map(|(range, area)| (range.clone(), area))
    }

    /// The parts of `range` that are not mapped, from the lowest up.
    pub fn holes<'a>(&'a self, range: &'a Range<u64>) -> impl Iterator<Item = Range<u64>> + 'a {
        self.areas.gaps(range)
    }

    /// Whether all of `range` is mapped.
    pub fn covers(&self, range: Range<u64>) -> bool {
        self.holes(&range).next().is_none()
    }

    /// Puts `area` in place of whatever lies in `range`.
    pub fn insert(&mut self, range: Range<u64>, area: Area<T>) {
        self.may_differ_in_child |= area.differs_in_child();
        Arc::make_mut(&mut self.areas).insert(range, area);
    }

    /// Unmaps `range`, and gives what lay there.
    pub fn remove(&mut self, range: Range<u64>) -> Vec<(Range<u64>, Area<T>)> {
        let removed = self.copy_of(range.clone());
        if !removed.is_empty() {
            Arc::make_mut(&mut self.areas).remove(range);
        }
        removed
    }

    /// Edits the mapped parts of `range`.
    pub fn update(&mut self, range: Range<u64>, mut edit: impl FnMut(&mut Area<T>)) {
        for (part, before) in self.copy_of(range) {
            let mut area = before.clone();
            edit(&mut area);
            if area != before {
                self.insert(part, area);
            }
        }
    }

    fn copy_of(&self, range: Range<u64>) -> Vec<(Range<u64>, Area<T>)> {
        self.within(range).map(|(part, area)| (part, area.clone())).collect()
    }

    /// The area that `mapping` would make here.
    pub fn area_for(&self, mapping: &Mapping, data: T) -> Area<T> {
        Area {
            locked: mapping.locked || self.future_lock.is_some(),
            on_fault: self.future_lock == Some(true),
            ..Area::new(mapping.protection, data)
        }
    }

    /// The areas that a remap would put in `to`, from the lowest up.
    ///
    /// Since Linux 6.17 `from` may span several mappings and holes. Each mapping moves on its own,
    /// so whatever lies opposite a hole stays. If `to` is longer, the last mapping grows.
    pub fn remapped(&self, from: Range<u64>, to: Range<u64>) -> Vec<(Range<u64>, Area<T>)> {
        let length = |range: &Range<u64>| range.end.saturating_sub(range.start);
        let (kept, distance) = (length(&from).min(length(&to)), to.start.wrapping_sub(from.start));
        let moved = |area: &Area<T>| Area { data: area.data.moved(distance), ..*area };
        let shift = |address: u64| address.wrapping_add(distance);
        let parts = self.within(from.start..from.start + kept);
        let mut areas: Vec<_> =
            parts.map(|(part, area)| (shift(part.start)..shift(part.end), moved(area))).collect();
        if kept < length(&to)
            && let Some((_, last)) = self.find(from.start + kept.saturating_sub(1))
        {
            areas.push((to.start + kept..to.end, moved(last)));
        }
        areas
    }

    /// Follows a change. `data` is asked only for a new mapping, and sees the space before it.
    pub fn apply(&mut self, change: &SpaceChange, data: impl FnOnce(&Self, &Mapping) -> T) {
        match *change {
            SpaceChange::Map(ref mapping) => {
                let area = self.area_for(mapping, data(self, mapping));
                self.insert(numbers(&mapping.range), area);
            }
            SpaceChange::Unmap(ref range) => drop(self.remove(numbers(range))),
            SpaceChange::Protect(ref range, protection) => {
                self.update(numbers(range), |area| area.protection = protection);
            }
            SpaceChange::Remap { ref from, ref to, keep_source } => {
                let areas = self.remapped(numbers(from), numbers(to));
                if !keep_source {
                    self.remove(numbers(from));
                }
                areas.into_iter().for_each(|(range, area)| self.insert(range, area));
            }
            SpaceChange::Advise(ref range, advice @ (Advice::DontFork | Advice::DoFork)) => {
                self.update(numbers(range), |area| area.dont_fork = advice == Advice::DontFork);
            }
            SpaceChange::Advise(ref range, advice @ (Advice::WipeOnFork | Advice::KeepOnFork)) => {
                let wipe = advice == Advice::WipeOnFork;
                self.update(numbers(range), |area| area.wipe_on_fork = wipe);
            }
            SpaceChange::Lock { ref range, on_fault } => self.lock(numbers(range), Some(on_fault)),
            SpaceChange::Unlock(ref range) => self.lock(numbers(range), None),
            SpaceChange::LockAll { current, future, on_fault } => {
                self.future_lock = future.then_some(on_fault);
                if current {
                    self.lock(EVERYWHERE, Some(on_fault));
                }
            }
            SpaceChange::UnlockAll => {
                self.future_lock = None;
                self.lock(EVERYWHERE, None);
            }
            SpaceChange::Advise(..) | SpaceChange::Sync(_) | SpaceChange::HugePages { .. } => {}
        }
    }

    /// Locks a range at once or as it is touched, or with `None` unlocks it.
    fn lock(&mut self, range: Range<u64>, on_fault: Option<bool>) {
        self.update(range, |area| {
            (area.locked, area.on_fault) = (on_fault.is_some(), on_fault == Some(true));
        });
    }

    /// What a forked child has: no locks, and no areas under `MADV_DONTFORK`.
    pub fn fork(&self) -> Self {
        let mut child = Self { areas: Arc::clone(&self.areas), ..Self::default() };
        if self.may_differ_in_child {
            for (range, area) in self.iter().filter(|(_, area)| area.differs_in_child()) {
                if area.dont_fork {
                    child.remove(range);
                } else {
                    child.lock(range, None);
                }
            }
        }
        child
    }
}
