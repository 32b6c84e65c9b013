//! A page walker with its caches of pointers to tables.

use super::Replacement;
use super::array::{Array, Key};
use super::tables::Radix;

#[derive(Clone, Debug)]
pub(super) struct Walker {
    radix: Radix,
    /// By the height of the tables that their entries point at.
    caches: Vec<Option<Array>>,
}

impl Walker {
    /// `entries` starts at the machine's lowest tables, which `radix` may skip.
    pub fn new(radix: Radix, entries: &[u32]) -> Self {
        let cache = |height: u8| {
            let entries = *entries.get(usize::from(height + radix.skipped))?;
            (entries > 0).then(|| Array::new(entries, entries, Replacement::Lru, 0))
        };
        Self { radix, caches: (0..radix.levels - 1).map(cache).collect() }
    }

    /// Walks to a page's entry, and gives the heights of the tables that had to be read.
    pub fn walk(&mut self, space: u32, page: u64, order: u8) -> std::ops::Range<u8> {
        let leaf = self.radix.leaf(order);
        for height in leaf..self.radix.levels - 1 {
            let Some(cache) = &mut self.caches[usize::from(height)] else { continue };
            let key = Key::new(space, page, self.radix.span(height));
            if cache.hit(key) {
                return leaf..height + 1;
            }
            cache.fill(key, 0);
        }
        leaf..self.radix.levels
    }

    pub fn forget(&mut self, space: u32) {
        for cache in self.caches.iter_mut().flatten() {
            cache.remove_where(|key| key.space() == space);
        }
    }
}
