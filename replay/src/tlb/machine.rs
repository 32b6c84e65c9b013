//! All cores' TLBs over shared page tables.

use std::ops::{Range, RangeInclusive};

use pagetape_formats::AccessKind;
use rustc_hash::FxHashMap;

use super::array::Key;
use super::core::Core;
use super::route::{Side, Stop, route};
use super::stats::Counts;
use super::tables::PageTables;
use super::{TlbError, TlbSpec, TlbStats};

/// The largest order of a huge page. With it, every shift of a page number is defined.
const MAX_ORDER: u8 = 56;

/// The TLBs, walkers and page tables of a machine.
///
/// Pages are virtual page numbers, in units of the base page size. A space is any number that
/// names an address space. Until [`Self::switch_to`] says otherwise, thread 0 runs in space 0.
#[derive(Clone, Debug)]
pub struct Tlb {
    /// The core that runs now. Its place in `cores` is empty.
    core: Core,
    core_index: usize,
    cores: Vec<Option<Core>>,
    space: u32,
    /// For each side, the array that base pages meet first, if all meet the same one.
    first: [usize; 3],
    /// For each side, the array that its latest search met first.
    latest: [usize; 3],
    /// By order and side.
    routes: Vec<[Vec<Stop>; 3]>,
    /// A bit for each order that has entries.
    orders: u128,
    placement: FxHashMap<u32, usize>,
    tables: PageTables,
    page_bytes: u64,
    spec: TlbSpec,
    counts: Counts,
}

impl Tlb {
    /// An empty machine whose base pages have `page_bytes` bytes.
    pub fn new(spec: &TlbSpec, page_bytes: u64) -> Result<Self, TlbError> {
        spec.check()?;
        if page_bytes == 0 {
            return Err(TlbError("a page has at least 1 byte".into()));
        }
        let routes = |order: u8| {
            Side::ALL.map(|side| route(spec, side, page_bytes.saturating_mul(1 << order)))
        };
        let routes: Vec<_> = (0..=MAX_ORDER).map(routes).collect();
        let first = routes[0].each_ref().map(|stops| match stops[0].arrays[..] {
            [(array, _)] => array,
            _ => usize::MAX,
        });
        let tables = PageTables::new(spec, page_bytes);
        Ok(Self {
            core: Core::new(spec, tables.radix),
            core_index: 0,
            cores: (0..spec.cores).map(|_| None).collect(),
            space: 0,
            first,
            latest: [0; 3],
            routes,
            orders: 0,
            placement: FxHashMap::default(),
            tables,
            page_bytes,
            spec: spec.clone(),
            counts: Counts::default(),
        })
    }

    /// Whether fetches and data references start at different arrays, for every page size.
    pub fn is_split(&self) -> bool {
        let mut starts = self.routes.iter().flatten().flat_map(|stops| &stops[0].arrays);
        starts.all(|&(array, _)| self.spec.arrays[array].serves != super::Serves::Unified)
    }

    /// Whether all the base pages of each side meet the same array first.
    pub(crate) fn has_one_first_array(&self) -> bool {
        !self.first.contains(&usize::MAX)
    }

    /// Translates a reference to a base page, and says whether that took a walk.
    #[inline]
    pub fn lookup(&mut self, kind: AccessKind, page: u64) -> bool {
        let (side, key) = (Side::of(kind), Key::new(self.space, page, 0));
        self.core.lookups += 1;
        let first = self.core.arrays.get_mut(self.first[side as usize]);
        !first.is_some_and(|array| array.hit(key)) && self.search(side, page, 0)
    }

    /// Makes a lookup of a base page if it hits in its first array, and otherwise does nothing.
    #[inline(always)]
    pub(crate) fn hits_first(&mut self, kind: AccessKind, page: u64) -> bool {
        let first = self.core.arrays.get_mut(self.first[Side::of(kind) as usize]);
        let hits = first.is_some_and(|array| array.hit(Key::new(self.space, page, 0)));
        self.core.lookups += u64::from(hits);
        hits
    }

    /// As [`Self::lookup`], for the base page `page` inside a page of 2^`order` base pages.
    #[inline]
    pub fn lookup_huge(&mut self, kind: AccessKind, page: u64, order: u8) -> bool {
        if order == 0 {
            return self.lookup(kind, page);
        }
        self.core.lookups += 1;
        self.search(Side::of(kind), page, order.min(MAX_ORDER))
    }

    /// Whether a lookup would hit in its first array. Such hits touch no other array, and leave
    /// it in a state that depends only on the order of the entries' last uses.
    #[inline]
    pub fn would_hit(&self, kind: AccessKind, page: u64, order: u8) -> bool {
        let (side, order) = (Side::of(kind) as usize, order.min(MAX_ORDER));
        let key = Key::new(self.space, page, order);
        let array = match self.core.arrays.get(self.first[side]) {
            Some(array) if order == 0 => array,
            _ => &self.core.arrays[self.routes[usize::from(order)][side][0].place(key.number).0],
        };
        array.holds(key)
    }

    /// Counts lookups that are known to hit in their first array and to change nothing there.
    ///
    /// That holds for a repeat of the last lookup, and if [`Self::is_split`], also for a repeat
    /// of the last fetch or of the last data reference, unless the entry was invalidated since.
    #[inline]
    pub fn repeat(&mut self, kind: AccessKind, lookups: u64) {
        self.repeat_huge(kind, 0, lookups);
    }

    /// As [`Self::repeat`], for a page of 2^`order` base pages.
    #[inline]
    pub fn repeat_huge(&mut self, kind: AccessKind, order: u8, lookups: u64) {
        self.core.lookups += lookups;
        if order == 0
            && let Some(array) = self.core.arrays.get_mut(self.first[Side::of(kind) as usize])
        {
            array.hits += lookups;
            return;
        }
        let stops = &self.routes[usize::from(order.min(MAX_ORDER))][Side::of(kind) as usize];
        let array = match stops[0].arrays[..] {
            [(array, _)] => array,
            _ => self.latest[Side::of(kind) as usize],
        };
        self.core.arrays[array].hits += lookups;
    }

    #[inline(never)]
    fn search(&mut self, side: Side, page: u64, order: u8) -> bool {
        let key = Key::new(self.space, page, order);
        for (index, stop) in self.routes[usize::from(order)][side as usize].iter().enumerate() {
            let (array, set) = stop.place(key.number);
            if index == 0 {
                self.latest[side as usize] = array;
            }
            if self.core.arrays[array].hit(key) {
                return false;
            }
            self.core.change(array).fill(key, set);
        }
        self.walk(page, order);
        true
    }

    fn walk(&mut self, page: u64, order: u8) {
        if self.core.loaded.is_none() {
            self.switch_to(0, self.space);
        }
        self.orders |= 1 << order;
        let physical = self.tables.map(self.space, page, order);
        let heights = self.core.walker.walk(self.space, page, order);
        self.counts.walks += 1;
        self.counts.walk_references += heights.len() as u64;
        let (Some(host), Some(host_bytes)) = (&mut self.core.host_walker, self.spec.nested) else {
            return;
        };
        // A walk cache gives a table's place in the host. Any other place needs the host's tables.
        let cached = heights.end < self.tables.radix.levels;
        for height in heights.rev().skip(cached.into()) {
            let table = self.tables.table(self.space, page, height);
            self.counts.walk_references += host.walk(0, table / host_bytes, 0).len() as u64;
        }
        // A TLB entry for a huge page needs a host page at least as large.
        let larger =
            (self.page_bytes.ilog2() + u32::from(order)).saturating_sub(host_bytes.ilog2());
        self.counts.walk_references +=
            host.walk(0, physical / host_bytes, larger as u8).len() as u64;
    }

    /// Runs `thread` in `space`. A new thread goes to the core with the fewest, and stays there.
    #[inline]
    pub fn switch_to(&mut self, thread: u32, space: u32) {
        if self.core.running != Some((thread, space)) {
            self.switch(thread, space);
        }
    }

    fn switch(&mut self, thread: u32, space: u32) {
        let placed = self.placement.get(&thread).copied();
        let index = placed.unwrap_or_else(|| self.emptiest_core());
        if index != self.core_index {
            let next = self.cores[index].take();
            let next = next.unwrap_or_else(|| Core::new(&self.spec, self.tables.radix));
            self.cores[self.core_index] = Some(std::mem::replace(&mut self.core, next));
            self.core_index = index;
        }
        let core = &mut self.core;
        if placed.is_none() {
            self.placement.insert(thread, index);
            core.threads += 1;
        }
        (core.running, self.space) = (Some((thread, space)), space);
        let before = core.loaded.replace(space);
        self.counts.switches += u64::from(before.is_some_and(|before| before != space));
        core.spaces.retain(|&other| other != space);
        core.spaces.push(space);
        if self.spec.asids.is_some_and(|asids| core.spaces.len() > asids as usize) {
            let oldest = core.spaces.remove(0);
            core.flush(oldest);
            self.counts.flushes += 1;
        }
    }

    fn emptiest_core(&self) -> usize {
        let threads = |&index: &usize| match &self.cores[index] {
            Some(core) => core.threads,
            None if index == self.core_index => self.core.threads,
            None => 0,
        };
        (0..self.cores.len()).min_by_key(threads).unwrap_or(0)
    }

    /// Takes a thread off its core.
    pub fn end_thread(&mut self, thread: u32) {
        let Some(index) = self.placement.remove(&thread) else { return };
        let core = self.cores[index].as_mut().unwrap_or(&mut self.core);
        core.threads -= 1;
        core.running.take_if(|running| running.0 == thread);
    }

    /// As [`Self::invalidate`], for one base page.
    pub fn invalidate_page(&mut self, space: u32, page: u64) {
        self.revoke(space, page..=page, false);
    }

    /// Drops every entry that overlaps `pages` from every core, as after an eviction or `mprotect`.
    pub fn invalidate(&mut self, space: u32, pages: Range<u64>) {
        if !pages.is_empty() {
            self.revoke(space, pages.start..=pages.end - 1, false);
        }
    }

    /// As [`Self::invalidate`], and frees the page tables that map nothing else.
    pub fn unmap(&mut self, space: u32, pages: Range<u64>) {
        if !pages.is_empty() {
            self.revoke(space, pages.start..=pages.end - 1, true);
        }
    }

    /// Drops every entry of a space that lives on, as `fork` does when it write-protects it.
    pub fn flush_space(&mut self, space: u32) {
        self.revoke(space, 0..=u64::MAX, false);
    }

    /// Drops a space's entries and tables, at `exec` or exit. Its number may then be used again.
    pub fn end_space(&mut self, space: u32) {
        self.tables.end(space);
        for core in self.cores.iter_mut().flatten().chain([&mut self.core]) {
            self.counts.invalidations += core.flush(space);
            core.spaces.retain(|&other| other != space);
            core.running.take_if(|running| running.1 == space);
        }
    }

    fn revoke(&mut self, space: u32, pages: RangeInclusive<u64>, unmap: bool) {
        let was_valid = self.tables.clear(space, &pages);
        let freed_tables = unmap && self.tables.free(space, &pages);
        if !was_valid && !freed_tables {
            return;
        }
        // The kernel cannot see into other cores, so it interrupts all that run the space.
        let runs_it = |core: &&Core| core.running.is_some_and(|running| running.1 == space);
        let interrupts = self.cores.iter().flatten().filter(runs_it).count() as u64;
        self.counts.shootdowns += interrupts.min(1);
        self.counts.shootdown_interrupts += interrupts;
        for core in self.cores.iter_mut().flatten().chain([&mut self.core]) {
            self.counts.invalidations += core.invalidate(space, &pages, self.orders);
            if freed_tables {
                core.walker.forget(space);
            }
        }
    }

    /// Forgets the counts so far but keeps every entry, as at the end of a warm-up.
    pub fn reset_counts(&mut self) {
        self.counts = Counts::default();
        self.cores.iter_mut().flatten().chain([&mut self.core]).for_each(Core::reset_counts);
    }

    /// The first-level misses so far, and the page-table entries that walks have read.
    pub(crate) fn misses(&self) -> (u64, u64) {
        let misses = |core: &Core| {
            let first = core.arrays.iter().zip(&self.spec.arrays).filter(|it| it.1.level == 1);
            core.lookups - first.map(|(array, _)| array.hits).sum::<u64>()
        };
        let cores = self.cores.iter().flatten().chain([&self.core]);
        (cores.map(misses).sum(), self.counts.walk_references)
    }

    /// The counts so far. Rates are per thousand of `instructions`, and absent if that is 0.
    pub fn stats(&self, instructions: u64) -> TlbStats {
        let cores: Vec<&Core> = self.cores.iter().flatten().chain([&self.core]).collect();
        let loads = &self.routes[0][Side::Load as usize];
        let totals = super::stats::Totals {
            spec: &self.spec,
            cores: &cores,
            counts: self.counts,
            loads,
            page_bytes: self.page_bytes,
            page_table_bytes: self.tables.peak_bytes(),
            instructions,
        };
        totals.summarise()
    }
}
