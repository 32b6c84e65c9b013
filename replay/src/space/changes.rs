//! What the system calls that change an address space do to its pages.

use std::ops::Range;

use pagetape_formats::{
    AccessKind, AddrRange, Advice, Backing, Mapping, ProcessId, SpaceChange, VirtAddr,
};

use super::areas::{Area, Attributes, Contents};
use super::entry::Entry;
use super::spaces::{EVERYWHERE, Spaces};
use crate::stream::{Change, Writer};
use crate::{PageId, Result};

/// Ranges that the kernel goes on to touch.
type Wanted = Vec<(AccessKind, AddrRange)>;

/// The most pages that one `MADV_WILLNEED` reads from a file. Linux bounds its read-ahead too.
const MOST_PREFETCHED: u64 = 1 << 18;

fn plain(range: &AddrRange) -> Range<u64> {
    range.start.0..range.end.0.max(range.start.0)
}

fn length(range: &Range<u64>) -> u64 {
    range.end - range.start
}

impl Spaces {
    /// Applies a change, and says what the kernel touches as part of it.
    pub fn change(
        &mut self,
        process: ProcessId,
        change: &SpaceChange,
        out: &mut Writer,
    ) -> Result<Wanted> {
        let space = self.space_of(process);
        let mut wanted = Wanted::new();
        let aligned = self.with_aligned_heap(space, change);
        let change = aligned.as_ref().unwrap_or(change);
        // These three free pages as they go. The others only mark areas.
        if !matches!(
            change,
            SpaceChange::Map(_) | SpaceChange::Unmap(_) | SpaceChange::Remap { .. }
        ) {
            self.spaces[space].areas.apply(change, |_, mapping| Attributes::of(mapping));
        }
        match *change {
            SpaceChange::Map(ref mapping) => wanted = self.mmap(space, mapping, out),
            SpaceChange::Unmap(ref range) => self.unmap(space, plain(range), out),
            SpaceChange::Protect(ref range, protection) => {
                self.split_between_areas(space, &plain(range), out);
                self.invalidate(space, &plain(range), out);
                if protection.write {
                    wanted = self.populate(space, plain(range), true);
                }
            }
            SpaceChange::Remap { ref from, ref to, keep_source } => {
                wanted = self.remap(space, plain(from), plain(to), keep_source, out);
            }
            SpaceChange::Advise(ref range, advice) => {
                wanted = self.advise(space, plain(range), advice, out)?;
                self.split_between_areas(space, &plain(range), out);
            }
            SpaceChange::Lock { ref range, .. } | SpaceChange::Unlock(ref range) => {
                self.split_between_areas(space, &plain(range), out);
                self.relock(space, &plain(range), out);
                wanted = self.populate(space, plain(range), true);
            }
            SpaceChange::LockAll { current: true, .. } | SpaceChange::UnlockAll => {
                self.relock(space, &EVERYWHERE, out);
                wanted = self.populate(space, EVERYWHERE, true);
            }
            SpaceChange::HugePages { allowed } if !self.is_flat() => {
                self.spaces[space].thp_disabled = !allowed;
            }
            SpaceChange::Sync(ref range) if !self.is_flat() => self.sync(space, plain(range), out),
            _ => {}
        }
        Ok(if self.is_flat() { Wanted::new() } else { wanted })
    }

    fn mmap(&mut self, space: usize, mapping: &Mapping, out: &mut Writer) -> Wanted {
        let range = plain(&mapping.range);
        let mut area = self.spaces[space].areas.area_for(mapping, Attributes::of(mapping));
        if self.has_thp() {
            area.data.note_huge_page_limits(mapping, self.view.huge.aligned_heap);
        }
        self.names.apply(&mapping.backing, &mut area.data);
        if let Backing::File { file, path, .. } = &mapping.backing
            && self.places
            && !path.is_empty()
        {
            self.objects.entry(*file).or_default().path.get_or_insert_with(|| path.clone());
        }
        let old = self.clear(space, range.clone(), out);
        self.add_area(space, range.clone(), area);
        self.forget_areas(&old, out);
        if area.locked || area.data.pinned {
            self.relock(space, &range, out);
        }
        self.populate(space, range, !mapping.populate)
    }

    fn add_area(&mut self, space: usize, range: Range<u64>, area: Area) {
        self.count_area(&range, &area);
        self.spaces[space].areas.insert(range, area);
    }

    /// Notes one more mapping of an area's shared memory.
    pub(super) fn count_area(&mut self, range: &Range<u64>, area: &Area) {
        if let Contents::SharedMemory(file) = area.data.contents {
            self.objects.entry(file).or_default().mapped += u128::from(length(range));
        }
    }

    /// Frees the shared memory of which these areas were the last mappings.
    pub(super) fn forget_areas(&mut self, areas: &[(Range<u64>, Area)], out: &mut Writer) {
        for (range, area) in areas {
            let Contents::SharedMemory(file) = area.data.contents else { continue };
            let object = self.objects.entry(file).or_default();
            object.mapped -= u128::from(length(range));
            if object.mapped == 0 {
                let entries = object.pages.entries(0..=u64::MAX);
                self.dissolve_in_object(file, 0..=u64::MAX, out);
                for (_, entry) in entries {
                    self.orphan(entry.page(), out);
                }
                self.objects.remove(&file);
            }
        }
    }

    /// Takes a page from its object. It goes with its last entry.
    fn orphan(&mut self, page: PageId, out: &mut Writer) {
        self.pages[page].in_object = false;
        if self.pages[page].users == 0 {
            self.pages.free(page, out);
        }
    }

    pub(super) fn unmap(&mut self, space: usize, range: Range<u64>, out: &mut Writer) {
        let old = self.clear(space, range, out);
        self.forget_areas(&old, out);
    }

    /// Removes a range's areas, and the pages that no other area overlaps. The caller forgets the
    /// areas once their successors stand, so that shared memory survives a move.
    fn clear(
        &mut self,
        space: usize,
        range: Range<u64>,
        out: &mut Writer,
    ) -> Vec<(Range<u64>, Area)> {
        let old = self.spaces[space].areas.remove(range.clone());
        if !self.is_flat() && !old.is_empty() {
            let numbers = self.numbers_of(&range);
            self.dissolve(space, numbers.clone(), out);
            let numbers = *numbers.start()..numbers.end() + 1;
            out.change(Change::Unmap { space: space as u32, numbers });
            for (number, entry) in self.entries(space, &range) {
                if self.is_unmapped(space, number) || self.pages[entry.page()].in_object {
                    self.unmap_page(space, number, entry, out);
                }
            }
        }
        if old.iter().any(|(_, area)| area.locked || area.data.pinned) {
            self.relock(space, &range, out);
        }
        old
    }

    fn is_unmapped(&self, space: usize, number: u64) -> bool {
        self.spaces[space].areas.within(self.bytes_of(number)).next().is_none()
    }

    fn invalidate(&self, space: usize, range: &Range<u64>, out: &mut Writer) {
        if !self.is_flat() && !range.is_empty() {
            let numbers = self.numbers_of(range);
            let numbers = *numbers.start()..numbers.end() + 1;
            out.change(Change::Invalidate { space: space as u32, numbers });
        }
    }

    fn remap(
        &mut self,
        space: usize,
        from: Range<u64>,
        to: Range<u64>,
        keep: bool,
        out: &mut Writer,
    ) -> Wanted {
        let kept = from.start..from.start + length(&from).min(length(&to));
        let distance = to.start.wrapping_sub(from.start);
        let shift = |address: u64| address.wrapping_add(distance);
        let areas = &self.spaces[space].areas;
        let (parts, has_holes) =
            (areas.remapped(from.clone(), to.clone()), !areas.covers(kept.clone()));
        let grown = shift(kept.end)..to.end;
        let mut old = self.clear(space, kept.end..from.end, out);
        if distance == 0 {
            old.extend(self.clear(space, grown.clone(), out));
            for (part, area) in parts.into_iter().filter(|(part, _)| *part == grown) {
                self.add_area(space, part, area);
            }
        } else {
            // The pages are held while they are in no table.
            let moving = self.entries(space, &kept);
            moving.iter().for_each(|(_, entry)| self.hold(*entry, out));
            let regions = self.lift_regions(space, &kept, &to);
            if keep {
                self.drop_pages(space, &kept, out);
            } else {
                old.extend(self.clear(space, kept.clone(), out));
            }
            // What lies opposite a hole stays.
            if !has_holes {
                old.extend(self.clear(space, to.clone(), out));
            }
            for (part, area) in parts {
                old.extend(self.clear(space, part.clone(), out));
                self.add_area(space, part, area);
            }
            for (number, entry) in moving {
                let start = self.bytes_of(number).start.max(kept.start);
                let target = self.view.page_size.page_of(shift(start));
                let table = &self.spaces[space].table;
                // A large page that other mappings still need stays where it is.
                if !self.is_flat()
                    && table.get(target).is_none()
                    && table.get(number) != Some(entry)
                {
                    self.map(space, target, entry, out);
                    if !self.pages[entry.page()].in_object {
                        self.place(space, target, entry.page(), out);
                    }
                }
                self.pages.put(entry.page(), entry.has(Entry::LOCKED), out);
            }
            self.spaces[space].regions.extend(regions);
        }
        self.forget_areas(&old, out);
        self.populate(space, grown, true)
    }

    fn hold(&mut self, entry: Entry, out: &mut Writer) {
        self.pages[entry.page()].users += 1;
        if entry.has(Entry::LOCKED) {
            self.pages.lock(entry.page(), true, out);
        }
    }

    /// The entries of the pages that lie wholly in a range.
    fn entries_inside(&self, space: usize, range: &Range<u64>) -> Vec<(u64, Entry)> {
        let mut entries = self.entries(space, range);
        entries.retain(|&(number, _)| {
            let bytes = self.bytes_of(number);
            range.start <= bytes.start && bytes.end <= range.end
        });
        entries
    }

    /// Unmaps the pages in a range, and leaves its areas.
    fn drop_pages(&mut self, space: usize, range: &Range<u64>, out: &mut Writer) {
        if self.is_flat() || range.is_empty() {
            return;
        }
        self.dissolve(space, self.numbers_of(range), out);
        self.invalidate(space, range, out);
        for (number, entry) in self.entries_inside(space, range) {
            self.unmap_page(space, number, entry, out);
        }
    }

    /// What it takes to bring in a range, or only its locked parts.
    fn populate(&self, space: usize, range: Range<u64>, locked_only: bool) -> Wanted {
        let parts = self.spaces[space].areas.within(range).filter(|(_, area)| {
            area.protection.bits() != 0
                && !matches!(area.data.contents, Contents::Stack | Contents::Kernel)
                && (!locked_only || area.locked && !area.on_fault)
        });
        let access = |(part, area): (Range<u64>, &Area)| {
            let writes = area.protection.write && !area.data.shared;
            let kind = if writes { AccessKind::Store } else { AccessKind::Load };
            (kind, VirtAddr(part.start)..VirtAddr(part.end))
        };
        parts.map(access).collect()
    }

    fn advise(
        &mut self,
        space: usize,
        range: Range<u64>,
        advice: Advice,
        out: &mut Writer,
    ) -> Result<Wanted> {
        match advice {
            Advice::Collapse if self.has_thp() => self.collapse(space, range, out),
            Advice::HugePage | Advice::NoHugePage | Advice::Collapse => {
                let huge = advice != Advice::NoHugePage;
                self.spaces[space].areas.update(range, |area| area.data.advise(huge));
            }
            _ if self.is_flat() || range.is_empty() => {}
            Advice::DontNeed => self.drop_pages(space, &range, out),
            Advice::GuardInstall => {
                self.drop_pages(space, &range, out);
                // Its markers take a page table, which stays in the way of a huge page.
                if self.has_thp() {
                    self.spaces[space].areas.update(range, |area| area.data.advise(false));
                }
            }
            Advice::Remove => self.punch_hole(space, range, out),
            Advice::Free => {
                self.split_edges(space, &range, out);
                self.invalidate(space, &range, out);
                for (_, entry) in self.entries_inside(space, &range) {
                    if self.pages[entry.page()].users == 1 && !self.pages[entry.page()].in_object {
                        out.change(Change::Discard(entry.page()));
                    }
                }
            }
            Advice::WillNeed => self.prefetch(space, range, out)?,
            Advice::PageOut => {
                for (_, entry) in self.entries_inside(space, &range) {
                    if self.pages[entry.page()].users == 1 {
                        out.change(Change::PageOut(entry.page()));
                    }
                }
                out.change(Change::EndRequest);
            }
            Advice::PopulateRead | Advice::PopulateWrite => {
                let writes = advice == Advice::PopulateWrite;
                let kind = if writes { AccessKind::Store } else { AccessKind::Load };
                return Ok(vec![(kind, VirtAddr(range.start)..VirtAddr(range.end))]);
            }
            _ => {}
        }
        Ok(Wanted::new())
    }

    /// The pages of an area's object that lie behind a part of it.
    fn object_entries(&self, part: &Range<u64>, area: &Area) -> Vec<(u64, Entry)> {
        let object = area.data.contents.object().and_then(|file| self.objects.get(&file));
        let (start, size) = (part.start.wrapping_add(area.data.bias), self.view.page_size);
        let numbers = size.page_of(start)..=size.page_of(start.saturating_add(length(part) - 1));
        object.map(|object| object.pages.entries(numbers)).unwrap_or_default()
    }

    fn sync(&self, space: usize, range: Range<u64>, out: &mut Writer) {
        for (part, area) in self.areas(space, range) {
            if area.data.shared && matches!(area.data.contents, Contents::File(_)) {
                let pages = self.object_entries(&part, &area).into_iter();
                pages.for_each(|(_, entry)| out.change(Change::Sync(entry.page())));
            }
        }
        out.change(Change::EndRequest);
    }

    /// `MADV_REMOVE`: the pages leave their object, and every space that maps them.
    fn punch_hole(&mut self, space: usize, range: Range<u64>, out: &mut Writer) {
        for (part, area) in self.areas(space, range) {
            let Some(file) = area.data.contents.object().filter(|_| area.data.shared) else {
                continue;
            };
            let pages = self.object_entries(&part, &area);
            for other in 0..self.spaces.len() {
                for (whole, twin) in self.areas(other, EVERYWHERE) {
                    let start =
                        part.start.wrapping_add(area.data.bias).wrapping_sub(twin.data.bias);
                    let end = start.saturating_add(length(&part)).min(whole.end);
                    if twin.data.contents == area.data.contents && twin.data.shared {
                        self.drop_pages(other, &(start.max(whole.start)..end), out);
                    }
                }
            }
            if let Some((first, last)) = pages.first().zip(pages.last()) {
                self.dissolve_in_object(file, first.0..=last.0, out);
            }
            for (index, entry) in pages {
                self.objects.entry(file).or_default().pages.remove(index);
                self.orphan(entry.page(), out);
            }
        }
    }

    fn prefetch(&mut self, space: usize, range: Range<u64>, out: &mut Writer) -> Result<()> {
        let size = self.view.page_size.bytes();
        for (part, area) in self.areas(space, range) {
            let start = part.start.wrapping_add(area.data.bias);
            if matches!(area.data.contents, Contents::File(_))
                && area.data.bias.wrapping_neg().is_multiple_of(size)
            {
                let end = start.saturating_add(length(&part)) / size;
                for index in (start.div_ceil(size)..end).take(MOST_PREFETCHED as usize) {
                    self.object_page(area.data.contents, index, out)?;
                }
            }
            let pages = match area.data.contents.object() {
                Some(_) => self.object_entries(&part, &area),
                None => self.entries(space, &part),
            };
            pages.into_iter().for_each(|(_, entry)| out.change(Change::Prefetch(entry.page())));
        }
        out.change(Change::EndRequest);
        Ok(())
    }
}
