//! The coders of block ids and of values, under either effort. Both efforts have the same
//! streams, of which [`Effort::Best`] fills only each coder's first.

use super::best::{Guesses, Paths};
use super::{flow, values};
use crate::BlockId;
use crate::tape::Effort;
use crate::wire::{Checked, Stream};

pub enum Either<F, B> {
    Fast(Box<F>),
    Best(Box<B>),
}

pub type FlowEncoder = Either<flow::Encoder, Paths>;
pub type FlowDecoder = Either<flow::Decoder, Paths>;
pub type ValueEncoder = Either<values::Encoder, Guesses>;
pub type ValueDecoder = Either<values::Decoder, Guesses>;

impl FlowEncoder {
    pub fn new(effort: Effort) -> Self {
        match effort {
            Effort::Fast => Self::Fast(Box::default()),
            Effort::Best => Self::Best(Paths::new(None).into()),
        }
    }

    pub fn push(&mut self, blocks: &[BlockId]) {
        match self {
            Self::Fast(encoder) => encoder.push(blocks),
            Self::Best(paths) => blocks.iter().for_each(|&id| _ = paths.code(id)),
        }
    }

    pub fn finish(self) -> [Vec<u8>; 4] {
        match self {
            Self::Fast(encoder) => encoder.finish(),
            Self::Best(paths) => [paths.coder.finish(), Vec::new(), Vec::new(), Vec::new()],
        }
    }
}

impl FlowDecoder {
    pub fn new(effort: Effort, streams: [Vec<u8>; 4]) -> Self {
        match effort {
            Effort::Fast => Self::Fast(flow::Decoder::new(streams.map(Stream::from)).into()),
            Effort::Best => Self::Best(Paths::new(streams.into_iter().next()).into()),
        }
    }

    pub fn pull(&mut self, count: usize) -> Checked<Vec<BlockId>> {
        match self {
            Self::Fast(decoder) => decoder.pull(count).map(Vec::from),
            Self::Best(paths) => {
                let blocks = (0..count).map(|_| paths.code(BlockId(0))).collect();
                paths.coder.check().map(|()| blocks)
            }
        }
    }
}

impl ValueEncoder {
    pub fn new(effort: Effort) -> Self {
        match effort {
            Effort::Fast => Self::Fast(Box::default()),
            Effort::Best => Self::Best(Guesses::new(None).into()),
        }
    }

    pub fn push(&mut self, site_count: usize, sites: &[u32], values: &[u64]) {
        match self {
            Self::Fast(encoder) => encoder.push(site_count, sites, values),
            Self::Best(guesses) => {
                sites.iter().zip(values).for_each(|(&site, &value)| _ = guesses.code(site, value));
            }
        }
    }

    pub fn finish(self) -> [Vec<u8>; 2] {
        match self {
            Self::Fast(encoder) => encoder.finish(),
            Self::Best(guesses) => [guesses.coder.finish(), Vec::new()],
        }
    }
}

impl ValueDecoder {
    pub fn new(effort: Effort, site_count: usize, streams: [Vec<u8>; 2]) -> Self {
        match effort {
            Effort::Fast => {
                Self::Fast(values::Decoder::new(site_count, streams.map(Stream::from)).into())
            }
            Effort::Best => Self::Best(Guesses::new(streams.into_iter().next()).into()),
        }
    }

    /// Fills `values`, which has a place for each of `sites`.
    pub fn pull(&mut self, sites: &[u32], values: &mut [u64]) -> Checked<()> {
        match self {
            Self::Fast(decoder) => decoder.pull(sites, values),
            Self::Best(guesses) => {
                sites.iter().zip(values).for_each(|(&site, value)| *value = guesses.code(site, 0));
                guesses.coder.check()
            }
        }
    }
}
