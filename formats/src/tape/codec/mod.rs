//! Turns the contents of runs, and plain accesses, into streams that compress well.

mod best;
mod either;
mod flow;
mod plain;
mod values;

use std::sync::Arc;

use either::{FlowDecoder, FlowEncoder, ValueDecoder, ValueEncoder};

use super::Effort;
use super::head::Head;
use super::streams::{self, Packed};
use crate::table::{SiteList, Sites};
use crate::wire::{Checked, Flaw};
use crate::{Access, BlockId, Run};

/// A decoded run holds about this many blocks and values, so that it stays in the cache.
const RUN_WORDS: usize = 1 << 14;

pub struct Encoder {
    flow: FlowEncoder,
    values: ValueEncoder,
    plain: plain::Encoder,
}

impl Encoder {
    pub fn new(effort: Effort) -> Self {
        Self {
            flow: FlowEncoder::new(effort),
            values: ValueEncoder::new(effort),
            plain: plain::Encoder::new(effort),
        }
    }

    pub fn blocks(&mut self, blocks: &[BlockId]) {
        self.flow.push(blocks);
    }

    pub fn values(&mut self, site_count: usize, sites: &[u32], values: &[u64]) {
        self.values.push(site_count, sites, values);
    }

    pub fn accesses(&mut self, accesses: &[Access]) {
        self.plain.push(accesses);
    }

    pub fn finish(self) -> Vec<Vec<u8>> {
        let streams = self.flow.finish().into_iter().chain(self.values.finish());
        streams.chain(self.plain.finish()).collect()
    }
}

pub struct Decoder {
    left: Head,
    sites: Arc<Sites>,
    list: SiteList,
    flow: FlowDecoder,
    values: ValueDecoder,
    plain: plain::Decoder,
}

impl Decoder {
    pub fn new(effort: Effort, head: Head, packed: &[Packed], sites: Arc<Sites>) -> Checked<Self> {
        let [a, b, c, d, e, f, plain @ ..] = streams::expand::<9>(packed)?;
        Ok(Self {
            left: head,
            list: SiteList::default(),
            flow: FlowDecoder::new(effort, [a, b, c, d]),
            values: ValueDecoder::new(effort, sites.len(), [e, f]),
            plain: plain::Decoder::new(effort, plain),
            sites,
        })
    }

    /// Fills an empty run with at least one block and at most `most`.
    pub fn run(&mut self, most: usize, run: &mut Run) -> Checked<()> {
        // Values are made room for at the chunk's mean rate, and then some.
        let rate = self.left.values / self.left.blocks.max(1) + 2;
        let count = most.min(RUN_WORDS.div_ceil(rate));
        self.left.blocks = self.left.blocks.checked_sub(count).ok_or(Flaw::SHORT)?;
        run.blocks = self.flow.pull(count)?;
        run.values.reserve(count * rate);
        for ids in run.blocks.chunks(SiteList::BLOCKS) {
            self.sites.list(ids, &mut self.list)?;
            let (sites, start) = (self.list.sites(), run.values.len());
            self.left.values = self.left.values.checked_sub(sites.len()).ok_or(Flaw::MISFIT)?;
            run.values.resize(start + sites.len(), 0);
            self.values.pull(sites, &mut run.values[start..])?;
            self.sites.check_ranges(&self.list, &run.values[start..])?;
        }
        Ok(())
    }

    /// At least one access and at most `most`.
    pub fn accesses(&mut self, most: usize) -> Checked<Vec<Access>> {
        let count = most.min(RUN_WORDS / 4);
        self.left.accesses = self.left.accesses.checked_sub(count).ok_or(Flaw::SHORT)?;
        self.plain.pull(count)
    }

    pub fn is_spent(&self) -> bool {
        self.left.blocks + self.left.values + self.left.accesses == 0
    }
}
