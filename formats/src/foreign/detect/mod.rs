//! Finds a file's format from its first bytes.

mod text;

use super::format::Syntax;
use super::trace::ForeignTrace;
use super::{FORMATS, Format, Hints, champsim, drmemtrace, gem5};
use crate::open::local::Folder;
use crate::open::stream::Stream;
use crate::{Error, Result, Trace};

/// Files that people take for traces, by an offset and the bytes there.
const LOOKALIKES: &[(usize, &[u8], &str)] = &[
    (0, b"\x7fELF", "it is a program; `pagetape run -- PROGRAM` records and replays one"),
    (0, b"#!/", "it is a script; `pagetape run -- SCRIPT` records and replays one"),
    (0, b"PERFILE2", "it is a perf profile; pipe `perf script -F +pid,+addr` to read its samples"),
    (0, b"BZh", "it is compressed with bzip2; pipe it through `bzip2 -dc`"),
    (0, b"\x04\x22\x4d\x18", "it is compressed with lz4; pipe it through `lz4 -dc`"),
    (0, b"\xff\x06\0\0sNaPpY", "it is compressed with snappy; decompress it first"),
    (0, b"7z\xbc\xaf", "it is a 7z archive; extract it first"),
    (257, b"ustar", "it is a tar archive; extract it first"),
    (0, b"version https://git-lfs", "it is a Git LFS pointer; `git lfs pull` fetches the trace"),
    (0, b"<!DOCTYPE html", "it is a web page; use the address of the raw file"),
    (0, b"<html", "it is a web page; use the address of the raw file"),
    (0, b"\xff\xfe\0\0", "it is UTF-32 text; save it as UTF-8"),
];

pub(crate) fn open_file(file: Stream, hints: &Hints) -> Result<Box<dyn Trace>> {
    let head = file.head(text::HEAD)?;
    if head.is_empty() {
        return Err(Error::Refused("it is empty".into()));
    }
    let recognised = |format: &&Format| match format.syntax {
        Syntax::Binary { recognises, .. } => recognises(&head),
        Syntax::Text(_) => false,
    };
    let format = hints.format.or_else(|| FORMATS.iter().find(recognised));
    if let Some(format @ &Format { syntax: Syntax::Binary { decoder, address_unit, .. }, .. }) =
        format
    {
        let start = move |files: &[Stream], meter: &_| decoder(files[0].reader(meter)?);
        let notes = unused_hints(hints);
        return Ok(Box::new(ForeignTrace::new(
            format.name,
            address_unit,
            vec![file],
            notes,
            Box::new(start),
        )));
    }
    if format.is_none()
        && let Some(what) = lookalike(&head)
    {
        return Err(Error::Refused(what));
    }
    Ok(Box::new(text::open(file, &head, hints)?))
}

pub(crate) fn open_folder(folder: Folder, hints: &Hints) -> Result<Box<dyn Trace>> {
    if let Some(format) = hints.format.filter(|format| format.name != drmemtrace::FORMAT.name) {
        return Err(Error::Refused(format!(
            "it is a folder, but a {} trace is a file",
            format.name
        )));
    }
    let mut notes = unused_hints(hints);
    if folder.raw_windows > 0 {
        let count = folder.raw_windows;
        notes.push(format!("{count} of its windows are left out; convert each with drraw2trace"));
    }
    Ok(Box::new(drmemtrace::open_run(folder.files, notes)?))
}

fn unused_hints(hints: &Hints) -> Vec<String> {
    let given = hints.radix.is_some() || hints.unit.is_some() || hints.columns.is_some();
    given.then(|| "--columns, --radix and --unit apply only to text".into()).into_iter().collect()
}

fn lookalike(head: &[u8]) -> Option<String> {
    let found = |&&(offset, magic, _): &&(usize, &[u8], &str)| {
        let place = if offset == 0 { Some(head.trim_ascii_start()) } else { head.get(offset..) };
        place
            .and_then(|rest| rest.get(..magic.len()))
            .is_some_and(|b| b.eq_ignore_ascii_case(magic))
    };
    let known = LOOKALIKES.iter().find(found).map(|known| known.2.into());
    known.or_else(|| gem5::undecoded(head)).or_else(|| champsim::variant(head))
}
