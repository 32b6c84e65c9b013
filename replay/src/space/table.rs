//! From page numbers to pages.

use std::ops::RangeInclusive;

use prefetch_index::prefetch_index;
use rustc_hash::FxHashMap;

use crate::PageId;

/// Entries that lie together. More would waste memory on traces whose pages are scattered.
const GROUP: u64 = 8;
/// Entries in a leaf.
const LEAF: u64 = 512;
/// A leaf is made where it has this many entries, so it takes at most 64 bytes for each.
const DENSE: usize = 32;
/// So many groups are not worth gathering.
const FEW_GROUPS: usize = 1024;

/// A page with its rights in one address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry(u32);

impl Entry {
    const NONE: Self = Self(u32::MAX);
    /// A write needs no copy.
    pub const WRITABLE: u32 = 1 << 30;
    pub const LOCKED: u32 = 1 << 31;

    pub fn new(page: PageId) -> Self {
        Self(page.0)
    }

    #[inline]
    pub fn page(self) -> PageId {
        PageId(self.0 % PageId::LIMIT)
    }

    #[inline]
    pub fn has(self, flag: u32) -> bool {
        self.0 & flag != 0
    }

    pub fn with(self, flag: u32, set: bool) -> Self {
        Self(if set { self.0 | flag } else { self.0 & !flag })
    }
}

type Group = [Entry; GROUP as usize];
const EMPTY: Group = [Entry::NONE; GROUP as usize];

#[derive(Clone, Debug)]
struct Leaf {
    entries: Box<[Entry; LEAF as usize]>,
    used: u32,
}

/// The pages of an address space or a file.
///
/// Entries start in small groups. Where they turn out dense they move to leaves, whose index is
/// small enough to stay in a cache.
#[derive(Clone, Debug, Default)]
pub(crate) struct PageTable {
    leaves: FxHashMap<u64, Leaf>,
    /// Only where there is no leaf.
    groups: FxHashMap<u64, Group>,
    /// The groups that were left when the last were moved.
    scattered: usize,
}

/// The values whose keys are in a range, in time bound by the range and by the map.
fn within<T>(map: &FxHashMap<u64, T>, keys: RangeInclusive<u64>) -> Vec<(u64, &T)> {
    if keys.end().saturating_sub(*keys.start()) < map.len() as u64 {
        keys.filter_map(|key| Some((key, map.get(&key)?))).collect()
    } else {
        map.iter().map(|(&key, value)| (key, value)).filter(|(key, _)| keys.contains(key)).collect()
    }
}

impl PageTable {
    /// The page, if a reference to it changes no mapping.
    #[inline]
    pub fn translate(&self, number: u64, write: bool) -> Option<PageId> {
        self.get(number).filter(|entry| entry.has(Entry::WRITABLE) | !write).map(Entry::page)
    }

    /// Whether lookups are likely to miss the cache.
    pub fn is_large(&self) -> bool {
        self.leaves.len() > 128 || self.groups.len() > 8192
    }

    /// The entries among which a page's is, and its index.
    #[inline(always)]
    fn find(&self, number: u64) -> (&[Entry], usize) {
        match self.leaves.get(&(number / LEAF)) {
            Some(leaf) => (&*leaf.entries, (number % LEAF) as usize),
            None => {
                (self.groups.get(&(number / GROUP)).unwrap_or(&EMPTY), (number % GROUP) as usize)
            }
        }
    }

    /// Asks for a page's entry to be brought into the processor's cache.
    #[inline(always)]
    pub fn prefetch(&self, number: u64) {
        let (entries, index) = self.find(number);
        prefetch_index(entries, index);
    }

    #[inline(always)]
    pub(super) fn get(&self, number: u64) -> Option<Entry> {
        let (entries, index) = self.find(number);
        Some(entries[index]).filter(|&entry| entry != Entry::NONE)
    }

    pub(super) fn set(&mut self, number: u64, entry: Entry) {
        if let Some(leaf) = self.leaves.get_mut(&(number / LEAF)) {
            let old = std::mem::replace(&mut leaf.entries[(number % LEAF) as usize], entry);
            leaf.used += u32::from(old == Entry::NONE);
            return;
        }
        self.groups.entry(number / GROUP).or_insert(EMPTY)[(number % GROUP) as usize] = entry;
        if self.groups.len() > 2 * self.scattered + FEW_GROUPS {
            self.gather();
        }
    }

    /// Moves the groups of dense stretches to leaves.
    #[cold]
    fn gather(&mut self) {
        let mut keys: Vec<u64> = self.groups.keys().copied().collect();
        keys.sort_unstable();
        for keys in keys.chunk_by(|a, b| a * GROUP / LEAF == b * GROUP / LEAF) {
            let entries = keys.iter().flat_map(|key| &self.groups[key]);
            if keys.len() * (GROUP as usize) < DENSE {
                continue;
            }
            let used = entries.filter(|&&entry| entry != Entry::NONE).count();
            if used >= DENSE {
                let mut entries = Box::new([Entry::NONE; LEAF as usize]);
                for key in keys {
                    let group = self.groups.remove(key).unwrap_or(EMPTY);
                    entries[(key * GROUP % LEAF) as usize..][..group.len()].copy_from_slice(&group);
                }
                self.leaves.insert(keys[0] * GROUP / LEAF, Leaf { entries, used: used as u32 });
            }
        }
        self.scattered = self.groups.len();
        self.groups.shrink_to(self.scattered + FEW_GROUPS);
    }

    pub(super) fn remove(&mut self, number: u64) {
        if let Some(leaf) = self.leaves.get_mut(&(number / LEAF)) {
            let old = std::mem::replace(&mut leaf.entries[(number % LEAF) as usize], Entry::NONE);
            leaf.used -= u32::from(old != Entry::NONE);
            if leaf.used == 0 {
                self.leaves.remove(&(number / LEAF));
            }
        } else if let Some(group) = self.groups.get_mut(&(number / GROUP)) {
            group[(number % GROUP) as usize] = Entry::NONE;
            if *group == EMPTY {
                self.groups.remove(&(number / GROUP));
            }
        }
    }

    /// The entries in a range, in order.
    pub(super) fn entries(&self, numbers: RangeInclusive<u64>) -> Vec<(u64, Entry)> {
        let (first, last) = (*numbers.start(), *numbers.end());
        let leaves = within(&self.leaves, first / LEAF..=last / LEAF).into_iter();
        let groups = within(&self.groups, first / GROUP..=last / GROUP).into_iter();
        let mut runs: Vec<(u64, &[Entry])> = Vec::new();
        runs.extend(leaves.map(|(key, leaf)| (key * LEAF, &leaf.entries[..])));
        runs.extend(groups.map(|(key, group)| (key * GROUP, &group[..])));
        runs.sort_unstable_by_key(|run| run.0);
        let all = runs.into_iter().flat_map(|(start, entries)| {
            (start.max(first)..=last.min(start + (entries.len() as u64 - 1)))
                .map(move |number| (number, entries[(number - start) as usize]))
        });
        all.filter(|(_, entry)| *entry != Entry::NONE).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_equals_an_ordered_map() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut table, mut map) = (PageTable::default(), std::collections::BTreeMap::new());
        for step in 0..30_000 {
            let number = u64::MAX - random.u64(..[3000, 20_000, 1 << 40][step as usize % 3]);
            assert_eq!(table.get(number), map.get(&number).copied());
            table.set(number, Entry::new(PageId(step)));
            map.insert(number, Entry::new(PageId(step)));
            if step % 500 == 499 {
                let range = number..=number.saturating_add(random.u64(..1500));
                let expected: Vec<_> = map.extract_if(range.clone(), |_, _| true).collect();
                assert_eq!(table.entries(range), expected);
                expected.iter().for_each(|entry| table.remove(entry.0));
            }
        }
        assert!(!table.leaves.is_empty() && !table.groups.is_empty());
        assert_eq!(table.entries(0..=u64::MAX), Vec::from_iter(map));
    }
}
