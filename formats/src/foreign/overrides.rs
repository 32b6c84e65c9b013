//! What the user says of a text file, in place of what would be detected.

/// The bytes in a page, for formats that give page numbers.
pub(crate) const PAGE: u64 = 4096;

#[derive(Clone, Copy)]
pub(super) struct Overrides {
    /// The format was named, so it is taken whatever the file looks like.
    pub named: bool,
    pub radix: Option<Radix>,
    pub unit: Option<Unit>,
}

/// The base in which numbers are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Radix {
    /// Base 10.
    Decimal,
    /// Base 16, with or without `0x`.
    Hex,
    /// Base 2, with or without `0b`.
    Binary,
}

/// What the numbers in a trace count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Bytes: they are addresses.
    Address,
    /// Pages, of 4 KiB in a file.
    Page,
    /// Blocks of this many bytes, such as a disk's sectors.
    Block(std::num::NonZeroU64),
}

impl Unit {
    pub(crate) fn bytes(self, page: u64) -> u64 {
        match self {
            Self::Address => 1,
            Self::Page => page,
            Self::Block(bytes) => bytes.get(),
        }
    }
}
