//! One set-associative array. A hash index finds entries, so a hit costs the same at any ways.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Replacement;
use super::victim::Victims;

const NONE: u32 = u32::MAX;

/// A page of an address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    /// Counted in pages of its own size.
    pub number: u64,
    /// The space and the order, packed so that one comparison covers both.
    tag: u64,
}

impl Key {
    const VACANT: Self = Self { number: 0, tag: u64::MAX };

    /// The page of 2^`order` base pages that holds base page `page`.
    #[inline]
    pub fn new(space: u32, page: u64, order: u8) -> Self {
        Self {
            number: page.unbounded_shr(order.into()),
            tag: u64::from(space) << 8 | u64::from(order),
        }
    }

    pub fn space(self) -> u32 {
        (self.tag >> 8) as u32
    }

    pub fn order(self) -> u8 {
        self.tag as u8
    }

    fn base_pages(self) -> u128 {
        1 << self.order().min(64)
    }
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    key: Key,
    /// The next slot of the same hash bucket.
    next: u32,
}

/// The vacant ways of a set: those from `fresh` up, and `holes` below it. The lowest fills first.
#[derive(Clone, Debug, Default)]
struct Vacancies {
    fresh: u32,
    holes: BinaryHeap<Reverse<u32>>,
}

#[derive(Clone, Debug)]
pub(super) struct Array {
    buckets: Vec<u32>,
    hash_shift: u32,
    slots: Vec<Slot>,
    stamps: Vec<u64>,
    clock: u64,
    replacement: Replacement,
    victims: Victims,
    ways: usize,
    vacancies: Vec<Vacancies>,
    /// How many base pages its entries map.
    mapped: u128,
    pub hits: u64,
    pub misses: u64,
}

impl Array {
    pub fn new(entries: u32, ways: u32, replacement: Replacement, seed: u64) -> Self {
        let (entries, ways) = (entries as usize, ways as usize);
        // Sparse buckets make a second link, and so a mispredicted branch, rare.
        let buckets = (entries * if entries <= 256 { 16 } else { 4 }).next_power_of_two();
        Self {
            buckets: vec![NONE; buckets],
            hash_shift: 64 - buckets.ilog2(),
            slots: vec![Slot { key: Key::VACANT, next: NONE }; entries],
            stamps: vec![0; entries],
            clock: 0,
            replacement,
            victims: Victims::new(replacement, entries / ways, ways, seed),
            ways,
            vacancies: vec![Vacancies::default(); entries / ways],
            mapped: 0,
            hits: 0,
            misses: 0,
        }
    }

    pub fn entries(&self) -> usize {
        self.slots.len()
    }

    pub fn mapped_pages(&self) -> u128 {
        self.mapped
    }

    #[inline]
    fn bucket(&self, key: Key) -> usize {
        let mixed = key.number ^ key.tag.rotate_right(24);
        (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.hash_shift) as usize
    }

    #[inline]
    fn find(&self, key: Key) -> Option<usize> {
        let mut index = self.buckets[self.bucket(key)] as usize;
        loop {
            let slot = self.slots.get(index)?;
            if slot.key == key {
                return Some(index);
            }
            index = slot.next as usize;
        }
    }

    #[inline]
    pub fn holds(&self, key: Key) -> bool {
        self.find(key).is_some()
    }

    /// Uses the entry of `key`, if there is one. Only a hit is counted.
    #[inline(always)]
    pub fn hit(&mut self, key: Key) -> bool {
        let Some(index) = self.find(key) else { return false };
        self.hits += 1;
        if self.replacement == Replacement::Lru {
            self.stamp(index);
        } else if self.replacement == Replacement::Plru {
            self.turn_tree(index);
        }
        true
    }

    #[inline]
    fn stamp(&mut self, index: usize) {
        self.clock += 1;
        self.stamps[index] = self.clock;
    }

    #[inline(never)]
    fn turn_tree(&mut self, index: usize) {
        if let Victims::Tree(trees) = &mut self.victims {
            trees.touch(index / self.ways, index % self.ways);
        }
    }

    /// Counts a miss, and puts `key`, which must be absent, into `set`.
    pub fn fill(&mut self, key: Key, set: usize) {
        self.misses += 1;
        let (first, vacancies) = (set * self.ways, &mut self.vacancies[set]);
        let way = if let Some(Reverse(way)) = vacancies.holes.pop() {
            way as usize
        } else if (vacancies.fresh as usize) < self.ways {
            vacancies.fresh += 1;
            vacancies.fresh as usize - 1
        } else {
            let way = self.victims.choose(set, &self.stamps[first..][..self.ways]);
            self.unlink(first + way);
            way
        };
        let (index, bucket) = (first + way, self.bucket(key));
        self.slots[index] = Slot { key, next: self.buckets[bucket] };
        self.buckets[bucket] = index as u32;
        self.mapped += key.base_pages();
        self.stamp(index);
        if self.replacement == Replacement::Plru {
            self.turn_tree(index);
        }
    }

    fn unlink(&mut self, index: usize) {
        let Slot { key, next } = self.slots[index];
        let bucket = self.bucket(key);
        let mut link = &mut self.buckets[bucket];
        while *link as usize != index {
            let previous = *link as usize;
            link = &mut self.slots[previous].next;
        }
        *link = next;
        self.slots[index].key = Key::VACANT;
        self.mapped -= key.base_pages();
    }

    fn vacate(&mut self, index: usize) {
        self.unlink(index);
        self.vacancies[index / self.ways].holes.push(Reverse((index % self.ways) as u32));
    }

    /// Drops the entry of `key`, and says how many there were.
    pub fn remove(&mut self, key: Key) -> u64 {
        self.find(key).map(|index| self.vacate(index)).is_some().into()
    }

    /// Drops the entries that `doomed` picks, and says how many there were.
    pub fn remove_where(&mut self, doomed: impl Fn(Key) -> bool) -> u64 {
        let mut removed = 0;
        for set in 0..self.vacancies.len() {
            let first = set * self.ways;
            for index in first..first + self.vacancies[set].fresh as usize {
                let key = self.slots[index].key;
                if key != Key::VACANT && doomed(key) {
                    self.vacate(index);
                    removed += 1;
                }
            }
        }
        removed
    }
}
