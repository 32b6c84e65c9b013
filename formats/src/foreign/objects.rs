//! Numbers objects in order of appearance, where their ids cannot serve as page numbers.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

pub(super) const TOO_MANY_OBJECTS: &str = "no more objects than fit in memory";

#[derive(Default)]
pub(super) struct Objects {
    numbers: HashMap<[u64; 2], u64>,
    hashers: [RandomState; 2],
}

impl Objects {
    /// It is `None` if memory has run out.
    pub fn number_of_id(&mut self, id: u64) -> Option<u64> {
        self.number([id, 0])
    }

    /// Only a 128-bit hash of the name is kept, so that long names cost no more than short ones.
    pub fn number_of_name(&mut self, name: &[u8]) -> Option<u64> {
        self.number(self.hashers.each_ref().map(|hasher| hasher.hash_one(name)))
    }

    fn number(&mut self, key: [u64; 2]) -> Option<u64> {
        self.numbers.try_reserve(1).ok()?;
        let fresh = self.numbers.len() as u64;
        Some(*self.numbers.entry(key).or_insert(fresh))
    }
}
