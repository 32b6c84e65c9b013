//! What replay knows of a mapping.

use pagetape_formats::address_space::{self, Payload};
use pagetape_formats::{Backing, FileId, Mapping};

/// What holds an area's contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Contents {
    Anonymous,
    /// Its mapping is the room into which it may grow, so it is never populated.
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
    /// By hugetlb.
    Reserved(u64),
}

/// How an area's bounds differ from those that decide on huge pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Growth {
    None,
    /// A stack reaches only as far down as it has been touched.
    Down,
    /// The heap is taken to end on the boundary of a huge page.
    ByHugePages,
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
    pub growth: Growth,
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
            growth: Growth::None,
        }
    }

    /// Adds what matters only to transparent huge pages. It keeps areas apart that would
    /// otherwise be one, so other views go without it.
    pub fn note_huge_page_limits(&mut self, mapping: &Mapping, aligned_heap: bool) {
        if mapping.stack {
            self.advise(false);
        }
        if mapping.grows_down || mapping.backing == Backing::Stack {
            self.growth = Growth::Down;
        } else if aligned_heap && mapping.backing == Backing::Heap {
            self.growth = Growth::ByHugePages;
        }
    }

    /// `MADV_HUGEPAGE` or `MADV_NOHUGEPAGE`.
    pub fn advise(&mut self, huge: bool) {
        if let Sizing::Advised(advised) = &mut self.sizing {
            *advised = Some(huge);
        }
    }
}

impl Payload for Attributes {
    fn moved(&self, distance: u64) -> Self {
        let bias = self.contents.object().map_or(0, |_| self.bias.wrapping_sub(distance));
        Self { bias, ..*self }
    }
}
