//! What is known of a block before it runs.
//!
//! A block's *plan* lists the *steps* that must be looked up each time: the fetches at which it
//! enters a page, and its data operands.

use pagetape_formats::{Address, Block, Extent};
use rustc_hash::FxHashMap;

use super::touch::Key;

/// Steps are copied this many at a time.
pub(super) const COPIED: usize = 4;
/// The blocks that are taken at once have fewer steps than this, and fewer values.
pub(super) const LISTED: usize = 1 << 10;
/// And they make fewer references than this.
pub(super) const CALL_REFERENCES: u64 = 1 << 14;

/// Where the fields of a step's second word start. Its side is lowest.
const AT: u32 = 12;
const EXTENT: u32 = 32;
const VALUE: u32 = 64 - (2 * LISTED).ilog2();

/// Numbers of steps, references, instructions and values, packed so that one addition moves all.
/// Its references and values lie where a step has its time and its value's place.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Progress(pub u64);

impl Progress {
    /// The bits that move a step on.
    pub const MOVING: u64 = Self::new(0, u16::MAX as usize, 0, 2 * LISTED - 1).0;
    const LIMITS: Self = Self::new(LISTED, CALL_REFERENCES as usize, 0, LISTED);

    const fn new(steps: usize, references: usize, instructions: usize, values: usize) -> Self {
        let low = steps as u64 | (references as u64) << AT;
        Self(low | (instructions as u64) << EXTENT | (values as u64) << VALUE)
    }

    #[inline]
    pub fn steps(self) -> usize {
        self.0 as usize % LISTED
    }

    #[inline]
    pub fn instructions(self) -> u64 {
        (self.0 >> EXTENT) as u16 as u64
    }

    /// Whether it is more than may be taken at once, after one plan's was added to less than that.
    #[inline]
    pub fn is_too_much(self) -> bool {
        self.0 & Self::LIMITS.0 != 0
    }

    #[inline]
    pub fn values(self) -> usize {
        (self.0 >> VALUE) as usize
    }

    #[inline]
    pub fn references(self) -> u32 {
        self.0 as u32 >> AT
    }
}

/// A short name for a page of code, which keeps plans small.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct CodePage(u16);

impl CodePage {
    /// For the pages beyond those that have names. A block never ends where the next one starts.
    const NAMELESS_START: Self = Self(u16::MAX - 1);
    pub const NAMELESS_END: Self = Self(u16::MAX);
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub progress: Progress,
    /// Its first step is the fetch from its first page, which is left out if that page is current.
    pub first_step: u32,
    /// Where its code starts and ends. Without fetches, all code is on one page.
    pub first_page: CodePage,
    pub last_page: CodePage,
}

impl Plan {
    /// For a block that must go the plain way.
    const NONE: Self = Self {
        progress: Progress::new(1, CALL_REFERENCES as usize, 0, 0),
        first_step: 0,
        first_page: CodePage::NAMELESS_START,
        last_page: CodePage::NAMELESS_END,
    };
}

/// What is added to a value, and then its side, its time, its size less one and the value's place.
/// Whole words let a vector instruction move several steps at once.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Step(pub [u64; 2]);

impl Step {
    /// The values from this place on are 0, for steps whose address is fixed.
    pub const NO_VALUE: usize = LISTED;
    /// Sides are stored as multiples of `SIDE` below `SIDES`, which spreads them over the TLB.
    pub const SIDES: usize = 1 << AT;
    pub const SIDE: usize = Self::SIDES / 3;

    fn new(offset: u64, value: usize, at: usize, extent: u16, side: u32) -> Self {
        let rest = (u64::from(extent) << EXTENT) | (u64::from(side) * Self::SIDE as u64);
        Self([offset, Progress::new(0, at, 0, value).0 | rest])
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.0[0]
    }

    #[inline]
    pub fn value(&self) -> usize {
        Progress(self.0[1]).values()
    }

    #[inline]
    pub fn at(&self) -> u32 {
        Progress(self.0[1]).references()
    }

    #[inline]
    pub fn extent(&self) -> u64 {
        (self.0[1] >> EXTENT) as u16 as u64
    }

    pub fn side(&self) -> u32 {
        (self.entry(0) / Self::SIDE) as u32
    }

    /// Which of the software TLB's `SIDES` entries holds the translation of a page for this step's side.
    #[inline]
    pub fn entry(&self, number: u64) -> usize {
        number.wrapping_add(self.0[1]) as usize % Self::SIDES
    }
}

/// What makes one of a block's references.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    /// Its instruction's distance from the block's start.
    pub distance: u16,
    /// Which of the block's steps, or `NO_STEP` for a fetch from the page of the last.
    pub step: u16,
}

impl Origin {
    pub const NO_STEP: u16 = u16::MAX;
}

/// The plans of all blocks, at one page size.
#[derive(Clone, Debug, Default)]
pub(super) struct Plans {
    pub plans: Vec<Plan>,
    /// Places and times are relative to the block. `COPIED` more follow the last.
    pub steps: Vec<Step>,
    /// With sites: the origins of each block's references, and by block, where they start.
    pub origins: Vec<Origin>,
    pub first_origins: Vec<u32>,
    keeps_sites: bool,
    /// By block, the number of the page in which it ends.
    pub last_pages: Vec<u64>,
    names: FxHashMap<u64, CodePage>,
    pub shift: u32,
    pub fetches: bool,
}

impl Plans {
    pub fn new(shift: u32, fetches: bool, keeps_sites: bool) -> Self {
        Self { shift, fetches, keeps_sites, ..Self::default() }
    }

    /// The name of the page of the latest fetch.
    pub fn current(&self, number: Option<u64>) -> CodePage {
        let number = if self.fetches { number } else { Some(0) };
        number.and_then(|number| self.names.get(&number)).copied().unwrap_or(CodePage::NAMELESS_END)
    }

    fn name(&mut self, number: u64) -> Option<CodePage> {
        match self.names.len() as u16 {
            next if next < CodePage::NAMELESS_START.0 => {
                Some(*self.names.entry(number).or_insert(CodePage(next)))
            }
            _ => self.names.get(&number).copied(),
        }
    }

    /// Plans those of a trace's blocks that are new.
    pub fn extend(&mut self, all: &[Block]) {
        self.steps.truncate(self.steps.len().saturating_sub(COPIED));
        for block in &all[self.plans.len()..] {
            let (first_step, first_origin) = (self.steps.len(), self.origins.len());
            self.first_origins.extend(self.keeps_sites.then_some(first_origin as u32));
            let (plan, last_page) = self.plan(block).unwrap_or_else(|| {
                self.steps.truncate(first_step);
                self.origins.truncate(first_origin);
                (Plan::NONE, 0)
            });
            self.plans.push(plan);
            self.last_pages.push(last_page);
        }
        self.steps.extend([Step::default(); COPIED]);
    }

    /// Adds the next reference of the block whose steps start at `first_step`.
    fn push(&mut self, step: Option<Step>, first_step: usize, distance: u16) {
        if self.keeps_sites {
            let index = step.map_or(Origin::NO_STEP, |_| (self.steps.len() - first_step) as u16);
            self.origins.push(Origin { distance, step: index });
        }
        self.steps.extend(step);
    }

    /// The plan and its last page, unless the block has an operand of varying size or is too large.
    fn plan(&mut self, block: &Block) -> Option<(Plan, u64)> {
        let (first_step, shift, entry) = (self.steps.len(), self.shift, block.start().0);
        let fetch = |address, at| Step::new(address, Step::NO_VALUE, at, 0, Key::FETCH);
        self.steps.push(fetch(entry, 0));
        let first_page = if self.fetches { entry >> shift } else { 0 };
        let (mut last_page, mut at, count) = (first_page, 0, block.instructions().len());
        for instruction in block.instructions() {
            let start = instruction.address.0;
            let end = start.checked_add(instruction.length.into())?;
            let (distance, fetches) = (start.wrapping_sub(entry) as u16, self.fetches);
            for number in (start >> shift..((end - 1) >> shift) + 1).filter(|_| fetches) {
                let enters = std::mem::replace(&mut last_page, number) != number;
                let step = enters.then(|| fetch(start.max(number << shift), at));
                self.push(step, first_step, distance);
                at += 1;
            }
            for operand in instruction.operands {
                let Extent::Bytes(size) = operand.extent else { return None };
                let (offset, value) = match operand.address {
                    Address::Fixed(address) => (address.0, Step::NO_VALUE),
                    Address::Slot { slot, offset } => {
                        (i64::from(offset).cast_unsigned(), slot.into())
                    }
                    _ => return None,
                };
                // A longer operand could end in a page that shares a TLB entry with its first.
                let extent = u16::try_from(size - 1).ok().filter(|&it| u64::from(it) >> shift == 0);
                let step = Step::new(offset, value, at, extent?, Key::side_of(operand.kind));
                self.push(Some(step), first_step, distance);
                at += 1;
            }
            if at + 1 >= LISTED {
                return None;
            }
        }
        let progress = Progress::new(self.steps.len() - first_step, at, count, block.slots());
        let first_step = u32::try_from(first_step).ok().filter(|_| count > 0)?;
        u32::try_from(self.origins.len()).ok()?;
        let first_page = self.name(first_page).unwrap_or(CodePage::NAMELESS_START);
        let last_name = self.name(last_page).unwrap_or(CodePage::NAMELESS_END);
        Some((Plan { progress, first_step, first_page, last_page: last_name }, last_page))
    }
}
