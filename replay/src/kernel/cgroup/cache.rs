//! The page cache's index: from a file and an offset to a page, or to what an evicted one left.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::pages::{NONE, PageRef};

/// Slots in a node, as in the kernel's XArray, whose nodes are charged too.
const SLOTS: u64 = 64;

struct Node {
    file: usize,
    number: u64,
    slots: [PageRef; SLOTS as usize],
    used: u8,
    resident: u8,
    is_queued: bool,
}

#[derive(Default)]
pub struct CacheIndex {
    /// By file: its nodes.
    files: Vec<FxHashMap<u64, u32>>,
    nodes: Vec<Node>,
    vacant: Vec<u32>,
    /// Nodes that lost their last resident page, oldest first.
    shadow_nodes: VecDeque<u32>,
}

/// The keys of `map` that lie in `range`, from the least up. The range may be vast.
pub fn keys_within<T>(map: &FxHashMap<u64, T>, range: Range<u64>) -> Vec<u64> {
    if range.end.saturating_sub(range.start) <= map.len() as u64 {
        return range.filter(|key| map.contains_key(key)).collect();
    }
    let mut keys: Vec<u64> = map.keys().copied().filter(|key| range.contains(key)).collect();
    keys.sort_unstable();
    keys
}

impl CacheIndex {
    pub fn node_count(&self) -> u64 {
        (self.nodes.len() - self.vacant.len()) as u64
    }

    #[inline]
    pub fn get(&self, file: usize, index: u64) -> Option<PageRef> {
        let node = *self.files.get(file)?.get(&(index / SLOTS))?;
        Some(self.nodes[node as usize].slots[(index % SLOTS) as usize]).filter(|&it| it != NONE)
    }

    /// Puts a page in an empty slot, and gives the slot's number.
    pub fn insert(&mut self, file: usize, index: u64, page: PageRef) -> u32 {
        self.files.resize_with(self.files.len().max(file + 1), FxHashMap::default);
        let number = index / SLOTS;
        let id = *self.files[file].entry(number).or_insert_with(|| {
            let id = self.vacant.pop().unwrap_or_else(|| {
                let slots = [NONE; _];
                self.nodes.push(Node {
                    file,
                    number,
                    slots,
                    used: 0,
                    resident: 0,
                    is_queued: false,
                });
                self.nodes.len() as u32 - 1
            });
            (self.nodes[id as usize].file, self.nodes[id as usize].number) = (file, number);
            id
        });
        let node = &mut self.nodes[id as usize];
        node.slots[(index % SLOTS) as usize] = page;
        node.used += 1;
        id * SLOTS as u32 + (index % SLOTS) as u32
    }

    /// Its page must not count as resident.
    pub fn remove(&mut self, slot: u32) {
        let id = slot / SLOTS as u32;
        let node = &mut self.nodes[id as usize];
        node.slots[(u64::from(slot) % SLOTS) as usize] = NONE;
        node.used -= 1;
        if node.used == 0 {
            self.files[node.file].remove(&node.number);
            self.vacant.push(id);
        }
    }

    /// The file and the index of a slot.
    pub fn place(&self, slot: u32) -> (usize, u64) {
        let node = &self.nodes[slot as usize / SLOTS as usize];
        (node.file, node.number * SLOTS + u64::from(slot) % SLOTS)
    }

    /// Notes that the page in a slot has come into memory, or left it.
    pub fn set_resident(&mut self, slot: u32, is_resident: bool) {
        let id = slot / SLOTS as u32;
        let node = &mut self.nodes[id as usize];
        node.resident = if is_resident { node.resident + 1 } else { node.resident - 1 };
        if node.resident == 0 && !std::mem::replace(&mut node.is_queued, true) {
            self.shadow_nodes.push_back(id);
        }
    }

    /// The pages of the oldest node that holds only shadows, while more than `most` may be such.
    pub fn excess_shadows(&mut self, most: u64) -> Option<Vec<PageRef>> {
        let is_excess = self.shadow_nodes.len() as u64 > most;
        let node = &mut self.nodes[self.shadow_nodes.pop_front_if(|_| is_excess)? as usize];
        node.is_queued = false;
        Some(node.slots.into_iter().filter(|&page| page != NONE && node.resident == 0).collect())
    }

    /// The pages and shadows of a file at these indices, from the first on.
    pub fn within(&self, file: usize, indices: Range<u64>) -> Vec<PageRef> {
        let Some(nodes) = self.files.get(file) else { return Vec::new() };
        let numbers = keys_within(nodes, indices.start / SLOTS..indices.end.div_ceil(SLOTS));
        let slots = numbers
            .into_iter()
            .flat_map(|number| (number * SLOTS..).zip(self.nodes[nodes[&number] as usize].slots));
        slots
            .filter(|(index, page)| *page != NONE && indices.contains(index))
            .map(|it| it.1)
            .collect()
    }
}
