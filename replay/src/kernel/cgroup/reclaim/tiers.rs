//! MGLRU's feedback: which side to evict from, and which often-read pages to spare.
//!
//! A page's tier grows with the reads that it has had. A tier or a side is spared while its evicted
//! pages come back at a higher rate than those it is compared with.

use super::{ANONYMOUS, FILE, MOST_SWAPPINESS};

const TIERS: usize = 4;
/// Fewer refaults than this say nothing.
const LEAST_EVIDENCE: u64 = 64;

/// Those of the oldest generation count in full, and those of each earlier one half as much.
#[derive(Clone, Copy, Default)]
struct History {
    refaulted: u64,
    /// Pages that were evicted or spared.
    total: u64,
}

#[derive(Default)]
pub struct Tiers([[History; TIERS]; 2]);

fn tier_of(uses: u8) -> usize {
    (u32::from(uses) + 1).next_power_of_two().ilog2() as usize
}

/// Whether `other` comes back no more often than `base`, each rate being divided by its gain.
fn is_no_worse((other, other_gain): (History, u64), (base, base_gain): (History, u64)) -> bool {
    let product = |a: u64, b: u64, gain: u64| u128::from(a) * u128::from(b) * u128::from(gain);
    other.refaulted < LEAST_EVIDENCE
        || product(other.refaulted, base.total + LEAST_EVIDENCE, base_gain)
            <= product(base.refaulted + 1, other.total, other_gain)
}

/// The pages that a scan evicts.
#[derive(Clone, Copy)]
pub struct Choice {
    pub side: usize,
    highest_tier: usize,
}

impl Choice {
    pub fn spares(self, uses: u8) -> bool {
        tier_of(uses) > self.highest_tier || tier_of(uses) == TIERS - 1
    }
}

impl Tiers {
    pub fn note_scanned(&mut self, side: usize, uses: u8) {
        self.0[side][tier_of(uses)].total += 1;
    }

    pub fn note_refault(&mut self, side: usize, uses: u8) {
        self.0[side][tier_of(uses)].refaulted += 1;
    }

    pub fn end_generation(&mut self, side: usize) {
        for history in &mut self.0[side] {
            *history = History { refaulted: history.refaulted / 2, total: history.total / 2 };
        }
    }

    /// A tier is spared if it comes back twice as often as the side's first.
    pub fn within(&self, side: usize) -> Choice {
        self.choose(side, 2, (self.0[side][0], 1))
    }

    pub fn between_sides(&self, swappiness: u64) -> Choice {
        let gains = [swappiness, MOST_SWAPPINESS - swappiness];
        let first = |side: usize| (self.0[side][0], gains[side]);
        let side = if is_no_worse(first(FILE), first(ANONYMOUS)) { FILE } else { ANONYMOUS };
        self.choose(side, gains[side], first(1 - side))
    }

    fn choose(&self, side: usize, gain: u64, base: (History, u64)) -> Choice {
        let higher = self.0[side][1..].iter().take_while(|&&tier| is_no_worse((tier, gain), base));
        Choice { side, highest_tier: higher.count() }
    }
}
