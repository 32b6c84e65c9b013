//! Each process's descriptors, and the openings that they share.

use std::collections::hash_map::Entry;
use std::fs;

use pagetape_formats::{Event, FileChange, FileHandle, FileId, ProcessId, Task, ThreadId};
use rustc_hash::FxHashMap;

use crate::procfs;
use crate::ptrace::Tid;
use crate::space::Files;

/// What Linux calls an open file description.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Opening {
    pub file: FileId,
    pub position: u64,
    /// `O_APPEND`, `O_DIRECT` and the like.
    pub flags: i32,
}

#[derive(Clone, Copy)]
enum Descriptor {
    /// A socket, a pipe or anything else without pages.
    Other,
    File(FileHandle),
    /// Logs are read a thread at a time, so another thread's earlier use of it may yet come.
    Closed {
        by: ThreadId,
        handle: FileHandle,
        opening: Opening,
    },
}

#[derive(Default)]
pub struct OpenFiles {
    pub ids: Files,
    tables: FxHashMap<ProcessId, FxHashMap<i32, Descriptor>>,
    /// Each with the number of descriptors that lead to it.
    openings: FxHashMap<FileHandle, (Opening, u32)>,
    /// How many openings each open file has.
    openings_of: FxHashMap<FileId, u32>,
    handles_made: u32,
    /// The file that a thread's call would take the last name of.
    pub(super) doomed: FxHashMap<ThreadId, FileId>,
}

impl OpenFiles {
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.ids.events)
    }

    pub fn inherit(&mut self, parent: ProcessId, child: ProcessId) {
        let mut table = self.tables.get(&parent).cloned().unwrap_or_default();
        table.retain(|_, descriptor| matches!(descriptor, Descriptor::File(_)));
        table.values().for_each(|&descriptor| self.hold(descriptor));
        self.tables.insert(child, table);
    }

    /// Drops what `exec` has closed, and takes on what was open before the recording.
    pub fn begin_program(&mut self, process: ProcessId, tid: Tid) {
        let (open, is_first) = (procfs::descriptors(tid), !self.tables.contains_key(&process));
        let table = self.tables.entry(process).or_default();
        let closed: Vec<_> = table.extract_if(|number, _| !open.contains(number)).collect();
        closed.into_iter().for_each(|(_, descriptor)| self.release(descriptor));
        let mut seen: Vec<(Opening, FileHandle)> = Vec::new();
        for number in open.into_iter().filter(|_| is_first) {
            let Some(opening) = self.look_up(tid, number, None) else { continue };
            // As after `2>&1`. Two openings of a file seldom agree in everything.
            let twin = seen.iter().find(|(other, _)| *other == opening).map(|&(_, handle)| handle);
            let handle = twin.unwrap_or_else(|| self.add(opening));
            seen.push((opening, handle));
            self.put(process, number, Descriptor::File(handle));
        }
    }

    pub fn end_process(&mut self, process: ProcessId) {
        let mut table = Vec::from_iter(self.tables.remove(&process).unwrap_or_default());
        table.sort_unstable_by_key(|&(number, _)| number);
        table.into_iter().for_each(|(_, descriptor)| self.release(descriptor));
    }

    /// The thread is stopped after the call that gave it this descriptor.
    pub(super) fn opened(&mut self, task: Task, tid: Tid, number: i32, flags: i32) {
        let opening = self.look_up(tid, number, Some(flags));
        let descriptor = opening.map_or(Descriptor::Other, |it| Descriptor::File(self.add(it)));
        self.put(task.process, number, descriptor);
    }

    pub(super) fn duplicated(&mut self, task: Task, from: i32, to: i32) {
        match self.table(task.process).get(&from).copied() {
            _ if from == to => {}
            Some(known @ (Descriptor::File(_) | Descriptor::Other)) => {
                self.put(task.process, to, known)
            }
            _ => self.closed(task, to),
        }
    }

    pub(super) fn closed(&mut self, task: Task, number: i32) {
        let Some(descriptor) = self.table(task.process).remove(&number) else { return };
        if let Descriptor::File(handle) = descriptor
            && let Some(&(opening, _)) = self.openings.get(&handle)
        {
            let closed = Descriptor::Closed { by: task.thread, handle, opening };
            self.table(task.process).insert(number, closed);
        }
        self.release(descriptor);
    }

    pub(super) fn numbers(&mut self, process: ProcessId) -> Vec<i32> {
        self.table(process).keys().copied().collect()
    }

    /// The opening behind a descriptor that is known to be a file's.
    pub(super) fn known(&mut self, task: Task, number: i32) -> Option<&mut Opening> {
        let Descriptor::File(handle) = *self.table(task.process).get(&number)? else { return None };
        self.openings.get_mut(&handle).map(|(opening, _)| opening)
    }

    /// The opening behind a descriptor, if it is a file's. One that came from a call that is not
    /// followed, such as `accept`, is looked up now, after `advanced` bytes have been moved.
    pub(super) fn find(
        &mut self,
        task: Task,
        tid: Tid,
        number: i32,
        advanced: u64,
    ) -> Option<(FileHandle, &mut Opening)> {
        let mut descriptor = self.table(task.process).get(&number).copied();
        let is_late = matches!(descriptor, Some(Descriptor::Closed { by, .. }) if by != task.thread)
            && !fs::exists(procfs::path(tid, &format!("fd/{number}"))).unwrap_or(false);
        if !is_late && matches!(descriptor, None | Some(Descriptor::Closed { .. })) {
            let found = self.look_up(tid, number, None).map(|opening| {
                self.add(Opening { position: opening.position.saturating_sub(advanced), ..opening })
            });
            let found = descriptor.insert(found.map_or(Descriptor::Other, Descriptor::File));
            self.put(task.process, number, *found);
        }
        match descriptor? {
            Descriptor::File(handle) => Some((handle, &mut self.openings.get_mut(&handle)?.0)),
            _ => match self.table(task.process).get_mut(&number)? {
                Descriptor::Closed { handle, opening, .. } => Some((*handle, opening)),
                _ => None,
            },
        }
    }

    /// Without `flags`, the descriptor may have been in use, and `/proc` is asked for its state.
    fn look_up(&mut self, tid: Tid, number: i32, flags: Option<i32>) -> Option<Opening> {
        let name = format!("fd/{number}");
        let route = procfs::path(tid, &name);
        let found = fs::metadata(&route).ok()?;
        let file = self.ids.meet(&route, &found, || procfs::link(tid, &name))?;
        // While it is open elsewhere, it may have grown by writes that are still in a log.
        let is_in_use = self.openings_of.contains_key(&file);
        if !is_in_use || flags.is_some_and(|flags| flags & libc::O_TRUNC != 0) {
            self.ids.resize(file, found.len());
        }
        let field = |field| procfs::field(tid, &format!("fdinfo/{number}"), field);
        let (position, flags) = match flags {
            Some(flags) => (0, flags),
            None => (field("pos")?.parse().ok()?, i32::from_str_radix(&field("flags")?, 8).ok()?),
        };
        Some(Opening { file, position, flags: flags & !libc::O_CLOEXEC })
    }

    fn table(&mut self, process: ProcessId) -> &mut FxHashMap<i32, Descriptor> {
        self.tables.entry(process).or_default()
    }

    fn add(&mut self, opening: Opening) -> FileHandle {
        let handle = FileHandle(self.handles_made);
        self.handles_made = self.handles_made.wrapping_add(1);
        self.openings.insert(handle, (opening, 0));
        *self.openings_of.entry(opening.file).or_default() += 1;
        self.ids.announce(opening.file, FileChange::Open(handle));
        handle
    }

    fn put(&mut self, process: ProcessId, number: i32, descriptor: Descriptor) {
        self.hold(descriptor);
        let replaced = self.table(process).insert(number, descriptor);
        replaced.into_iter().for_each(|replaced| self.release(replaced));
    }

    fn hold(&mut self, descriptor: Descriptor) {
        if let Descriptor::File(handle) = descriptor {
            self.openings.entry(handle).and_modify(|(_, users)| *users += 1);
        }
    }

    fn release(&mut self, descriptor: Descriptor) {
        let Descriptor::File(handle) = descriptor else { return };
        let Some((opening, users)) = self.openings.get_mut(&handle) else { return };
        *users -= 1;
        if *users == 0 {
            self.ids.announce(opening.file, FileChange::Close(handle));
            if let Entry::Occupied(mut count) = self.openings_of.entry(opening.file) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                }
            }
            self.openings.remove(&handle);
        }
    }
}
