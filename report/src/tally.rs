//! Counts by mapping, instruction and variable, before they have names.

use pagetape_formats::{FileId, ProcessId, SymbolKind};
use rustc_hash::FxHashMap;

use crate::names::{CodePlace, Layout, Names, RegionId};

/// What made a reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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

/// Each thing counted stands once in `regions` and once in `code`. Those that fell on a global
/// variable are in `variables` too.
#[derive(Clone, Default)]
pub(crate) struct Tally {
    pub regions: FxHashMap<RegionId, u64>,
    pub code: FxHashMap<Code, u64>,
    /// By module and the variable's offset in the module's image.
    pub variables: FxHashMap<(FileId, u64), u64>,
}

impl Tally {
    pub fn total(&self) -> u64 {
        self.code.values().sum()
    }

    /// Adds another's counts by region and by code.
    pub fn add(&mut self, other: &Self) {
        other.regions.iter().for_each(|(&region, &count)| self.add_region(region, count));
        other.code.iter().for_each(|(&code, &count)| self.add_code(code, count));
    }

    #[inline]
    pub fn add_region(&mut self, region: RegionId, count: u64) {
        *self.regions.entry(region).or_default() += count;
    }

    #[inline]
    pub fn add_code(&mut self, code: Code, count: u64) {
        *self.code.entry(code).or_default() += count;
    }

    /// Counts for the variable at `address`, if one lies there.
    pub fn add_variable(&mut self, known: Known<'_>, region: RegionId, address: u64, count: u64) {
        let Some(image) = known.layout.data_image(region) else { return };
        let symbol = known.names.symbol(image.file, address.wrapping_sub(image.base));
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
