//! Records that extend the block table.

use super::{Effort, streams};
use crate::table::{BlockRef, Sites};
use crate::wire::{Checked, Cursor, Flaw, Put, require};
use crate::{AccessKind, Address, Block, Extent, Operand, Result, VirtAddr, limits};

/// A record is padded to a byte for this much [`weight`], which bounds the memory that a small
/// file can make its reader spend. Real code stays well below it.
const WEIGHT_PER_BYTE: usize = 16;
/// In an instruction's shape, a field with this value is given in full among the rare bytes.
const ESCAPE: u8 = 15;
/// Starts the further stream that holds the instructions' bytes.
const CODE_TAG: &[u8] = b"code";
const IMPOSSIBLE: Flaw = Flaw("a block is impossible");

/// How an operand's address is given.
mod base {
    pub const FIXED: u8 = 0;
    pub const NEW_SLOT: u8 = 1;
    pub const SAME_SLOT: u8 = 2;
    pub const OTHER_SLOT: u8 = 3;
}

/// In place of the logarithm of a size.
const RARE_EXTENT: u8 = 7;

pub fn weight(instructions: usize, operands: usize, slots: usize) -> usize {
    8 + instructions + operands + slots
}

/// What the coding of an operand depends on within its block.
struct Slots {
    fresh: u8,
    latest: u8,
    /// The latest offset from each slot. Slots beyond these share them.
    offsets: [i32; 16],
}

impl Slots {
    fn new() -> Self {
        Self { fresh: 0, latest: 0, offsets: [0; _] }
    }

    fn visit(&mut self, slot: u8) -> &mut i32 {
        self.latest = slot;
        self.fresh = self.fresh.max(slot.saturating_add(1));
        &mut self.offsets[usize::from(slot % 16)]
    }
}

#[derive(Default)]
struct Columns<S> {
    starts: S,
    lengths: S,
    shapes: S,
    forms: S,
    offsets: S,
    addresses: S,
    rare: S,
    /// The latest fixed address.
    fixed: u64,
}

impl Columns<Vec<u8>> {
    fn operand(&mut self, operand: &Operand, slots: &mut Slots) {
        let (base, distance) = match operand.address {
            Address::Fixed(VirtAddr(address)) => {
                (base::FIXED, address.wrapping_sub(std::mem::replace(&mut self.fixed, address)))
            }
            Address::Slot { slot, offset } => {
                let base = match slot {
                    _ if slot == slots.fresh => base::NEW_SLOT,
                    _ if slot == slots.latest => base::SAME_SLOT,
                    _ => base::OTHER_SLOT,
                };
                self.rare.extend((base == base::OTHER_SLOT).then_some(slot));
                let distance = offset.wrapping_sub(std::mem::replace(slots.visit(slot), offset));
                (base, i64::from(distance).cast_unsigned())
            }
        };
        if distance != 0 {
            let column = if base == base::FIXED { &mut self.addresses } else { &mut self.offsets };
            column.difference(0, distance);
        }
        let mut extent = RARE_EXTENT;
        match operand.extent {
            Extent::Bytes(size @ ..=64) if size.is_power_of_two() => extent = size.ilog2() as u8,
            Extent::Bytes(size) => {
                self.rare.push(0);
                self.rare.number(size);
            }
            Extent::Elements { size, count } => self.rare.extend([1, size, count]),
            Extent::Lanes { size, mask, first, lanes } => {
                self.rare.extend([2, size, mask, first, lanes]);
            }
        }
        self.forms
            .push(operand.kind as u8 | base << 2 | extent << 4 | u8::from(distance != 0) << 7);
    }
}

impl Columns<Cursor<'_>> {
    fn operand(&mut self, slots: &mut Slots) -> Checked<Operand> {
        let form = self.forms.byte()?;
        let base = form >> 2 & 3;
        let column = if base == base::FIXED { &mut self.addresses } else { &mut self.offsets };
        let distance = if form >> 7 == 0 { 0 } else { column.difference(0)? };
        let address = if base == base::FIXED {
            self.fixed = self.fixed.wrapping_add(distance);
            Address::Fixed(VirtAddr(self.fixed))
        } else {
            let slot = match base {
                base::NEW_SLOT => slots.fresh,
                base::SAME_SLOT => slots.latest,
                _ => self.rare.byte()?,
            };
            let offset = slots.visit(slot);
            *offset = offset.wrapping_add(distance as i32);
            Address::Slot { slot, offset: *offset }
        };
        let extent = match form >> 4 & 7 {
            RARE_EXTENT => match self.rare.byte()? {
                0 => Extent::Bytes(self.rare.narrow()?),
                1 => Extent::Elements { size: self.rare.byte()?, count: self.rare.byte()? },
                2 => {
                    let [size, mask, first, lanes] = self.rare.array()?;
                    Extent::Lanes { size, mask, first, lanes }
                }
                _ => return Err(IMPOSSIBLE),
            },
            logarithm => Extent::Bytes(1 << logarithm),
        };
        Ok(Operand::new(AccessKind::ALL[usize::from(form & 3)], address, extent))
    }
}

/// The payload for `blocks`, of which the first has the id `first`.
pub fn write<'a>(
    first: usize,
    blocks: impl Iterator<Item = (BlockRef<'a>, &'a [u8])>,
    effort: Effort,
) -> Result<Vec<u8>> {
    let mut columns = Columns::<Vec<u8>>::default();
    let (mut end, mut total) = (0, 0);
    let mut all_code = CODE_TAG.to_vec();
    for (block, code) in blocks {
        all_code.push((!code.is_empty()).into());
        all_code.extend_from_slice(code);
        total += weight(block.shapes.len(), block.operands.len(), block.slots);
        columns.starts.difference(end, block.start.0);
        columns.lengths.push(block.shapes.len() as u8);
        end = block.start.0;
        let mut slots = Slots::new();
        for instruction in block.instructions() {
            end = end.wrapping_add(instruction.length.into());
            let fields = [instruction.length, instruction.operands.len() as u8];
            columns.shapes.push(fields[0].min(ESCAPE) | fields[1].min(ESCAPE) << 4);
            columns.rare.extend(fields.into_iter().filter(|&field| field >= ESCAPE));
            instruction.operands.iter().for_each(|operand| columns.operand(operand, &mut slots));
        }
    }
    let Columns { starts, lengths, shapes, forms, offsets, addresses, rare, .. } = columns;
    let mut payload = Vec::new();
    payload.count(first);
    payload.count(lengths.len());
    let has_code = all_code.len() > CODE_TAG.len() + lengths.len();
    let mut columns = vec![starts, lengths, shapes, forms, offsets, addresses, rare];
    columns.extend(has_code.then_some(all_code));
    streams::pack(&columns, effort, &mut payload)?;
    payload.resize(payload.len().max(total.div_ceil(WEIGHT_PER_BYTE)), 0);
    Ok(payload)
}

/// The id of a payload's first block, and its blocks.
pub fn read(payload: &[u8]) -> Checked<(usize, Vec<Block>)> {
    let mut cursor = Cursor(payload);
    let first = cursor.count_or(limits::BLOCKS, Flaw::MANY_BLOCKS)?;
    let count = cursor.count_or(limits::BLOCKS, Flaw::MANY_BLOCKS)?;
    let mut packed = streams::find(&mut cursor)?;
    // Further streams are optional, and tell nothing that the accesses depend on.
    let further = packed.split_off(packed.len().min(7));
    let all_code =
        further.iter().filter_map(|it| it.expand().ok()).find(|it| it.starts_with(CODE_TAG));
    let mut code = all_code.as_ref().map(|stream| Cursor(&stream[CODE_TAG.len()..]));
    let streams = streams::expand::<7>(&packed)?;
    let [starts, lengths, shapes, forms, offsets, addresses, rare] =
        streams.each_ref().map(|stream| Cursor(stream));
    let mut columns =
        Columns { starts, lengths, shapes, forms, offsets, addresses, rare, fixed: 0 };
    let (mut blocks, mut operands) = (Vec::new(), Vec::new());
    let (mut end, mut total) = (0, 0);
    for _ in 0..count {
        end = columns.starts.difference(end)?;
        let (mut block, mut slots) = (Block::new(VirtAddr(end)), Slots::new());
        for _ in 0..columns.lengths.byte()? {
            let shape = columns.shapes.byte()?;
            let mut field = |short| if short == ESCAPE { columns.rare.byte() } else { Ok(short) };
            let (length, operand_count) = (field(shape & 15)?, field(shape >> 4)?);
            operands.clear();
            for _ in 0..operand_count {
                operands.push(columns.operand(&mut slots)?);
            }
            block.push(length, &operands).map_err(|_| IMPOSSIBLE)?;
            end = end.wrapping_add(length.into());
        }
        if let Some(code) = &mut code
            && code.byte()? != 0
        {
            block.set_code(code.bytes(block.bytes())?).map_err(|_| IMPOSSIBLE)?;
        }
        total += weight(block.shapes().len(), block.operands().len(), block.slots());
        let fits = total <= payload.len() * WEIGHT_PER_BYTE;
        require(fits, "a record of blocks expands past its limit")?;
        blocks.push(block);
    }
    Ok((first, blocks))
}

/// The blocks of a payload that must continue the table whose sites are `sites`.
pub fn extend(sites: &mut Sites, payload: &[u8]) -> Checked<Vec<Block>> {
    let (first, blocks) = read(payload)?;
    require(first == sites.blocks(), "blocks are missing from the table")?;
    blocks.iter().try_for_each(|block| sites.push_block(block))?;
    Ok(blocks)
}
