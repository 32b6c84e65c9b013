//! The half of a summary that looks inside runs, in any order.
//!
//! Most of what a block does is known from the table, so a block is only counted. A value needs
//! its operands expanded only when they may touch a new page or more than one.

use std::sync::Arc;

use super::pages::PageSet;
use crate::pages::{BASE, ends};
use crate::table::{BlockArena, BlockRef, SiteList, Table};
use crate::wire::{Checked, Flaw, require};
use crate::{Access, AccessKind, Address, BlockId, Extent, Operand, ProcessId, limits};

const PAGE: u64 = 4096;

/// How many executed blocks, values and plain accesses lie before a place in a trace.
#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    pub blocks: u64,
    pub values: u64,
    pub accesses: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub instructions: u64,
    pub loads: u64,
    pub stores: u64,
    pub references: u64,
    /// The hashes of executed blocks, values and plain accesses, each with its position, summed.
    pub sums: [u64; 3],
}

impl Totals {
    fn add(&mut self, kind: AccessKind, times: u64) {
        self.instructions += times * u64::from(kind == AccessKind::Fetch);
        self.loads += times * u64::from(kind.loads());
        self.stores += times * u64::from(kind.stores());
    }
}

/// The bytes that a site's operands cover, counted from its value.
#[derive(Clone, Copy, Debug)]
pub struct Reach {
    first: i32,
    /// The distance to the last byte, or a whole page if it is more or is not fixed.
    span: u32,
}

/// The slot whose value decides where an operand lies or, failing that, what it covers.
pub fn deciding_slot(operand: &Operand) -> Option<u8> {
    match (operand.address, operand.extent) {
        (Address::Slot { slot, .. }, _) => Some(slot),
        (_, Extent::Elements { count: slot, .. } | Extent::Lanes { mask: slot, .. }) => Some(slot),
        (Address::Fixed(_), Extent::Bytes(_)) => None,
    }
}

impl Reach {
    const VARIABLE: Self = Self { first: 0, span: PAGE as u32 };

    /// That of each of a block's sites.
    pub fn all_of(block: BlockRef) -> impl Iterator<Item = Self> {
        (0..block.slots).map(move |slot| Self::of(block, slot).unwrap_or(Self::VARIABLE))
    }

    /// `None` for a slot that decides no operand.
    fn of(block: BlockRef, slot: usize) -> Option<Self> {
        let mut covered: Option<(i32, i64)> = None;
        for operand in block.operands.iter().filter(|o| deciding_slot(o) == Some(slot as u8)) {
            let (Address::Slot { offset, .. }, Extent::Bytes(size)) =
                (operand.address, operand.extent)
            else {
                return Some(Self::VARIABLE);
            };
            let last = i64::from(offset) + i64::from(size) - 1;
            covered = Some(covered.map_or((offset, last), |c| (c.0.min(offset), c.1.max(last))));
        }
        covered.map(|(first, last)| Self {
            first,
            span: (last - i64::from(first)).min(PAGE.cast_signed()) as u32,
        })
    }

    /// The pages of its first and its last byte, which are equal or neighbours.
    #[inline]
    pub fn pages(self, value: u64) -> (u64, u64) {
        let first = value.wrapping_add_signed(self.first.into());
        (first / PAGE, first.wrapping_add(self.span.into()) / PAGE)
    }
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline]
fn fold(word: u64) -> u64 {
    let product = u128::from(word) * 0xd6e8_feb8_6659_fd93;
    (product >> 64) as u64 ^ product as u64
}

/// The sum of the hashes of words, each with its position, so that parts add up in any order.
struct Sum {
    key: u64,
    total: u64,
}

impl Sum {
    fn at(position: u64) -> Self {
        Self { key: position.wrapping_mul(GOLDEN), total: 0 }
    }

    #[inline]
    fn add(&mut self, word: u64) {
        self.key = self.key.wrapping_add(GOLDEN);
        self.total = self.total.wrapping_add(fold(word ^ self.key));
    }
}

pub struct RunCounter {
    pub table: Table,
    counts: Totals,
    pages: PageSet,
    /// By site.
    reaches: Vec<Reach>,
    owners: Vec<BlockId>,
    /// By block, how often it ran since [`Self::count_executed`], and the blocks for which that is not 0.
    executions: Vec<u64>,
    executed: Vec<BlockId>,
    list: Option<SiteList>,
}

impl RunCounter {
    pub fn new() -> Self {
        Self {
            table: Table::default(),
            counts: Totals::default(),
            pages: PageSet::new(),
            reaches: Vec::new(),
            owners: Vec::new(),
            executions: Vec::new(),
            executed: Vec::new(),
            list: None,
        }
    }

    pub fn define(&mut self, arena: Arc<BlockArena>) -> Checked<()> {
        self.table.push(Arc::clone(&arena))?;
        for block in arena.iter() {
            self.reaches.extend(Reach::all_of(block));
            self.owners.resize(self.reaches.len(), BlockId(self.executions.len() as u32));
            self.executions.push(0);
        }
        Ok(())
    }

    fn enter(&mut self, process: ProcessId) -> Checked<()> {
        if process != self.pages.process() {
            self.count_executed()?;
            self.pages.switch(process);
        }
        Ok(())
    }

    /// Totals a run. While its values are in the nearest cache, `share` gets them with their sites.
    pub fn run(
        &mut self,
        mut at: Position,
        process: ProcessId,
        blocks: &[BlockId],
        mut values: &[u64],
        mut share: impl FnMut(&[u32], &[u64]),
    ) -> Checked<()> {
        self.enter(process)?;
        let mut list = self.list.take().unwrap_or_default();
        for ids in blocks.chunks(SiteList::BLOCKS) {
            self.table.sites.list(ids, &mut list)?;
            let sites = list.sites();
            let piece = values.split_off(..sites.len()).ok_or(Flaw::MISFIT)?;
            self.table.sites.check_ranges(&list, piece)?;
            self.count_blocks(at.blocks, ids);
            self.count_values(at.values, sites, piece)?;
            at.blocks += ids.len() as u64;
            at.values += piece.len() as u64;
            share(sites, piece);
        }
        self.list = Some(list);
        require(values.is_empty(), Flaw::MISFIT.0)
    }

    #[inline(never)]
    fn count_blocks(&mut self, position: u64, ids: &[BlockId]) {
        let (executions, mut sum) = (&mut self.executions[..], Sum::at(position));
        for &id in ids {
            let times = &mut executions[id.0 as usize];
            if *times == 0 {
                std::hint::cold_path();
                self.executed.push(id);
            }
            *times += 1;
            sum.add(id.0.into());
        }
        self.counts.sums[0] = self.counts.sums[0].wrapping_add(sum.total);
    }

    #[inline(never)]
    fn count_values(&mut self, position: u64, sites: &[u32], values: &[u64]) -> Checked<()> {
        let (mut sum, mut next) = (Sum::at(position), 0);
        loop {
            let (reaches, recent) = (&self.reaches[..], self.pages.recent());
            let unusual = sites[next..].iter().zip(&values[next..]).position(|(&site, &value)| {
                sum.add(value);
                !recent.holds(reaches[site as usize].pages(value))
            });
            let Some(skipped) = unusual else { break };
            self.expand(sites[next + skipped], values, next + skipped)?;
            next += skipped + 1;
        }
        self.counts.sums[1] = self.counts.sums[1].wrapping_add(sum.total);
        Ok(())
    }

    /// Totals what `values[index]` decides, less the one reference that [`Self::count_executed`] counts
    /// for each operand of fixed size.
    #[cold]
    fn expand(&mut self, site: u32, values: &[u64], index: usize) -> Checked<()> {
        let (first, last) = self.reaches[site as usize].pages(values[index]);
        if first == last {
            return self.pages.insert(first, last);
        }
        let id = self.owners[site as usize];
        let slot = (site - self.table.sites.of(id)?.start) as usize;
        let (values, mut outcome) = (&values[index - slot..], Ok(()));
        let operands = self.table.get(id).operands.iter();
        for operand in operands.filter(|operand| deciding_slot(operand) == Some(slot as u8)) {
            let counted = matches!(operand.extent, Extent::Bytes(_));
            operand.expand(values, |access| {
                let (first, last) = ends(&access, BASE);
                self.counts.references += last - first + u64::from(!counted);
                self.counts.add(access.kind, (!counted).into());
                outcome = outcome.and_then(|()| self.pages.insert(first, last));
            });
        }
        outcome
    }

    /// Totals what the table says of the blocks that ran. Gives the instructions so far.
    pub fn count_executed(&mut self) -> Checked<u64> {
        for id in self.executed.drain(..) {
            let times = std::mem::take(&mut self.executions[id.0 as usize]);
            for instruction in self.table.get(id).instructions() {
                let mut count = |kind, fixed: Option<(_, u64)>| {
                    self.counts.add(kind, times);
                    self.counts.references += times;
                    let Some((address, size)) = fixed else { return Ok(()) };
                    let (first, last) = ends(&Access::new(kind, address, size), BASE);
                    self.counts.references += times * (last - first);
                    self.pages.insert(first, last)
                };
                count(AccessKind::Fetch, Some((instruction.address, instruction.length.into())))?;
                for operand in instruction.operands {
                    match (operand.address, operand.extent) {
                        (Address::Fixed(address), Extent::Bytes(size)) => {
                            count(operand.kind, Some((address, size.into())))?;
                        }
                        (_, Extent::Bytes(_)) => count(operand.kind, None)?,
                        _ => {}
                    }
                }
            }
        }
        Ok(self.counts.instructions)
    }

    pub fn accesses(
        &mut self,
        at: Position,
        process: ProcessId,
        accesses: &[Access],
    ) -> Checked<()> {
        self.enter(process)?;
        let mut sum = Sum::at(at.accesses);
        for access in accesses {
            require(access.size <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0)?;
            let (first, last) = ends(access, BASE);
            self.counts.add(access.kind, 1);
            self.counts.references += last - first + 1;
            self.pages.insert(first, last)?;
            let flags = u64::from(access.descending) << 2 | u64::from(access.alternates) << 3;
            sum.add(access.address.0 ^ fold(access.size << 4 | flags | access.kind as u64));
        }
        self.counts.sums[2] = self.counts.sums[2].wrapping_add(sum.total);
        Ok(())
    }

    /// The counts of all, and their distinct pages.
    pub fn join(counters: Vec<Self>) -> Checked<(Totals, u64)> {
        let (mut total, mut pages) = (Totals::default(), None::<PageSet>);
        for mut counter in counters {
            total.instructions += counter.count_executed()?;
            total.loads += counter.counts.loads;
            total.stores += counter.counts.stores;
            total.references += counter.counts.references;
            total.sums =
                std::array::from_fn(|i| total.sums[i].wrapping_add(counter.counts.sums[i]));
            match &mut pages {
                Some(pages) => pages.absorb(counter.pages)?,
                None => pages = Some(counter.pages),
            }
        }
        Ok((total, pages.map_or(0, |pages| pages.count())))
    }
}
