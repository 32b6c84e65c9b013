use std::fmt;

/// An address in a traced program.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VirtAddr(pub u64);

impl fmt::Debug for VirtAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl fmt::Display for VirtAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl fmt::LowerHex for VirtAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::LowerHex::fmt(&self.0, f)
    }
}

impl From<VirtAddr> for u64 {
    fn from(address: VirtAddr) -> Self {
        address.0
    }
}

/// The addresses from `start` up to, but without, `end`.
pub type AddrRange = std::ops::Range<VirtAddr>;

/// What an access does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AccessKind {
    /// An instruction is fetched.
    Fetch,
    /// Data is read.
    Load,
    /// Data is written.
    Store,
    /// Data is read and written: a load and a store, but one reference to each page.
    Modify,
}

impl AccessKind {
    /// In the order of their stored codes.
    pub(crate) const ALL: [Self; 4] = [Self::Fetch, Self::Load, Self::Store, Self::Modify];

    /// Whether it counts as a load.
    pub fn loads(self) -> bool {
        matches!(self, Self::Load | Self::Modify)
    }

    /// Whether it counts as a store, and dirties its pages.
    pub fn stores(self) -> bool {
        matches!(self, Self::Store | Self::Modify)
    }
}

/// One touch of a contiguous range of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Access {
    /// What it does.
    pub kind: AccessKind,
    /// Its lowest address.
    pub address: VirtAddr,
    /// Its length in bytes; 0 when the source gives none, and then it touches one page.
    pub size: u64,
    /// Its pages are touched from the highest down, as by `rep` with the direction flag set.
    pub descending: bool,
    /// Its pages alternate with those of the next access, as the two ranges of `rep movs` do.
    pub alternates: bool,
}

impl Access {
    /// An access whose pages are touched from the lowest up.
    #[inline]
    pub fn new(kind: AccessKind, address: VirtAddr, size: u64) -> Self {
        Self { kind, address, size, descending: false, alternates: false }
    }

    /// Its highest address. An access never wraps around the address space.
    #[inline]
    pub fn last(&self) -> VirtAddr {
        VirtAddr(self.address.0.saturating_add(self.size.saturating_sub(1)))
    }
}
