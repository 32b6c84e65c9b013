//! What the tracer keeps with each mapping.

use std::ops::Range;

use pagetape_formats::address_space::{AddressSpace, Area, Payload};
use pagetape_formats::{Advice, Backing, Mapping, SpaceChange};

use super::pages::{PAGE, numbers};

pub type Layout = AddressSpace<Region>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegionKind {
    Private,
    /// Another mapping may write to it.
    Shared,
    /// A stack that grows by itself, with the room into which it may.
    Stack,
    Kernel,
}

/// Unchanged contents of a file at an address. Mappings with equal images hold equal code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Image {
    pub contents: u32,
    /// The address of the file's first byte.
    pub origin: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    pub kind: RegionKind,
    /// The least part of it that can have a protection of its own.
    pub page_bytes: u64,
    pub image: Option<Image>,
}

impl Payload for Region {
    fn moved(&self, _: u64) -> Self {
        Self { image: None, ..*self }
    }
}

impl Region {
    pub(super) fn of(mapping: &Mapping, contents: Option<u32>) -> Self {
        let (kind, offset) = match mapping.backing {
            Backing::Stack => (RegionKind::Stack, 0),
            Backing::Kernel(_) => (RegionKind::Kernel, 0),
            Backing::SharedMemory { .. } => (RegionKind::Shared, 0),
            _ if mapping.shared => (RegionKind::Shared, 0),
            _ if mapping.grows_down => (RegionKind::Stack, 0),
            Backing::File { offset, .. } => (RegionKind::Private, offset),
            _ => (RegionKind::Private, 0),
        };
        let origin = mapping.range.start.0.wrapping_sub(offset);
        let contents = contents.filter(|_| !mapping.shared && !mapping.protection.write);
        let image = contents.map(|contents| Image { contents, origin });
        Self { kind, page_bytes: mapping.huge_page_size.unwrap_or(PAGE), image }
    }
}

/// Whether an area's contents can change without a system call.
pub fn is_volatile(area: &Area<Region>) -> bool {
    area.protection.write || area.data.kind == RegionKind::Shared
}

/// The ranges whose contents or protection a change replaces.
pub fn replaced_ranges(change: &SpaceChange) -> Vec<Range<u64>> {
    match change {
        SpaceChange::Map(Mapping { range, .. })
        | SpaceChange::Unmap(range)
        | SpaceChange::Protect(range, _)
        | SpaceChange::Advise(range, Advice::DontNeed | Advice::Remove | Advice::GuardInstall) => {
            vec![numbers(range)]
        }
        SpaceChange::Remap { from, to, .. } => vec![numbers(from), numbers(to)],
        _ => Vec::new(),
    }
}

/// The ranges whose code a change may alter or take away.
pub fn stale_code(layout: &Layout, change: &SpaceChange) -> Vec<Range<u64>> {
    let mut ranges = replaced_ranges(change);
    ranges.retain(|range| layout.within(range.clone()).any(|(_, it)| it.protection.execute));
    ranges
}

/// Whether a change takes away addresses that were mapped.
pub fn loses_addresses(layout: &Layout, change: &SpaceChange) -> bool {
    match change {
        SpaceChange::Map(Mapping { range, .. }) | SpaceChange::Unmap(range) => {
            layout.within(numbers(range)).next().is_some()
        }
        _ => matches!(change, SpaceChange::Remap { .. }),
    }
}
