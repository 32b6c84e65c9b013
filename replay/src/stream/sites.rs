//! Which instruction made a reference, and at what address.
//!
//! Most analyses ask about few references, so a batch only keeps the blocks and values that it was
//! made from, and a [`SiteFinder`] works out the answer.

use std::ops::Range;
use std::sync::Arc;

use pagetape_formats::BlockId;

use super::plan::{Origin, Plans, Step};
use super::soft_tlb::Values;
use super::touch::Key;

/// Where a reference came from and went.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    /// Its virtual time, warm-up included.
    pub time: u64,
    /// The lowest address that it touches in its page.
    pub address: u64,
    /// The thread's latest instruction.
    pub instruction: u64,
    /// The kernel made it to fill a mapping, as for `MAP_POPULATE` or `mlock`.
    pub is_populated: bool,
}

impl Site {
    /// Stands for an instruction that is not known.
    pub const UNKNOWN: u64 = u64::MAX;
}

/// The sites of some consecutive references.
pub enum Source<'a> {
    /// That of one.
    Single(Site),
    /// Those of blocks that ran whole, each making the same references as it always does.
    Blocks {
        /// In order.
        blocks: &'a [BlockId],
        /// In order, the addresses that the blocks do not fix, if those were asked for.
        addresses: &'a [u64],
    },
}

/// A reference that a block makes each time that it runs.
pub struct BlockReference {
    /// The block's first instruction.
    pub start: u64,
    /// The distance from there to its own.
    pub distance: u16,
    /// Whether it fetches that instruction.
    pub is_fetch: bool,
    /// Its address, if that is always the same.
    pub address: Option<u64>,
}

/// A [`Source`] as it is stored.
#[derive(Clone, Debug)]
enum Stored {
    Single(Site),
    Blocks { blocks: Range<u32>, value: u32, addresses: Range<u32> },
}

/// The sites of a batch.
#[derive(Debug, Default)]
pub(crate) struct Sites {
    /// Each with the time of its first reference.
    sources: Vec<(u32, Stored)>,
    blocks: Vec<BlockId>,
    values: Vec<u64>,
    /// Only the first `addresses_used` are in use.
    addresses: Vec<u64>,
    addresses_used: usize,
    /// The time at which the batch starts.
    pub(super) start: u64,
    /// Only while the batch is given out, so that the reader can extend them in place.
    pub(super) plans: Option<Arc<Plans>>,
}

impl Sites {
    pub fn clear(&mut self) {
        self.sources.clear();
        self.blocks.clear();
        self.values.clear();
        (self.addresses_used, self.plans) = (0, None);
    }

    pub(super) fn add_single(&mut self, at: u32, site: Site) {
        self.sources.push((at, Stored::Single(site)));
    }

    pub(super) fn add_blocks(&mut self, at: u32, blocks: &[BlockId], values: &[u64]) {
        let (first, value) = (self.blocks.len() as u32, self.values.len() as u32);
        self.blocks.extend_from_slice(blocks);
        self.values.extend_from_slice(values);
        let blocks = first..self.blocks.len() as u32;
        self.sources.push((at, Stored::Blocks { blocks, value, addresses: 0..0 }));
    }

    /// Gives the blocks that were added last their addresses.
    pub(super) fn add_addresses(&mut self, steps: &[Step], values: &Values) {
        let (first, mut used) = (self.addresses_used, self.addresses_used);
        self.addresses.resize(self.addresses.len().max(first + steps.len()), 0);
        for step in steps {
            self.addresses[used] = values[step.value()].wrapping_add(step.offset());
            used += usize::from(step.value() < Step::NO_VALUE);
        }
        self.addresses_used = used;
        if let Some((_, Stored::Blocks { addresses, .. })) = self.sources.last_mut() {
            *addresses = first as u32..used as u32;
        }
    }

    /// How many blocks and values it holds.
    pub(super) fn words(&self) -> usize {
        self.blocks.len() + self.values.len()
    }

    fn sources_before(&self, at: u32) -> usize {
        self.sources.partition_point(|source| source.0 < at)
    }

    /// The sources of a segment's times. None spans two segments.
    pub(super) fn sources(&self, times: Range<u32>) -> impl Iterator<Item = Source<'_>> {
        let wide = |range: &Range<u32>| range.start as usize..range.end as usize;
        let sources = self.sources_before(times.start)..self.sources_before(times.end);
        self.sources[sources].iter().map(move |source| match &source.1 {
            Stored::Single(site) => Source::Single(*site),
            Stored::Blocks { blocks, addresses, .. } => Source::Blocks {
                blocks: &self.blocks[wide(blocks)],
                addresses: &self.addresses[wide(addresses)],
            },
        })
    }

    fn plans(&self) -> &Plans {
        self.plans.as_ref().expect("a batch that took planned blocks has their plans")
    }

    /// A block's start, and the origin and step of its reference at `at`.
    fn origin(&self, block: BlockId, at: u32) -> (u64, Origin, Option<&Step>) {
        let (plans, block) = (self.plans(), block.0 as usize);
        let steps = &plans.steps[plans.plans[block].first_step as usize..];
        let origin = plans.origins[(plans.first_origins[block] + at) as usize];
        let step = (origin.step != Origin::NO_STEP).then(|| &steps[usize::from(origin.step)]);
        (steps[0].offset(), origin, step)
    }

    pub(super) fn references_of(&self, block: BlockId) -> impl Iterator<Item = BlockReference> {
        (0..self.plans().plans[block.0 as usize].progress.references()).map(move |at| {
            let (start, Origin { distance, .. }, step) = self.origin(block, at);
            let is_fetch = step.is_none_or(|step| step.side() == Key::FETCH);
            let address = match step {
                Some(step) => (step.value() == Step::NO_VALUE).then(|| step.offset()),
                None => Some(start + u64::from(distance)),
            };
            BlockReference { start, distance, is_fetch, address }
        })
    }
}

/// Finds the sites of one batch's references, at times that never fall.
#[derive(Debug, Default)]
pub(crate) struct SiteFinder {
    /// How many sources have begun.
    sources: usize,
    /// The block that was reached, with its first value and its time.
    block: usize,
    value: usize,
    at: u32,
}

impl SiteFinder {
    /// For the times from the start of a segment on.
    pub(super) fn starting_at(sites: &Sites, at: u32) -> Self {
        Self { sources: sites.sources_before(at), ..Self::default() }
    }

    pub fn site(&mut self, sites: &Sites, at: u32) -> Site {
        while let Some((start, source)) = sites.sources.get(self.sources).filter(|it| it.0 <= at) {
            self.sources += 1;
            if let Stored::Blocks { blocks, value, .. } = source {
                (self.block, self.value) = (blocks.start as usize, *value as usize);
                self.at = *start;
            }
        }
        let latest = sites.sources[..self.sources].last();
        let time = sites.start + u64::from(at);
        if let Stored::Single(site) = latest.expect("sites need `Needs::with_sites`").1 {
            return site;
        }
        while let progress = sites.plans().plans[sites.blocks[self.block].0 as usize].progress
            && self.at + progress.references() <= at
        {
            self.block += 1;
            self.value += progress.values();
            self.at += progress.references();
        }
        let (start, origin, step) = sites.origin(sites.blocks[self.block], at - self.at);
        let instruction = start + u64::from(origin.distance);
        let address = step.map_or(instruction, |step| match step.value() {
            Step::NO_VALUE => step.offset(),
            value => sites.values[self.value + value].wrapping_add(step.offset()),
        });
        Site { time, address, instruction, is_populated: false }
    }
}
