//! Which instruction made a reference, and at what address.
//!
//! An observer asks about few references, so a batch only keeps the blocks and values that it was
//! made from, and a [`SiteFinder`] works out the answer.

use std::sync::Arc;

use pagetape_formats::BlockId;

use super::plan::{Plan, Plans, Step};

/// What an observer wants to know of a reference.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Site {
    pub address: u64,
    pub instruction: u64,
}

impl Site {
    /// Stands for an instruction that is not known.
    pub const UNKNOWN: u64 = u64::MAX;
}

/// Where the references from some time on came from.
#[derive(Clone, Copy, Debug)]
enum Source {
    Single(Site),
    Blocks { block: usize, value: usize },
}

/// The sites of a batch.
#[derive(Debug, Default)]
pub(crate) struct Sites {
    /// By rising time.
    sources: Vec<(u32, Source)>,
    blocks: Vec<BlockId>,
    values: Vec<u64>,
    /// Only while the batch is given out, so that the reader can extend them in place.
    pub(super) plans: Option<Arc<Plans>>,
}

impl Sites {
    pub fn clear(&mut self) {
        self.sources.clear();
        self.blocks.clear();
        self.values.clear();
        self.plans = None;
    }

    pub(super) fn add_single(&mut self, at: u32, site: Site) {
        self.sources.push((at, Source::Single(site)));
    }

    pub(super) fn add_blocks(&mut self, at: u32, blocks: &[BlockId], values: &[u64]) {
        let (block, value) = (self.blocks.len(), self.values.len());
        self.sources.push((at, Source::Blocks { block, value }));
        self.blocks.extend_from_slice(blocks);
        self.values.extend_from_slice(values);
    }

    /// How many blocks and values it holds.
    pub(super) fn words(&self) -> usize {
        self.blocks.len() + self.values.len()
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
    /// A fetch that has no step is put down to the instruction after the latest step's.
    pub fn site(&mut self, sites: &Sites, at: u32) -> Site {
        while let Some(&(start, source)) = sites.sources.get(self.sources).filter(|it| it.0 <= at) {
            self.sources += 1;
            if let Source::Blocks { block, value } = source {
                (self.block, self.value, self.at) = (block, value, start);
            }
        }
        match (sites.sources[self.sources - 1].1, &sites.plans) {
            (Source::Single(site), _) => site,
            (_, Some(plans)) => self.in_blocks(sites, plans, at),
            (_, None) => unreachable!("a batch that took planned blocks has their plans"),
        }
    }

    fn in_blocks(&mut self, sites: &Sites, plans: &Plans, at: u32) -> Site {
        let plan_at = |block: usize| &plans.plans[sites.blocks[block].0 as usize];
        while let progress = plan_at(self.block).progress
            && self.at + progress.references() <= at
        {
            self.block += 1;
            self.value += progress.values();
            self.at += progress.references();
        }
        let (&Plan { first_step, progress, .. }, at) = (plan_at(self.block), at - self.at);
        let steps = &plans.steps[first_step as usize..][..progress.steps()];
        let index = steps.partition_point(|step| step.at() <= at) - 1;
        let (instruction, next) =
            plans.sites.as_deref().unwrap_or_default()[first_step as usize + index];
        match &steps[index] {
            step if step.at() != at => Site { address: next, instruction: next },
            step if step.value() == Step::NO_VALUE => Site { address: step.offset(), instruction },
            step => {
                let address = sites.values[self.value + step.value()].wrapping_add(step.offset());
                Site { address, instruction }
            }
        }
    }
}
