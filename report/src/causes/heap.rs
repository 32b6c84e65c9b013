//! Which allocation lies at an address of one address space.
//!
//! A freed allocation stays until another takes its place, since the allocator goes on touching it
//! and its pages stay in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use pagetape_formats::address_space::{AddressSpace, Payload};
use pagetape_formats::{SpaceChange, StackId};
use rustc_hash::FxHashMap;

const PAGE: u64 = 4096;
/// A gap this short before an allocation is the allocator's header and padding.
const HEADER_BYTES: u64 = 32;
/// Allocations start at multiples of this.
const ALIGNMENT: u64 = 8;

/// The part of a small allocation that lies in one page.
#[derive(Clone, Copy)]
struct Piece {
    start: u16,
    end: u16,
    site: StackId,
    is_live: bool,
    /// It goes on from the page before.
    is_tail: bool,
}

#[derive(Clone, Copy)]
struct Large {
    end: u64,
    site: StackId,
    is_live: bool,
}

/// The site that mapped an area, if the program did so itself.
#[derive(Clone, Copy, PartialEq)]
struct MappedBy(Option<StackId>);

impl Payload for MappedBy {}

/// What lies at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner {
    pub site: Option<StackId>,
    /// It is an allocation that has not been freed.
    pub is_allocated: bool,
    pub is_freed: bool,
    /// The same holds up to here.
    pub end: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Heap {
    /// Allocations of up to a page, by page and then by address. Most come and go at the same
    /// addresses, which moves nothing here.
    small: FxHashMap<u64, Vec<Piece>>,
    /// The keys of `small`, for unmapping.
    pages: BTreeSet<u64>,
    large: BTreeMap<u64, Large>,
    mappings: AddressSpace<MappedBy>,
}

/// A page's pieces are spread about evenly, so a guess and a few steps touch fewer cache lines than a
/// binary search does.
#[inline]
fn first_ending_after(pieces: &[Piece], offset: u64) -> usize {
    let guess = pieces.len() * offset as usize / PAGE as usize;
    let is_before = |piece: &Piece| u64::from(piece.end) <= offset;
    let start = pieces[..guess].iter().rposition(is_before).map_or(0, |last| last + 1);
    start + pieces[start..].iter().take_while(|piece| is_before(piece)).count()
}

impl Heap {
    /// Gives whether an allocation at the same address had not been freed.
    #[inline]
    pub fn allocate(&mut self, address: u64, size: u64, site: StackId) -> bool {
        let end = address.saturating_add(size.max(1));
        if size > PAGE {
            return self.allocate_large(address..end, site);
        }
        let (page, start) = (address / PAGE, address % PAGE);
        let end = end - page * PAGE;
        let piece = |start, end, is_tail| Piece { start, end, site, is_live: true, is_tail };
        if end > PAGE {
            self.insert(page + 1, piece(0, (end - PAGE) as u16, true));
        }
        self.insert(page, piece(start as u16, end.min(PAGE) as u16, false))
    }

    fn insert(&mut self, page: u64, new: Piece) -> bool {
        let pieces = self.small.entry(page).or_insert_with(|| {
            self.pages.insert(page);
            Vec::new()
        });
        let first = first_ending_after(pieces, new.start.into());
        let covered = pieces[first..].iter().take_while(|old| old.start < new.end).count();
        if covered == 0 {
            pieces.insert(first, new);
            return false;
        }
        let old = std::mem::replace(&mut pieces[first], new);
        if covered > 1 {
            pieces.drain(first + 1..first + covered);
        }
        old.start == new.start && old.is_live && !old.is_tail
    }

    fn allocate_large(&mut self, Range { start, end }: Range<u64>, site: StackId) -> bool {
        let was_live = self.large.get(&start).is_some_and(|old| old.is_live);
        while let Some((&at, _)) = self.large.range(..end).next_back().filter(|it| it.1.end > start)
        {
            self.large.remove(&at);
        }
        self.large.insert(start, Large { end, site, is_live: true });
        was_live
    }

    /// Gives whether there was such an allocation.
    #[inline]
    pub fn free(&mut self, address: u64) -> bool {
        let (page, start) = (address / PAGE, (address % PAGE) as u16);
        let piece = self.small.get_mut(&page).and_then(|pieces| {
            let place = first_ending_after(pieces, start.into());
            pieces.get_mut(place).filter(|it| it.start == start && it.is_live && !it.is_tail)
        });
        let Some(piece) = piece else {
            return self.large.get_mut(&address).is_some_and(|it| std::mem::take(&mut it.is_live));
        };
        piece.is_live = false;
        if u64::from(piece.end) == PAGE
            && let Some([tail, ..]) = self.small.get_mut(&(page + 1)).map(Vec::as_mut_slice)
        {
            tail.is_live &= !tail.is_tail;
        }
        true
    }

    pub fn map(&mut self, address: u64, size: u64, site: StackId) {
        let range = address..address.saturating_add(size);
        self.mappings.update(range, |area| area.data = MappedBy(Some(site)));
    }

    pub fn change(&mut self, change: &SpaceChange) {
        self.mappings.apply(change, |_, _| MappedBy(None));
        let gone = match change {
            SpaceChange::Unmap(range) => range.start.0..range.end.0,
            SpaceChange::Remap { from, to, .. } if from.start != to.start => {
                from.start.0..from.end.0
            }
            _ => return,
        };
        if !gone.is_empty() {
            let pages = self.pages.extract_if(gone.start / PAGE..gone.end / PAGE, |_| true);
            pages.for_each(|page| drop(self.small.remove(&page)));
            self.large.extract_if(gone, |_, _| true).for_each(drop);
        }
    }

    #[inline]
    pub fn owner(&self, address: u64) -> Owner {
        let (base, offset) = (address / PAGE * PAGE, address % PAGE);
        let pieces = self.small.get(&(address / PAGE)).map_or(&[][..], Vec::as_slice);
        let next = pieces.get(first_ending_after(pieces, offset));
        let near = next.filter(|piece| u64::from(piece.start) <= offset + HEADER_BYTES);
        let owner = |site, is_live: bool, end| Owner {
            site: Some(site),
            is_allocated: is_live,
            is_freed: !is_live,
            end,
        };
        let small = near.map(|it| owner(it.site, it.is_live, base.saturating_add(it.end.into())));
        if let Some(live) = small.filter(|it| it.is_allocated) {
            return live;
        }
        let step = (address | (ALIGNMENT - 1)).saturating_add(1);
        let large = self.large.range(..=address.saturating_add(HEADER_BYTES)).rev().take(2);
        let large = large.filter(|it| it.1.end > address).last().map(|(_, it)| {
            let end = if pieces.is_empty() { it.end } else { step };
            owner(it.site, it.is_live, end)
        });
        let mapped = || {
            let site = self.mappings.find(address).and_then(|(_, area)| area.data.0);
            // Only the start of a large allocation can change the answer in this page.
            let later =
                self.large.range(address..).next().map(|it| it.0.saturating_sub(HEADER_BYTES));
            let end = later.unwrap_or(u64::MAX).min(base.saturating_add(PAGE));
            let end = if pieces.is_empty() { end.max(step) } else { step };
            Owner { site, is_allocated: false, is_freed: false, end }
        };
        large.filter(|it| it.is_allocated).or(small).or(large).unwrap_or_else(mapped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_live_byte_has_the_site_that_a_plain_list_gives() {
        let mut random = fastrand::Rng::with_seed(3);
        let (mut heap, mut live) = (Heap::default(), Vec::<(Range<u64>, StackId)>::new());
        for turn in 1..20_000 {
            let start = 16 * random.u64(..1 << 13);
            let most = *random.choice(&[64, 5000, 20_000]).unwrap();
            let new = start..start + random.u64(1..most);
            let clashes = |old: &Range<u64>| old.start < new.end + 32 && new.start < old.end + 32;
            match live.iter().position(|old| clashes(&old.0)) {
                Some(place) => {
                    let freed = live.swap_remove(place).0;
                    assert!(heap.free(freed.start) && !heap.free(freed.start));
                    assert!(!heap.owner(freed.start).is_allocated);
                    assert!(!heap.owner(freed.end - 1).is_allocated);
                }
                None => {
                    assert!(!heap.allocate(start, new.end - start, StackId(turn)));
                    live.push((new, StackId(turn)));
                }
            }
            for (range, site) in &live {
                let owner = heap.owner(random.u64(range.clone()));
                assert_eq!((owner.site, owner.is_allocated), (Some(*site), true));
            }
        }
    }
}
