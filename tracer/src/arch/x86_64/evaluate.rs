//! One instruction as a block of its own, and that block's values from the thread's registers.

use iced_x86::Register;
use pagetape_formats::{AccessKind, Address, Block, Extent, Operand, VirtAddr};

use super::decode::{Decoded, LINE_BYTES, MemoryOperand, Place, Segment, Shape};
use super::regs::{Gpr, RAX, RCX, RDX, Regs};
use super::xsave;

/// The state that decides what an instruction touches.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    before: [u64; 16],
    after: [u64; 16],
    fs_base: u64,
    gs_base: u64,
    mask: [u64; 8],
    indices: [u64; 8],
    compaction: u64,
}

/// A part of a [`Snapshot`] that translated code can log.
#[derive(Clone, Copy, Debug)]
pub(super) enum Field {
    Before(Gpr),
    FsBase,
    Mask(Register),
    Indices(Register),
    After(Gpr),
    Compaction,
}

impl Field {
    pub fn words(self) -> usize {
        match self {
            Self::Mask(register) | Self::Indices(register) => register.size() / 8,
            _ => 1,
        }
    }

    pub fn is_known_only_after(self) -> bool {
        matches!(self, Self::After(_) | Self::Compaction)
    }
}

impl Snapshot {
    /// The state before `decoded` runs. `saved_state` is asked only for vector registers.
    pub fn take<E>(
        decoded: &Decoded,
        regs: &Regs,
        saved_state: impl FnOnce() -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        let mut snapshot = Self::of_general(regs);
        match decoded.shape {
            Shape::Masked(masked) => {
                snapshot.mask = xsave::read_register(&saved_state()?, masked.mask.register);
            }
            Shape::Gather(gather) => {
                let area = saved_state()?;
                snapshot.mask = xsave::read_register(&area, gather.mask.register);
                snapshot.indices = xsave::read_register(&area, gather.indices);
            }
            _ => {}
        }
        Ok(snapshot)
    }

    fn of_general(regs: &Regs) -> Self {
        let (fs_base, gs_base) = (regs.0.fs_base, regs.0.gs_base);
        Self { before: regs.gprs(), fs_base, gs_base, ..Self::default() }
    }

    /// The state as translated code logged it.
    pub fn from_log(decoded: &Decoded, mut words: impl Iterator<Item = u64>) -> Self {
        let mut snapshot = Self::default();
        decoded.for_each_field(|field| {
            let place = match field {
                Field::Before(number) => &mut snapshot.before[usize::from(number)..],
                Field::After(number) => &mut snapshot.after[usize::from(number)..],
                Field::FsBase => std::slice::from_mut(&mut snapshot.fs_base),
                Field::Compaction => std::slice::from_mut(&mut snapshot.compaction),
                Field::Mask(_) => &mut snapshot.mask[..],
                Field::Indices(_) => &mut snapshot.indices[..],
            };
            place[..field.words()].fill_with(|| words.next().unwrap_or(0));
        });
        snapshot
    }

    /// Adds what is known only once `decoded` has run, in whole or in part.
    pub fn conclude(&mut self, decoded: &Decoded, regs: &Regs, read: impl FnOnce(u64) -> u64) {
        self.after = regs.gprs();
        if let (Shape::Restore, Some(area)) = (decoded.shape, decoded.operands[0]) {
            self.compaction =
                read(self.address(&area.place).wrapping_add(xsave::COMPACTION_OFFSET));
        }
    }

    fn gpr(&self, number: Option<Gpr>) -> u64 {
        number.map_or(0, |number| self.before[usize::from(number)])
    }

    fn address(&self, place: &Place) -> u64 {
        self.address_with(place, self.gpr(place.index).wrapping_mul(place.scale.into()))
    }

    /// The address with `indexed` in place of the scaled index.
    fn address_with(&self, place: &Place, indexed: u64) -> u64 {
        let sum = self.gpr(place.base).wrapping_add(indexed).wrapping_add(place.displacement);
        let segment = match place.segment {
            Segment::Flat => 0,
            Segment::Fs => self.fs_base,
            Segment::Gs => self.gs_base,
        };
        segment.wrapping_add(if place.narrow { u64::from(sum as u32) } else { sum })
    }

    /// How many elements a repeated instruction has passed; negative if it went down.
    fn repetitions(&self, place: &Place) -> i64 {
        let change = |number: Gpr| {
            let change = self.after[usize::from(number)].wrapping_sub(self.gpr(Some(number)));
            if place.narrow { i64::from(change as i32) } else { change.cast_signed() }
        };
        change(RCX).wrapping_neg().wrapping_mul(place.base.map_or(1, change).signum())
    }
}

impl Decoded {
    /// What translated code must log for [`Snapshot::from_log`], in order.
    pub(super) fn for_each_field(&self, mut visit: impl FnMut(Field)) {
        (0..16).filter(|number| self.used >> number & 1 != 0).for_each(|n| visit(Field::Before(n)));
        if self.operands().any(|operand| operand.place.segment == Segment::Fs) {
            visit(Field::FsBase);
        }
        match self.shape {
            Shape::Masked(masked) => visit(Field::Mask(masked.mask.register)),
            Shape::Gather(gather) => {
                visit(Field::Mask(gather.mask.register));
                visit(Field::Indices(gather.indices));
            }
            Shape::Repeated => {
                visit(Field::After(RCX));
                self.operands[0].and_then(|first| first.place.base).map(Field::After).map(visit);
            }
            Shape::Restore => visit(Field::Compaction),
            _ => {}
        }
    }

    /// The block of this instruction alone. [`Self::values`] fills its slots.
    pub fn block(&self) -> pagetape_formats::Result<Block> {
        let slot = |slot| Address::Slot { slot, offset: 0 };
        let mut operands = Vec::new();
        for (position, &MemoryOperand { kind, size, .. }) in (0..).zip(self.operands()) {
            let mut add = |address, extent| operands.push(Operand::new(kind, address, extent));
            match self.shape {
                Shape::Plain | Shape::BitOffset(_) | Shape::Table | Shape::Line => {
                    add(slot(position), Extent::Bytes(size));
                }
                Shape::Repeated => {
                    add(slot(position + 1), Extent::Elements { size: size as u8, count: 0 });
                }
                Shape::Save { .. } | Shape::Restore => {
                    add(slot(1), Extent::Elements { size: 1, count: 0 });
                }
                Shape::Masked(masked) => {
                    let (size, lanes) = (masked.mask.lane_bytes, masked.mask.lanes);
                    add(slot(1), Extent::Lanes { size, mask: 0, first: 0, lanes });
                }
                Shape::Gather(gather) => {
                    let size = gather.mask.lane_bytes;
                    for first in 0..gather.mask.lanes {
                        add(slot(first + 1), Extent::Lanes { size, mask: 0, first, lanes: 1 });
                    }
                }
            }
        }
        let mut block = Block::new(VirtAddr(self.address()));
        block.push(self.length(), &operands)?;
        block.set_code(self.code())?;
        Ok(block)
    }

    /// Appends the values of [`Self::block`] for one execution.
    pub fn values(&self, state: &Snapshot, values: &mut Vec<u64>) {
        let Some(MemoryOperand { place, size, .. }) = self.operands[0] else { return };
        let addresses = self.operands().map(|operand| state.address(&operand.place));
        let requested = state.gpr(Some(RDX)) << 32 | u64::from(state.gpr(Some(RAX)) as u32);
        match self.shape {
            Shape::Plain => values.extend(addresses),
            Shape::Table => values.push(state.address_with(&place, state.gpr(Some(RAX)) & 0xff)),
            Shape::Line => values.push(state.address(&place) & !u64::from(LINE_BYTES - 1)),
            Shape::BitOffset(register) => {
                let unused_bits = 64 - 8 * size;
                let bit = state.gpr(Some(register)).cast_signed() << unused_bits >> unused_bits;
                let bytes = (bit >> 3) & -i64::from(size);
                let displacement = place.displacement.wrapping_add_signed(bytes);
                values.push(state.address(&Place { displacement, ..place }));
            }
            Shape::Repeated => {
                let count = state.repetitions(&place);
                values.push(count.cast_unsigned());
                // Unused pointers may hold anything, and a tape holds no data.
                values.extend(addresses.map(|address| if count == 0 { 0 } else { address }));
            }
            Shape::Save { compacted } => {
                let compaction = if compacted { xsave::compaction_of(requested) } else { 0 };
                values.extend([xsave::extent(requested, compaction), state.address(&place)]);
            }
            Shape::Restore => {
                values.extend([xsave::extent(requested, state.compaction), state.address(&place)]);
            }
            Shape::Masked(masked) => {
                values.extend([masked.active(&state.mask), state.address(&place)]);
            }
            Shape::Gather(gather) => {
                let active = gather.active(&state.mask);
                values.push(active);
                values.extend((0..usize::from(gather.mask.lanes)).map(|lane| {
                    let index = gather.index(&state.indices, lane);
                    let address =
                        state.address_with(&place, index.wrapping_mul(place.scale.into()));
                    if active >> lane & 1 == 0 { 0 } else { address }
                }));
            }
        }
    }

    /// Cuts the values of an interrupted gather or scatter down to the lanes that it has done,
    /// which are those that it has cleared from its mask by `now`.
    pub fn keep_finished_lanes(&self, now: &Snapshot, values: &mut [u64]) {
        if let (Shape::Gather(gather), [active, ..]) = (self.shape, values) {
            *active &= !gather.active(&now.mask);
        }
    }

    /// What this instruction's operands were doing to `address` when it faulted there.
    pub fn kind_of_fault(&self, regs: &Regs, address: u64) -> AccessKind {
        match self.operands {
            [Some(first), Some(second)] => {
                let start = Snapshot::of_general(regs).address(&second.place);
                let in_second = address.wrapping_sub(start) < second.size.into();
                if in_second { second.kind } else { first.kind }
            }
            [Some(only), None] => only.kind,
            _ => AccessKind::Fetch,
        }
    }
}
