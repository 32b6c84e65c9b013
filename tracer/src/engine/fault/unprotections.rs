//! The ranges that are open for a while, by the thread that needs them and by address.

use std::collections::BTreeMap;
use std::ops::Range;

use pagetape_formats::ThreadId;
use rustc_hash::FxHashMap;

/// Ranges up to this long are found by their start. The few longer ones are all looked at.
const SHORT_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Read,
    Write,
}

pub type Unprotection = (Range<u64>, Level);

#[derive(Clone, Default)]
pub struct Unprotections {
    /// Those without a thread are ended by the next thread that can.
    held: FxHashMap<Option<ThreadId>, Vec<Unprotection>>,
    /// How often each is held: the short ones, and the long.
    counts: [BTreeMap<(u64, u64, Level), u32>; 2],
}

impl Unprotections {
    pub fn of(&self, holder: Option<ThreadId>) -> &[Unprotection] {
        self.held.get(&holder).map_or(&[], Vec::as_slice)
    }

    fn counts_for(&mut self, range: &Range<u64>) -> &mut BTreeMap<(u64, u64, Level), u32> {
        &mut self.counts[usize::from(range.end - range.start > SHORT_BYTES)]
    }

    pub fn add(&mut self, holder: ThreadId, (range, level): Unprotection) {
        *self.counts_for(&range).entry((range.start, range.end, level)).or_default() += 1;
        self.held.entry(Some(holder)).or_default().push((range, level));
    }

    /// Ends the holder's last one.
    pub fn pop(&mut self, holder: Option<ThreadId>) {
        let Some((range, level)) = self.held.get_mut(&holder).and_then(Vec::pop) else { return };
        let (counts, key) = (self.counts_for(&range), (range.start, range.end, level));
        if let Some(count @ 2..) = counts.remove(&key) {
            counts.insert(key, count - 1);
        }
    }

    pub fn disown(&mut self, holder: ThreadId) {
        let held = self.held.remove(&Some(holder)).unwrap_or_default();
        self.held.entry(None).or_default().extend(held);
    }

    pub fn disown_all(&mut self) {
        let all = self.held.drain().flat_map(|(_, held)| held).collect();
        self.held.insert(None, all);
    }

    pub fn overlapping(&self, range: Range<u64>) -> impl Iterator<Item = Unprotection> {
        let [short, long] = &self.counts;
        let first = (range.start.saturating_sub(SHORT_BYTES), 0, Level::Read);
        let near = short.range(first..(range.end, 0, Level::Read)).chain(long);
        near.map(|(&(start, end, level), _)| (start..end, level))
            .filter(move |(found, _)| found.start < range.end && range.start < found.end)
    }
}
