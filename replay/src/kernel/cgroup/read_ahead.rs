//! Which pages of a file to read beside the one that is wanted.

use std::ops::Range;

/// The most pages that a device takes in one request. A large read may exceed the window up to this.
pub const LARGEST_REQUEST: u64 = 128;
/// Reading around faults stops while they have missed this much more often than they hit.
const MANY_MISSES: u64 = 100;

/// Pages to read, and the one whose first use starts the next read.
pub struct Plan {
    pub indices: Range<u64>,
    pub trigger: Option<u64>,
}

impl Plan {
    pub fn only(indices: Range<u64>) -> Self {
        Self { indices, trigger: None }
    }
}

/// The state of one opening of a file.
#[derive(Clone, Debug, Default)]
pub struct ReadAhead {
    /// The longest window, in pages.
    pub most: u64,
    /// `POSIX_FADV_RANDOM`.
    pub is_random: bool,
    /// Where the last `read` ended, in bytes.
    pub position: Option<u64>,
    window: Range<u64>,
    trigger: u64,
    misses: u64,
}

impl ReadAhead {
    pub fn new(most: u64) -> Self {
        Self { most, ..Self::default() }
    }

    /// The longest window for a read of so many pages.
    pub fn most_for(&self, wanted: u64) -> u64 {
        self.most.max(wanted.min(LARGEST_REQUEST))
    }

    /// Opens a window whose last `ahead` pages follow its trigger, that included.
    fn open(&mut self, start: u64, length: u64, ahead: u64) -> Plan {
        (self.window, self.trigger) = (start..start + length, start + length - ahead);
        Plan { indices: self.window.clone(), trigger: Some(self.trigger) }
    }

    /// For a read of `wanted` pages that misses at `index`. `cached_before` counts the cached pages
    /// just before that, up to a number.
    pub fn on_miss(
        &mut self,
        index: u64,
        wanted: u64,
        cached_before: impl FnOnce(u64) -> u64,
    ) -> Plan {
        let most = self.most_for(wanted);
        if self.most == 0 || self.is_random {
            return Plan::only(index..index + if self.most == 0 { 1 } else { wanted.min(most) });
        }
        let follows = self.position.is_some_and(|last| index.wrapping_sub(last / 4096) <= 1);
        if index == 0 || wanted > most || follows {
            let length = match wanted.next_power_of_two() {
                small if small <= most / 32 => 4 * small,
                medium if medium <= most / 4 => 2 * medium,
                _ => most,
            };
            return self.open(
                index,
                length,
                if length > wanted { length - wanted } else { length / 2 },
            );
        }
        // What a sequential reader left in the cache shows it, even among other reads.
        match cached_before(most) {
            history if history <= wanted => Plan::only(index..index + wanted),
            history => {
                let history = if history == index { 2 * history } else { history };
                self.open(index, (history + wanted).min(most), 1)
            }
        }
    }

    /// For the first use of a trigger. `next_miss` finds the first page after it that is not cached,
    /// among a number of them.
    pub fn on_trigger(
        &mut self,
        index: u64,
        wanted: u64,
        next_miss: impl FnOnce(u64) -> Option<u64>,
    ) -> Option<Plan> {
        let most = Some(self.most_for(wanted)).filter(|_| self.most > 0)?;
        let grown = |length: u64| match length {
            _ if length < most / 16 => 4 * length,
            _ if length <= most / 2 => 2 * length,
            _ => most,
        };
        let (start, length) = if index == self.trigger && !self.window.is_empty() {
            let length = self.window.end - self.window.start;
            (self.window.end, grown(length).max(length))
        } else {
            let start = next_miss(most)?;
            (start, grown(start - index + wanted))
        };
        Some(self.open(start, length, length))
    }

    /// For a fault that misses at `index`: the pages on both sides of it.
    pub fn around(&mut self, index: u64) -> Option<Plan> {
        self.misses = (self.misses + 1).min(10 * MANY_MISSES);
        (self.most > 0 && self.misses <= MANY_MISSES)
            .then(|| self.open(index.saturating_sub(self.most / 2), self.most, self.most / 4))
    }

    pub fn note_hits(&mut self, hits: u64) {
        self.misses = self.misses.saturating_sub(hits);
    }
}
