//! The parts of a binary, by what they are for.

use std::ops::Range;

use object::elf;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SectionKind {
    Text,
    /// With the headers and the unwind tables.
    ReadOnlyData,
    /// With the zeroed data.
    Data,
    /// The loader's lists of relocations, and the tables that it fills in from them.
    Relocations,
    /// The dynamic symbols, with their names, versions and hash tables.
    Symbols,
}

/// Where a section lies, as the module was linked.
pub(crate) type Section = (Range<u64>, SectionKind);

const RELOCATED: [&str; 6] =
    [".rel", ".got", ".data.rel.ro", ".dynamic", ".init_array", ".fini_array"];
const SYMBOLS: [&str; 5] = [".dynsym", ".dynstr", ".hash", ".gnu.hash", ".gnu.version"];

impl SectionKind {
    /// Nothing for a section that takes no addresses of its own.
    pub fn of(name: &str, flags: elf::SectionFlags) -> Option<Self> {
        let has = |flag: elf::SectionFlags| flags.0 & flag.0 != 0;
        let is_among = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
        (has(elf::SHF_ALLOC) && name != ".tbss").then(|| match () {
            () if has(elf::SHF_EXECINSTR) => Self::Text,
            () if is_among(&RELOCATED) => Self::Relocations,
            () if is_among(&SYMBOLS) => Self::Symbols,
            () if has(elf::SHF_WRITE) => Self::Data,
            () => Self::ReadOnlyData,
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::ReadOnlyData => "rodata",
            Self::Data => "data",
            Self::Relocations => "relocations",
            Self::Symbols => "symbols",
        }
    }
}
