//! Address spaces: which page an address means, as mappings come and go.
//!
//! Nothing here depends on the amount of memory or on the policy, so the work is done once for
//! all configurations. Under the flat model mappings are followed too, but only for their locks,
//! names and huge pages: a process keeps its pages for ever.

mod areas;
mod changes;
mod huge;
mod leaves;
mod names;
mod pages;
mod processes;
mod table;

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use pagetape_formats::{FileId, Metadata, ProcessId, Task};
use rustc_hash::FxHashMap;

use areas::{Area, Areas, Contents, Sizing};
use names::Names;
use pages::Pages;
use table::Entry;
pub(crate) use table::PageTable;

use crate::stream::{Change, Extras, Place, Touch, Writer};
use crate::{Model, PageId, Pin, Result, View, budget};

const EVERYWHERE: Range<u64> = 0..u64::MAX;

#[derive(Debug, Default)]
struct Space {
    areas: Areas,
    table: PageTable,
    /// Flat pages that have an id for prepaging, but have not been referenced.
    unreferenced: PageTable,
    /// By first page number.
    regions: BTreeMap<u64, huge::Group>,
    /// The processes in it.
    users: u32,
    /// After `mlockall(MCL_FUTURE)`: whether new mappings are locked only as they are touched.
    locks_future: Option<bool>,
}

/// A file or a piece of shared memory.
#[derive(Debug, Default)]
struct Object {
    pages: PageTable,
    /// The bytes of shared memory that are mapped, over all spaces.
    mapped: u128,
}

/// Every address space of a trace.
pub(crate) struct Spaces {
    spaces: Vec<Space>,
    vacant: Vec<usize>,
    current: usize,
    /// Rises whenever a translation of the current space may have been withdrawn.
    version: u64,
    processes: FxHashMap<ProcessId, usize>,
    tasks: FxHashMap<ProcessId, Task>,
    objects: FxHashMap<FileId, Object>,
    pages: Pages,
    names: Names,
    /// Addresses that the user pinned.
    pinned: Vec<RangeInclusive<u64>>,
    view: View,
    linux: bool,
    reach: u64,
    places: bool,
    regions_made: u64,
}

impl Spaces {
    pub fn new(metadata: &Metadata, view: &View, needs: Extras) -> Self {
        let unit = metadata.address_unit.max(1);
        let pinned = view.pins.iter().filter_map(|pin| match pin {
            Pin::Addresses(range) => Some(range.clone()),
            Pin::Numbers(range) => {
                let last = range.end().saturating_mul(unit).saturating_add(unit - 1);
                Some(range.start().saturating_mul(unit)..=last)
            }
            Pin::Mapping(_) => None,
        });
        Self {
            spaces: Vec::new(),
            vacant: Vec::new(),
            current: 0,
            version: 0,
            processes: FxHashMap::default(),
            tasks: FxHashMap::default(),
            objects: FxHashMap::default(),
            pages: Pages::default(),
            names: Names::new(view),
            pinned: pinned.collect(),
            view: view.clone(),
            linux: view.model_for(metadata) == Model::Linux,
            reach: needs.reach.into(),
            places: needs.places || needs.reach > 0,
            regions_made: 0,
        }
    }

    /// Every page id is below this.
    pub fn ids(&self) -> usize {
        self.pages.ids()
    }

    pub fn footprint(&self) -> u64 {
        self.pages.footprint
    }

    /// Fails if a range of so many pages cannot fit in this process's memory, before it is walked.
    #[inline]
    pub fn expect_pages(&self, pages: u64) -> Result<()> {
        match pages.saturating_sub(self.ids() as u64) {
            0 => Ok(()),
            new => budget::charge(new * (pages::BYTES_PER_PAGE + size_of::<Touch>() as u64)),
        }
    }

    pub fn check_names(&self) -> Result<()> {
        self.names.check()
    }

    /// The table of the space that was entered last, and its version.
    #[inline]
    pub fn current(&self) -> (&PageTable, u64) {
        (&self.spaces[self.current].table, self.version)
    }

    /// Finds the page for a reference that the current table could not translate.
    pub fn resolve(
        &mut self,
        number: u64,
        address: u64,
        write: bool,
        out: &mut Writer,
    ) -> Result<PageId> {
        let space = self.current;
        let found = self.spaces[space].areas.find(address);
        let (page, writable) = match self.spaces[space].table.get(number) {
            Some(old) => (self.copy_on_write(number, old, out)?, true),
            None if self.linux => self.back(number, found.clone(), write, out)?,
            None => (self.flat_page(number, out)?, true),
        };
        self.pages.touch(page);
        let in_region = self.join_region(number, page, found, out);
        // Part of a huge page is the program's own from the first read.
        let writable = writable || in_region && std::mem::take(&mut self.pages[page].blank);
        self.map(space, number, Entry::new(page).with(Entry::WRITABLE, writable), out);
        Ok(page)
    }

    /// The page of an unmapped address under the linux model, and whether it may be written.
    fn back(
        &mut self,
        number: u64,
        found: Option<(Range<u64>, Area)>,
        write: bool,
        out: &mut Writer,
    ) -> Result<(PageId, bool)> {
        let (bytes, size) = (self.bytes_of(number), self.view.page_size.bytes());
        let contents = found.as_ref().map(|found| found.1.contents);
        // A page that reaches beyond its mapping, or lies askew on its file, can only be private.
        let whole = found.filter(|(range, area)| {
            range.start <= bytes.start
                && bytes.end <= range.end
                && (area.contents.object().is_none()
                    || bytes.start.wrapping_add(area.bias).is_multiple_of(size))
        });
        let Some((range, area)) = whole.clone().filter(|found| found.1.contents.object().is_some())
        else {
            let page = self.private_page(number, out)?;
            if let Some(Contents::File(_)) = contents {
                out.change(Change::FileBacked { page, shared: false });
            }
            let blank = !write && whole.is_some() && contents != Some(Contents::Kernel);
            self.pages[page].blank = blank;
            return Ok((page, !blank));
        };
        let index = bytes.start.wrapping_add(area.bias) / size;
        if self.reach > 0 && matches!(area.contents, Contents::File(_)) {
            let below = self.reach.min((bytes.start - range.start) / size);
            let above = self.reach.min((range.end - bytes.end) / size);
            for near in index.saturating_sub(below)..=index.saturating_add(above) {
                self.object_page(area.contents, near, out)?;
            }
        }
        if area.shared || !write {
            return Ok((self.object_page(area.contents, index, out)?, area.shared));
        }
        let from = self.object_page(area.contents, index, out)?;
        let to = self.private_page(number, out)?;
        out.change(Change::Copy { from, to });
        Ok((to, true))
    }

    fn private_page(&mut self, number: u64, out: &mut Writer) -> Result<PageId> {
        let page = self.pages.create()?;
        self.place(self.current, number, page, out);
        Ok(page)
    }

    fn place(&self, space: usize, index: u64, page: PageId, out: &mut Writer) {
        if self.reach > 0 {
            out.change(Change::Place { page, place: Place { object: space as u64, index } });
        }
    }

    fn object_page(&mut self, contents: Contents, index: u64, out: &mut Writer) -> Result<PageId> {
        let file = contents.object().unwrap_or(FileId(u32::MAX));
        let table = &mut self.objects.entry(file).or_default().pages;
        if let Some(entry) = table.get(index) {
            return Ok(entry.page());
        }
        let page = self.pages.create()?;
        table.set(index, Entry::new(page));
        self.pages[page].in_object = true;
        if let Contents::File(_) = contents {
            out.change(Change::FileBacked { page, shared: true });
        }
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
        self.reclaim_region(number);
        self.dissolve(space, number..=number, out);
        let to = self.pages.create()?;
        if !self.pages[from].blank {
            out.change(Change::Copy { from, to });
        }
        self.unmap_page(space, number, old, out);
        self.place(space, number, to, out);
        Ok(to)
    }

    /// Enters a page in a table, and locks it if its address says so.
    fn map(&mut self, space: usize, number: u64, entry: Entry, out: &mut Writer) {
        let locked = self.wants_lock(space, number);
        self.pages[entry.page()].users += 1;
        if locked {
            self.pages.lock(entry.page(), true, out);
        }
        self.spaces[space].table.set(number, entry.with(Entry::LOCKED, locked));
    }

    fn unmap_page(&mut self, space: usize, number: u64, entry: Entry, out: &mut Writer) {
        self.spaces[space].table.remove(number);
        self.version += 1;
        if self.pages.put(entry.page(), entry.has(Entry::LOCKED), out) {
            out.change(Change::Detach { page: entry.page(), space: space as u32, number });
        }
    }

    fn wants_lock(&self, space: usize, number: u64) -> bool {
        let areas = &self.spaces[space].areas;
        if areas.is_empty() && self.pinned.is_empty() {
            return false;
        }
        let bytes = self.bytes_of(number);
        let last = bytes.start.saturating_add(self.view.page_size.bytes() - 1);
        self.pinned.iter().any(|pin| *pin.start() <= last && bytes.start <= *pin.end())
            || areas.overlapping(bytes).any(|(_, area)| self.is_locked(&area))
    }

    fn is_locked(&self, area: &Area) -> bool {
        area.locked || area.pinned || self.linux && matches!(area.sizing, Sizing::Reserved(_))
    }

    /// Brings the locks of the pages in a range into line with their areas.
    fn relock(&mut self, space: usize, range: &Range<u64>, out: &mut Writer) {
        for (number, entry) in self.entries(space, range) {
            let locked = self.wants_lock(space, number);
            if locked != entry.has(Entry::LOCKED) {
                self.pages.lock(entry.page(), locked, out);
                self.spaces[space].table.set(number, entry.with(Entry::LOCKED, locked));
            }
        }
    }

    fn bytes_of(&self, number: u64) -> Range<u64> {
        let size = self.view.page_size.bytes();
        number * size..(number * size).saturating_add(size)
    }

    /// The pages that a range overlaps, which must not be empty.
    fn numbers_of(&self, range: &Range<u64>) -> RangeInclusive<u64> {
        self.view.page_size.page_of(range.start)..=self.view.page_size.page_of(range.end - 1)
    }

    /// The entries of the pages that a range overlaps.
    fn entries(&self, space: usize, range: &Range<u64>) -> Vec<(u64, Entry)> {
        if range.is_empty() {
            return Vec::new();
        }
        self.spaces[space].table.entries(self.numbers_of(range))
    }
}
