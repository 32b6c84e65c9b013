//! The choice of a way in a full set.

use super::Replacement;

/// What a replacement rule keeps besides the entries' stamps.
#[derive(Clone, Debug)]
pub(super) enum Victims {
    /// The lowest stamp goes: LRU if hits renew stamps, and FIFO if they do not.
    Oldest(Queues),
    Tree(Trees),
    Random(fastrand::Rng),
}

impl Victims {
    pub fn new(replacement: Replacement, sets: usize, ways: usize, seed: u64) -> Self {
        match replacement {
            Replacement::Lru | Replacement::Fifo => Self::Oldest(Queues {
                order: (0..sets).flat_map(|_| 0..ways as u32).collect(),
                heads: vec![Head { next: ways as u32, sorted_at: 0 }; sets],
            }),
            Replacement::Plru => Self::Tree(Trees { ways, upper: vec![false; sets * ways] }),
            Replacement::Random => Self::Random(fastrand::Rng::with_seed(seed)),
        }
    }

    /// `stamps` are those of the set's ways. Any later stamp is greater than all of them.
    pub fn choose(&mut self, set: usize, stamps: &[u64]) -> usize {
        match self {
            Self::Oldest(queues) => queues.oldest(set, stamps),
            Self::Tree(trees) => trees.follow(set),
            Self::Random(random) => random.u32(..stamps.len() as u32) as usize,
        }
    }
}

/// Each set's ways by age, as of the last time that it was sorted.
///
/// A hit only writes a stamp. A way whose stamp is still from before the sort is older than all
/// that were used since, so one sort serves until every way has been used or replaced.
#[derive(Clone, Debug)]
pub(super) struct Queues {
    order: Vec<u32>,
    heads: Vec<Head>,
}

#[derive(Clone, Copy, Debug)]
struct Head {
    next: u32,
    sorted_at: u64,
}

impl Queues {
    /// Up to this many ways, a scan costs less than keeping a queue.
    const SCAN: usize = 16;

    fn oldest(&mut self, set: usize, stamps: &[u64]) -> usize {
        let ways = stamps.len();
        if ways <= Self::SCAN {
            // Stamps count lookups, so their top bits are free to make room for the way.
            let keys = stamps.iter().zip(0..).map(|(stamp, way)| stamp * Self::SCAN as u64 + way);
            return (keys.fold(u64::MAX, u64::min) % Self::SCAN as u64) as usize;
        }
        let (order, head) = (&mut self.order[set * ways..][..ways], &mut self.heads[set]);
        loop {
            while let Some(&way) = order.get(head.next as usize) {
                head.next += 1;
                if stamps[way as usize] <= head.sorted_at {
                    return way as usize;
                }
            }
            order.sort_unstable_by_key(|&way| stamps[way as usize]);
            *head = Head { next: 0, sorted_at: stamps[order[ways - 1] as usize] };
        }
    }
}

/// A tree for each set. A node halves a range of ways, and is stored at its upper half's first way.
#[derive(Clone, Debug)]
pub(super) struct Trees {
    ways: usize,
    /// Whether the node points at its upper half.
    upper: Vec<bool>,
}

impl Trees {
    /// Points every node above `way` away from it.
    pub fn touch(&mut self, set: usize, way: usize) {
        let nodes = &mut self.upper[set * self.ways..][..self.ways];
        let (mut low, mut high) = (0, self.ways);
        while high - low > 1 {
            let middle = low.midpoint(high);
            nodes[middle] = way < middle;
            (low, high) = if way < middle { (low, middle) } else { (middle, high) };
        }
    }

    fn follow(&self, set: usize) -> usize {
        let nodes = &self.upper[set * self.ways..][..self.ways];
        let (mut low, mut high) = (0, self.ways);
        while high - low > 1 {
            let middle = low.midpoint(high);
            (low, high) = if nodes[middle] { (middle, high) } else { (low, middle) };
        }
        low
    }
}
