//! The dense stretches of a page table.

use rustc_hash::FxHashMap;

use super::entry::Entry;

/// Entries in a leaf.
pub(super) const LEAF: u64 = 512;
/// No leaf has this key, since keys are page numbers divided by `LEAF`.
const NO_KEY: u64 = u64::MAX;

pub(super) type Leaf = [Entry; LEAF as usize];

/// Leaves by key.
#[derive(Clone, Debug, Default)]
pub(super) struct Leaves {
    entries: Vec<Leaf>,
    /// How many entries each leaf has in use.
    used: Vec<u16>,
    vacant: Vec<usize>,
    places: FxHashMap<u64, usize>,
    /// Most keys with their places, by the key's low bits. This takes so few instructions that
    /// the processor overlaps the cache misses of many lookups.
    shortcuts: Vec<(u64, usize)>,
}

impl Leaves {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Each key, with a place for [`Self::at`].
    pub fn places(&self) -> &FxHashMap<u64, usize> {
        &self.places
    }

    #[inline(always)]
    pub fn at(&self, place: usize) -> &Leaf {
        &self.entries[place]
    }

    /// The entries of all leaves, in no order. Those of vacant leaves are empty.
    pub fn entries_mut(&mut self) -> &mut [Entry] {
        self.entries.as_flattened_mut()
    }

    #[inline(always)]
    fn shortcut(&self, key: u64) -> usize {
        key as usize & self.shortcuts.len().wrapping_sub(1)
    }

    /// The place of a leaf, if it has a shortcut.
    #[inline(always)]
    pub fn quick_place(&self, key: u64) -> Option<usize> {
        self.shortcuts.get(self.shortcut(key)).filter(|it| it.0 == key).map(|it| it.1)
    }

    #[inline]
    pub fn place(&self, key: u64) -> Option<usize> {
        self.quick_place(key).or_else(|| self.places.get(&key).copied())
    }

    /// Adds a leaf that has so many entries in use.
    pub fn insert(&mut self, key: u64, leaf: &Leaf, used: u16) {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.entries.push(*leaf);
            self.used.push(used);
            self.entries.len() - 1
        });
        (self.entries[place], self.used[place]) = (*leaf, used);
        self.places.insert(key, place);
        if self.shortcuts.len() < 2 * self.len() {
            self.shortcuts = vec![(NO_KEY, 0); (2 * self.len()).next_power_of_two()];
            for (&key, &place) in &self.places {
                let shortcut = self.shortcut(key);
                self.shortcuts[shortcut] = (key, place);
            }
        }
        let shortcut = self.shortcut(key);
        self.shortcuts[shortcut] = (key, place);
    }

    /// Changes a page's entry if it lies in a leaf, and says whether it does. A leaf that is left
    /// empty goes.
    pub fn replace(&mut self, number: u64, entry: Entry) -> bool {
        let key = number / LEAF;
        let Some(place) = self.place(key) else { return false };
        let old = std::mem::replace(&mut self.entries[place][(number % LEAF) as usize], entry);
        self.used[place] += u16::from(entry != Entry::NONE);
        self.used[place] -= u16::from(old != Entry::NONE);
        if self.used[place] == 0 {
            self.places.remove(&key);
            self.vacant.push(place);
            if self.quick_place(key).is_some() {
                let shortcut = self.shortcut(key);
                self.shortcuts[shortcut].0 = NO_KEY;
            }
        }
        true
    }
}
