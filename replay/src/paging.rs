//! The options of the memory manager.

use crate::{Error, Result};

/// The most pages that one fault may read ahead, or read as a cluster.
const MAX_PREPAGE: u32 = 4096;

/// What the kernel does around any policy. The default is plain demand paging.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Paging {
    /// Frames that the kernel keeps for itself.
    pub wired: u64,
    /// How many pages are evicted at once when a frame is needed.
    pub evict_batch: u64,
    /// When a fault would leave fewer than this many frames free, pages are moved to the pool.
    pub pool_low: u64,
    /// They are moved until this many are free. 0 means no pool.
    pub pool_high: u64,
    /// Dirty pages are cleaned in the background every so many references.
    pub clean_every: Option<u64>,
    /// How many at most each time, those that have been dirty longest first.
    pub clean_pages: u64,
    /// Dirty file pages go back to their files every so many references.
    pub flush_every: Option<u64>,
    /// A fault that reads the device reads the aligned cluster of this many pages.
    pub cluster: u32,
    /// Sequential faults read ahead, by a window that doubles up to this many pages.
    pub read_ahead: u32,
}

impl Default for Paging {
    fn default() -> Self {
        Self {
            wired: 0,
            evict_batch: 1,
            pool_low: 0,
            pool_high: 0,
            clean_every: None,
            clean_pages: u64::MAX,
            // Linux's flusher wakes every five seconds, and a reference takes about a nanosecond.
            flush_every: Some(5_000_000_000),
            cluster: 1,
            read_ahead: 0,
        }
    }
}

impl Paging {
    /// How far from a faulting page prepaging may look.
    pub(crate) fn reach(&self) -> u32 {
        self.read_ahead.max(self.cluster.saturating_sub(1))
    }

    pub(crate) fn check(&self) -> Result<()> {
        let most = u64::from(MAX_PREPAGE);
        let ranges = [
            ("evict-batch", self.evict_batch, 1, u64::MAX),
            ("the pool's high mark", self.pool_high, self.pool_low, u64::MAX),
            ("clean-every", self.clean_every.unwrap_or(1), 1, u64::MAX),
            ("clean-pages", self.clean_pages, 1, u64::MAX),
            ("flush-every", self.flush_every.unwrap_or(1), 1, u64::MAX),
            ("cluster", self.cluster.into(), 1, most),
            ("read-ahead", self.read_ahead.into(), 0, most),
        ];
        for (name, value, min, max) in ranges {
            if !(min..=max).contains(&value) {
                let range = match max {
                    u64::MAX => format!("at least {min}"),
                    _ => format!("from {min} to {max}"),
                };
                return Err(Error::Invalid(format!("{name} must be {range}, not {value}")));
            }
        }
        Ok(())
    }
}
