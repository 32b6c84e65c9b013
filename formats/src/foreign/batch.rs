//! Collects what a reader finds into events.

use std::collections::{HashMap, VecDeque};

use super::objects::Objects;
use crate::{Access, AccessKind, Event, ProcessId, Task, ThreadId, VirtAddr};

/// Enough to hide the cost of an event, and few enough to stay in the cache.
const ACCESSES_IN_EVENT: usize = 8192;
/// To copy fewer than this costs less than to make room for the next ones.
const COPIED_ACCESSES: usize = 1024;
/// Objects with ids from this one up get page numbers in order of appearance.
pub(super) const FIRST_RENUMBERED: u64 = 1 << 51;
const MAX_THREADS: usize = 1 << 16;
pub(super) const TOO_MANY_THREADS: &str = "at most 65,536 threads";

#[derive(Default)]
pub(super) struct Batch {
    task: Task,
    accesses: Vec<Access>,
    pub events: VecDeque<Event>,
    /// The file's own ids of the running process and thread.
    ids: Option<(u64, u64)>,
    tasks: HashMap<(u64, u64), Task>,
    processes: HashMap<u64, ProcessId>,
    pub objects: Objects,
    /// What the user should know, found only on the way.
    pub notes: Vec<&'static str>,
}

impl Batch {
    #[inline]
    pub fn push(&mut self, kind: AccessKind, address: u64, size: u64) {
        self.push_access(Access::new(kind, VirtAddr(address), size));
    }

    #[inline]
    pub fn push_access(&mut self, access: Access) {
        self.accesses.push(access);
    }

    #[inline]
    pub fn extend(&mut self, accesses: impl Iterator<Item = Access>) {
        self.accesses.extend(accesses);
    }

    /// Whether a reader should pause so that the events can be taken.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.accesses.len() >= ACCESSES_IN_EVENT
    }

    /// Makes later accesses those of this thread. It is false if there are too many threads.
    #[inline]
    #[must_use]
    pub fn switch_to(&mut self, pid: u64, tid: u64) -> bool {
        self.ids == Some((pid, tid)) || self.switch(pid, tid)
    }

    fn switch(&mut self, pid: u64, tid: u64) -> bool {
        self.flush();
        let new_process = ProcessId(self.processes.len() as u32);
        let new_thread = ThreadId(self.tasks.len() as u32);
        self.task = *self.tasks.entry((pid, tid)).or_insert_with(|| {
            Task::new(*self.processes.entry(pid).or_insert(new_process), new_thread)
        });
        self.ids = Some((pid, tid));
        self.tasks.len() <= MAX_THREADS
    }

    /// Makes an event of the accesses so far.
    pub fn flush(&mut self) {
        if !(COPIED_ACCESSES..=2 * ACCESSES_IN_EVENT).contains(&self.accesses.len()) {
            for accesses in self.accesses.chunks(ACCESSES_IN_EVENT) {
                self.events
                    .push_back(Event::Accesses { task: self.task, accesses: accesses.into() });
            }
            self.accesses.clear();
        } else {
            let room = Vec::with_capacity(self.accesses.len());
            let accesses = std::mem::replace(&mut self.accesses, room);
            self.events.push_back(Event::Accesses { task: self.task, accesses });
        }
    }

    /// The page that stands for an object's id, unless memory has run out. Ids are often 64-bit
    /// hashes, and no page number is that large, so the large ones are renumbered.
    #[inline]
    pub fn page_of_id(&mut self, id: u64) -> Option<u64> {
        if id < FIRST_RENUMBERED {
            return Some(id);
        }
        self.note("object ids of 2^51 and more were renumbered to fit an address space");
        Some(FIRST_RENUMBERED + self.objects.number_of_id(id)?)
    }

    pub fn note(&mut self, note: &'static str) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}
