//! The fast way to tell that all accesses of a run lie in mappings.
//!
//! A block's fetches and fixed addresses are checked once while the mappings stay as they are. A
//! value then takes one comparison, if all that it leads to lies in a page that is known.

use super::mapped::MappedPages;
use crate::address_space::AddressSpace;
use crate::summary::{Reach, deciding_slot};
use crate::table::{BlockRef, SiteList, Sites};
use crate::wire::Checked;
use crate::{Access, AccessKind, Block, BlockId, Operand, Run};

#[derive(Default)]
pub struct RunChecker {
    sites: Sites,
    list: SiteList,
    /// By site.
    reaches: Vec<Reach>,
    owners: Vec<BlockId>,
    /// By block, the [epoch](MappedPages::epoch) in which its fixed accesses were found mapped.
    checked: Vec<u64>,
}

/// The memory that a run must stay in.
struct Mapped<'a> {
    space: &'a AddressSpace<()>,
    pages: &'a mut MappedPages,
}

impl Mapped<'_> {
    fn holds(&mut self, access: Access) -> bool {
        self.pages.holds(self.space, access.address.0, access.last().0)
    }

    /// Checks the operands of a block that `slot` decides, or else those that no slot does.
    #[cold]
    fn holds_operands(&mut self, block: &Block, slot: Option<u8>, values: &[u64]) -> bool {
        let mut all = true;
        let is_decided = |operand: &&Operand| deciding_slot(operand) == slot;
        for operand in block.operands().iter().filter(is_decided) {
            operand.expand(values, |access| all &= self.holds(access));
        }
        all
    }

    #[cold]
    fn holds_fixed(&mut self, block: &Block) -> bool {
        let mut instructions = block.instructions();
        instructions
            .all(|it| self.holds(Access::new(AccessKind::Fetch, it.address, it.length.into())))
            && self.holds_operands(block, None, &[])
    }
}

impl RunChecker {
    pub fn define(&mut self, block: &Block) -> Checked<()> {
        self.sites.push_block(block)?;
        let (start, slots, shapes) = (block.start(), block.slots(), block.shapes());
        self.reaches.extend(Reach::all_of(BlockRef {
            start,
            slots,
            shapes,
            operands: block.operands(),
        }));
        self.owners.resize(self.reaches.len(), BlockId(self.checked.len() as u32));
        self.checked.push(0);
        Ok(())
    }

    /// Whether the run fits `blocks`, which have all been defined, and stays in `space`.
    pub fn passes(
        &mut self,
        run: &Run,
        blocks: &[Block],
        space: &AddressSpace<()>,
        pages: &mut MappedPages,
    ) -> bool {
        let (mut mapped, mut rest) = (Mapped { space, pages }, &run.values[..]);
        run.blocks.chunks(SiteList::BLOCKS).all(|ids| {
            self.sites.list(ids, &mut self.list).is_ok()
                && rest.split_off(..self.list.sites().len()).is_some_and(|values| {
                    self.blocks_pass(ids, blocks, &mut mapped)
                        && self.values_pass(values, blocks, &mut mapped)
                })
        }) && rest.is_empty()
    }

    fn blocks_pass(&mut self, ids: &[BlockId], blocks: &[Block], mapped: &mut Mapped) -> bool {
        let (checked, epoch) = (&mut self.checked[..], mapped.pages.epoch());
        for id in ids.iter().map(|id| id.0 as usize) {
            if checked[id] != epoch {
                if !mapped.holds_fixed(&blocks[id]) {
                    return false;
                }
                checked[id] = epoch;
            }
        }
        true
    }

    fn values_pass(&self, values: &[u64], blocks: &[Block], mapped: &mut Mapped) -> bool {
        let (sites, reaches, mut next) = (self.list.sites(), &self.reaches[..], 0);
        loop {
            let pages = &*mapped.pages;
            let is_unknown = |(&site, &value)| !pages.knows(reaches[site as usize].pages(value));
            let mut rest = sites[next..].iter().zip(&values[next..]);
            let Some(known) = rest.position(is_unknown) else { return true };
            let (index, site) = (next + known, sites[next + known]);
            let owner = self.owners[site as usize];
            let Ok(slot) = self.sites.of(owner).map(|own| site - own.start) else { return false };
            let (block, own_values) = (&blocks[owner.0 as usize], &values[index - slot as usize..]);
            if !mapped.holds_operands(block, Some(slot as u8), own_values) {
                return false;
            }
            next = index + 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::address_space::Area;
    use crate::testing::wild_events;
    use crate::{Event, Protection, Walker};

    #[test]
    fn a_run_passes_just_if_each_of_its_accesses_is_mapped() {
        let (mut random, mut verdicts) = (fastrand::Rng::with_seed(1), [0; 2]);
        let (mut walker, mut checker) = (Walker::default(), RunChecker::default());
        let (mut space, mut pages) = (AddressSpace::default(), MappedPages::new());
        for event in wild_events(1, 300) {
            let mut accesses = Vec::new();
            walker.accesses(&event, |_, access| accesses.push(access)).unwrap();
            if let Event::Blocks(blocks) = &event {
                blocks.iter().for_each(|block| checker.define(block).unwrap());
            }
            let (Event::Run(run), Some(lost)) = (&event, random.choice(&accesses)) else {
                continue;
            };
            space.insert(0..u64::MAX, Area::new(Protection::from_bits(7), ()));
            // The first round fills the cache. The hole is a byte of an access, or one next to it.
            let near = [lost.address.0, lost.last().0, lost.last().0.saturating_add(1)];
            for hole in [None, random.choice(near)] {
                if let Some(hole) = hole.filter(|&hole| hole < u64::MAX) {
                    space.remove(hole..hole + 1);
                    pages.forget();
                }
                let is_mapped = |it: &Access| {
                    it.last().0 < u64::MAX && space.covers(it.address.0..it.last().0 + 1)
                };
                let passes = checker.passes(run, walker.blocks(), &space, &mut pages);
                assert_eq!(passes, accesses.iter().all(is_mapped));
                verdicts[usize::from(passes)] += 1;
            }
        }
        assert!(verdicts.iter().all(|&count| count > 5), "{verdicts:?}");
    }
}
