//! What a system call did to an address space.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use std::io;
use std::ops::Range;

use libc::*;
use pagetape_formats::{Advice, Backing, Mapping, Protection, SpaceChange};

use super::files::Files;
use super::huge::{self, MADV_COLLAPSE};
use super::layout::RegionKind;
use super::pages::{PAGE, addresses, numbers, pages_of};
use super::traced::Space;
use crate::procfs::{self, Area};
use crate::ptrace::Tid;
use crate::syscall::{LEGACY, Syscall, span, vectors};

/// The kernel leaves at least 128 MiB for the stack, and a program may raise its limit that far.
const STACK_ROOM: Range<u64> = 128 << 20..64 << 30;
const MAP_SHADOW_STACK: i64 = 453;

fn has(flags: u64, flag: i32) -> bool {
    flags & flag as u64 != 0
}

fn mapping_of(area: &Area, tid: Tid, files: &mut Files) -> Mapping {
    let backing = files.of_area(tid, area);
    let mut mapping = Mapping::new(addresses(area.range.clone()), area.protection, backing);
    mapping.shared = area.shared;
    mapping.grows_down = area.has_flag("gd") && mapping.backing != Backing::Stack;
    if let Some(size) = area.page_bytes.filter(|_| area.has_flag("ht")) {
        huge::make_hugetlb(&mut mapping, size);
    }
    mapping
}

/// The advice and the lock that an area was given before the tracer came.
fn earlier_changes(area: &Area) -> impl Iterator<Item = SpaceChange> {
    const ADVICE: [(&str, Advice); 6] = [
        ("sr", Advice::Sequential),
        ("rr", Advice::Random),
        ("dc", Advice::DontFork),
        ("wf", Advice::WipeOnFork),
        ("hg", Advice::HugePage),
        ("nh", Advice::NoHugePage),
    ];
    let range = || addresses(area.range.clone());
    let given = ADVICE.into_iter().filter(|(flag, _)| area.has_flag(flag));
    let lock = SpaceChange::Lock { range: range(), on_fault: area.has_flag("lf") };
    given
        .map(move |(_, advice)| SpaceChange::Advise(range(), advice))
        .chain(area.has_flag("lo").then_some(lock))
}

/// Extends a mapping that grows by itself over the room that it has, down to `floor`.
fn add_room(mapping: &mut Mapping, floor: u64, tid: Tid) {
    let room = procfs::stack_limit(tid).clamp(STACK_ROOM.start, STACK_ROOM.end);
    let Range { start, end } = numbers(&mapping.range);
    mapping.range.start.0 = end.saturating_sub(room / PAGE * PAGE).clamp(floor.min(start), start);
}

impl Space {
    /// The changes that bring the layout into line with the kernel's list of mappings, apart from
    /// the tracer's `own`.
    pub fn survey(
        &mut self,
        tid: Tid,
        own: &Range<u64>,
        files: &mut Files,
    ) -> io::Result<Vec<SpaceChange>> {
        let in_detail = self.is_attached && self.layout.is_empty();
        let mut areas = if in_detail { procfs::areas_in_detail(tid) } else { procfs::areas(tid) }?;
        areas.retain(|area| !own.contains(&area.range.start));
        self.has_userfaultfd |=
            areas.iter().any(|area| ["um", "uw", "ui"].iter().any(|flag| area.has_flag(flag)));
        let heap_start = pages_of(0..procfs::heap_start(tid).unwrap_or(0)).end;
        self.heap_end = self.heap_end.max(heap_start);
        let (mut changes, mut previous_end) = (Vec::new(), 0);
        if self.layout.is_empty() && huge::thp_is_disabled(tid) {
            changes.push(SpaceChange::HugePages { allowed: false });
        }
        for area in &areas {
            let vanished = self.layout.within(previous_end..area.range.start);
            let vanished = vanished.filter(|(_, area)| area.data.kind != RegionKind::Stack);
            changes.extend(vanished.map(|(range, _)| SpaceChange::Unmap(addresses(range))));
            if !self.layout.covers(area.range.clone()) {
                let mut mapping = mapping_of(area, tid, files);
                match mapping.backing {
                    Backing::Heap if area.range.end <= heap_start => {
                        mapping.backing = Backing::Anonymous
                    }
                    Backing::Heap => self.heap_end = area.range.end,
                    Backing::Stack => add_room(&mut mapping, previous_end, tid),
                    _ if mapping.grows_down => add_room(&mut mapping, previous_end, tid),
                    _ => {}
                }
                changes.push(SpaceChange::Map(mapping));
                changes.extend(earlier_changes(area));
            }
            previous_end = area.range.end;
        }
        Ok(changes)
    }

    /// What a call that ended with `result` did, or `None` if only a survey can tell.
    pub fn changes(
        &mut self,
        tid: Tid,
        call: &Syscall,
        result: i64,
        files: &mut Files,
    ) -> io::Result<Option<Vec<SpaceChange>>> {
        let [first, _, third, fourth, ..] = call.arguments;
        let pages = |start, length| addresses(pages_of(span(start, length)));
        let second = match result {
            0.. => Some(call.arguments[1]),
            _ => self.length_before_failure(call, -result as i32),
        };
        let Some(second) = second else { return Ok(Some(Vec::new())) };
        let (range, result) = (pages(first, second), result.cast_unsigned());
        let change = match call.number {
            SYS_mmap => {
                let mut mapping = new_mapping(tid, call, result, files)?;
                if mapping.grows_down {
                    let below = self.layout.within(0..result).next_back();
                    add_room(&mut mapping, below.map_or(0, |(range, _)| range.end), tid);
                }
                SpaceChange::Map(mapping)
            }
            SYS_brk => return Ok(Some(self.move_heap_end(result).into_iter().collect())),
            SYS_shmat => SpaceChange::Map(listed_mapping(tid, result, files)?),
            SYS_shmdt | SYS_io_setup | SYS_io_destroy | MAP_SHADOW_STACK | LEGACY => {
                return Ok(None);
            }
            SYS_remap_file_pages => SpaceChange::Map(listed_mapping(tid, first, files)?),
            SYS_process_madvise => return Ok(Some(self.own_advice(tid, call, result))),
            SYS_mremap => {
                let grain = self.layout.find(first).map_or(PAGE, |(_, area)| area.data.page_bytes);
                let whole = |length: u64| length.checked_next_multiple_of(grain).unwrap_or(length);
                SpaceChange::Remap {
                    from: pages(first, whole(second)),
                    to: pages(result, whole(third)),
                    keep_source: has(fourth, MREMAP_DONTUNMAP),
                }
            }
            // With a flag, the ranges that are advised still get huge pages.
            SYS_prctl => SpaceChange::HugePages { allowed: second == 0 || third != 0 },
            SYS_mlockall => SpaceChange::LockAll {
                current: has(first, MCL_CURRENT),
                future: has(first, MCL_FUTURE),
                on_fault: has(first, MCL_ONFAULT),
            },
            SYS_munlockall => SpaceChange::UnlockAll,
            _ if second == 0 => return Ok(Some(Vec::new())),
            SYS_munmap => SpaceChange::Unmap(range),
            SYS_mprotect | SYS_pkey_mprotect => {
                let whole = self.layout.find(first).filter(|_| has(third, PROT_GROWSDOWN));
                let start = whole.map_or(first, |(whole, _)| whole.start);
                SpaceChange::Protect(
                    addresses(start..range.end.0),
                    Protection::from_bits(third as u8),
                )
            }
            SYS_madvise if let Some(advice) = advice(third as i32) => {
                SpaceChange::Advise(range, advice)
            }
            SYS_msync if has(third, MS_SYNC) => SpaceChange::Sync(range),
            SYS_mlock => SpaceChange::Lock { range, on_fault: false },
            SYS_mlock2 => SpaceChange::Lock { range, on_fault: has(third, MLOCK_ONFAULT as i32) },
            SYS_munlock => SpaceChange::Unlock(range),
            _ => return Ok(Some(Vec::new())),
        };
        Ok(Some(vec![change]))
    }

    /// How much of its range a call changed before it failed, if it may have changed any.
    fn length_before_failure(&self, call: &Syscall, error: i32) -> Option<u64> {
        let [start, length, advice, ..] = call.arguments;
        let wanted = pages_of(span(start, length));
        let hole = || self.layout.holes(&wanted).next();
        match (call.number, error, advice as i32) {
            _ if start != wanted.start => None,
            (SYS_mprotect | SYS_pkey_mprotect, ENOMEM, _) => Some(hole()?.start - start),
            // It passes over holes, and over the ranges that have no page to collapse.
            (SYS_madvise, ENOMEM, _) => hole().and(Some(length)),
            (SYS_madvise, EINVAL, MADV_COLLAPSE) => huge::can_collapse().then_some(length),
            (SYS_madvise, EINVAL, MADV_DONTNEED | MADV_FREE) => {
                let mut areas = self.layout.within(wanted.clone());
                areas.find(|(_, area)| area.locked).map(|(locked, _)| locked.start - start)
            }
            _ => None,
        }
    }

    /// What `process_madvise` did to `bytes` of the caller's own memory.
    fn own_advice(&self, tid: Tid, call: &Syscall, bytes: u64) -> Vec<SpaceChange> {
        let [descriptor, array, count, number, ..] = call.arguments;
        let target = procfs::field(tid, &format!("fdinfo/{}", descriptor as i32), "Pid");
        // A negative descriptor stands for the caller.
        let is_own = (descriptor as i32) < 0 || target == procfs::status(tid, "Tgid");
        let Some(advice) = advice(number as i32).filter(|_| is_own) else { return Vec::new() };
        let ranges = vectors(&self.memory, array, count, bytes).into_iter();
        ranges.map(|range| SpaceChange::Advise(addresses(pages_of(range)), advice)).collect()
    }

    fn move_heap_end(&mut self, address: u64) -> Option<SpaceChange> {
        let new = pages_of(0..address).end;
        let old = std::mem::replace(&mut self.heap_end, new);
        if new < old {
            return Some(SpaceChange::Unmap(addresses(new..old)));
        }
        let grown = Mapping::new(addresses(old..new), Protection::from_bits(3), Backing::Heap);
        (new > old && old != 0).then_some(SpaceChange::Map(grown))
    }
}

fn listed_mapping(tid: Tid, address: u64, files: &mut Files) -> io::Result<Mapping> {
    // Only the details tell of hugetlb, and their cost grows with the process.
    let may_be_hugetlb = address.is_multiple_of(2 << 20);
    let areas = if may_be_hugetlb { procfs::areas_in_detail(tid) } else { procfs::areas(tid) }?;
    let area = areas.iter().find(|area| area.range.contains(&address));
    // The list is empty once the process has been killed.
    area.map(|area| mapping_of(area, tid, files)).ok_or(io::Error::from_raw_os_error(ESRCH))
}

fn new_mapping(tid: Tid, call: &Syscall, address: u64, files: &mut Files) -> io::Result<Mapping> {
    let [_, length, protection, flags, descriptor, offset] = call.arguments;
    let shared = has(flags, MAP_SHARED);
    let backing = match (has(flags, MAP_ANONYMOUS), shared) {
        (true, true) => files.fresh_shared_memory(),
        (true, false) => Backing::Anonymous,
        (false, _) => match files.of_descriptor(tid, descriptor as i32, offset, shared) {
            Some(backing) => backing,
            None => listed_mapping(tid, address, files)?.backing,
        },
    };
    let huge_page_size = huge::hugetlb_size(tid, flags as i32, descriptor as i32);
    let length = length.next_multiple_of(huge_page_size.unwrap_or(PAGE));
    let protection = Protection::from_bits(protection as u8);
    let mut mapping = Mapping::new(addresses(span(address, length)), protection, backing);
    mapping.shared = shared;
    huge_page_size.into_iter().for_each(|size| huge::make_hugetlb(&mut mapping, size));
    mapping.populate = has(flags, MAP_POPULATE) && !has(flags, MAP_NONBLOCK);
    mapping.locked = has(flags, MAP_LOCKED);
    (mapping.grows_down, mapping.stack) = (has(flags, MAP_GROWSDOWN), has(flags, MAP_STACK));
    Ok(mapping)
}

fn advice(number: i32) -> Option<Advice> {
    const GUARD_INSTALL: i32 = 102;
    Some(match number {
        MADV_NORMAL => Advice::Normal,
        MADV_RANDOM => Advice::Random,
        MADV_SEQUENTIAL => Advice::Sequential,
        MADV_WILLNEED => Advice::WillNeed,
        MADV_DONTNEED | MADV_DONTNEED_LOCKED => Advice::DontNeed,
        MADV_FREE => Advice::Free,
        GUARD_INSTALL => Advice::GuardInstall,
        MADV_REMOVE => Advice::Remove,
        MADV_DONTFORK => Advice::DontFork,
        MADV_DOFORK => Advice::DoFork,
        MADV_WIPEONFORK => Advice::WipeOnFork,
        MADV_KEEPONFORK => Advice::KeepOnFork,
        MADV_HUGEPAGE => Advice::HugePage,
        MADV_NOHUGEPAGE => Advice::NoHugePage,
        MADV_COLLAPSE => Advice::Collapse,
        MADV_COLD => Advice::Cold,
        MADV_PAGEOUT => Advice::PageOut,
        MADV_POPULATE_READ => Advice::PopulateRead,
        MADV_POPULATE_WRITE => Advice::PopulateWrite,
        _ => return None,
    })
}
