//! Follows which pages hold something, through the part of a recording that a slice drops.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::address_space::{AddressSpace, Area, Payload, SpaceTable};
use crate::{
    Access, AccessKind, AddrRange, Advice, Backing, Block, Event, Mapping, PageState, ProcessId,
    Residency, SpaceChange, VirtAddr, limits,
};

const PAGE: u64 = 4096;
const CACHED_PAGES: usize = 4096;
const RANGES_PER_EVENT: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Anonymous,
    /// As `Anonymous`, but most of it is only room to grow, which nothing populates.
    Stack,
    PrivateFile,
    Shared,
    Kernel,
}

/// Kept in the map of areas, so that it moves, forks and vanishes with its addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Pages {
    class: Class,
    state: Option<PageState>,
}

impl Payload for Pages {}

impl Pages {
    fn of(mapping: &Mapping) -> Self {
        let class = match mapping.backing {
            Backing::Kernel(_) => Class::Kernel,
            _ if mapping.shared => Class::Shared,
            Backing::File { .. } | Backing::SharedMemory { .. } => Class::PrivateFile,
            Backing::Stack => Class::Stack,
            Backing::Anonymous | Backing::Heap => Class::Anonymous,
        };
        Self { class, state: None }
    }

    fn touch(&mut self, writes: bool) {
        self.state = match (self.class, self.state) {
            (Class::Kernel, _) => None,
            (Class::Shared, _) => Some(PageState::Shared),
            (_, Some(PageState::Private | PageState::Swapped)) => Some(PageState::Private),
            _ if writes => Some(PageState::Private),
            (Class::PrivateFile, _) => Some(PageState::Shared),
            // Anonymous memory that has only been read holds nothing.
            (Class::Anonymous | Class::Stack, state) => state,
        };
    }
}

/// The pages that would be in memory if none were ever evicted.
pub struct ResidentSets {
    spaces: SpaceTable<AddressSpace<Pages>>,
    live: BTreeSet<ProcessId>,
    /// Pages of `process` whose touch would change nothing: the page, whether that holds for a
    /// write too, and the epoch in which it held.
    cache: Vec<(u64, bool, u64)>,
    epoch: u64,
    process: ProcessId,
}

fn numbers(range: &AddrRange) -> Range<u64> {
    range.start.0..range.end.0.max(range.start.0)
}

impl ResidentSets {
    pub fn new() -> Self {
        let (spaces, live, process) = Default::default();
        Self { spaces, live, cache: vec![(0, false, 0); CACHED_PAGES], epoch: 1, process }
    }

    /// Takes one execution of a block, whose code ends at `end`.
    #[inline]
    pub fn block(&mut self, process: ProcessId, block: &Block, end: u64, values: &[u64]) {
        let length = end.wrapping_sub(block.start().0);
        self.access(process, Access::new(AccessKind::Fetch, block.start(), length));
        for operand in block.operands() {
            operand.expand(values, |access| self.access(process, access));
        }
    }

    #[inline]
    pub fn access(&mut self, process: ProcessId, access: Access) {
        if process != self.process {
            (self.process, self.epoch) = (process, self.epoch + 1);
        }
        let (first, last, writes) =
            (access.address.0 / PAGE, access.last().0 / PAGE, access.kind.stores());
        let is_known = |page: u64| {
            let (known, written, epoch) = self.cache[page as usize % CACHED_PAGES];
            known == page && epoch == self.epoch && (written || !writes)
        };
        if !(is_known(first) && (first == last || first + 1 == last && is_known(last))) {
            self.touch(first, last, writes);
        }
    }

    #[cold]
    fn touch(&mut self, first: u64, last: u64, writes: bool) {
        for page in [first, last] {
            self.cache[page as usize % CACHED_PAGES] = (page, writes, self.epoch);
        }
        let range = first * PAGE..(last * PAGE).saturating_add(PAGE);
        self.spaces.get_or_default(self.process).update(range, |area| area.data.touch(writes));
    }

    /// Takes any event but a run or plain accesses.
    pub fn event(&mut self, event: &Event) {
        match *event {
            Event::KernelAccess { task, kind, ref buffers } => {
                for buffer in buffers.iter().filter(|buffer| !buffer.is_empty()) {
                    let size = buffer.end.0 - buffer.start.0;
                    self.access(task.process, Access::new(kind, buffer.start, size));
                }
                return;
            }
            Event::ProcessStart { process, origin, .. } => {
                self.live.insert(process);
                self.spaces.start(process, origin, |parent| {
                    let mut child = parent.fork();
                    for (range, _) in parent.iter().filter(|(_, area)| area.wipe_on_fork) {
                        child.update(range, |area| area.data.state = None);
                    }
                    child
                });
            }
            Event::Exec { process, .. } => drop(self.spaces.leave(process)),
            Event::ProcessExit { process, .. } => {
                self.live.remove(&process);
                self.spaces.leave(process);
            }
            Event::Space { process, ref change } => {
                apply(self.spaces.get_or_default(process), change);
            }
            Event::Resident(Residency { process, state, ref ranges }) => {
                let space = self.spaces.get_or_default(process);
                for range in ranges {
                    space.update(numbers(range), |area| area.data.state = Some(state));
                }
            }
            _ => return,
        }
        self.epoch += 1;
    }

    /// What the live processes that are `wanted` hold. A space that several share is given once.
    pub fn events(&self, wanted: impl Fn(ProcessId) -> bool) -> Vec<Event> {
        let (mut events, mut given) = (Vec::new(), BTreeSet::new());
        for &process in self.live.iter().filter(|&&process| wanted(process)) {
            let space = self.spaces.get(process);
            let Some(space) = space.filter(|&it| given.insert(std::ptr::from_ref(it))) else {
                continue;
            };
            for state in [PageState::Shared, PageState::Private, PageState::Swapped] {
                let areas = space.iter().filter(|(_, area)| area.data.state == Some(state));
                let ranges: Vec<_> = areas.flat_map(|(range, _)| pieces(range)).collect();
                let event = |ranges: &[_]| Residency::new(process, state, ranges.to_vec());
                events.extend(ranges.chunks(RANGES_PER_EVENT).map(event).map(Event::Resident));
            }
        }
        events
    }
}

/// `range` in pieces that a tape can hold, as far as a process could.
fn pieces(range: Range<u64>) -> impl Iterator<Item = AddrRange> {
    let end = range.end;
    let piece = move |start: u64| {
        VirtAddr(start)..VirtAddr(start.saturating_add(limits::RANGE_BYTES).min(end))
    };
    range
        .step_by(usize::try_from(limits::RANGE_BYTES).unwrap_or(usize::MAX))
        .map(piece)
        .take(1 << 11)
}

fn apply(space: &mut AddressSpace<Pages>, change: &SpaceChange) {
    let empty = |area: &mut Area<Pages>| area.data.state = None;
    space.apply(change, |_, mapping| Pages::of(mapping));
    match *change {
        SpaceChange::Map(ref mapping) => {
            populate(space, numbers(&mapping.range), |area| mapping.populate || is_locked(area));
        }
        SpaceChange::Lock { ref range, .. } => populate(space, numbers(range), is_locked),
        SpaceChange::LockAll { current: true, .. } => populate(space, 0..u64::MAX, is_locked),
        SpaceChange::Remap { ref from, ref to, keep_source } => {
            let (from, to) = (numbers(from), numbers(to));
            let grown = to.start.saturating_add(from.end - from.start).min(to.end)..to.end;
            space.update(grown, empty);
            if keep_source {
                space.update(from, empty);
            }
        }
        SpaceChange::Advise(ref range, advice) => space.update(numbers(range), |area| {
            let pages = &mut area.data;
            match (advice, pages.state) {
                (Advice::DontNeed | Advice::Free | Advice::Remove, _)
                | (Advice::PageOut, Some(PageState::Shared)) => pages.state = None,
                (Advice::PageOut, Some(_)) => pages.state = Some(PageState::Swapped),
                (Advice::PopulateRead | Advice::PopulateWrite, _) => {
                    pages.touch(advice == Advice::PopulateWrite);
                }
                _ => {}
            }
        }),
        _ => {}
    }
}

fn is_locked(area: &Area<Pages>) -> bool {
    area.locked && !area.on_fault
}

/// The kernel populates writable memory as a write would.
fn populate(
    space: &mut AddressSpace<Pages>,
    range: Range<u64>,
    chosen: impl Fn(&Area<Pages>) -> bool,
) {
    space.update(range, |area| {
        if chosen(area) && area.protection.bits() != 0 && area.data.class != Class::Stack {
            area.data.touch(area.protection.write);
        }
    });
}
