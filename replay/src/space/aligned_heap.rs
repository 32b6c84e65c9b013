//! What `malloc`'s changes would be if its heaps grew and shrank by whole huge pages.

use pagetape_formats::{AddrRange, Backing, SpaceChange, VirtAddr};

use super::areas::{Contents, Growth};
use super::spaces::Spaces;

/// glibc reserves so much for a thread's heap, aligned to that size.
const ARENA_BYTES: u64 = 64 << 20;

impl Spaces {
    /// The change in place of one that moves the end of a heap, if the view asks for that.
    pub(super) fn with_aligned_heap(
        &self,
        space: usize,
        change: &SpaceChange,
    ) -> Option<SpaceChange> {
        if !(self.view.huge.aligned_heap && self.has_thp()) {
            return None;
        }
        let heap_end = |address: u64| {
            let (range, area) = self.area_at(space, address)?;
            (area.data.growth == Growth::ByHugePages).then_some(range.end)
        };
        let areas = &self.spaces[space].areas;
        match change {
            SpaceChange::Map(mapping) if mapping.backing == Backing::Heap => {
                let start = heap_end(mapping.range.start.0).unwrap_or(mapping.range.start.0);
                let end = self.huge_page_end(mapping.range.end.0)?;
                let mut grown = mapping.clone();
                grown.range = VirtAddr(start)..VirtAddr(end);
                match start < end {
                    true => {
                        areas.within(start..end).next().is_none().then_some(SpaceChange::Map(grown))
                    }
                    false => Some(SpaceChange::Unmap(VirtAddr(end)..VirtAddr(end))),
                }
            }
            SpaceChange::Unmap(range) => {
                let (end, start) = (heap_end(range.start.0)?, self.huge_page_end(range.start.0)?);
                (self.huge_page_end(range.end.0)? == end)
                    .then_some(SpaceChange::Unmap(VirtAddr(start.min(end))..VirtAddr(end)))
            }
            SpaceChange::Protect(range, protection) if protection.write => {
                let end = self.arena_end(space, range)?;
                Some(SpaceChange::Protect(range.start..VirtAddr(end), *protection))
            }
            _ => None,
        }
    }

    fn huge_page_end(&self, address: u64) -> Option<u64> {
        address.checked_next_multiple_of(self.view.huge.size.bytes())
    }

    /// Where a thread's heap would end, if opening `range` makes one grow into its reservation.
    fn arena_end(&self, space: usize, range: &AddrRange) -> Option<u64> {
        let (reserved, area) = self.area_at(space, range.end.0)?;
        let (start, end) =
            (range.start.0 / ARENA_BYTES * ARENA_BYTES, self.huge_page_end(range.end.0)?);
        let arena = start..start.checked_add(ARENA_BYTES)?;
        let is_arena = area.protection.bits() == 0
            && area.data.contents == Contents::Anonymous
            && reserved.end >= arena.end
            && (range.start.0 == start || reserved.start > start)
            && self.spaces[space].areas.covers(arena.clone());
        (is_arena && end <= arena.end).then_some(end)
    }
}
