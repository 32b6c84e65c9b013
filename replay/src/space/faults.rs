//! Finding the page behind an address that no table translates.

use std::ops::Range;

use pagetape_formats::FileId;

use super::areas::{Area, Contents};
use super::entry::Entry;
use super::spaces::Spaces;
use crate::stream::{Change, Place, Writer};
use crate::{PageId, Result};

impl Spaces {
    /// Finds the page for a reference that the current table could not translate.
    pub fn resolve(
        &mut self,
        number: u64,
        address: u64,
        write: bool,
        out: &mut Writer,
    ) -> Result<PageId> {
        let space = self.current;
        let found = self.area_at(space, address);
        let (page, writable) = match self.spaces[space].table.get(number) {
            Some(old) if self.reuse_region(number, old.page()) => return Ok(old.page()),
            Some(old) => (self.copy_on_write(number, old, out)?, true),
            None if self.is_flat() => (self.flat_page(number, out)?, true),
            None => self.back(number, found.clone(), write, out)?,
        };
        self.pages.touch(page);
        let in_region = self.join_region(number, page, found, write, out);
        // Part of a huge page is the program's own from the first read.
        let writable = writable || in_region && std::mem::take(&mut self.pages[page].blank);
        self.map(space, number, Entry::new(page).with(Entry::WRITABLE, writable), out);
        Ok(page)
    }

    /// The page of an unmapped address under the linux model, and whether it may be written.
    pub(super) fn back(
        &mut self,
        number: u64,
        found: Option<(Range<u64>, Area)>,
        write: bool,
        out: &mut Writer,
    ) -> Result<(PageId, bool)> {
        let (bytes, size) = (self.bytes_of(number), self.view.page_size.bytes());
        let contents = found.as_ref().map(|found| found.1.data.contents);
        // A page that reaches beyond its mapping, or lies askew on its file, can only be private.
        let whole = found.filter(|(range, area)| {
            range.start <= bytes.start
                && bytes.end <= range.end
                && (area.data.contents.object().is_none()
                    || bytes.start.wrapping_add(area.data.bias).is_multiple_of(size))
        });
        let Some((range, area)) =
            whole.clone().filter(|found| found.1.data.contents.object().is_some())
        else {
            let page = self.private_page(number, out)?;
            if let Some(Contents::File(_)) = contents {
                out.change(Change::FileBacked { page, shared: false });
            }
            let blank = !write && whole.is_some() && contents != Some(Contents::Kernel);
            self.pages[page].blank = blank;
            return Ok((page, !blank));
        };
        let index = bytes.start.wrapping_add(area.data.bias) / size;
        if self.reach > 0 && matches!(area.data.contents, Contents::File(_)) {
            let below = self.reach.min((bytes.start - range.start) / size);
            let above = self.reach.min((range.end - bytes.end) / size);
            for near in index.saturating_sub(below)..=index.saturating_add(above) {
                self.object_page(area.data.contents, near, out)?;
            }
        }
        if area.data.shared || !write {
            return Ok((self.object_page(area.data.contents, index, out)?, area.data.shared));
        }
        let from = self.object_page(area.data.contents, index, out)?;
        let to = self.private_page(number, out)?;
        out.change(Change::Copy { from, to });
        Ok((to, true))
    }

    pub(super) fn private_page(&mut self, number: u64, out: &mut Writer) -> Result<PageId> {
        let page = self.pages.create()?;
        self.place(self.current, number, page, out);
        Ok(page)
    }

    pub(super) fn object_page(
        &mut self,
        contents: Contents,
        index: u64,
        out: &mut Writer,
    ) -> Result<PageId> {
        let file = contents.object().unwrap_or(FileId(u32::MAX));
        let table = &mut self.objects.entry(file).or_default().pages;
        if let Some(entry) = table.get(index) {
            return Ok(entry.page());
        }
        let page = self.pages.create()?;
        table.set(index, Entry::new(page));
        self.pages[page].in_object = true;
        out.change(match contents {
            Contents::File(_) => Change::FileBacked { page, shared: true },
            _ => Change::SharedMemory(page),
        });
        if self.places {
            let place = Place { object: 1 << 32 | u64::from(file.0), index };
            out.change(Change::Place { page, place });
        }
        Ok(page)
    }

    fn flat_page(&mut self, number: u64, out: &mut Writer) -> Result<PageId> {
        if self.reach == 0 {
            return self.pages.create();
        }
        let mut page = PageId::default();
        for near in number.saturating_sub(self.reach)..=number.saturating_add(self.reach) {
            let space = &self.spaces[self.current];
            let known = space.table.get(near).or(space.unreferenced.get(near));
            let id = match known {
                Some(entry) => entry.page(),
                None => self.private_page(near, out)?,
            };
            if near == number {
                self.spaces[self.current].unreferenced.remove(near);
                page = id;
            } else if known.is_none() {
                self.spaces[self.current].unreferenced.set(near, Entry::new(id));
            }
        }
        Ok(page)
    }

    /// Gives up a protected page for one of the space's own. Linux faults here even if no one else
    /// uses the page any more, and so does the model.
    fn copy_on_write(&mut self, number: u64, old: Entry, out: &mut Writer) -> Result<PageId> {
        let (space, from) = (self.current, old.page());
        // The copy of a page of hugetlbfs joins the huge page that an earlier write has made.
        let region = self.region_at(space, number).map(|id| self.regions[&id].region);
        if !(region.is_some_and(|it| it.reserved) && self.pages[from].in_object) {
            self.dissolve(space, number..=number, out);
        }
        let to = self.pages.create()?;
        if !self.pages[from].blank {
            out.change(Change::Copy { from, to });
        }
        self.unmap_page(space, number, old, out);
        self.place(space, number, to, out);
        Ok(to)
    }
}
