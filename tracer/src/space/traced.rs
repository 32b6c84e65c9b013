//! An address space as the tracer knows it, and the table of them.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::ops::{Index, IndexMut};

use pagetape_formats::{Event, SpaceChange, Task};
use rustc_hash::FxHashMap;

use super::code::Code;
use super::files::Files;
use super::layout::{Layout, Region, RegionKind, stale_code};
use super::pages::{PAGE, addresses, numbers};
use crate::arch::SYSCALL;
use crate::ptrace::{Memory, Tid};
use crate::seccomp::Seccomp;
use crate::stacks::Signature;
use crate::syscall::Syscall;

pub struct Space {
    pub memory: Memory,
    pub layout: Layout,
    pub seccomp: Seccomp,
    /// The threads that run in it.
    pub threads: usize,
    /// It was there before the recording.
    pub is_attached: bool,
    /// A thread that touches or unmaps memory may have to wait for another.
    pub has_userfaultfd: bool,
    /// A system call instruction that a thread can be sent to, once one is known.
    pub syscall_site: Cell<Option<u64>>,
    /// The allocators' functions by address, if allocations are recorded.
    pub allocators: BTreeMap<u64, Signature>,
    code: Code,
    pub(super) heap_end: u64,
}

impl Space {
    /// It knows no mapping until [`Self::survey`]'s changes are applied.
    pub fn open(tid: Tid, seccomp: Seccomp) -> Self {
        Self {
            memory: Memory::open(tid),
            layout: Layout::default(),
            seccomp,
            threads: 0,
            is_attached: false,
            has_userfaultfd: false,
            syscall_site: Cell::new(None),
            allocators: BTreeMap::new(),
            code: Code::default(),
            heap_end: 0,
        }
    }

    pub fn fork(&self, child: Tid) -> Self {
        Self {
            layout: self.layout.fork(),
            allocators: self.allocators.clone(),
            heap_end: self.heap_end,
            has_userfaultfd: self.has_userfaultfd,
            syscall_site: self.syscall_site.clone(),
            ..Self::open(child, self.seccomp.clone())
        }
    }

    pub fn apply(&mut self, change: &SpaceChange, files: &mut Files) {
        for range in stale_code(&self.layout, change) {
            self.syscall_site.get_mut().take_if(|site| range.contains(site));
            self.code.forget(range);
        }
        // What ran before the tracer came may have written to its code.
        let is_pristine = !self.is_attached;
        self.layout.apply(change, |_, mapping| {
            Region::of(mapping, files.contents_of(&mapping.backing, is_pristine))
        });
        if let SpaceChange::Protect(range, protection) = change
            && protection.write
        {
            self.layout.update(numbers(range), |area| area.data.image = None);
        }
    }

    /// Executable bytes from `address` on, at most `limit`, and whether they can change without a
    /// system call.
    pub fn code(&mut self, address: u64, limit: usize) -> (&[u8], bool) {
        self.code.read(&self.memory, &self.layout, address, limit)
    }

    pub fn find_syscall_site(&self) -> io::Result<u64> {
        let site = self.syscall_site.get().or_else(|| {
            let mut code: Vec<_> =
                self.layout.iter().filter(|(_, it)| it.protection.execute).collect();
            code.sort_by_key(|(_, area)| area.data.kind != RegionKind::Kernel);
            let mut pages = code.into_iter().flat_map(|(range, _)| range.step_by(PAGE as usize));
            pages.find_map(|page| {
                let bytes = self.memory.read(page, PAGE as usize);
                let at = bytes.windows(SYSCALL.len()).position(|it| it == SYSCALL)?;
                Some(page + at as u64)
            })
        });
        self.syscall_site.set(site);
        site.ok_or_else(|| io::Error::other("the program has no system call instruction"))
    }

    /// What the kernel did to the buffers of a call that has returned.
    pub fn kernel_access(&self, task: Task, call: &Syscall, result: i64) -> Option<Event> {
        let moved = u64::try_from(result).ok().filter(|&moved| moved > 0)?;
        let (kind, mut buffers) = call.buffers(Some(moved), &self.memory)?;
        // `write` to `/dev/null` succeeds with any address.
        buffers.retain(|buffer| !buffer.is_empty() && self.layout.covers(buffer.clone()));
        let buffers: Vec<_> = buffers.into_iter().map(addresses).collect();
        (!buffers.is_empty()).then_some(Event::KernelAccess { task, kind, buffers })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceId(u64);

#[derive(Default)]
pub struct Spaces {
    live: FxHashMap<SpaceId, Space>,
    made: u64,
}

impl Spaces {
    pub fn add(&mut self, space: Space) -> SpaceId {
        self.made += 1;
        self.live.insert(SpaceId(self.made), space);
        SpaceId(self.made)
    }

    /// Takes a thread out of a space, and gives whether it was the last.
    pub fn release(&mut self, id: SpaceId) -> bool {
        self[id].threads -= 1;
        self[id].threads == 0 && self.live.remove(&id).is_some()
    }
}

impl Index<SpaceId> for Spaces {
    type Output = Space;

    fn index(&self, id: SpaceId) -> &Space {
        &self.live[&id]
    }
}

impl IndexMut<SpaceId> for Spaces {
    fn index_mut(&mut self, id: SpaceId) -> &mut Space {
        self.live.get_mut(&id).expect("a space lives as long as its threads")
    }
}
