//! What a system call did to files.

#![allow(non_upper_case_globals, reason = "the names are the C library's")]

use std::ffi::OsString;
use std::fs;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use libc::*;
use pagetape_formats::FileOperation::{self, Read, ReadDirect, Sync, Write, WriteDirect};
use pagetape_formats::{Event, FileChange, FileIo, Task};

use super::descriptors::OpenFiles;
use crate::procfs;
use crate::ptrace::{Memory, Tid};
use crate::syscall::{Syscall, span};

/// In the order of `POSIX_FADV_*`.
const ADVICE: [FileOperation; 6] = [
    FileOperation::AdviseNormal,
    FileOperation::AdviseRandom,
    FileOperation::AdviseSequential,
    FileOperation::AdviseWillNeed,
    FileOperation::AdviseDontNeed,
    FileOperation::AdviseNoReuse,
];

/// The tracer's way to the path that a thread keeps at `address`, taken from `directory`.
fn route(tid: Tid, memory: &Memory, directory: u64, address: u64) -> PathBuf {
    let path = memory.string(address, PATH_MAX as usize);
    let start = match directory as i32 {
        _ if path.starts_with(b"/") => "root".into(),
        AT_FDCWD => "cwd/".into(),
        number => format!("fd/{number}/"),
    };
    OsString::from_vec([procfs::path(tid, &start).into_bytes(), path].concat()).into()
}

/// A length of 0 stands for the rest of the file.
fn stretch(start: u64, length: u64) -> Range<u64> {
    span(start, if length == 0 { u64::MAX } else { length })
}

/// A call that has returned, and who made it.
struct Caller<'a> {
    files: &'a mut OpenFiles,
    task: Task,
    tid: Tid,
}

impl OpenFiles {
    /// Notes the file that a call would remove, while it can still be found.
    pub fn before_syscall(&mut self, task: Task, tid: Tid, memory: &Memory, call: &Syscall) {
        self.doomed.remove(&task.thread);
        let (directory, path) = match (call.number, call.arguments) {
            (SYS_unlinkat, [directory, path, ..]) => (directory, path),
            (SYS_renameat2, [_, _, directory, path, flags, _])
                if flags as u32 & RENAME_EXCHANGE == 0 =>
            {
                (directory, path)
            }
            _ => return,
        };
        let found = fs::symlink_metadata(route(tid, memory, directory, path)).ok();
        let file = found.filter(|it| it.nlink() == 1).and_then(|it| self.ids.announced(&it));
        self.doomed.extend(file.map(|file| (task.thread, file)));
    }

    pub fn after_syscall(
        &mut self,
        task: Task,
        tid: Tid,
        memory: &Memory,
        call: &Syscall,
        result: i64,
    ) {
        let [first, second, third, fourth, _, sixth] = call.arguments;
        // `close` frees the descriptor even if it fails.
        if call.number == SYS_close && result != -i64::from(EBADF) {
            return self.closed(task, first as i32);
        }
        let Ok(result) = u64::try_from(result) else { return };
        let mut caller = Caller { files: self, task, tid };
        // The kernel has moved an offset that was given by its address past the bytes.
        let offset_at = |address| (address != 0).then(|| memory.word(address).wrapping_sub(result));
        let offset = (fourth != u64::MAX).then_some(fourth);
        match call.number {
            SYS_read | SYS_readv => caller.transfer(Read, first, None, result, 0),
            SYS_write | SYS_writev => caller.transfer(Write, first, None, result, 0),
            SYS_pread64 | SYS_preadv | SYS_preadv2 => {
                caller.transfer(Read, first, offset, result, 0)
            }
            SYS_pwrite64 | SYS_pwritev => caller.transfer(Write, first, offset, result, 0),
            SYS_pwritev2 => {
                let pairs = [(RWF_APPEND, O_APPEND), (RWF_DSYNC | RWF_SYNC, O_DSYNC)];
                let flags = pairs.iter().filter(|pair| sixth as i32 & pair.0 != 0).map(|it| it.1);
                caller.transfer(Write, first, offset, result, flags.sum());
            }
            SYS_sendfile => {
                caller.transfer(Read, second, offset_at(third), result, 0);
                caller.transfer(Write, first, None, result, 0);
            }
            SYS_splice | SYS_copy_file_range => {
                caller.transfer(Read, first, offset_at(second), result, 0);
                caller.transfer(Write, third, offset_at(fourth), result, 0);
            }
            SYS_getdents64 => caller.transfer(Read, first, None, result, 0),
            SYS_fsync | SYS_fdatasync => caller.speak_of(Sync, first, 0..u64::MAX),
            SYS_sync_file_range => caller.speak_of(Sync, first, stretch(second, third)),
            SYS_readahead => {
                caller.speak_of(FileOperation::AdviseWillNeed, first, stretch(second, third))
            }
            SYS_fadvise64 => {
                if let Some(&advice) = ADVICE.get(fourth as u32 as usize) {
                    caller.speak_of(advice, first, stretch(second, third));
                }
            }
            SYS_ftruncate | SYS_fallocate => caller.reshape(call),
            _ => self.follow_names(task, tid, memory, call, result),
        }
    }

    /// The calls that give or take a file's descriptors and names, or move its position.
    fn follow_names(&mut self, task: Task, tid: Tid, memory: &Memory, call: &Syscall, result: u64) {
        let ([first, second, third, ..], number) = (call.arguments, result as i32);
        match call.number {
            SYS_openat | SYS_open_by_handle_at | SYS_openat2 => {
                let flags =
                    if call.number == SYS_openat2 { memory.word(third) } else { third } as i32;
                match flags & O_PATH {
                    0 => self.opened(task, tid, number, flags),
                    _ => self.closed(task, number),
                }
            }
            SYS_memfd_create => self.opened(task, tid, number, O_RDWR),
            SYS_dup | SYS_dup3 => self.duplicated(task, first as i32, number),
            SYS_fcntl if matches!(second as i32, F_DUPFD | F_DUPFD_CLOEXEC) => {
                self.duplicated(task, first as i32, number);
            }
            SYS_fcntl if second as i32 == F_SETFL => {
                const SETTABLE: i32 = O_APPEND | O_DIRECT;
                let opening = self.known(task, first as i32);
                opening
                    .into_iter()
                    .for_each(|it| it.flags = it.flags & !SETTABLE | third as i32 & SETTABLE);
            }
            SYS_lseek => {
                self.known(task, first as i32).into_iter().for_each(|it| it.position = result)
            }
            SYS_close_range if third as u32 & CLOSE_RANGE_CLOEXEC == 0 => {
                let mut numbers = self.numbers(task.process);
                numbers.retain(|&number| (first as u32..=second as u32).contains(&(number as u32)));
                numbers.sort_unstable();
                numbers.into_iter().for_each(|number| self.closed(task, number));
            }
            SYS_truncate => {
                let found = fs::metadata(route(tid, memory, AT_FDCWD as u64, first)).ok();
                if let Some(file) = found.and_then(|found| self.ids.announced(&found)) {
                    self.ids.resize(file, second);
                }
            }
            SYS_unlinkat | SYS_renameat2 => {
                if let Some(file) = self.doomed.remove(&task.thread) {
                    self.ids.announce(file, FileChange::Unlink);
                }
            }
            _ => {}
        }
    }
}

impl Caller<'_> {
    /// Without an `offset`, the bytes lie at the opening's position, and move it.
    fn transfer(
        &mut self,
        operation: FileOperation,
        descriptor: u64,
        offset: Option<u64>,
        length: u64,
        more_flags: i32,
    ) {
        let (Self { files, task, tid }, number) = (self, descriptor as i32);
        let advanced = if offset.is_some() { 0 } else { length };
        let found = (length > 0).then(|| files.find(*task, *tid, number, advanced)).flatten();
        let Some((handle, opening)) = found.map(|(handle, opening)| (handle, *opening)) else {
            return;
        };
        let (flags, writes) = (opening.flags | more_flags, operation == Write);
        let size = files.ids.sizes.entry(opening.file).or_default();
        let start = if writes && flags & O_APPEND != 0 {
            *size
        } else {
            offset.unwrap_or(opening.position)
        };
        let bytes = span(start, length);
        if writes {
            *size = bytes.end.max(*size);
        }
        if let Some((_, opening)) = files.find(*task, *tid, number, 0).filter(|_| offset.is_none())
        {
            opening.position = bytes.end;
        }
        let operation = match (flags & O_DIRECT != 0, writes) {
            (true, true) => WriteDirect,
            (true, false) => ReadDirect,
            _ => operation,
        };
        let operations = [operation]
            .into_iter()
            .chain((operation == Write && flags & O_DSYNC != 0).then_some(Sync));
        let io = |operation| FileIo::new(*task, opening.file, handle, operation, bytes.clone());
        files.ids.events.extend(operations.map(io).map(Event::FileIo));
    }

    fn speak_of(&mut self, operation: FileOperation, descriptor: u64, bytes: Range<u64>) {
        if let Some((handle, opening)) = self.files.find(self.task, self.tid, descriptor as i32, 0)
        {
            let io = FileIo::new(self.task, opening.file, handle, operation, bytes);
            self.files.ids.events.push(Event::FileIo(io));
        }
    }

    /// `ftruncate` and `fallocate`.
    fn reshape(&mut self, call: &Syscall) {
        let [descriptor, second, start, length, ..] = call.arguments;
        let Some((_, opening)) = self.files.find(self.task, self.tid, descriptor as i32, 0) else {
            return;
        };
        let (file, ids) = (opening.file, &mut self.files.ids);
        if call.number == SYS_ftruncate {
            return ids.resize(file, second);
        }
        let (mode, bytes, size) =
            (second as i32, span(start, length), ids.sizes.get(&file).copied().unwrap_or(0));
        let has = |flags| mode & flags != 0;
        // Whatever is shifted leaves the page cache.
        let (change, size) = match () {
            () if has(FALLOC_FL_COLLAPSE_RANGE) => {
                (FileChange::PunchHole(start..u64::MAX), size.saturating_sub(length))
            }
            () if has(FALLOC_FL_INSERT_RANGE) => {
                (FileChange::PunchHole(start..u64::MAX), size.saturating_add(length))
            }
            () => {
                let size = if has(FALLOC_FL_KEEP_SIZE) { size } else { size.max(bytes.end) };
                let is_hole = has(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
                (
                    if is_hole {
                        FileChange::PunchHole(bytes)
                    } else {
                        FileChange::Allocate(bytes)
                    },
                    size,
                )
            }
        };
        ids.resize(file, size);
        ids.announce(file, change);
    }
}
