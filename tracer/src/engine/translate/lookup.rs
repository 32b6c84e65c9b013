//! A process's table from the targets of indirect jumps to their landing pads.
//!
//! Threads search it while the tracer writes, so nodes are only ever added, and an entry is removed
//! by taking its pad away.

use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};

use super::segment::Segment;
use crate::arch::translator::{LOOKUP_BUCKETS, LOOKUP_CHAINS, LOOKUP_NODES, NODE_BYTES};

pub struct LookupTable {
    pub segment: Rc<Segment>,
    /// Where the cache lies, and the routine that searches the chains.
    base: u64,
    search: u64,
    capacity: usize,
    /// The tracer's own copy of each node's target. Node 0 ends a chain.
    targets: Vec<u64>,
}

fn bucket(target: u64) -> usize {
    target as usize % LOOKUP_BUCKETS
}

impl LookupTable {
    pub fn bytes(capacity: usize) -> usize {
        LOOKUP_NODES + NODE_BYTES * capacity
    }

    /// It lies at the start of a new segment.
    pub fn new(segment: Rc<Segment>, base: u64, search: u64, capacity: usize) -> Self {
        (0..LOOKUP_BUCKETS).for_each(|bucket| segment.word(8 * bucket).store(search, Relaxed));
        Self { segment, base, search, capacity, targets: vec![0] }
    }

    fn likeliest(&self, target: u64) -> &AtomicU64 {
        self.segment.word(8 * bucket(target))
    }

    fn chain(&self, target: u64) -> &AtomicU32 {
        self.segment.half_word(LOOKUP_CHAINS + 4 * bucket(target))
    }

    fn pad_of(&self, node: usize) -> &AtomicU32 {
        self.segment.half_word(LOOKUP_NODES + NODE_BYTES * node + 8)
    }

    fn next_of(&self, node: usize) -> &AtomicU32 {
        self.segment.half_word(LOOKUP_NODES + NODE_BYTES * node + 12)
    }

    fn find(&self, target: u64) -> Option<usize> {
        // A node leads only to older ones, which also bounds the search if the program wrote here.
        let (mut node, mut bound) = (self.chain(target).load(Relaxed) as usize, self.targets.len());
        while (1..bound).contains(&node) {
            if self.targets[node] == target {
                return Some(node);
            }
            (node, bound) = (self.next_of(node).load(Relaxed) as usize, node);
        }
        None
    }

    pub fn is_full(&self) -> bool {
        self.targets.len() == self.capacity
    }

    pub fn insert(&mut self, target: u64, pad: u32) {
        match self.find(target) {
            Some(node) => self.pad_of(node).store(pad, Release),
            None if self.is_full() => return,
            None => {
                let node = self.targets.len();
                self.targets.push(target);
                self.segment.word(LOOKUP_NODES + NODE_BYTES * node).store(target, Relaxed);
                self.pad_of(node).store(pad, Relaxed);
                self.next_of(node).store(self.chain(target).load(Relaxed), Relaxed);
                self.chain(target).store(node as u32, Release);
            }
        }
        self.likeliest(target).store(self.base + u64::from(pad), Release);
    }

    pub fn remove(&self, target: u64) {
        self.find(target).inspect(|&node| self.disable(node));
    }

    pub fn remove_within(&self, range: &Range<u64>) {
        let nodes = (1..self.targets.len()).filter(|&node| range.contains(&self.targets[node]));
        nodes.for_each(|node| self.disable(node));
    }

    fn disable(&self, node: usize) {
        self.pad_of(node).store(0, Release);
        self.likeliest(self.targets[node]).store(self.search, Release);
    }

    /// No thread may be using it.
    pub fn clear(&mut self) {
        for target in self.targets.split_off(1) {
            self.likeliest(target).store(self.search, Relaxed);
            self.chain(target).store(0, Relaxed);
        }
    }
}
