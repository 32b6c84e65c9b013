//! The values of sites.
//!
//! A value often lies as far from the latest value in its region of memory as it did the last
//! time: the next slot of a frame, another field of an object, the next element of an array. One
//! bit says whether it does. If not, its distance from the site's last value is stored.
//!
//! Misses are too frequent and too irregular to branch on, so the inner loops take no branch.

use std::hint::select_unpredictable;
use std::ops::Range;

use multiversion::multiversion;

use crate::wire::{Checked, Flaw, Stream, require, unzigzag, zigzag};

/// The flags of this many values fit a word, wherever in a byte they start.
const GROUP: usize = 56;
/// Distances wait in a buffer of this size, which a byte indexes without a check.
const BUFFER: usize = 256;
/// Distances are read from this many bytes at a time, so that a byte can say where one ends.
const WINDOW: usize = 224;

/// Masks for the lowest 1 to 8 bytes of a word.
const WHOLE_BYTES: [u64; 8] = {
    let (mut masks, mut more) = ([0; 8], 0);
    while more < 8 {
        masks[more] = u64::MAX >> (56 - 8 * more);
        more += 1;
    }
    masks
};

#[derive(Clone, Copy, Default)]
struct Site {
    last: u64,
    /// From its region's latest value to `last`, if that fits.
    offset: i32,
    missed: u32,
}

impl Site {
    #[inline]
    fn region(&self) -> usize {
        usize::from((self.last >> 20) as u8)
    }
}

pub struct Encoder {
    sites: Vec<Site>,
    regions: [u64; 256],
    /// For each value, whether it differs from its site's last in hitting or missing.
    flags: Vec<u8>,
    /// The flags that do not fill a byte yet, and how many they are.
    spare: (u64, usize),
    waiting: ([u64; BUFFER], usize),
    distances: Vec<u8>,
}

impl Default for Encoder {
    fn default() -> Self {
        let (sites, [flags, distances]) = Default::default();
        Self { sites, regions: [0; _], flags, spare: (0, 0), waiting: ([0; _], 0), distances }
    }
}

impl Encoder {
    pub fn push(&mut self, site_count: usize, sites: &[u32], values: &[u64]) {
        self.sites.resize(site_count, Site::default());
        for (sites, values) in sites.chunks(GROUP).zip(values.chunks(GROUP)) {
            let (states, mut bits, mut misses) =
                (&mut self.sites[..], self.spare.0, self.waiting.1);
            for (&site, &value) in sites.iter().zip(values) {
                let site = &mut states[site as usize];
                let base = std::mem::replace(&mut self.regions[site.region()], value);
                let offset = value.wrapping_sub(base).cast_signed();
                let missed = u32::from(offset != i64::from(site.offset));
                self.waiting.0[misses % BUFFER] = value.wrapping_sub(site.last);
                misses += missed as usize;
                bits = bits << 1 | u64::from(missed ^ site.missed);
                *site = Site { last: value, offset: offset as i32, missed };
            }
            let count = self.spare.1 + sites.len();
            let end = self.flags.len() + count / 8;
            self.flags.extend_from_slice(&(bits << (64 - count)).to_be_bytes());
            self.flags.truncate(end);
            (self.spare, self.waiting.1) = ((bits, count % 8), misses);
            if misses + GROUP >= BUFFER {
                self.write_distances();
            }
        }
    }

    /// A number takes 1 to 8 bytes of 7 bits, as its lowest set bit says, or else 0 and 8 bytes.
    fn write_distances(&mut self) {
        const ROOM: usize = 4096;
        let (mut bytes, mut end) = ([0; ROOM + 8], 0);
        for &distance in &self.waiting.0[..std::mem::take(&mut self.waiting.1)] {
            let number = zigzag(distance);
            // The multiplication divides by 7.
            let more = (((number | 1).ilog2() * 37) >> 8) as usize;
            let (word, skip, length) =
                if more < 8 { ((number << 1 | 1) << more, 0, more + 1) } else { (number, 1, 9) };
            if skip != 0 {
                bytes[end % ROOM] = 0;
            }
            bytes[(end + skip) % ROOM..][..8].copy_from_slice(&word.to_le_bytes());
            end += length;
        }
        self.distances.extend_from_slice(&bytes[..end]);
    }

    pub fn finish(mut self) -> [Vec<u8>; 2] {
        self.write_distances();
        let (bits, count) = self.spare;
        self.flags.extend((count > 0).then(|| (bits << (8 - count)) as u8));
        [self.flags, self.distances]
    }
}

/// The word at the start of `bytes`, padded with zeros.
#[inline]
fn word_of(bytes: &[u8]) -> [u8; 8] {
    match bytes.first_chunk() {
        Some(word) => *word,
        None => std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0)),
    }
}

/// Reads the distances that start within `length` bytes, or [`WINDOW`] if that is less, into some
/// `places` of a ring. It gives the bytes that it read and the next place.
///
/// Finding where each byte's number would end first leaves one load between a number and the next.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn parse(
    bytes: &[u8; WINDOW + 8],
    length: usize,
    ring: &mut [u64; BUFFER],
    places: Range<usize>,
) -> (usize, usize) {
    let mut ends = [0; WINDOW];
    for at in 0..WINDOW {
        ends[at] = at as u8 + 1 + bytes[at].trailing_zeros() as u8;
    }
    let word_at = |at: usize| u64::from_le_bytes(word_of(&bytes[at..at + 8]));
    let (mut at, mut put) = (0, places.start);
    while at < length.min(WINDOW) && put < places.end {
        let word = word_at(at);
        let number = if word as u8 != 0 {
            let more = (word as u8).trailing_zeros() as usize;
            (word & WHOLE_BYTES[more]) >> 1 >> more
        } else {
            std::hint::cold_path();
            word_at(at + 1)
        };
        ring[put % BUFFER] = unzigzag(number);
        (at, put) = (ends[at].into(), put + 1);
    }
    (at, put)
}

pub struct Decoder {
    sites: Vec<Site>,
    regions: [u64; 256],
    flags: Stream,
    flags_read: usize,
    distances: Stream,
    /// A ring of distances, and how many were ever put in it and taken.
    ready: [u64; BUFFER],
    put: usize,
    taken: usize,
}

impl Decoder {
    pub fn new(site_count: usize, [flags, distances]: [Stream; 2]) -> Self {
        let sites = vec![Site::default(); if flags.rest().is_empty() { 0 } else { site_count }];
        Self {
            sites,
            regions: [0; _],
            flags,
            flags_read: 0,
            distances,
            ready: [0; _],
            put: 0,
            taken: 0,
        }
    }

    fn read_distances(&mut self) -> Checked<()> {
        let (mut rest, end) = (self.distances.rest(), self.taken + BUFFER);
        while self.put < end && !rest.is_empty() {
            let mut padded;
            let window = match rest.0.first_chunk() {
                Some(window) => window,
                None => {
                    padded = [0; _];
                    padded[..rest.0.len()].copy_from_slice(rest.0);
                    &padded
                }
            };
            let length;
            (length, self.put) = parse(window, rest.0.len(), &mut self.ready, self.put..end);
            rest.bytes(length)?;
        }
        self.distances.leave(rest.0.len());
        Ok(())
    }

    /// Takes a group whose flags are all 0 if it is of one site that keeps missing, as in a trace of
    /// scattered pages. Each value would otherwise wait for the site's state to pass through memory.
    #[inline]
    fn pull_misses(&mut self, sites: &[u32], values: &mut [u64]) -> bool {
        let Ok(sites) = <&[u32; GROUP]>::try_from(sites) else { return false };
        let site = &mut self.sites[sites[0] as usize];
        if site.missed == 0
            || self.put - self.taken < GROUP
            || !sites.iter().fold(true, |all, &other| all & (other == sites[0]))
        {
            return false;
        }
        let mut state = *site;
        for (taken, place) in (self.taken..).zip(values) {
            let value = state.last.wrapping_add(self.ready[taken % BUFFER]);
            let base = std::mem::replace(&mut self.regions[state.region()], value);
            (state.last, state.offset, *place) = (value, value.wrapping_sub(base) as i32, value);
        }
        (*site, self.taken, self.flags_read) = (state, self.taken + GROUP, self.flags_read + GROUP);
        true
    }

    /// Fills `values`, which has a place for each of `sites`.
    pub fn pull(&mut self, sites: &[u32], values: &mut [u64]) -> Checked<()> {
        let enough = self.flags_read + sites.len() <= 8 * self.flags.rest().0.len();
        require(enough, Flaw::SHORT.0)?;
        for (sites, values) in sites.chunks(GROUP).zip(values.chunks_mut(GROUP)) {
            if self.put - self.taken < GROUP {
                self.read_distances()?;
            }
            let word = word_of(&self.flags.rest().0[self.flags_read / 8..]);
            let mut bits = u64::from_be_bytes(word) << (self.flags_read % 8);
            if bits >> (64 - GROUP) == 0 && self.pull_misses(sites, values) {
                continue;
            }
            let (states, mut taken) = (&mut self.sites[..], self.taken);
            for (&site, place) in sites.iter().zip(values) {
                let site = &mut states[site as usize];
                let missed = site.missed ^ (bits >> 63) as u32;
                bits <<= 1;
                let base = &mut self.regions[site.region()];
                let stored = site.last.wrapping_add(self.ready[taken % BUFFER]);
                let value = select_unpredictable(
                    missed != 0,
                    stored,
                    base.wrapping_add_signed(site.offset.into()),
                );
                taken += missed as usize;
                *site = Site { last: value, offset: value.wrapping_sub(*base) as i32, missed };
                (*base, *place) = (value, value);
            }
            require(taken <= self.put, Flaw::SHORT.0)?;
            (self.taken, self.flags_read) = (taken, self.flags_read + sites.len());
        }
        Ok(())
    }
}
