//! The life of a region: who holds it, and what `fork`, `mremap` and partial changes do to it.
//!
//! Every space that holds a region maps all its members, so none is freed before the region ends.

use std::ops::{Range, RangeInclusive};

use pagetape_formats::FileId;

use super::areas::{Area, Contents};
use super::entry::Entry;
use super::region::Region;
use super::spaces::Spaces;
use crate::PageId;
use crate::stream::{Change, Writer};

/// A region with the pages that have joined it.
#[derive(Debug)]
pub(super) struct RegionPages {
    pub region: Region,
    members: Vec<PageId>,
    /// The spaces that have it: several after a `fork`, and none if it is an object's.
    holders: Vec<usize>,
}

/// Where a region lies in a space or an object, whose map has it under its first page number.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placed {
    id: u64,
    last: u64,
}

impl Spaces {
    pub(super) fn region_at(&self, space: usize, number: u64) -> Option<u64> {
        self.last_region_in(space, &(number..=number)).map(|(_, placed)| placed.id)
    }

    fn last_region_in(&self, space: usize, numbers: &RangeInclusive<u64>) -> Option<(u64, Placed)> {
        let (&first, &placed) = self.spaces[space].regions.range(..=*numbers.end()).next_back()?;
        (placed.last >= *numbers.start()).then_some((first, placed))
    }

    /// Whether a parent and a child still share it.
    pub(super) fn is_inherited(&self, id: u64) -> bool {
        self.regions[&id].holders.len() > 1
    }

    fn create_region(&mut self, region: Region, holders: Vec<usize>) -> u64 {
        let id = self.regions_made;
        self.regions_made += 1;
        let region = Region { id, ..region };
        self.regions.insert(id, RegionPages { region, members: Vec::new(), holders });
        id
    }

    /// Finds or makes the region around a page, with the pages that are mapped there. It fails if
    /// another region or another process has a part.
    pub(super) fn open_region(
        &mut self,
        space: usize,
        number: u64,
        region: Region,
        out: &mut Writer,
    ) -> Option<u64> {
        let numbers = region.around(number);
        if let Some((first, placed)) = self.last_region_in(space, &numbers) {
            return (numbers == (first..=placed.last)).then_some(placed.id);
        }
        let entries = self.spaces[space].table.entries(numbers.clone());
        let mut pages = entries.iter().map(|(_, entry)| self.pages[entry.page()]);
        if pages.any(|page| page.grouped || page.users > 1 && !page.in_object) {
            return None;
        }
        let id = self.create_region(region, vec![space]);
        self.spaces[space].regions.insert(*numbers.start(), Placed { id, last: *numbers.end() });
        entries.into_iter().for_each(|(_, entry)| self.enlist(id, entry.page(), out));
        Some(id)
    }

    fn enlist(&mut self, id: u64, page: PageId, out: &mut Writer) {
        if let Some(group) = self.regions.get_mut(&id)
            && !std::mem::replace(&mut self.pages[page].grouped, true)
        {
            group.members.push(page);
            out.change(Change::Join { page, region: group.region });
        }
    }

    /// Adds a page that the current space is about to map, and says whether no other space has it.
    pub(super) fn add_member(
        &mut self,
        id: u64,
        number: u64,
        page: PageId,
        out: &mut Writer,
    ) -> bool {
        self.enlist(id, page, out);
        if !self.is_inherited(id) {
            return true;
        }
        self.pages[page].blank = false;
        for holder in self.regions[&id].holders.clone() {
            if holder != self.current {
                self.map(holder, number, Entry::new(page), out);
            }
        }
        false
    }

    /// A huge page of hugetlbfs or of shared memory is one for all who map it.
    pub(super) fn join_object_region(
        &mut self,
        number: u64,
        page: PageId,
        area: &Area,
        region: Region,
        out: &mut Writer,
    ) {
        let Some(file) = area.data.contents.object() else { return };
        let offset = self.bytes_of(number).start.wrapping_add(area.data.bias);
        let (first, last) = region.around(self.view.page_size.page_of(offset)).into_inner();
        let id = match self.objects.entry(file).or_default().regions.get(&first) {
            Some(placed) if placed.last == last => placed.id,
            Some(_) => return,
            None => self.create_region(region, Vec::new()),
        };
        self.objects.entry(file).or_default().regions.insert(first, Placed { id, last });
        self.enlist(id, page, out);
    }

    /// Ends an object's regions that overlap some of its pages.
    pub(super) fn dissolve_in_object(
        &mut self,
        file: FileId,
        indexes: RangeInclusive<u64>,
        out: &mut Writer,
    ) {
        let Some(object) = self.objects.get_mut(&file) else { return };
        let overlaps = |_: &u64, placed: &mut Placed| placed.last >= *indexes.start();
        let ended: Vec<_> = object.regions.extract_if(..=*indexes.end(), overlaps).collect();
        ended.into_iter().for_each(|(_, placed)| self.end_region(placed.id, false, out));
    }

    /// Takes a space out of the regions that overlap some pages. Each ends with its last holder,
    /// and is split if it reaches beyond those pages.
    pub(super) fn dissolve(
        &mut self,
        space: usize,
        numbers: RangeInclusive<u64>,
        out: &mut Writer,
    ) {
        while let Some((first, Placed { id, last })) = self.last_region_in(space, &numbers) {
            self.spaces[space].regions.remove(&first);
            let Some(group) = self.regions.get_mut(&id) else { continue };
            group.holders.retain(|&holder| holder != space);
            if group.holders.is_empty() {
                self.end_region(id, first < *numbers.start() || last > *numbers.end(), out);
            }
        }
    }

    fn end_region(&mut self, id: u64, mut split: bool, out: &mut Writer) {
        for page in self.regions.remove(&id).into_iter().flat_map(|group| group.members) {
            let page = &mut self.pages[page];
            page.grouped = false;
            split |= page.users > 1 && !page.in_object;
        }
        out.change(Change::Dissolve { region: id, split });
    }

    /// The regions that lie partly in a range, each with one of its pages and all its addresses.
    fn regions_at_edges(&self, space: usize, range: &Range<u64>) -> Vec<(u64, Range<u64>)> {
        if range.is_empty() || self.is_flat() || self.spaces[space].regions.is_empty() {
            return Vec::new();
        }
        let (low, high) = self.numbers_of(range).into_inner();
        let straddling = |edge: u64| {
            let (first, Placed { last, .. }) = self.last_region_in(space, &(edge..=edge))?;
            let bytes = self.bytes_of(first).start..self.bytes_of(last).end;
            (first < low || last > high).then_some((edge, bytes))
        };
        [low, high].into_iter().filter_map(straddling).collect()
    }

    /// Splits the regions that lie partly in a range.
    pub(super) fn split_edges(&mut self, space: usize, range: &Range<u64>, out: &mut Writer) {
        for (edge, _) in self.regions_at_edges(space, range) {
            self.dissolve(space, edge..=edge, out);
        }
    }

    /// Splits the regions that a change to a range's protection, lock or advice has left in two areas.
    pub(super) fn split_between_areas(
        &mut self,
        space: usize,
        range: &Range<u64>,
        out: &mut Writer,
    ) {
        for (edge, bytes) in self.regions_at_edges(space, range) {
            if self.spaces[space].areas.within(bytes).nth(1).is_some() {
                self.dissolve(space, edge..=edge, out);
            }
        }
    }

    /// A write to a protected huge page that no one shares any more makes all of it writable, and
    /// leaves it whole. Says whether that is the case.
    pub(super) fn reuse_region(&mut self, number: u64, page: PageId) -> bool {
        let space = self.current;
        let Some((first, placed)) = self.last_region_in(space, &(number..=number)) else {
            return false;
        };
        let is_own = |&page: &PageId| self.pages[page].users == 1 && !self.pages[page].in_object;
        if !is_own(&page) || !self.regions[&placed.id].members.iter().all(is_own) {
            return false;
        }
        let table = &mut self.spaces[space].table;
        for (number, entry) in table.entries(first..=placed.last) {
            let page = &mut self.pages[entry.page()];
            if page.grouped && !page.in_object {
                page.blank = false;
                table.set(number, entry.with(Entry::WRITABLE, true));
            }
        }
        self.pages[page].grouped
    }

    /// A forked child shares the huge pages of the anonymous memory that it inherits.
    pub(super) fn inherit_regions(&mut self, parent: usize, child: usize) {
        let mut inherited = self.spaces[parent].regions.clone();
        inherited.retain(|&first, placed| {
            let bytes = self.bytes_of(first).start..self.bytes_of(placed.last).end;
            self.spaces[parent].areas.within(bytes).all(|(_, area)| {
                matches!(area.data.contents, Contents::Anonymous | Contents::Stack)
                    && !(area.dont_fork || area.wipe_on_fork)
            })
        });
        for placed in inherited.values() {
            self.regions.entry(placed.id).and_modify(|group| group.holders.push(child));
        }
        self.spaces[child].regions = inherited;
    }

    /// Takes out the regions that stay aligned when `from` moves to `to`, and gives their new places.
    pub(super) fn lift_regions(
        &mut self,
        space: usize,
        from: &Range<u64>,
        to: &Range<u64>,
    ) -> Vec<(u64, Placed)> {
        if self.is_flat() || from.is_empty() || from.start < to.end && to.start < from.end {
            return Vec::new();
        }
        let (size, mut lifted) = (self.view.page_size, Vec::new());
        for (&first, &Placed { id, last }) in
            self.spaces[space].regions.range(self.numbers_of(from))
        {
            let (start, end) = (self.bytes_of(first).start, self.bytes_of(last).end);
            let target = to.start.wrapping_add(start.wrapping_sub(from.start));
            if from.start <= start
                && end <= from.end
                && target.is_multiple_of(end - start)
                && self.spaces[space].areas.covers(start..end)
                && !self.is_inherited(id)
            {
                let target = size.page_of(target);
                lifted.push((first, target, Placed { id, last: target + (last - first) }));
            }
        }
        let lift = |(first, target, placed)| {
            self.spaces[space].regions.remove(&first);
            (target, placed)
        };
        lifted.into_iter().map(lift).collect()
    }
}
