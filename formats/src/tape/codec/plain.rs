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
        self.operand = (self.operand + 1).min(3);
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
