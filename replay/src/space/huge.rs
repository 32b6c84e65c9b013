//! Which aligned ranges may become huge pages, at a fault or by `MADV_COLLAPSE`.
//!
//! Whether one does depends on free memory, so each simulator decides that for itself.

use std::ops::{Range, RangeInclusive};

use super::areas::{Area, Contents, Growth, Sizing};
use super::entry::Entry;
use super::region::Region;
use super::spaces::Spaces;
use crate::PageId;
use crate::stream::{Change, Writer};

/// An area with all its addresses, unless an address lies in none.
type Found = Option<(Range<u64>, Area)>;

impl Spaces {
    /// Adds a page that is about to be mapped to its region, and says whether that gives the
    /// current space memory of its own there.
    pub(super) fn join_region(
        &mut self,
        number: u64,
        page: PageId,
        found: Found,
        write: bool,
        out: &mut Writer,
    ) -> bool {
        if self.pages[page].grouped {
            return false;
        }
        let (space, hugetlb) = (self.current, self.hugetlb_region(&found));
        if let Some((region, (_, area))) = hugetlb.zip(found.as_ref())
            && self.pages[page].in_object
        {
            self.join_object_region(number, page, area, region, out);
            return true;
        }
        // A huge page outlives the advice and the settings that it was made under.
        if let Some(id) = self.region_at(space, number).filter(|_| !self.is_flat()) {
            if !(write && self.is_inherited(id)) {
                return self.add_member(id, number, page, out);
            }
            self.dissolve(space, number..=number, out);
        }
        let region = match hugetlb {
            Some(region) if self.fits(region, number, &found) => {
                self.drop_foreign_pages(region.around(number), out);
                Some(region)
            }
            _ => self.region_for(number, write, &found),
        };
        let id = region.and_then(|region| self.open_region(space, number, region, out));
        id.is_some_and(|id| self.add_member(id, number, page, out))
    }

    fn hugetlb_region(&self, found: &Found) -> Option<Region> {
        let Sizing::Reserved(bytes) = found.as_ref()?.1.data.sizing else { return None };
        let order = self.view.order_of(bytes).filter(|_| !self.is_flat())?;
        Some(Region { reserved: true, ..Region::of_order(order) })
    }

    /// A write to hugetlb memory that a file or another process holds copies a whole huge page.
    fn drop_foreign_pages(&mut self, numbers: RangeInclusive<u64>, out: &mut Writer) {
        for (number, entry) in self.spaces[self.current].table.entries(numbers) {
            if self.pages[entry.page()].grouped || self.pages[entry.page()].users > 1 {
                self.unmap_page(self.current, number, entry, out);
            }
        }
    }

    /// The kind of region that a fault gets outside hugetlb.
    fn region_for(&self, number: u64, write: bool, found: &Found) -> Option<Region> {
        let space = &self.spaces[self.current];
        let advised = match found.as_ref().map(|(_, area)| area.data) {
            // A trace that tells of no mappings is taken as one anonymous mapping.
            None if space.areas.is_empty() => None,
            None => return None,
            Some(data) => match (data.sizing, data.contents) {
                (Sizing::Chosen(bytes), _) => {
                    let region = Region::of_order(self.view.order_of(bytes)?);
                    return self.fits(region, number, found).then_some(region);
                }
                (Sizing::Advised(advised), Contents::Anonymous) => advised,
                (Sizing::Advised(advised), Contents::Stack) if !self.is_flat() => advised,
                _ => return None,
            },
        };
        let offers = self.thp.offers.iter().filter(|_| !space.thp_disabled);
        let regions = offers.filter(|offer| offer.is_for(advised)).map(|offer| offer.region);
        // A first read gets the page of zeros, which is a base page or of the largest size.
        let mut regions = regions.filter(|region| write || !region.is_folio || self.is_flat());
        regions.find(|&it| self.fits(it, number, found) && self.has_room(it, number, found))
    }

    /// Whether the region around a page lies inside the page's area.
    fn fits(&self, region: Region, number: u64, found: &Found) -> bool {
        let start = self.bytes_of(*region.around(number).start()).start;
        let bytes = self.view.page_size.bytes() << region.order;
        found.as_ref().is_none_or(|(range, _)| range.start <= start && range.end - start >= bytes)
    }

    /// Linux makes a huge page at a fault only where nothing is mapped yet.
    fn has_room(&self, region: Region, number: u64, found: &Found) -> bool {
        let (table, numbers) = (&self.spaces[self.current].table, region.around(number));
        let (first, growth) = (*numbers.start(), found.as_ref().map(|it| it.1.data.growth));
        if self.is_flat() {
            return true;
        }
        // Most faults follow on from the last, which spares the search.
        if region.threshold == 1
            && (number > first && table.get(number - 1).is_some()
                || table.iter(numbers).next().is_some())
        {
            return false;
        }
        // The kernel's area of a stack starts at the lowest page that has been touched.
        match found {
            Some((range, _)) if growth == Some(Growth::Down) && number > first => {
                table.iter(self.view.page_size.page_of(range.start)..=first).next().is_some()
            }
            _ => true,
        }
    }

    /// `MADV_COLLAPSE`: each aligned range that holds a page becomes a huge page at once.
    pub(super) fn collapse(&mut self, space: usize, range: Range<u64>, out: &mut Writer) {
        let order = self.thp.collapse_order.filter(|_| !self.spaces[space].thp_disabled);
        let Some(region) = order.map(Region::of_order) else { return };
        for (part, area) in self.areas(space, range) {
            if area.data.contents != Contents::Anonymous
                || !matches!(area.data.sizing, Sizing::Advised(None | Some(true)))
            {
                continue;
            }
            let entries = self.entries(space, &part);
            for entries in entries.chunk_by(|a, b| a.0 >> region.order == b.0 >> region.order) {
                let numbers = region.around(entries[0].0);
                let start = self.bytes_of(*numbers.start()).start;
                let bytes = self.view.page_size.bytes() << region.order;
                if part.start <= start && part.end - start >= bytes {
                    self.collapse_one(space, region, entries, out);
                }
            }
        }
    }

    fn collapse_one(
        &mut self,
        space: usize,
        region: Region,
        entries: &[(u64, Entry)],
        out: &mut Writer,
    ) {
        let number = entries[0].0;
        let present = self.region_at(space, number).map(|id| self.regions[&id].region);
        let pages = || entries.iter().map(|(_, entry)| self.pages[entry.page()]);
        if present
            .is_some_and(|it| it.order == region.order && it.threshold == 1 || it.is_collapsed)
            || pages().all(|page| page.blank)
            || pages().any(|page| page.users > 1)
        {
            return;
        }
        self.dissolve(space, region.around(number), out);
        for &(number, entry) in entries {
            self.pages[entry.page()].blank = false;
            self.spaces[space].table.set(number, entry.with(Entry::WRITABLE, true));
            out.change(Change::Prefetch(entry.page()));
        }
        out.change(Change::EndRequest);
        let region = Region { threshold: entries.len() as u32, is_collapsed: true, ..region };
        self.open_region(space, number, region, out);
    }
}
