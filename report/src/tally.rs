//! Counts by mapping, instruction, stack, allocation site and variable, before they have names.

use pagetape_formats::{FileId, ProcessId, StackId, SymbolKind};
use rustc_hash::FxHashMap;

use crate::names::{CodePlace, Layout, Names, RegionId, SectionKind};

/// What made a reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Code {
    /// An instruction at `offset` from the start of a module's image, in any process.
    InFile { file: FileId, offset: u64 },
    /// An instruction that no file holds, at `offset` from the start of its region.
    Loose { process: ProcessId, region: RegionId, offset: u64, address: u64 },
    /// The trace does not say.
    Unknown,
}

impl Code {
    /// The instruction at `address`.
    pub fn at(layout: &mut Layout, process: ProcessId, address: u64) -> Self {
        match layout.find_code(process, address) {
            CodePlace::InImage(file, offset) => Self::InFile { file, offset },
            CodePlace::InRegion(region, offset) => Self::Loose { process, region, offset, address },
        }
    }

    /// The instruction `distance` bytes further on.
    pub fn after(mut self, distance: u64) -> Self {
        if let Self::InFile { offset, .. } | Self::Loose { offset, .. } = &mut self {
            *offset = offset.wrapping_add(distance);
        }
        if let Self::Loose { address, .. } = &mut self {
            *address = address.wrapping_add(distance);
        }
        self
    }
}

/// Who made a reference, and to what.
#[derive(Clone, Copy)]
pub(crate) struct Cause {
    pub code: Code,
    pub stack: StackId,
    pub region: RegionId,
    /// The stack that allocated the memory.
    pub site: Option<StackId>,
}

/// Each thing counted stands once in `regions`, and once in `code` or, if it has a stack, in `calls`.
/// The other tables have those that fell on an allocation, a global variable or a binary.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    pub regions: FxHashMap<RegionId, u64>,
    pub code: FxHashMap<Code, u64>,
    calls: FxHashMap<(StackId, Code), u64>,
    pub sites: FxHashMap<(RegionId, StackId), u64>,
    pub sections: FxHashMap<(FileId, SectionKind), u64>,
    /// By module and the variable's offset in the module's image.
    pub variables: FxHashMap<(FileId, u64), u64>,
}

impl Tally {
    pub fn total(&self) -> u64 {
        self.by_stack().fold(0, |total, it| total.saturating_add(it.2))
    }

    /// Each instruction's count on each stack.
    pub fn by_stack(&self) -> impl Iterator<Item = (StackId, Code, u64)> {
        let bare = self.code.iter().map(|(&code, &count)| (StackId::EMPTY, code, count));
        bare.chain(self.calls.iter().map(|(&(stack, code), &count)| (stack, code, count)))
    }

    /// Adds another's counts by region, code, stack and site.
    pub fn add(&mut self, other: &Self) {
        other.regions.iter().for_each(|(&region, &count)| self.add_region(region, count));
        other.code.iter().for_each(|(&code, &count)| self.add_code(code, count));
        other.calls.iter().for_each(|(&key, count)| *self.calls.entry(key).or_default() += count);
        other.sites.iter().for_each(|(&key, count)| *self.sites.entry(key).or_default() += count);
    }

    #[inline]
    pub fn add_cause(&mut self, Cause { code, stack, region, site }: Cause, count: u64) {
        self.add_region(region, count);
        match stack {
            StackId::EMPTY => self.add_code(code, count),
            _ => *self.calls.entry((stack, code)).or_default() += count,
        }
        if let Some(site) = site {
            *self.sites.entry((region, site)).or_default() += count;
        }
    }

    #[inline]
    pub fn add_region(&mut self, region: RegionId, count: u64) {
        let sum = self.regions.entry(region).or_default();
        *sum = sum.saturating_add(count);
    }

    #[inline]
    pub fn add_code(&mut self, code: Code, count: u64) {
        *self.code.entry(code).or_default() += count;
    }

    /// Counts for the variable and the section at `address`, if such lie there.
    pub fn add_variable(&mut self, known: Known<'_>, region: RegionId, address: u64, count: u64) {
        let Some(image) = known.layout.data_image(region) else { return };
        let offset = address.wrapping_sub(image.base);
        if let Some(kind) = known.names.section(image.file, offset) {
            *self.sections.entry((image.file, kind)).or_default() += count;
        }
        let symbol = known.names.symbol(image.file, offset);
        if let Some((_, start)) = symbol.filter(|found| found.0.kind == SymbolKind::Variable) {
            *self.variables.entry((image.file, start)).or_default() += count;
        }
    }
}

/// What turns addresses into names.
#[derive(Clone, Copy)]
pub(crate) struct Known<'a> {
    pub layout: &'a Layout,
    pub names: &'a Names,
}
