use super::{Access, AccessKind, Task, VirtAddr};
use crate::{Error, Result};

/// A block's place in the block table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct BlockId(pub u32);

/// A stretch of one thread's execution.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// Who ran.
    pub task: Task,
    /// The blocks in order. Each ran from its first instruction to its last.
    pub blocks: Vec<BlockId>,
    /// For each of those blocks in turn, its [`Block::slots`] values.
    pub values: Vec<u64>,
}

impl Run {
    /// A run of no blocks yet.
    pub fn new(task: Task) -> Self {
        Self { task, ..Self::default() }
    }
}

/// Where an operand lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Address {
    /// Always here.
    Fixed(VirtAddr),
    /// At a distance from a value of the run. Operands off one base register share a slot.
    Slot {
        /// Which of the block's values.
        slot: u8,
        /// Added to it, with wrapping.
        offset: i32,
    },
}

/// Which bytes an operand covers, counted from its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Extent {
    /// Always this many.
    Bytes(u32),
    /// A number of elements that the run gives. A negative number goes down from the element at
    /// the address; zero is no access. The pages of two such operands of one instruction alternate.
    Elements {
        /// Bytes in an element.
        size: u8,
        /// Which of the block's values holds the number, as an `i64`.
        count: u8,
    },
    /// The lanes that a mask selects. Each stretch of adjacent active lanes is one access.
    Lanes {
        /// Bytes in a lane.
        size: u8,
        /// Which of the block's values holds the mask.
        mask: u8,
        /// The mask's bit for the lane at the address.
        first: u8,
        /// How many lanes there are.
        lanes: u8,
    },
}

/// A memory operand of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Operand {
    /// What it does; never `Fetch`.
    pub kind: AccessKind,
    /// Where it lies.
    pub address: Address,
    /// Which bytes it covers.
    pub extent: Extent,
}

impl Operand {
    /// An operand from its parts.
    pub fn new(kind: AccessKind, address: Address, extent: Extent) -> Self {
        Self { kind, address, extent }
    }

    /// The highest slot that it reads.
    fn last_slot(&self) -> Option<u8> {
        let of_address = match self.address {
            Address::Fixed(_) => None,
            Address::Slot { slot, .. } => Some(slot),
        };
        let of_extent = match self.extent {
            Extent::Bytes(_) => None,
            Extent::Elements { count: slot, .. } | Extent::Lanes { mask: slot, .. } => Some(slot),
        };
        of_address.max(of_extent)
    }

    fn is_sound(&self) -> bool {
        self.kind != AccessKind::Fetch
            && match self.extent {
                Extent::Bytes(size) => size > 0,
                Extent::Elements { size, .. } => size > 0,
                Extent::Lanes { size, first, lanes, .. } => {
                    size > 0 && lanes > 0 && u32::from(first) + u32::from(lanes) <= 64
                }
            }
    }

    /// Gives its accesses in one execution of its block.
    ///
    /// # Panics
    /// If `values` is shorter than its block's [`Block::slots`].
    #[inline]
    pub fn expand(&self, values: &[u64], mut visit: impl FnMut(Access)) {
        let address = match self.address {
            Address::Fixed(address) => address.0,
            Address::Slot { slot, offset } => {
                values[usize::from(slot)].wrapping_add_signed(offset.into())
            }
        };
        let at = |address, size| Access::new(self.kind, VirtAddr(address), size);
        match self.extent {
            Extent::Bytes(size) => visit(at(address, size.into())),
            Extent::Elements { size, count } => {
                let count = values[usize::from(count)].cast_signed();
                let bytes = count.unsigned_abs().saturating_mul(size.into());
                if count > 0 {
                    visit(at(address, bytes));
                } else if count < 0 {
                    let lowest = address.saturating_sub(bytes - u64::from(size));
                    visit(Access { descending: true, ..at(lowest, bytes) });
                }
            }
            Extent::Lanes { size, mask, first, lanes } => {
                let size = u64::from(size);
                let mut active = values[usize::from(mask)].unbounded_shr(first.into())
                    & !u64::MAX.unbounded_shl(lanes.into());
                while active != 0 {
                    let lane = active.trailing_zeros();
                    let stretch = (active >> lane).trailing_ones();
                    let start = address.wrapping_add(u64::from(lane) * size);
                    visit(at(start, u64::from(stretch) * size));
                    active &= u64::MAX.unbounded_shl(lane + stretch);
                }
            }
        }
    }
}

/// An instruction of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instruction<'a> {
    /// Where it lies.
    pub address: VirtAddr,
    /// Its length in bytes.
    pub length: u8,
    /// Its memory operands, in the order in which it touches them.
    pub operands: &'a [Operand],
}

impl Instruction<'_> {
    /// Gives its fetch and then its data accesses in one execution of its block.
    ///
    /// # Panics
    /// If `values` is shorter than its block's [`Block::slots`].
    #[inline]
    pub fn expand(&self, values: &[u64], mut visit: impl FnMut(Access)) {
        visit(Access::new(AccessKind::Fetch, self.address, self.length.into()));
        // With one count for both, the first range is never given without the second.
        let paired = matches!(self.operands, [first, second]
            if matches!(first.extent, Extent::Elements { .. }) && first.extent == second.extent);
        for (index, operand) in self.operands.iter().enumerate() {
            let alternates = paired && index == 0;
            operand.expand(values, |access| visit(Access { alternates, ..access }));
        }
    }
}

/// Instructions that lie one after another and ran one after another.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    start: VirtAddr,
    /// Each instruction's length and number of operands.
    shapes: Vec<(u8, u8)>,
    operands: Vec<Operand>,
    slots: u16,
    /// The bytes of all its instructions, or none.
    code: Box<[u8]>,
}

impl Block {
    /// The most instructions that a block holds.
    pub const MAX_INSTRUCTIONS: usize = 255;
    /// The most operands that an instruction has.
    pub const MAX_OPERANDS: usize = 64;

    /// A block of no instructions yet.
    pub fn new(start: VirtAddr) -> Self {
        Self { start, shapes: Vec::new(), operands: Vec::new(), slots: 0, code: Box::default() }
    }

    /// Appends an instruction.
    ///
    /// # Errors
    /// If the block is full, or the instruction or one of its operands is empty or impossible.
    pub fn push(&mut self, length: u8, operands: &[Operand]) -> Result<()> {
        if self.shapes.len() == Self::MAX_INSTRUCTIONS
            || length == 0
            || operands.len() > Self::MAX_OPERANDS
            || !operands.iter().all(Operand::is_sound)
        {
            let start = self.start;
            return Err(Error::Refused(format!("the block at {start} is impossible")));
        }
        let needed = operands.iter().filter_map(Operand::last_slot).map(|slot| u16::from(slot) + 1);
        self.slots = needed.fold(self.slots, u16::max);
        self.shapes.push((length, operands.len() as u8));
        self.operands.extend_from_slice(operands);
        self.remove_code();
        Ok(())
    }

    /// Gives it the bytes of all its instructions, once those have been appended.
    ///
    /// # Errors
    /// If they are not as long as the instructions, or one of those is longer than x86 allows.
    pub fn set_code(&mut self, code: impl Into<Box<[u8]>>) -> Result<()> {
        let code = code.into();
        if code.len() != self.bytes() || self.shapes.iter().any(|shape| shape.0 > 15) {
            let start = self.start;
            return Err(Error::Refused(format!(
                "the code of the block at {start} does not fit it"
            )));
        }
        self.code = code;
        Ok(())
    }

    /// Forgets the bytes of its instructions.
    pub fn remove_code(&mut self) {
        self.code = Box::default();
    }

    /// The bytes of its instructions, if they were recorded.
    pub fn code(&self) -> Option<&[u8]> {
        (!self.code.is_empty()).then_some(&self.code)
    }

    /// The length of all its instructions.
    pub(crate) fn bytes(&self) -> usize {
        self.shapes.iter().map(|shape| usize::from(shape.0)).sum()
    }

    /// The address of its first instruction.
    pub fn start(&self) -> VirtAddr {
        self.start
    }

    /// How many values a run holds for each execution: one more than the highest slot in use.
    #[inline]
    pub fn slots(&self) -> usize {
        self.slots.into()
    }

    /// Its instructions in order.
    #[inline]
    pub fn instructions(&self) -> impl ExactSizeIterator<Item = Instruction<'_>> {
        instructions(self.start, &self.shapes, &self.operands)
    }

    /// Each instruction's length and number of operands.
    pub(crate) fn shapes(&self) -> &[(u8, u8)] {
        &self.shapes
    }

    /// The operands of all its instructions.
    pub(crate) fn operands(&self) -> &[Operand] {
        &self.operands
    }

    /// The block of its first `instructions` instructions, for an execution that was cut short.
    pub fn prefix(&self, instructions: usize) -> Self {
        let shapes = self.shapes[..instructions.min(self.shapes.len())].to_vec();
        let operands = &self.operands[..shapes.iter().map(|shape| usize::from(shape.1)).sum()];
        let last_slot = operands.iter().filter_map(Operand::last_slot).max();
        let slots = last_slot.map_or(0, |slot| u16::from(slot) + 1);
        let bytes = shapes.iter().map(|shape| usize::from(shape.0)).sum();
        let code = self.code.get(..bytes).unwrap_or_default().into();
        Self { start: self.start, shapes, operands: operands.to_vec(), slots, code }
    }
}

/// The instructions of a block that is given by its parts.
#[inline]
pub(crate) fn instructions<'a>(
    start: VirtAddr,
    shapes: &'a [(u8, u8)],
    operands: &'a [Operand],
) -> impl ExactSizeIterator<Item = Instruction<'a>> {
    let (mut next, mut rest) = (start.0, operands);
    shapes.iter().map(move |&(length, count)| {
        let address = VirtAddr(next);
        next = next.wrapping_add(length.into());
        let operands;
        (operands, rest) = rest.split_at(count.into());
        Instruction { address, length, operands }
    })
}
