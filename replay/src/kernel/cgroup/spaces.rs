//! Address spaces: their areas, their page tables, and their lives.

use std::collections::hash_map::Entry;
use std::ops::Range;

use pagetape_formats::address_space::{AddressSpace, Payload, SpaceTable};
use pagetape_formats::{Origin, ProcessId};
use rustc_hash::FxHashMap;

use super::cache::keys_within;
use super::charge::Cgroup;
use super::overhead::{AREA, PAGE, PROCESS};
use super::pages::{Kind, NONE};
use super::swap::SwapWindow;
use super::tables::{Bits, ENTRIES, EntryRef};

pub const EVERY_PAGE: Range<u64> = 0..u64::MAX / PAGE;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    Anonymous,
    /// A page's number plus `shift`, with wrapping, is its index in the file.
    File { file: usize, shift: u64, shared: bool },
    /// The vDSO, or hugetlb pages, which the memory controller does not count.
    Uncharged,
}

/// `MADV_SEQUENTIAL` and `MADV_RANDOM`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    #[default]
    Normal,
    Sequential,
    Random,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vma {
    pub source: Source,
    pub order: Order,
    /// Whether it asked for huge pages or refused them.
    pub wants_huge: Option<bool>,
}

impl Payload for Vma {
    fn moved(&self, distance: u64) -> Self {
        let mut moved = *self;
        if let Source::File { shift, .. } = &mut moved.source {
            *shift = shift.wrapping_sub((distance.cast_signed() / PAGE as i64).cast_unsigned());
        }
        moved
    }
}

#[derive(Default)]
pub struct Space {
    pub areas: AddressSpace<Vma>,
    /// The last-level tables, by a page's number over [`ENTRIES`].
    tables: FxHashMap<u64, u32>,
    /// For each of the two levels above: how many tables each of its tables leads to.
    upper_tables: [FxHashMap<u64, u32>; 2],
    /// By the start of an area.
    pub swap_windows: FxHashMap<u64, SwapWindow>,
    pub refuses_huge_pages: bool,
    /// The areas that it has been charged for.
    charged_areas: u64,
    /// `exec` is mapping the program, which has not run yet.
    pub is_loading: bool,
}

#[derive(Default)]
pub struct Spaces {
    pub all: Vec<Space>,
    vacant: Vec<usize>,
    of_processes: SpaceTable<Option<usize>>,
    pub current: usize,
}

/// The pages that some addresses overlap.
pub fn pages_of(addresses: Range<u64>) -> Range<u64> {
    addresses.start / PAGE..addresses.end.div_ceil(PAGE).min(EVERY_PAGE.end)
}

impl Space {
    #[inline]
    pub fn entry(&self, number: u64) -> Option<EntryRef> {
        let table = self.tables.get(&(number / ENTRIES))?;
        Some(table * ENTRIES as u32 + (number % ENTRIES) as u32)
    }

    /// The entries that exist for these pages, each with its page's number.
    pub fn entries(&self, pages: Range<u64>) -> impl Iterator<Item = (u64, EntryRef)> + use<> {
        let keys = keys_within(&self.tables, pages.start / ENTRIES..pages.end.div_ceil(ENTRIES));
        let tables: Vec<_> = keys.into_iter().map(|key| (key, self.tables[&key])).collect();
        tables.into_iter().flat_map(move |(key, table)| {
            let numbers = pages.start.max(key * ENTRIES)..pages.end.min((key + 1) * ENTRIES);
            numbers.map(move |number| (number, table * ENTRIES as u32 + (number % ENTRIES) as u32))
        })
    }

    /// Adds a last-level table, and gives how many tables that takes at all levels.
    fn add_table(&mut self, mut key: u64, table: u32) -> u64 {
        self.tables.insert(key, table);
        let new_levels = self.upper_tables.iter_mut().map_while(|level| {
            key /= ENTRIES;
            let count = level.entry(key).or_default();
            *count += 1;
            (*count == 1).then_some(())
        });
        1 + new_levels.count() as u64
    }

    /// The reverse of that.
    fn remove_table(&mut self, mut key: u64) -> u64 {
        self.tables.remove(&key);
        let emptied_levels = self.upper_tables.iter_mut().map_while(|level| {
            key /= ENTRIES;
            let Entry::Occupied(mut count) = level.entry(key) else { return None };
            *count.get_mut() -= 1;
            (*count.get() == 0).then(|| count.remove())
        });
        1 + emptied_levels.count() as u64
    }
}

impl Cgroup {
    fn create_space(&mut self, space: Space) -> usize {
        self.charge_kernel(PROCESS);
        let Spaces { all, vacant, .. } = &mut self.spaces;
        let id = vacant.pop().unwrap_or(all.len());
        all.resize_with(all.len().max(id + 1), Space::default);
        all[id] = space;
        self.charge_areas(id);
        id
    }

    /// A process that has no space gets an empty one.
    pub(super) fn space_of(&mut self, process: ProcessId) -> usize {
        self.spaces.of_processes.get(process).copied().flatten().unwrap_or_else(|| {
            let space = self.create_space(Space::default());
            *self.spaces.of_processes.get_or_default(process).insert(space)
        })
    }

    pub(super) fn charge_areas(&mut self, space: usize) {
        let space = &mut self.spaces.all[space];
        let (now, before) = (space.areas.len() as u64, space.charged_areas);
        space.charged_areas = now;
        self.uncharge_kernel(before * AREA);
        self.charge_kernel(now * AREA);
    }

    /// A page's entry, for which tables are made if need be.
    pub(super) fn make_entry(&mut self, space: usize, number: u64) -> EntryRef {
        self.spaces.all[space].entry(number).unwrap_or_else(|| {
            let table = self.memory.tables.create();
            let tables = self.spaces.all[space].add_table(number / ENTRIES, table);
            self.charge_kernel(tables * PAGE);
            table * ENTRIES as u32 + (number % ENTRIES) as u32
        })
    }

    /// Frees the tables of these pages that no area needs any more.
    pub(super) fn free_tables(&mut self, id: usize, pages: Range<u64>) {
        let keys = pages.start / ENTRIES..pages.end.div_ceil(ENTRIES);
        for key in keys_within(&self.spaces.all[id].tables, keys) {
            let covered = key * ENTRIES..((key + 1) * ENTRIES).min(EVERY_PAGE.end);
            let addresses = covered.start * PAGE..covered.end * PAGE;
            if self.spaces.all[id].areas.within(addresses).next().is_none() {
                self.drop_pages(id, key * ENTRIES..(key + 1) * ENTRIES);
                let space = &mut self.spaces.all[id];
                self.memory.tables.destroy(space.tables[&key]);
                let tables = space.remove_table(key);
                self.uncharge_kernel(tables * PAGE);
            }
        }
    }

    pub(super) fn start_process(&mut self, process: ProcessId, origin: Origin) {
        self.leave_space(process);
        let child = match origin {
            Origin::Fork(parent) => Some(self.fork(parent)),
            Origin::SharedSpace(parent) => Some(self.space_of(parent)),
            _ => None,
        };
        self.spaces.of_processes.start(process, origin, |_| child);
    }

    /// The child gets its parent's private pages, and faults for those of files.
    fn fork(&mut self, parent: ProcessId) -> usize {
        let parent = self.space_of(parent);
        let Space { areas, refuses_huge_pages, .. } = &self.spaces.all[parent];
        let (areas, refuses_huge_pages) = (areas.fork(), *refuses_huge_pages);
        let copied = areas.iter().filter(|(_, area)| !area.wipe_on_fork);
        let copied: Vec<_> = copied.map(|(addresses, _)| pages_of(addresses)).collect();
        let child = self.create_space(Space { areas, refuses_huge_pages, ..Space::default() });
        for pages in copied {
            for (number, original) in self.spaces.all[parent].entries(pages) {
                let page = self.memory.tables[original].page;
                if page == NONE || self.memory.pages[page].kind != Kind::Anonymous {
                    continue;
                }
                // Making room for a table may drop the page.
                let copy = self.make_entry(child, number);
                let entry = &mut self.memory.tables[original];
                entry.bits.remove(Bits::WRITABLE);
                let bits = entry.bits - Bits::ACCESSED - Bits::LOCKED;
                if entry.page == page {
                    self.memory.tables.link(copy, page, bits, &mut self.memory.pages);
                }
            }
        }
        child
    }

    pub(super) fn exec(&mut self, process: ProcessId) {
        let old = self.space_of(process);
        let refuses_huge_pages = self.spaces.all[old].refuses_huge_pages;
        self.leave_space(process);
        let new = self.space_of(process);
        let space = &mut self.spaces.all[new];
        (space.refuses_huge_pages, space.is_loading) = (refuses_huge_pages, true);
    }

    pub(super) fn leave_space(&mut self, process: ProcessId) {
        let Some(Some(space)) = self.spaces.of_processes.leave(process) else { return };
        self.unmap(space, 0..u64::MAX);
        self.charge_areas(space);
        self.uncharge_kernel(PROCESS);
        self.spaces.vacant.push(space);
    }
}
