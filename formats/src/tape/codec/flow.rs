//! Which block runs next.
//!
//! A program mostly retraces paths that it took before, so its ids are coded as LZ77 codes bytes:
//! a few literal ids, then a copy of an earlier stretch. Decoding is little more than `memcpy`.
//! A general compressor looks a match up by a few bytes; dozens of ids find far longer ones.

use multiversion::multiversion;

use crate::BlockId;
use crate::wire::{Checked, Flaw, Put, Stream, require};

/// How far back a copy may reach.
const WINDOW: usize = 1 << 18;
/// A match is looked up by this many ids, and failing that by the fewest that are worth a copy.
const LONG: usize = 24;
const SHORT: usize = 4;
const TABLE: usize = 1 << 15;
/// The encoder gathers this many ids before it looks for matches.
const BATCH: usize = 1 << 14;

/// The latest ids.
#[derive(Default)]
struct History {
    ids: Vec<BlockId>,
    /// How many earlier ones were forgotten.
    forgotten: usize,
}

impl History {
    /// Makes all the room at once when the ids outgrow a little, since growing copies them.
    fn expect(&mut self, more: usize) {
        if self.ids.len() + more > self.ids.capacity().max(BATCH) {
            self.ids.reserve(more.max(3 * WINDOW - self.ids.len().min(3 * WINDOW)));
        }
    }

    /// Forgets old ids now and then, and gives how many.
    fn slide(&mut self) -> usize {
        let old = if self.ids.len() >= 2 * WINDOW { self.ids.len() - WINDOW } else { 0 };
        self.ids.drain(..old);
        self.forgotten += old;
        old
    }

    fn before(&self, place: usize) -> u64 {
        place.checked_sub(1).map_or(0, |last| self.ids[last].0.into())
    }
}

#[inline]
fn hash<const N: usize>(ids: &[BlockId; N]) -> usize {
    let words = ids.as_chunks().0.iter().map(|[a, b]| u64::from(a.0) | u64::from(b.0) << 32);
    // Each word turns by its own angle, so that none waits for the one before.
    let turned = words.zip((0..N as u32 / 2).rev()).map(|(word, i)| word.rotate_left(11 * i));
    let mixed = turned.fold(0, u64::wrapping_add);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - TABLE.ilog2())) as usize
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn common_length(a: &[BlockId], b: &[BlockId]) -> usize {
    // Most matches end within this many ids, and counting those takes no branch.
    const AT_ONCE: usize = 32;
    let mut equal = 0;
    for (a, b) in a.as_chunks::<AT_ONCE>().0.iter().zip(b.as_chunks::<AT_ONCE>().0) {
        let mut first = AT_ONCE as u32;
        for index in 0..AT_ONCE {
            first = first.min(if a[index] == b[index] { AT_ONCE } else { index } as u32);
        }
        equal += first as usize;
        if first < AT_ONCE as u32 {
            return equal;
        }
    }
    equal + a[equal..].iter().zip(&b[equal..]).take_while(|(a, b)| a == b).count()
}

pub struct Encoder {
    history: History,
    /// How many ids of the history are coded.
    coded: usize,
    /// By the hash of a long and of a short stretch, where in the chunk it last began.
    starts: Vec<[u32; TABLE]>,
    counts: Vec<u8>,
    literals: Vec<u8>,
    lengths: Vec<u8>,
    distances: Vec<u8>,
}

impl Default for Encoder {
    fn default() -> Self {
        let [counts, literals, lengths, distances] = Default::default();
        let (history, starts) = (History::default(), vec![[0; TABLE]; 2]);
        Self { history, coded: 0, starts, counts, literals, lengths, distances }
    }
}

impl Encoder {
    pub fn push(&mut self, blocks: &[BlockId]) {
        self.history.expect(blocks.len());
        self.history.ids.extend_from_slice(blocks);
        if self.history.ids.len() - self.coded >= BATCH {
            self.code();
        }
    }

    /// Notes that a stretch starts at `at`, and gives where the last two like it did.
    #[inline(always)]
    fn note(&mut self, at: usize) -> Option<[usize; 2]> {
        let (History { ids, forgotten }, starts) = (&self.history, &mut self.starts[..2]);
        let long = ids[at..].first_chunk::<LONG>()?;
        let short = long.first_chunk::<SHORT>()?;
        let here = (at + forgotten) as u32;
        let long = std::mem::replace(&mut starts[0][hash(long)], here) as usize;
        let short = std::mem::replace(&mut starts[1][hash(short)], here) as usize;
        Some([long.wrapping_sub(*forgotten), short.wrapping_sub(*forgotten)])
    }

    fn code(&mut self) {
        let mut at = self.coded;
        while let Some([long, short]) = self.note(at) {
            let ids = &self.history.ids[..];
            let matched = |from: usize| {
                // Where the flow is irregular, most candidates differ at once.
                let may_match = from < at
                    && at - from <= WINDOW
                    && ids[at..].first_chunk::<SHORT>() == ids[from..].first_chunk::<SHORT>();
                (if may_match { common_length(&ids[at..], &ids[from..]) } else { 0 }, from)
            };
            let mut best = matched(long);
            if best.0 < LONG {
                best = best.max(matched(short));
            }
            let (mut length, mut from) = best;
            if length < SHORT {
                at += 1;
                continue;
            }
            while at > self.coded && from > 0 && ids[at - 1] == ids[from - 1] {
                (at, from, length) = (at - 1, from - 1, length + 1);
            }
            self.command(at, length, at - from);
            at = self.coded;
            self.note(at - 1);
        }
        if self.coded < self.history.ids.len() {
            self.command(self.history.ids.len(), 0, 0);
        }
        self.coded -= self.history.slide();
    }

    /// Codes the ids before `at` as literals, and `length` more as a copy.
    #[inline]
    fn command(&mut self, at: usize, length: usize, distance: usize) {
        self.counts.count(at - self.coded);
        for place in self.coded..at {
            self.literals.difference(self.history.before(place), self.history.ids[place].0.into());
        }
        self.lengths.count(length);
        self.distances.count(distance);
        self.coded = at + length;
    }

    pub fn finish(mut self) -> [Vec<u8>; 4] {
        self.code();
        [self.counts, self.literals, self.lengths, self.distances]
    }
}

pub struct Decoder {
    history: History,
    streams: [Stream; 4],
    /// What is left of the current command.
    literals: usize,
    length: usize,
    distance: usize,
}

impl Decoder {
    pub fn new(streams: [Stream; 4]) -> Self {
        Self { history: History::default(), streams, literals: 0, length: 0, distance: 0 }
    }

    /// The next `count` ids.
    pub fn pull(&mut self, count: usize) -> Checked<&[BlockId]> {
        self.history.slide();
        self.history.expect(count);
        let start = self.history.ids.len();
        let [mut counts, mut literals, mut lengths, mut distances] =
            self.streams.each_ref().map(Stream::rest);
        while let room @ 1.. = start + count - self.history.ids.len() {
            if self.literals == 0 && self.length == 0 {
                (self.literals, self.length) = (counts.narrow()?, lengths.narrow()?);
                self.distance = distances.count(WINDOW)?;
            }
            let (before, ids) =
                (self.history.before(self.history.ids.len()), &mut self.history.ids);
            if self.literals > 0 {
                self.literals -= 1;
                ids.push(BlockId(
                    literals.difference(before)?.try_into().map_err(|_| Flaw::MISFIT)?,
                ));
            } else if self.length > 0 {
                require(
                    (1..=ids.len()).contains(&self.distance),
                    "a copy starts before its chunk",
                )?;
                let (from, mut left) = (ids.len() - self.distance, self.length.min(room));
                self.length -= left;
                // A copy that overlaps itself repeats its source, twice as much of it each time.
                while left > 0 {
                    let step = left.min(ids.len() - from);
                    ids.extend_from_within(from..from + step);
                    left -= step;
                }
            }
        }
        let left = [counts, literals, lengths, distances].map(|rest| rest.0.len());
        self.streams.iter_mut().zip(left).for_each(|(stream, left)| stream.leave(left));
        Ok(&self.history.ids[start..])
    }
}
