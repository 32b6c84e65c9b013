//! What each core has for itself.

use std::ops::RangeInclusive;

use super::TlbSpec;
use super::array::{Array, Key};
use super::tables::{Radix, orders_in, shifted};
use super::walk::Walker;

#[derive(Clone, Debug)]
pub(super) struct Core {
    pub arrays: Vec<Array>,
    pub walker: Walker,
    /// Walks the host's tables, in a virtual machine.
    pub host_walker: Option<Walker>,
    pub lookups: u64,
    /// How many live threads are placed on it.
    pub threads: u32,
    /// The thread that ran last and its space, until that thread ends.
    pub running: Option<(u32, u32)>,
    /// The space whose tables the core points at, even when idle.
    pub loaded: Option<u32>,
    /// The spaces that may have entries here, from the least recently run.
    pub spaces: Vec<u32>,
    /// For each array, the base pages that it mapped, summed over the first `settled` lookups.
    exposure: Vec<u128>,
    settled: Vec<u64>,
}

impl Core {
    pub fn new(spec: &TlbSpec, radix: Radix) -> Self {
        let arrays = (spec.arrays.iter())
            .map(|array| Array::new(array.entries, array.ways, array.replacement, spec.seed));
        let host_walker = |size| Walker::new(Radix::new(spec, size), &spec.walk_caches);
        Self {
            arrays: arrays.collect(),
            walker: Walker::new(radix, &spec.walk_caches),
            host_walker: spec.nested.map(host_walker),
            lookups: 0,
            threads: 0,
            running: None,
            loaded: None,
            spaces: Vec::new(),
            exposure: vec![0; spec.arrays.len()],
            settled: vec![0; spec.arrays.len()],
        }
    }

    /// The base pages that an array mapped when each lookup came, summed over all lookups.
    pub fn exposure(&self, array: usize) -> u128 {
        let since = u128::from(self.lookups - self.settled[array]);
        // With both factors in 64 bits, the product is one instruction and cannot overflow.
        let mapped = self.arrays[array].mapped_pages().min(u64::MAX.into());
        self.exposure[array].saturating_add(mapped * since)
    }

    /// The array, for a change to what it maps.
    pub fn change(&mut self, array: usize) -> &mut Array {
        self.exposure[array] = self.exposure(array);
        self.settled[array] = self.lookups;
        &mut self.arrays[array]
    }

    /// Drops the entries that overlap `pages`, and says how many there were. `orders` has a bit
    /// for each page order in use.
    pub fn invalidate(&mut self, space: u32, pages: &RangeInclusive<u64>, orders: u128) -> u64 {
        let mut removed = 0;
        for index in 0..self.arrays.len() {
            if self.arrays[index].mapped_pages() == 0 {
                continue;
            }
            if pages.end() - pages.start() >= self.arrays[index].entries() as u64 {
                removed += self.change(index).remove_where(|key| {
                    key.space() == space && shifted(pages, key.order()).contains(&key.number)
                });
                continue;
            }
            for order in orders_in(orders) {
                for number in shifted(pages, order) {
                    let key = Key::new(space, number << order, order);
                    if self.arrays[index].holds(key) {
                        removed += self.change(index).remove(key);
                    }
                }
            }
        }
        removed
    }

    /// Drops everything of a space, and says how many TLB entries that was.
    pub fn flush(&mut self, space: u32) -> u64 {
        self.walker.forget(space);
        self.invalidate(space, &(0..=u64::MAX), 0)
    }

    pub fn reset_counts(&mut self) {
        self.lookups = 0;
        self.exposure.fill(0);
        self.settled.fill(0);
        for array in &mut self.arrays {
            (array.hits, array.misses) = (0, 0);
        }
    }
}
