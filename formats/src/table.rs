//! The block table in the flat forms that inner loops need.

use std::sync::Arc;

use multiversion::multiversion;

use crate::wire::{Checked, Flaw, require};
use crate::{Block, BlockId, Extent, Instruction, Operand, VirtAddr, limits};

/// Numbers the sites of a trace. A site is one slot of one block.
#[derive(Clone, Debug, Default)]
pub struct Sites {
    spans: Vec<Span>,
    /// For a site that counts elements, their size; otherwise 0.
    element_sizes: Vec<u8>,
}

/// A block's sites.
#[derive(Clone, Copy, Debug)]
struct Span {
    first: u32,
    count: u16,
    /// It has more than [`STRIDE`] sites, or one that counts elements.
    rare: bool,
}

/// So many sites are listed for every block, which spares a branch on how many it has.
const STRIDE: usize = 8;

impl Sites {
    pub fn blocks(&self) -> usize {
        self.spans.len()
    }

    pub fn len(&self) -> usize {
        self.element_sizes.len()
    }

    /// Appends a block.
    pub fn push(&mut self, slots: usize, operands: &[Operand]) -> Checked<()> {
        let (first, mut rare) = (self.len(), slots > STRIDE);
        let fits = self.blocks() < limits::BLOCKS && first + slots <= limits::SLOTS;
        require(fits, "there are more blocks than the limit of 16 million")?;
        self.element_sizes.resize(first + slots, 0);
        for operand in operands {
            match operand.extent {
                Extent::Elements { size, count } => {
                    let largest = &mut self.element_sizes[first + usize::from(count)];
                    (*largest, rare) = (size.max(*largest), true);
                }
                Extent::Bytes(size) => {
                    require(size <= limits::OPERAND_BYTES, "an operand is longer than 64 KiB")?;
                }
                Extent::Lanes { .. } => {}
            }
        }
        self.spans.push(Span { first: first as u32, count: slots as u16, rare });
        Ok(())
    }

    pub fn push_block(&mut self, block: &Block) -> Checked<()> {
        self.push(block.slots(), block.operands())
    }

    #[inline]
    pub fn of(&self, id: BlockId) -> Checked<std::ops::Range<u32>> {
        let span = self.spans.get(id.0 as usize).ok_or(Flaw::MISFIT)?;
        Ok(span.first..span.first + u32::from(span.count))
    }

    /// Lists the site of each value of at most [`SiteList::BLOCKS`] blocks.
    pub fn list(&self, blocks: &[BlockId], list: &mut SiteList) -> Checked<()> {
        list_sites(self, &blocks[..blocks.len().min(SiteList::BLOCKS)], list)
    }

    #[cold]
    fn list_rare(
        &self,
        own: std::ops::Range<u32>,
        at: usize,
        sites: &mut [u32],
        counting: &mut Vec<usize>,
    ) {
        for (place, site) in (at..).zip(own) {
            sites[place] = site;
            counting.extend((self.element_sizes[site as usize] != 0).then_some(place));
        }
    }

    /// Refuses counts of elements that make a range too long.
    pub fn check_ranges(&self, list: &SiteList, values: &[u64]) -> Checked<()> {
        let fits = |&place: &usize| {
            let size = self.element_sizes[list.sites[place] as usize];
            values[place].cast_signed().unsigned_abs().saturating_mul(size.into())
                <= limits::RANGE_BYTES
        };
        require(list.counting.iter().all(fits), Flaw::LONG_RANGE.0)
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2"))]
fn list_sites(all: &Sites, blocks: &[BlockId], list: &mut SiteList) -> Checked<()> {
    let (spans, sites, mut length) = (&all.spans[..], &mut *list.sites, 0u16);
    list.counting.clear();
    for id in blocks {
        let Span { first, count, rare } = *spans.get(id.0 as usize).ok_or(Flaw::MISFIT)?;
        let next: [u32; STRIDE] = std::array::from_fn(|slot| first + slot as u32);
        sites[length.into()..][..STRIDE].copy_from_slice(&next);
        if rare {
            let own = first..first + u32::from(count);
            all.list_rare(own, length.into(), sites, &mut list.counting);
        }
        length += count;
    }
    list.length = length.into();
    Ok(())
}

/// The sites of a stretch of a run that is short enough to stay in the nearest cache.
pub struct SiteList {
    sites: Box<[u32; (1 << 16) + STRIDE]>,
    length: usize,
    /// The places of the sites that count elements.
    counting: Vec<usize>,
}

impl SiteList {
    /// The sites of this many blocks are counted in 16 bits, which index the list without a check.
    pub const BLOCKS: usize = 255;

    pub fn sites(&self) -> &[u32] {
        &self.sites[..self.length]
    }
}

impl Default for SiteList {
    fn default() -> Self {
        Self { sites: Box::new([0; _]), length: 0, counting: Vec::new() }
    }
}

/// Consecutive blocks, without an allocation for each.
#[derive(Debug, Default)]
pub struct BlockArena {
    heads: Vec<Head>,
    shapes: Vec<(u8, u8)>,
    operands: Vec<Operand>,
    /// The bytes of each block's instructions, as far as the last block that has any.
    code: Vec<Box<[u8]>>,
}

#[derive(Clone, Copy, Debug)]
struct Head {
    start: VirtAddr,
    first_shape: u32,
    first_operand: u32,
    operands: u16,
    slots: u16,
    instructions: u8,
}

/// A block on an arena.
#[derive(Clone, Copy, Debug)]
pub struct BlockRef<'a> {
    pub start: VirtAddr,
    pub slots: usize,
    pub shapes: &'a [(u8, u8)],
    pub operands: &'a [Operand],
}

impl<'a> BlockRef<'a> {
    pub fn instructions(self) -> impl ExactSizeIterator<Item = Instruction<'a>> {
        crate::event::instructions(self.start, self.shapes, self.operands)
    }
}

impl BlockArena {
    pub fn push(&mut self, block: &Block) {
        if let Some(code) = block.code() {
            self.code.resize(self.heads.len(), Box::default());
            self.code.push(code.into());
        }
        self.heads.push(Head {
            start: block.start(),
            first_shape: self.shapes.len() as u32,
            first_operand: self.operands.len() as u32,
            operands: block.operands().len() as u16,
            slots: block.slots() as u16,
            instructions: block.shapes().len() as u8,
        });
        self.shapes.extend_from_slice(block.shapes());
        self.operands.extend_from_slice(block.operands());
    }

    pub fn len(&self) -> usize {
        self.heads.len()
    }

    fn get(&self, index: usize) -> BlockRef<'_> {
        let head = self.heads[index];
        BlockRef {
            start: head.start,
            slots: head.slots.into(),
            shapes: &self.shapes[head.first_shape as usize..][..head.instructions.into()],
            operands: &self.operands[head.first_operand as usize..][..head.operands.into()],
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = BlockRef<'_>> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Each block with the bytes of its instructions, if it has them.
    pub fn with_code(&self) -> impl Iterator<Item = (BlockRef<'_>, &[u8])> {
        let code = self.code.iter().map(|code| &**code).chain(std::iter::repeat(&[][..]));
        self.iter().zip(code)
    }

    /// Makes it ready to be shared, and leaves an empty one.
    pub fn seal(&mut self) -> Arc<Self> {
        self.heads.shrink_to_fit();
        self.shapes.shrink_to_fit();
        self.operands.shrink_to_fit();
        Arc::new(std::mem::take(self))
    }
}

/// A whole block table, whose arenas several threads share.
#[derive(Debug, Default)]
pub struct Table {
    pub sites: Sites,
    arenas: Vec<(usize, Arc<BlockArena>)>,
    arena_of: Vec<u32>,
}

impl Table {
    pub fn arenas(&self) -> usize {
        self.arenas.len()
    }

    pub fn push(&mut self, arena: Arc<BlockArena>) -> Checked<()> {
        let first = self.sites.blocks();
        arena.iter().try_for_each(|block| self.sites.push(block.slots, block.operands))?;
        self.arena_of.resize(first + arena.len(), self.arenas.len() as u32);
        self.arenas.push((first, arena));
        Ok(())
    }

    pub fn get(&self, id: BlockId) -> BlockRef<'_> {
        let (first, arena) = &self.arenas[self.arena_of[id.0 as usize] as usize];
        arena.get(id.0 as usize - first)
    }
}
