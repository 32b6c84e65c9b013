//! What the translating engines keep in one address space: the cache, the lookup table, the slots.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::rc::Rc;

use pagetape_formats::ThreadId;
use rustc_hash::FxHashMap;

use super::cache::CodeCache;
use super::lookup::LookupTable;
use super::segment::{Segment, Use};
use super::slot::{Shape, Size, Slot};
use crate::space::{PAGE, Space, overlap};
use crate::tracee::Injector;

/// So many threads keep their slots while they sleep, which lets them make system calls without a
/// stop. The tracer looks at each at every change, so any others have a slot only while they run.
const KEPT_SLOTS: usize = 256;
const MAX_LARGE_SLOTS: usize = 64;
const MAX_SLOTS_PER_SEGMENT: usize = 64;
const CODE_BYTES_PER_NODE: usize = 128;
const SPARE_TABLES: usize = 8;

/// A unit that a process has, and how many of its pads are in the process's table.
#[derive(Clone, Copy)]
struct Membership {
    unit: usize,
    pads: usize,
}

pub struct Process {
    /// Which of the engine's caches it has.
    pub cache: u32,
    /// All that is mapped for the engine.
    pub addresses: Range<u64>,
    /// Beyond this size, threads get no large slots.
    allowed_bytes: u64,
    pub table: Option<LookupTable>,
    /// By the start of their addresses, with the end.
    shared: BTreeMap<u64, (u64, Membership)>,
    own: Option<Membership>,
    pub slots: FxHashMap<ThreadId, Slot>,
    /// By size: the free ones, and how many there are in all.
    free: [Vec<Slot>; 2],
    made: [usize; 2],
    kept: usize,
    /// A thread has faulted on the engine's memory.
    pub is_broken: bool,
}

impl Process {
    /// `cache` is mapped already.
    pub fn new(id: u32, cache: &CodeCache, allowed_bytes: u64) -> Self {
        let addresses = cache.base..cache.base + cache.segment.len() as u64;
        let (shared, slots, free, made) = Default::default();
        Self {
            cache: id,
            addresses,
            allowed_bytes,
            table: None,
            shared,
            own: None,
            slots,
            free,
            made,
            kept: 0,
            is_broken: false,
        }
    }

    pub fn forked(&self, cache: &CodeCache) -> Self {
        Self::new(self.cache, cache, self.allowed_bytes)
    }

    fn next_address(&self, space: &Space, bytes: usize) -> io::Result<u64> {
        let range = self.addresses.end..self.addresses.end + bytes as u64;
        match space.layout.within(range.clone()).next() {
            Some(_) => Err(io::ErrorKind::AddrInUse.into()),
            None => Ok(range.start),
        }
    }

    /// Maps the lookup table, with the first slot after it.
    fn map_table(
        &mut self,
        injector: &mut Injector<'_>,
        cache: &mut CodeCache,
        shape: Shape,
    ) -> io::Result<()> {
        let capacity = cache.code_bytes / CODE_BYTES_PER_NODE;
        let offset = LookupTable::bytes(capacity).next_multiple_of(PAGE as usize);
        let bytes = offset + shape.bytes(Size::Large);
        let address = self.next_address(injector.space, bytes)?;
        let table = match cache.spare_tables.pop() {
            Some(table) if table.segment.attach(injector, address, Use::Data).is_ok() => table,
            _ => {
                let segment = Rc::new(Segment::create(injector, address, bytes, Use::Data)?);
                LookupTable::new(segment, cache.base, cache.translator.routines.search, capacity)
            }
        };
        let slot = Slot::new(
            Rc::clone(&table.segment),
            offset,
            address + offset as u64,
            shape,
            Size::Large,
        );
        self.free[Size::Large as usize].push(slot);
        (self.table, self.addresses.end) = (Some(table), address + bytes as u64);
        Ok(())
    }

    fn map_slots(
        &mut self,
        injector: &mut Injector<'_>,
        shape: Shape,
        size: Size,
    ) -> io::Result<()> {
        let made = self.made[size as usize];
        let count = if size == Size::Large { 1 } else { made.clamp(2, MAX_SLOTS_PER_SEGMENT) };
        let bytes = shape.bytes(size);
        let address = self.next_address(injector.space, count * bytes)?;
        let segment = Rc::new(Segment::create(injector, address, count * bytes, Use::Data)?);
        let slot =
            |offset| Slot::new(Rc::clone(&segment), offset, address + offset as u64, shape, size);
        self.free[size as usize].extend((0..count).map(|at| slot(at * bytes)));
        self.made[size as usize] += count;
        self.addresses.end += segment.len() as u64;
        Ok(())
    }

    /// Gives the injector's thread a slot, if it has none, and a larger one if it `is_busy`.
    pub fn provide_slot(
        &mut self,
        injector: &mut Injector<'_>,
        cache: &mut CodeCache,
        shape: Shape,
        is_busy: bool,
    ) -> io::Result<()> {
        if self.table.is_none() {
            self.map_table(injector, cache, shape)?;
        }
        let ((tid, task), large) =
            ((injector.thread.tid, injector.thread.task), Size::Large as usize);
        let size = self.slots.get(&task.thread).map(|slot| slot.size);
        if is_busy
            && size != Some(Size::Large)
            && self.free[large].is_empty()
            && self.made[large] < MAX_LARGE_SLOTS
            && self.addresses.end - self.addresses.start < self.allowed_bytes
        {
            // A small one still works.
            let _ = self.map_slots(injector, shape, Size::Large);
        }
        let takes_large = (is_busy || self.slots.is_empty()) && !self.free[large].is_empty();
        match size {
            Some(Size::Small) if takes_large => self.release_slot(task.thread),
            Some(_) => return Ok(()),
            None if !takes_large && self.free[Size::Small as usize].is_empty() => {
                self.map_slots(injector, shape, Size::Small)?
            }
            None => {}
        }
        let mut slot =
            self.free[usize::from(takes_large)].pop().ok_or(io::ErrorKind::OutOfMemory)?;
        slot.give_to(tid, task, cache.base + cache.segment.len() as u64);
        slot.is_kept = self.kept < KEPT_SLOTS;
        self.kept += usize::from(slot.is_kept);
        self.slots.insert(task.thread, slot);
        Ok(())
    }

    pub fn release_slot(&mut self, thread: ThreadId) {
        if let Some(mut slot) = self.slots.remove(&thread) {
            (slot.is_running, self.kept) = (false, self.kept - usize::from(slot.is_kept));
            self.free[slot.size as usize].push(slot);
        }
    }

    pub fn running(&self) -> impl Iterator<Item = &Slot> {
        self.slots.values().filter(|slot| slot.is_running)
    }

    /// The unit to which the code at `address` belongs.
    fn membership(
        &mut self,
        cache: &mut CodeCache,
        address: u64,
        space: &Space,
    ) -> &mut Membership {
        let below = self.shared.range(..=address).next_back().map(|(&start, &(end, _))| start..end);
        let range = below.clone().filter(|range| range.contains(&address));
        let found = space.layout.find(address).filter(|(_, area)| area.protection.execute);
        let Some((whole, image)) = found.and_then(|(range, area)| Some((range, area.data.image?)))
        else {
            return self
                .own
                .get_or_insert_with(|| Membership { unit: cache.add_unit(None), pads: 0 });
        };
        let range = range.unwrap_or_else(|| {
            let above = self.shared.range(address..).next().map_or(u64::MAX, |(&start, _)| start);
            whole.start.max(below.map_or(0, |range| range.end))..whole.end.min(above)
        });
        let join =
            || (range.end, Membership { unit: cache.unit_of(image, range.clone()), pads: 0 });
        &mut self.shared.entry(range.start).or_insert_with(join).1
    }

    /// The fragment for the code at `address`, unless its first instruction must run in place.
    /// `is_looked_up` says that a thread has sought it by address.
    pub fn fragment(
        &mut self,
        cache: &mut CodeCache,
        address: u64,
        mut is_looked_up: bool,
        space: &mut Space,
    ) -> Option<u32> {
        let mut table = self.table.take()?;
        let membership = self.membership(cache, address, space);
        let (unit, target) = (membership.unit, cache.target(membership.unit, address));
        if let Some(id) =
            target.fragment.filter(|&id| cache.contents.fragments[id as usize].volatile)
            && space.code(address, cache.source_of(id).len()).0 != cache.source_of(id)
        {
            is_looked_up |= target.entrance.is_some();
            cache.retire(unit, id, &table);
        }
        if cache.target(unit, address).fragment.is_none() && !cache.is_full() {
            cache.translate_region(unit, address, is_looked_up, space);
        }
        let fragment = cache.target(unit, address).fragment;
        let entrance = fragment
            .filter(|_| is_looked_up && !cache.is_full())
            .map(|id| cache.entrance(unit, address, id));
        cache.aim_new_links(unit, &space.layout);
        let pads = &cache.contents.units[unit].pads;
        let new = pads[std::mem::replace(&mut membership.pads, pads.len())..].iter().copied();
        new.chain(entrance.map(|[pad, _]| (address, pad)))
            .for_each(|(target, pad)| table.insert(target, pad));
        self.table = Some(table);
        fragment
    }

    /// Stops using the shared code that overlaps `range`, and gives whether there was any. A thread
    /// that is in it stays there.
    pub fn leave_shared_code(&mut self, range: &Range<u64>) -> bool {
        let stale = self
            .shared
            .extract_if(..range.end, |&start, &mut (end, _)| overlap(&(start..end), range));
        let remove = |(start, (end, _))| {
            self.table.iter().for_each(|table| table.remove_within(&(start..end)))
        };
        stale.map(remove).count() > 0
    }

    pub fn invalidate(&mut self, cache: &mut CodeCache, range: &Range<u64>) {
        self.leave_shared_code(range);
        if let (Some(own), Some(table)) = (self.own, &self.table) {
            cache.invalidate(own.unit, range, table);
        }
    }

    /// The cache has been emptied.
    pub fn forget_code(&mut self) {
        (self.shared, self.own) = Default::default();
        self.table.iter_mut().for_each(LookupTable::clear);
    }

    /// No thread may be using the engine's memory.
    pub fn end(self, cache: &mut CodeCache) {
        self.own.inspect(|own| cache.contents.units[own.unit] = Default::default());
        if let Some(mut table) = self
            .table
            .filter(|it| it.segment.is_shareable() && cache.spare_tables.len() < SPARE_TABLES)
        {
            table.clear();
            cache.spare_tables.push(table);
        }
    }
}
