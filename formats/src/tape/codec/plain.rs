//! Accesses that no block describes, as other tools' traces hold them.
//!
//! Fetches go with each access's kind and size into one stream, where a loop repeats itself byte
//! for byte. The addresses of data are values, whose site is a hash of the latest fetch.

use super::either::{ValueDecoder, ValueEncoder};
use crate::tape::Effort;
use crate::wire::{Checked, Flaw, Put, Stream, require};
use crate::{Access, AccessKind, VirtAddr, limits};

const SITES: usize = 1 << 14;
/// In a shape: the fetch does not follow the one before it.
const JUMP: u8 = 4;
/// In place of a size: a number with the size and the flags follows.
const RARE: u8 = 31;
/// The data accesses after a fetch have sites of their own up to this one.
const LAST_OPERAND: u64 = 3;

/// What the accesses so far say of the next.
#[derive(Clone, Copy, Default)]
struct Place {
    next_fetch: u64,
    operand: u64,
}

impl Place {
    fn fetch(&mut self, address: u64, size: u64) {
        *self = Self { next_fetch: address.wrapping_add(size), operand: 0 };
    }

    fn site(&mut self, kind: AccessKind) -> u32 {
        let key = self.next_fetch << 4 | self.operand << 2 | kind as u64;
        self.operand = (self.operand + 1).min(LAST_OPERAND);
        (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SITES.ilog2())) as u32
    }
}

pub struct Encoder {
    place: Place,
    shapes: Vec<u8>,
    values: ValueEncoder,
}

impl Encoder {
    pub fn new(effort: Effort) -> Self {
        Self { place: Place::default(), shapes: Vec::new(), values: ValueEncoder::new(effort) }
    }

    pub fn push(&mut self, accesses: &[Access]) {
        let (mut sites, mut addresses) = (Vec::new(), Vec::new());
        for &Access { kind, address: VirtAddr(address), size, descending, alternates } in accesses {
            let jump = kind == AccessKind::Fetch && address != self.place.next_fetch;
            let short = if descending || alternates { RARE } else { size.min(RARE.into()) as u8 };
            self.shapes.push(kind as u8 | if jump { JUMP } else { 0 } | short << 3);
            if short == RARE {
                self.shapes.number(size << 2 | u64::from(alternates) << 1 | u64::from(descending));
            }
            if jump {
                self.shapes.difference(self.place.next_fetch, address);
            }
            if kind == AccessKind::Fetch {
                self.place.fetch(address, size);
            } else {
                sites.push(self.place.site(kind));
                addresses.push(address);
            }
        }
        self.values.push(SITES, &sites, &addresses);
    }

    pub fn finish(self) -> Vec<Vec<u8>> {
        [self.shapes].into_iter().chain(self.values.finish()).collect()
    }
}

pub struct Decoder {
    place: Place,
    shapes: Stream,
    values: ValueDecoder,
}

impl Decoder {
    pub fn new(effort: Effort, [shapes, values @ ..]: [Vec<u8>; 3]) -> Self {
        Self {
            place: Place::default(),
            shapes: shapes.into(),
            values: ValueDecoder::new(effort, SITES, values),
        }
    }

    pub fn pull(&mut self, count: usize) -> Checked<Vec<Access>> {
        let is_data = |&shape: &u8| (shape & 3 != 0) & (shape & JUMP == 0) & (shape >> 3 != RARE);
        let shapes = self.shapes.rest().0.get(..count).unwrap_or_default();
        // Without an early end, the test takes many shapes at a time.
        if self.place.operand == LAST_OPERAND
            && shapes.first().is_some_and(is_data)
            && shapes.iter().fold(true, |all, shape| all & is_data(shape))
        {
            return self.pull_data(count);
        }
        self.pull_any(count)
    }

    /// For traces without fetches, in which a shape is one byte and alone tells its site.
    fn pull_data(&mut self, count: usize) -> Checked<Vec<Access>> {
        let mut rest = self.shapes.rest();
        let (shapes, mut addresses) = (rest.bytes(count)?, vec![0; count]);
        let by_kind = AccessKind::ALL.map(|kind| { self.place }.site(kind));
        let sites: Vec<u32> = shapes.iter().map(|shape| by_kind[usize::from(shape & 3)]).collect();
        self.values.pull(&sites, &mut addresses)?;
        let access = |(&shape, address): (&u8, u64)| {
            Access::new(
                AccessKind::ALL[usize::from(shape & 3)],
                VirtAddr(address),
                (shape >> 3).into(),
            )
        };
        let accesses = shapes.iter().zip(addresses).map(access).collect();
        self.shapes.leave(rest.0.len());
        Ok(accesses)
    }

    fn pull_any(&mut self, count: usize) -> Checked<Vec<Access>> {
        let mut accesses = vec![Access::new(AccessKind::Fetch, VirtAddr(0), 0); count];
        let (mut sites, mut data) = (vec![0; count], 0);
        let (mut shapes, mut place) = (self.shapes.rest(), self.place);
        for access in &mut accesses {
            let shape = shapes.byte()?;
            let kind = AccessKind::ALL[usize::from(shape & 3)];
            (access.kind, access.size) = (kind, (shape >> 3).into());
            if shape >> 3 == RARE {
                let full = shapes.number()?;
                (access.descending, access.alternates) = (full & 1 != 0, full & 2 != 0);
                access.size = full >> 2;
                require(access.size <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0)?;
            }
            let next = place.next_fetch;
            let address = if shape & JUMP != 0 { shapes.difference(next)? } else { next };
            if kind == AccessKind::Fetch {
                access.address.0 = address;
                place.fetch(address, access.size);
            } else {
                sites[data] = place.site(kind);
                data += 1;
            }
        }
        self.place = place;
        self.shapes.leave(shapes.0.len());
        let mut addresses = vec![0; data];
        self.values.pull(&sites[..data], &mut addresses)?;
        let data = accesses.iter_mut().filter(|access| access.kind != AccessKind::Fetch);
        data.zip(addresses).for_each(|(access, address)| access.address.0 = address);
        Ok(accesses)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stretches_without_fetches_come_back_as_they_were() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut accesses = Vec::new();
        // Scattered loads, a scan, loads among stores, and then a fetch and long accesses too.
        for index in 0..12_000 {
            let stage = index / 500 % 6;
            let kinds = [1..2, 1..2, 1..2, 1..4, 0..4, 1..2][stage].clone();
            let address = if stage == 1 { 4096 * index as u64 } else { random.u64(..1 << 32) };
            let size = random.u64(..if stage == 5 { 40 } else { 9 });
            accesses.push(Access::new(
                AccessKind::ALL[random.usize(kinds)],
                VirtAddr(address),
                size,
            ));
        }
        let mut encoder = Encoder::new(Effort::Fast);
        encoder.push(&accesses);
        let mut decoder = Decoder::new(Effort::Fast, encoder.finish().try_into().unwrap());
        for expected in accesses.chunks(130) {
            assert_eq!(decoder.pull(expected.len()).unwrap(), expected);
        }
    }
}
