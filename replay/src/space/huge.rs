//! The aligned ranges that may become huge pages.
//!
//! Whether one does depends on free memory, so each simulator decides that for itself.

use std::ops::{Range, RangeInclusive};

use super::areas::{Area, Contents, Sizing};
use super::entry::Entry;
use super::spaces::{RegionPages, Spaces};
use crate::stream::{Change, Region, Writer};
use crate::{HugeMode, PageId};

impl Spaces {
    /// The kind of region to which a page of the current space may belong.
    fn region_for(&self, number: u64, found: Option<(Range<u64>, Area)>) -> Option<Region> {
        let huge = &self.view.huge;
        let transparent = (huge.size.bytes(), huge.threshold as u32, false);
        let (bytes, threshold, reserved) = match &found {
            // A trace that tells of no mappings is taken as one anonymous mapping.
            None if huge.mode == HugeMode::Always && self.spaces[self.current].areas.is_empty() => {
                transparent
            }
            None => return None,
            Some((_, area)) => match (area.data.sizing, huge.mode) {
                (Sizing::Reserved(bytes), _) if !self.is_flat() => (bytes, 1, true),
                (Sizing::Chosen(bytes), _) => (bytes, 1, false),
                _ if area.data.contents != Contents::Anonymous => return None,
                (Sizing::Advised(Some(true)), HugeMode::Always | HugeMode::Madvise)
                | (Sizing::Advised(None), HugeMode::Always) => transparent,
                _ => return None,
            },
        };
        let order = self.view.order_of(bytes)?;
        let start = self.bytes_of(number >> order << order).start;
        let fits =
            found.is_none_or(|(range, _)| range.start <= start && range.end - start >= bytes);
        fits.then_some(Region { id: self.regions_made, order, threshold, reserved })
    }

    /// Adds a page that is about to be mapped to its region, and says whether it has one.
    pub(super) fn join_region(
        &mut self,
        number: u64,
        page: PageId,
        found: Option<(Range<u64>, Area)>,
        out: &mut Writer,
    ) -> bool {
        let Some(region) = self.region_for(number, found).filter(|_| !self.pages[page].grouped)
        else {
            return false;
        };
        let first = number >> region.order << region.order;
        let last = first + ((1 << region.order) - 1);
        let space = &mut self.spaces[self.current];
        let mut joining = Vec::new();
        match space.regions.range(..=last).next_back().filter(|(_, group)| group.last >= first) {
            Some((&start, group)) if (start, group.last) == (first, last) => {}
            Some(_) => return false,
            None => {
                let entries = space.table.entries(first..=last);
                let is_taken = |page: PageId| {
                    let page = &self.pages[page];
                    page.grouped || page.users > 1 && !page.in_object
                };
                if entries.iter().any(|(_, entry)| is_taken(entry.page())) {
                    return false;
                }
                joining.extend(entries.iter().map(|(_, entry)| entry.page()));
                self.regions_made += 1;
            }
        }
        let group =
            space.regions.entry(first).or_insert(RegionPages { region, last, members: Vec::new() });
        for page in joining.into_iter().chain([page]) {
            if !std::mem::replace(&mut self.pages[page].grouped, true) {
                group.members.push(page);
                out.change(Change::Join { page, region: group.region });
            }
        }
        true
    }

    /// Ends the regions that overlap some pages. Those that reach beyond them are split.
    pub(super) fn dissolve(
        &mut self,
        space: usize,
        numbers: RangeInclusive<u64>,
        out: &mut Writer,
    ) {
        let regions = &mut self.spaces[space].regions;
        while let Some((&first, group)) = regions.range(..=*numbers.end()).next_back()
            && group.last >= *numbers.start()
        {
            let split = first < *numbers.start() || group.last > *numbers.end();
            out.change(Change::Dissolve { region: group.region.id, split });
            group.members.iter().for_each(|&page| self.pages[page].grouped = false);
            regions.remove(&first);
        }
    }

    /// Ends the regions that lie partly in a range.
    pub(super) fn split_edges(&mut self, space: usize, range: &Range<u64>, out: &mut Writer) {
        if range.is_empty() || self.is_flat() {
            return;
        }
        let numbers = self.numbers_of(range);
        for edge in [*numbers.start(), *numbers.end()] {
            let group = self.spaces[space].regions.range(..=edge).next_back();
            if group.is_some_and(|(first, group)| {
                first < numbers.start() || group.last > *numbers.end()
            }) {
                self.dissolve(space, edge..=edge, out);
            }
        }
    }

    /// At a write to a protected region that no one shares any more, one fault serves all of it.
    pub(super) fn reclaim_region(&mut self, number: u64) {
        let space = &mut self.spaces[self.current];
        let Some((&first, group)) = space.regions.range(..=number).next_back() else { return };
        let is_own = |&page: &PageId| self.pages[page].users == 1 && !self.pages[page].in_object;
        if group.last >= number && group.members.iter().all(is_own) {
            for (number, entry) in space.table.entries(first..=group.last) {
                let page = &mut self.pages[entry.page()];
                if page.grouped {
                    page.blank = false;
                    space.table.set(number, entry.with(Entry::WRITABLE, true));
                }
            }
        }
    }
}
