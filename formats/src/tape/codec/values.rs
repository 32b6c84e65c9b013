//! The values of sites.
//!
//! A value often lies as far from the latest value in its region of memory as it did the last
//! time: the next slot of a frame, another field of an object, the next element of an array. One
//! bit says whether it does. If not, its distance from the site's last value is stored.
//!
//! Misses are too frequent and too irregular to branch on, so the inner loops take no branch.

use std::hint::select_unpredictable;

use crate::wire::{Checked, Flaw, Stream, require, unzigzag, zigzag};

/// The flags of this many values fit a word, wherever in a byte they start.
const GROUP: usize = 56;
/// Distances wait in a buffer of this size, which a byte indexes without a check.
const BUFFER: usize = 256;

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
        let (mut rest, mut put) = (self.distances.rest(), self.put);
        let end = self.taken + BUFFER;
        while put < end && !rest.is_empty() {
            // The usual case, without the checks that the end of the stream needs.
            let mut at = 0;
            while put < end
                && let Some(word) = rest.0.get(at..at + 8).and_then(<[u8]>::first_chunk)
                && let word = u64::from_le_bytes(*word)
                && word as u8 != 0
            {
                let more = (word as u8).trailing_zeros() as usize;
                self.ready[put % BUFFER] = unzigzag((word & WHOLE_BYTES[more]) >> 1 >> more);
                (at, put) = (at + more + 1, put + 1);
            }
            rest.bytes(at)?;
            if put == end || rest.is_empty() {
                break;
            }
            let word = u64::from_le_bytes(word_of(rest.0));
            let length = word.trailing_zeros() + 1;
            let number = if length <= 8 {
                rest.bytes(length as usize)?;
                word << (64 - 8 * length) >> (64 - 7 * length)
            } else {
                rest.byte()?;
                u64::from_le_bytes(rest.array()?)
            };
            self.ready[put % BUFFER] = unzigzag(number);
            put += 1;
        }
        self.put = put;
        self.distances.leave(rest.0.len());
        Ok(())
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
