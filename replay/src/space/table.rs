//! From page numbers to pages.

use std::ops::RangeInclusive;

use prefetch_index::prefetch_index;
use rustc_hash::FxHashMap;

use super::entry::Entry;
use super::leaves::{LEAF, Leaf, Leaves};
use crate::PageId;

/// Entries that lie together. More would waste memory on traces whose pages are scattered.
const GROUP: u64 = 8;
/// A leaf is made where it has this many entries, so it takes at most 64 bytes for each.
const DENSE: usize = 32;
/// So many entries are not worth gathering.
const FEW_ENTRIES: usize = 1024;

type Group = [Entry; GROUP as usize];
const EMPTY: Group = [Entry::NONE; GROUP as usize];

/// The pages of an address space or a file.
///
/// Entries start in small groups. Where they turn out dense they move to leaves, whose index is
/// small enough to stay in a cache.
#[derive(Clone, Debug, Default)]
pub(crate) struct PageTable {
    leaves: Leaves,
    /// Only where there is no leaf.
    groups: FxHashMap<u64, Group>,
    /// The groups that were left when the last were moved.
    scattered: usize,
    /// The entries that have been set in groups since.
    unsorted: usize,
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
    #[inline(always)]
    pub fn translate(&self, number: u64, write: bool) -> Option<PageId> {
        self.get(number).filter(|entry| entry.has(Entry::WRITABLE) | !write).map(Entry::page)
    }

    /// Whether lookups are likely to miss the cache.
    pub fn is_large(&self) -> bool {
        self.leaves.len() > 128 || self.groups.len() > 8192
    }

    /// Where a page's entry is.
    #[inline(always)]
    fn find(&self, number: u64) -> &Entry {
        match self.leaves.quick_place(number / LEAF) {
            Some(place) => &self.leaves.at(place)[(number % LEAF) as usize],
            None => self.find_by_hash(number),
        }
    }

    #[inline(never)]
    fn find_by_hash(&self, number: u64) -> &Entry {
        match self.leaves.places().get(&(number / LEAF)) {
            Some(&place) => &self.leaves.at(place)[(number % LEAF) as usize],
            None => {
                &self.groups.get(&(number / GROUP)).unwrap_or(&EMPTY)[(number % GROUP) as usize]
            }
        }
    }

    /// Asks for a page's entry to be brought into the processor's cache.
    #[inline(always)]
    pub fn prefetch(&self, number: u64) {
        prefetch_index(std::slice::from_ref(self.find(number)), 0);
    }

    #[inline(always)]
    pub(super) fn get(&self, number: u64) -> Option<Entry> {
        Some(*self.find(number)).filter(|&entry| entry != Entry::NONE)
    }

    pub(super) fn set(&mut self, number: u64, entry: Entry) {
        if self.leaves.replace(number, entry) {
            return;
        }
        self.groups.entry(number / GROUP).or_insert(EMPTY)[(number % GROUP) as usize] = entry;
        self.unsorted += 1;
        if self.unsorted > self.scattered + FEW_ENTRIES {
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
                let mut entries = [Entry::NONE; LEAF as usize];
                for key in keys {
                    let group = self.groups.remove(key).unwrap_or(EMPTY);
                    entries[(key * GROUP % LEAF) as usize..][..group.len()].copy_from_slice(&group);
                }
                self.leaves.insert(keys[0] * GROUP / LEAF, &entries, used as u16);
            }
        }
        (self.scattered, self.unsorted) = (self.groups.len(), 0);
        self.groups.shrink_to(self.scattered + FEW_ENTRIES);
    }

    pub(super) fn remove(&mut self, number: u64) {
        if !self.leaves.replace(number, Entry::NONE)
            && let Some(group) = self.groups.get_mut(&(number / GROUP))
        {
            group[(number % GROUP) as usize] = Entry::NONE;
            if *group == EMPTY {
                self.groups.remove(&(number / GROUP));
            }
        }
    }

    /// Changes every entry, in no order.
    pub(super) fn update_all(&mut self, mut change: impl FnMut(Entry) -> Entry) {
        let groups = self.groups.values_mut().map(|group| &mut group[..]);
        for entries in groups.chain([self.leaves.entries_mut()]) {
            entries.iter_mut().filter(|it| **it != Entry::NONE).for_each(|it| *it = change(*it));
        }
    }

    /// About the memory that it takes.
    pub(super) fn bytes(&self) -> u64 {
        (self.leaves.len() * size_of::<Leaf>() + self.groups.len() * size_of::<(u64, Group)>())
            as u64
    }

    /// The entries in a range, in order.
    pub(super) fn iter(&self, numbers: RangeInclusive<u64>) -> impl Iterator<Item = (u64, Entry)> {
        let (first, last) = (*numbers.start(), *numbers.end());
        let leaves = within(self.leaves.places(), first / LEAF..=last / LEAF).into_iter();
        let groups = within(&self.groups, first / GROUP..=last / GROUP).into_iter();
        let mut runs: Vec<(u64, &[Entry])> = Vec::new();
        runs.extend(leaves.map(|(key, &place)| (key * LEAF, &self.leaves.at(place)[..])));
        runs.extend(groups.map(|(key, group)| (key * GROUP, &group[..])));
        runs.sort_unstable_by_key(|run| run.0);
        let all = runs.into_iter().flat_map(move |(start, entries)| {
            let inside = first.saturating_sub(start) as usize
                ..(last - start).min(entries.len() as u64 - 1) as usize + 1;
            inside.map(move |offset| (start + offset as u64, entries[offset]))
        });
        all.filter(|(_, entry)| *entry != Entry::NONE)
    }

    /// The same, for a caller that changes the table meanwhile.
    pub(super) fn entries(&self, numbers: RangeInclusive<u64>) -> Vec<(u64, Entry)> {
        self.iter(numbers).collect()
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
        assert!(table.leaves.len() > 0 && !table.groups.is_empty());
        assert_eq!(table.entries(0..=u64::MAX), Vec::from_iter(map));
    }

    #[test]
    fn leaves_that_share_a_shortcut_stay_apart_as_they_come_and_go() {
        let mut table = PageTable::default();
        let stretch = |index: u64| (0..8 * LEAF).map(move |offset| index << 40 | offset);
        let entry = |number: u64| Entry::new(PageId((number >> 24 | number) as u32));
        for index in 0..12 {
            stretch(index).for_each(|number| table.set(number, entry(number)));
            if index % 3 == 2 {
                stretch(index - 1).for_each(|number| table.remove(number));
            }
        }
        assert!(table.leaves.len() > 32);
        for number in (0..13).flat_map(stretch) {
            let is_kept = number >> 40 < 12 && (number >> 40) % 3 != 1;
            assert_eq!(table.get(number), is_kept.then(|| entry(number)));
        }
    }
}
