//! The lives of files, and the writing back of their pages.

use std::ops::Range;

use pagetape_formats::{FileChange, FileHandle, FileId, FileKind, limits};
use rustc_hash::FxHashMap;

use super::charge::Cgroup;
use super::overhead::{FIRST_METADATA, INODE, METADATA, PAGE};
use super::pages::{Flags, Kind, PageRef};
use super::read_ahead::ReadAhead;
use super::reclaim::Arrival;
use super::spaces::Source;
use crate::kernel::Cache;

/// Write-back starts between `vm.dirty_background_ratio` and `vm.dirty_ratio`: when about this
/// percentage of what the page cache could take is dirty.
const DIRTY_PERCENT: u64 = 15;
/// It stands for the file system's own blocks and objects.
const METADATA_FILE: FileId = FileId(u32::MAX);

pub struct File {
    pub kind: Kind,
    /// Its length in pages.
    pub pages: u64,
    /// So many pages at its start were there before, and another cgroup is charged for them.
    pub foreign_pages: u64,
    /// That of its mappings. They start with the state of the opening that they were made from.
    pub read_ahead: ReadAhead,
    last_opening: Option<FileHandle>,
    openings: u32,
    was_mapped: bool,
    is_unlinked: bool,
    /// The trace gave its size. Otherwise only its mappings tell.
    was_found: bool,
    /// Pages that were made dirty. Some have been cleaned or freed since.
    dirty: Vec<PageRef>,
}

#[derive(Default)]
pub struct Files {
    pub all: Vec<File>,
    numbers: FxHashMap<FileId, usize>,
    pub openings: FxHashMap<FileHandle, ReadAhead>,
    /// Those with anything in their lists of dirty pages.
    dirty: Vec<usize>,
    /// Bytes of the file system's own so far: those read from the device, and all.
    metadata_read: u64,
    metadata: u64,
}

impl Cgroup {
    /// The number of a file, which is made with this kind if it is new.
    pub(super) fn file(&mut self, id: FileId, kind: Kind) -> usize {
        let Files { all, numbers, .. } = &mut self.files;
        *numbers.entry(id).or_insert_with(|| {
            all.push(File {
                kind,
                pages: 0,
                foreign_pages: 0,
                read_ahead: ReadAhead::new(self.memory.machine.read_ahead),
                last_opening: None,
                openings: 0,
                was_mapped: false,
                is_unlinked: kind == Kind::Shared,
                was_found: false,
                dirty: Vec::new(),
            });
            self.memory.stored_pages.push(0);
            all.len() - 1
        })
    }

    /// The file had so many pages before the program met it.
    fn set_original_length(&mut self, number: usize, pages: u64) {
        let file = &mut self.files.all[number];
        let is_foreign = file.kind == Kind::Shared || self.memory.machine.cache == Cache::Warm;
        (file.pages, self.memory.stored_pages[number]) = (pages, pages);
        file.foreign_pages = if is_foreign && !file.is_unlinked { pages } else { 0 };
    }

    /// For a new mapping that ends at index `end`.
    pub(super) fn map_file(&mut self, id: FileId, kind: Kind, end: u64, by_exec: bool) -> usize {
        let number = self.file(id, kind);
        if !self.files.all[number].was_found {
            self.set_original_length(number, self.files.all[number].pages.max(end));
        }
        let fresh = ReadAhead::new(self.memory.machine.read_ahead);
        let opening = self.files.all[number].last_opening.filter(|_| !by_exec);
        let mut state =
            opening.and_then(|it| self.files.openings.get(&it).cloned()).unwrap_or(fresh);
        if by_exec && !self.files.all[number].was_mapped {
            // The kernel reads a program's headers before it maps it.
            self.read(number, &mut state, 0..1);
        } else if by_exec {
            return number;
        }
        let file = &mut self.files.all[number];
        (file.read_ahead, file.was_mapped) = (state, true);
        number
    }

    pub(super) fn change_file(&mut self, id: FileId, change: &FileChange) {
        let is_in_memory = matches!(change, FileChange::Found { kind: FileKind::Memory, .. });
        let number = self.file(id, if is_in_memory { Kind::Shared } else { Kind::File });
        let file = &mut self.files.all[number];
        match *change {
            FileChange::Found { size, .. } => {
                (file.was_found, file.is_unlinked) = (true, false);
                self.set_original_length(number, size.div_ceil(PAGE));
                self.look_up(!is_in_memory && size > 0);
            }
            FileChange::Open(handle) => {
                (file.openings, file.last_opening) = (file.openings + 1, Some(handle));
                self.files.openings.insert(handle, ReadAhead::new(self.memory.machine.read_ahead));
            }
            FileChange::Close(handle) => {
                file.openings = file.openings.saturating_sub(1);
                self.files.openings.remove(&handle);
            }
            FileChange::Resize(size) => self.resize(number, size.div_ceil(PAGE)),
            FileChange::Allocate(ref bytes) if file.kind == Kind::Shared => {
                let end = bytes.end.min(bytes.start.saturating_add(limits::RANGE_BYTES));
                self.allocate(number, bytes.start / PAGE..end.div_ceil(PAGE));
            }
            FileChange::PunchHole(ref bytes) => {
                self.discard(number, bytes.start.div_ceil(PAGE)..bytes.end / PAGE);
            }
            FileChange::Unlink => {
                file.is_unlinked = true;
                // No other cgroup is left to be charged for a nameless file in memory.
                file.foreign_pages *= u64::from(file.kind == Kind::File);
            }
            _ => {}
        }
        if matches!(change, FileChange::Close(_) | FileChange::Unlink) {
            self.release_if_unused(number);
        }
    }

    /// Charges for finding a file: its inode, and in a cold cache the blocks that lead to it.
    fn look_up(&mut self, is_on_disk: bool) {
        let is_warm = self.memory.machine.cache == Cache::Warm;
        if is_warm && is_on_disk {
            return;
        }
        let (number, files) = (self.file(METADATA_FILE, Kind::File), &mut self.files);
        let before = (files.metadata_read / PAGE, files.metadata / PAGE);
        let read = match files.metadata_read {
            _ if !is_on_disk => 0,
            0 => FIRST_METADATA,
            _ => METADATA,
        };
        (files.metadata_read, files.metadata) =
            (files.metadata_read + read, files.metadata + read + INODE);
        self.memory.activity.reads.add(files.metadata_read / PAGE - before.0);
        for index in before.1..files.metadata / PAGE {
            self.make_room(PAGE);
            let page = self.cached_or_new(number, index);
            self.bring_in(page, Flags::empty());
            self.admit(page, Arrival::default());
        }
    }

    /// The page or the shadow at this place, or else a new page that is not in memory yet.
    pub(super) fn cached_or_new(&mut self, file: usize, index: u64) -> PageRef {
        let cached = self.memory.cache.get(file, index);
        cached
            .unwrap_or_else(|| self.memory.create_in_cache(self.files.all[file].kind, file, index))
    }

    fn resize(&mut self, number: usize, pages: u64) {
        let file = &mut self.files.all[number];
        (file.pages, file.foreign_pages) = (pages, file.foreign_pages.min(pages));
        self.memory.stored_pages[number] = self.memory.stored_pages[number].min(pages);
        self.discard(number, pages..u64::MAX);
    }

    /// Frees these pages, dirty or not.
    pub(super) fn discard(&mut self, file: usize, indices: Range<u64>) {
        for page in self.memory.cache.within(file, indices) {
            self.memory.free(page);
        }
    }

    /// A file without a name goes once it is neither open nor mapped.
    pub(super) fn release_if_unused(&mut self, number: usize) {
        let file = &self.files.all[number];
        let is_mapped = || {
            let mut areas = self.spaces.all.iter().flat_map(|space| space.areas.iter());
            areas.any(
                |(_, area)| matches!(area.data.source, Source::File { file, .. } if file == number),
            )
        };
        if file.is_unlinked && file.openings == 0 && !(file.was_mapped && is_mapped()) {
            self.discard(number, 0..u64::MAX);
            self.files.all[number].dirty = Vec::new();
        }
    }

    /// Notes a write to a resident page of a file. It may be written back at once.
    pub(super) fn dirty(&mut self, number: usize, page: PageRef) {
        let (file, memory) = (&mut self.files.all[number], &mut self.memory);
        if file.kind == Kind::Shared {
            return memory.change(page, Flags::DIRTY, Flags::IN_SWAP);
        }
        if memory.pages[page].has(Flags::DIRTY) {
            return;
        }
        memory.change(page, Flags::DIRTY | Flags::BUFFERS, Flags::empty());
        self.files.dirty.extend(file.dirty.is_empty().then_some(number));
        file.dirty.push(page);
        let free = self.limit.saturating_sub(memory.usage()) / PAGE;
        if memory.census.dirty_file > (memory.census.resident[2] + free) / 100 * DIRTY_PERCENT + 64
        {
            self.write_back();
        }
    }

    /// Cleans every dirty page of every file, in the background.
    pub fn write_back(&mut self) {
        for file in std::mem::take(&mut self.files.dirty) {
            self.memory.activity.pages_written_back += self.clean(file, 0..u64::MAX);
        }
    }

    /// Cleans these pages while the program waits.
    pub(super) fn sync(&mut self, file: usize, indices: Range<u64>) {
        let written = self.clean(file, indices);
        self.memory.activity.writes.add(written);
    }

    /// Gives how many pages had to be written.
    pub(super) fn clean(&mut self, file: usize, indices: Range<u64>) -> u64 {
        let (memory, mut written) = (&mut self.memory, 0);
        self.files.all[file].dirty.retain(|&id| {
            let page = memory.pages[id];
            let place = (page.kind == Kind::File && page.has(Flags::DIRTY))
                .then(|| memory.cache.place(page.slot));
            match place.filter(|place| place.0 == file) {
                Some((_, index)) if !indices.contains(&index) => return true,
                Some(_) => written += u64::from(memory.clean(id)),
                None => {}
            }
            false
        });
        if self.files.all[file].dirty.is_empty() && self.files.dirty.last() == Some(&file) {
            self.files.dirty.pop();
        }
        written
    }
}
