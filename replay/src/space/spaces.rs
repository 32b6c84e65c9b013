//! The address spaces' state, and the steps that every change to it is made of.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use pagetape_formats::address_space::AddressSpace;
use pagetape_formats::{FileId, Metadata, ProcessId, Task};
use rustc_hash::{FxHashMap, FxHashSet};

use super::areas::{Area, Attributes, Sizing};
use super::entry::Entry;
use super::names::Names;
use super::pages::{self, Pages};
use super::regions::{Placed, RegionPages};
use super::table::PageTable;
use super::thp::Thp;
use crate::stream::{Change, Extras, Place, Touch, Writer};
use crate::{HugePages, Model, PageId, Pin, Result, View, budget};

pub(super) const EVERYWHERE: Range<u64> = 0..u64::MAX;

#[derive(Debug, Default)]
pub(super) struct Space {
    pub areas: AddressSpace<Attributes>,
    pub table: PageTable,
    /// Flat pages that have an id for prepaging, but have not been referenced.
    pub unreferenced: PageTable,
    /// By first page number.
    pub regions: BTreeMap<u64, Placed>,
    /// `PR_SET_THP_DISABLE`.
    pub thp_disabled: bool,
    /// The processes in it.
    pub users: u32,
}

/// A file or a piece of shared memory.
#[derive(Debug, Default)]
pub(super) struct Object {
    pub pages: PageTable,
    /// Its hugetlb pages, by the index of their first base page.
    pub regions: BTreeMap<u64, Placed>,
    /// The bytes of shared memory that are mapped, over all spaces.
    pub mapped: u128,
    /// A file's first path, if places were asked for.
    pub path: Option<String>,
}

/// Every address space of a trace.
pub(crate) struct Spaces {
    pub(super) spaces: Vec<Space>,
    pub(super) vacant: Vec<usize>,
    pub(super) current: usize,
    /// Rises whenever a translation of the current space may have been withdrawn.
    pub(super) version: u64,
    pub(super) processes: FxHashMap<ProcessId, usize>,
    pub(super) tasks: FxHashMap<ProcessId, Task>,
    pub(super) objects: FxHashMap<FileId, Object>,
    pub(super) pages: Pages,
    pub(super) names: Names,
    /// Addresses that the user pinned.
    pub(super) pinned: Vec<RangeInclusive<u64>>,
    pub(super) view: View,
    pub(super) model: Model,
    pub(super) reach: u64,
    pub(super) places: bool,
    pub(super) thp: Thp,
    /// Processes that have left a space under `PR_SET_THP_DISABLE`, which holds across `exec`.
    pub(super) without_thp: FxHashSet<ProcessId>,
    /// By id.
    pub(super) regions: FxHashMap<u64, RegionPages>,
    pub(super) regions_made: u64,
}

impl Spaces {
    pub fn new(metadata: &Metadata, view: &View, extras: Extras) -> Self {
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
            model: view.model_for(metadata),
            reach: extras.reach.into(),
            places: extras.places || extras.reach > 0,
            thp: Thp::new(metadata, view),
            without_thp: FxHashSet::default(),
            regions: FxHashMap::default(),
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

    /// The path of a file that has been mapped, if it has one and places were asked for.
    pub fn path_of(&self, file: FileId) -> Option<&str> {
        self.objects.get(&file)?.path.as_deref()
    }

    /// Fails if the view names a mapping or a host that the trace has not told of.
    pub fn check_names(&self) -> Result<()> {
        if self.thp.lacks_host {
            return Err(HugePages::unknown_host());
        }
        self.names.check()
    }

    /// The table of the space that was entered last, and its version.
    #[inline]
    pub fn current(&self) -> (&PageTable, u64) {
        (&self.spaces[self.current].table, self.version)
    }

    /// Whether a page is no more than an address, so that it is never shared, copied or freed.
    pub(super) fn is_flat(&self) -> bool {
        self.model == Model::Flat
    }

    /// Whether Linux's rules for transparent huge pages are followed.
    pub(super) fn has_thp(&self) -> bool {
        !self.is_flat() && (!self.thp.offers.is_empty() || self.thp.collapse_order.is_some())
    }

    pub(super) fn area_at(&self, space: usize, address: u64) -> Option<(Range<u64>, Area)> {
        self.spaces[space].areas.find(address).map(|(range, area)| (range, *area))
    }

    /// The parts of areas that lie in a range, for a caller that changes the space meanwhile.
    pub(super) fn areas(&self, space: usize, range: Range<u64>) -> Vec<(Range<u64>, Area)> {
        self.spaces[space].areas.within(range).map(|(part, area)| (part, *area)).collect()
    }

    pub(super) fn place(&self, space: usize, index: u64, page: PageId, out: &mut Writer) {
        if self.reach > 0 {
            out.change(Change::Place { page, place: Place { object: space as u64, index } });
        }
    }

    /// Enters a page in a table, and locks it if its address says so.
    pub(super) fn map(&mut self, space: usize, number: u64, entry: Entry, out: &mut Writer) {
        let locked = self.wants_lock(space, number);
        self.pages[entry.page()].users += 1;
        if locked {
            self.pages.lock(entry.page(), true, out);
        }
        self.spaces[space].table.set(number, entry.with(Entry::LOCKED, locked));
    }

    pub(super) fn unmap_page(&mut self, space: usize, number: u64, entry: Entry, out: &mut Writer) {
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
            || areas.within(bytes).any(|(_, area)| self.is_locked(area))
    }

    pub(super) fn is_locked(&self, area: &Area) -> bool {
        area.locked
            || area.data.pinned
            || !self.is_flat() && matches!(area.data.sizing, Sizing::Reserved(_))
    }

    /// Brings the locks of the pages in a range into line with their areas.
    pub(super) fn relock(&mut self, space: usize, range: &Range<u64>, out: &mut Writer) {
        for (number, entry) in self.entries(space, range) {
            let locked = self.wants_lock(space, number);
            if locked != entry.has(Entry::LOCKED) {
                self.pages.lock(entry.page(), locked, out);
                self.spaces[space].table.set(number, entry.with(Entry::LOCKED, locked));
            }
        }
    }

    pub(super) fn bytes_of(&self, number: u64) -> Range<u64> {
        let size = self.view.page_size.bytes();
        number * size..(number * size).saturating_add(size)
    }

    /// The pages that a range overlaps, which must not be empty.
    pub(super) fn numbers_of(&self, range: &Range<u64>) -> RangeInclusive<u64> {
        self.view.page_size.page_of(range.start)..=self.view.page_size.page_of(range.end - 1)
    }

    /// The entries of the pages that a range overlaps.
    pub(super) fn entries(&self, space: usize, range: &Range<u64>) -> Vec<(u64, Entry)> {
        if range.is_empty() {
            return Vec::new();
        }
        self.spaces[space].table.entries(self.numbers_of(range))
    }
}
