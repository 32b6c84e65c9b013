//! What replay knows of a mapping.

use pagetape_formats::address_space::{self, Payload};
use pagetape_formats::{Backing, FileId, Mapping};

/// What holds an area's contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Contents {
    Anonymous,
    /// Its mapping is the room into which it may grow, so it is never populated or made huge.
    Stack,
    Kernel,
    File(FileId),
    SharedMemory(FileId),
}

impl Contents {
    pub fn object(self) -> Option<FileId> {
        match self {
            Self::File(file) | Self::SharedMemory(file) => Some(file),
            _ => None,
        }
    }
}

/// The page size that an area was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sizing {
    /// `MADV_HUGEPAGE`, `MADV_NOHUGEPAGE` or neither.
    Advised(Option<bool>),
    /// By the user, in bytes.
    Chosen(u64),
    /// By `MAP_HUGETLB`.
    Reserved(u64),
}

/// What replay keeps with each area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Attributes {
    pub contents: Contents,
    /// Added to an address, with wrapping, it gives the offset in the object.
    pub bias: u64,
    pub shared: bool,
    /// The user pinned it by name.
    pub pinned: bool,
    pub sizing: Sizing,
}

pub(super) type Area = address_space::Area<Attributes>;

impl Attributes {
    pub fn of(mapping: &Mapping) -> Self {
        let (contents, offset) = match mapping.backing {
            Backing::File { file, offset, .. } => (Contents::File(file), Some(offset)),
            Backing::SharedMemory { file, offset } => (Contents::SharedMemory(file), Some(offset)),
            Backing::Stack => (Contents::Stack, None),
            Backing::Kernel(_) => (Contents::Kernel, None),
            _ => (Contents::Anonymous, None),
        };
        Self {
            contents,
            bias: offset.map_or(0, |offset| offset.wrapping_sub(mapping.range.start.0)),
            shared: mapping.shared && offset.is_some(),
            pinned: false,
            sizing: mapping.huge_page_size.map_or(Sizing::Advised(None), Sizing::Reserved),
        }
    }
}

impl Payload for Attributes {
    fn moved(&self, distance: u64) -> Self {
        let bias = self.contents.object().map_or(0, |_| self.bias.wrapping_sub(distance));
        Self { bias, ..*self }
    }
}
