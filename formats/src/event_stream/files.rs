//! The fields of the extension events that tell of files.

use std::ops::Range;

use crate::wire::{Checked, Cursor, Flaw, Put, require};
use crate::{
    Event, FileChange, FileHandle, FileId, FileIo, FileKind, FileOperation, ProcessId, Task,
    ThreadId, limits,
};

pub const CHANGE_CODE: u64 = 17;
pub const IO_CODE: u64 = 18;

/// In the order of their stored codes.
const KINDS: [FileKind; 3] = [FileKind::Disk, FileKind::Memory, FileKind::Directory];
const OPERATIONS: [FileOperation; 11] = {
    use FileOperation::*;
    [
        Read,
        Write,
        ReadDirect,
        WriteDirect,
        Sync,
        AdviseNormal,
        AdviseRandom,
        AdviseSequential,
        AdviseWillNeed,
        AdviseDontNeed,
        AdviseNoReuse,
    ]
};
const UNKNOWN: Flaw = Flaw("a file's event is of an unknown kind");

fn put(fields: &mut Vec<u8>, numbers: &[u64]) {
    numbers.iter().for_each(|&number| fields.number(number));
}

fn put_range(fields: &mut Vec<u8>, bytes: &Range<u64>) -> Checked<()> {
    let length = bytes.end.checked_sub(bytes.start).ok_or(Flaw("a range ends before it starts"))?;
    put(fields, &[bytes.start, length]);
    Ok(())
}

pub fn change_fields(file: FileId, change: &FileChange) -> Checked<Vec<u8>> {
    let mut fields = Vec::new();
    fields.number(file.0);
    match change {
        FileChange::Found { kind, size, path } => {
            require(path.len() <= limits::NAME_BYTES, Flaw::LONG_NAME.0)?;
            put(&mut fields, &[0, *kind as u64, *size, path.len() as u64]);
            fields.extend_from_slice(path.as_bytes());
        }
        FileChange::Open(handle) => put(&mut fields, &[1, handle.0.into()]),
        FileChange::Close(handle) => put(&mut fields, &[2, handle.0.into()]),
        FileChange::Resize(size) => put(&mut fields, &[3, *size]),
        FileChange::Allocate(bytes) | FileChange::PunchHole(bytes) => {
            put(&mut fields, &[if matches!(change, FileChange::Allocate(_)) { 4 } else { 5 }]);
            put_range(&mut fields, bytes)?;
        }
        FileChange::Unlink => put(&mut fields, &[6]),
    }
    Ok(fields)
}

pub fn io_fields(io: &FileIo) -> Checked<Vec<u8>> {
    require(io.moved() <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0)?;
    let mut fields = Vec::with_capacity(16);
    let ids = [io.task.process.0, io.task.thread.0, io.file.0, io.handle.0, io.operation as u32];
    put(&mut fields, &ids.map(u64::from));
    put_range(&mut fields, &io.bytes).map(|()| fields)
}

fn range(fields: &mut Cursor<'_>) -> Checked<Range<u64>> {
    let start = fields.number()?;
    Ok(start..start.checked_add(fields.number()?).ok_or(Flaw("a range passes the last offset"))?)
}

fn one_of<T: Copy>(fields: &mut Cursor<'_>, choices: &[T]) -> Checked<T> {
    choices.get(fields.narrow::<usize>()?).copied().ok_or(UNKNOWN)
}

pub fn read_change(mut fields: Cursor<'_>) -> Checked<Event> {
    let file = FileId(fields.narrow()?);
    let change = match fields.number()? {
        0 => {
            let (kind, size) = (one_of(&mut fields, &KINDS)?, fields.number()?);
            let length = fields.count_or(limits::NAME_BYTES, Flaw::LONG_NAME)?;
            let path = str::from_utf8(fields.bytes(length)?);
            FileChange::Found {
                kind,
                size,
                path: path.or(Err(Flaw("a name is not UTF-8")))?.into(),
            }
        }
        1 => FileChange::Open(FileHandle(fields.narrow()?)),
        2 => FileChange::Close(FileHandle(fields.narrow()?)),
        3 => FileChange::Resize(fields.number()?),
        4 => FileChange::Allocate(range(&mut fields)?),
        5 => FileChange::PunchHole(range(&mut fields)?),
        6 => FileChange::Unlink,
        _ => return Err(UNKNOWN),
    };
    Ok(Event::File { file, change })
}

pub fn read_io(mut fields: Cursor<'_>) -> Checked<Event> {
    let io = FileIo {
        task: Task::new(ProcessId(fields.narrow()?), ThreadId(fields.narrow()?)),
        file: FileId(fields.narrow()?),
        handle: FileHandle(fields.narrow()?),
        operation: one_of(&mut fields, &OPERATIONS)?,
        bytes: range(&mut fields)?,
    };
    require(io.moved() <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0).map(|()| Event::FileIo(io))
}
