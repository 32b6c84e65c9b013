//! What the values down a column say about its meaning.

use super::numbers;

pub struct Series {
    /// In the file's order.
    values: Vec<u64>,
    /// Ascending.
    distinct: Vec<u64>,
}

impl Series {
    pub fn new(values: impl IntoIterator<Item = u64>) -> Self {
        let values = Vec::from_iter(values);
        let mut distinct = values.clone();
        distinct.sort_unstable();
        distinct.dedup();
        Self { values, distinct }
    }

    /// Of those fields that are decimal numbers.
    pub fn of_decimals<'a>(fields: impl IntoIterator<Item = &'a [u8]>) -> Self {
        Self::new(fields.into_iter().filter_map(numbers::decimal))
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    pub fn distinct(&self) -> usize {
        self.distinct.len()
    }

    pub fn min(&self) -> u64 {
        self.distinct.first().copied().unwrap_or(0)
    }

    pub fn max(&self) -> u64 {
        self.distinct.last().copied().unwrap_or(0)
    }

    /// How many low bits are zero in every value.
    pub fn alignment(&self) -> u32 {
        self.distinct.iter().fold(0, |bits, value| bits | value).trailing_zeros()
    }

    /// Whether too many values are multiples of 4 for that to be chance.
    pub fn is_word_aligned(&self) -> bool {
        self.alignment() >= 2 && self.distinct() * self.alignment().min(12) as usize >= 10
    }

    /// Whether it hardly ever falls. Requests from several cores come a little out of order.
    pub fn is_ascending(&self) -> bool {
        self.values.windows(2).filter(|pair| pair[1] < pair[0]).count() * 10 < self.count()
    }

    /// Whether it rises as a clock does. The ids of processes that run in turn rise too seldom.
    pub fn is_time(&self) -> bool {
        let rises_often = 2 * self.distinct() > self.count() && self.max() > 4;
        let goes_far = self.distinct() >= 32 && self.values.last() > self.values.first();
        self.is_ascending() && (rises_often || goes_far)
    }

    /// Whether they are sizes of memory accesses: up to a page, and mostly powers of two.
    pub fn is_sizes(&self) -> bool {
        let round = self.values.iter().filter(|value| value.is_power_of_two()).count();
        // Only 1 and 2 are as likely the numbers of two processes.
        4 * round >= 3 * self.count() && self.max() <= 4096 && self.distinct != [1, 2]
    }

    /// Whether they vary as counts of instructions do. The ids of cores lie side by side, and
    /// those of processes all recur.
    pub fn is_counts(&self) -> bool {
        let occurs_once = |value| self.values.iter().filter(|&other| other == value).count() == 1;
        self.distinct() >= 4
            && self.min() <= 8
            && self.max() - self.min() >= 3 * self.distinct() as u64 / 2
            && !self.is_ascending()
            && (self.distinct() >= 16 || self.distinct.iter().any(occurs_once))
    }
}
