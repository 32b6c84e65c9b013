//! One part of a plan's rows.

use std::ops::Range;
use std::str::FromStr;

use crate::library::error::Error;

/// One of several equal parts of a plan's rows. It parses from `2/8`, which is the second of eight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: u32,
    count: u32,
}

impl Shard {
    pub(super) const WHOLE: Self = Self { index: 1, count: 1 };

    /// Its part of so many rows. They are consecutive so that it reads few traces, and they depend on nothing but
    /// the plan, so that all machines agree.
    pub fn of(self, rows: usize) -> Range<usize> {
        let end =
            |index: u32| (rows as u64 * u64::from(index)).div_ceil(self.count.into()) as usize;
        end(self.index - 1)..end(self.index)
    }
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| text.trim().parse().ok();
        text.split_once('/')
            .and_then(|(index, count)| Some(Self { index: number(index)?, count: number(count)? }))
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or_else(|| Error::Invalid("write I/N with I from 1 to N, such as 1/4".into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_are_equal_and_cover_every_row_once() {
        for (rows, count) in [(0, 3), (1, 1), (2, 5), (10, 3), (1000, 7)] {
            let parts: Vec<_> = (1..=count).map(|index| Shard { index, count }.of(rows)).collect();
            assert!(parts.iter().cloned().flatten().eq(0..rows));
            assert!(parts.iter().all(|part| part.len() - rows / count as usize <= 1));
        }
    }
}
