//! What the fuzz targets do with their bytes. No input may cause a panic, a hang or a large
//! allocation, and what is read must survive being written and read again.

mod stored;

use std::sync::Arc;

use pagetape_formats::foreign::{ExportOptions, Format, Hints, Radix, Unit, export};
use pagetape_formats::open::{Input, Kind, Options, ReferenceString};
use pagetape_formats::{Access, MemoryTrace, Trace, Walker};

pub use stored::{bundle, tape};

/// A few bytes can rightly stand for millions of accesses, and those teach the fuzzer nothing.
const MOST_ACCESSES: usize = 20_000;

/// Reads `data` as `format`, or by detection, which also covers gzip, xz, zstd and zip.
pub fn foreign(data: &[u8], format: Option<&str>) {
    let mut options = Options::default();
    options.hints = hints(data);
    options.hints.format = format.map(|name| Format::named(name).expect("no such format"));
    survives_export(data, &options);
}

/// Reads `data` with its first line as `--columns`.
pub fn columns(data: &[u8]) {
    let (names, rows) = data.split_at(memchr::memchr(b'\n', data).unwrap_or(0));
    let Ok(columns) = String::from_utf8_lossy(names).parse() else { return };
    let mut options = Options::default();
    options.hints = hints(data);
    options.hints.columns = Some(columns);
    survives_export(rows, &options);
}

fn survives_export(data: &[u8], options: &Options) {
    let Some(read) = open(data.to_vec(), options).and_then(|trace| accesses(&*trace)) else {
        return;
    };
    if read.is_empty() || read.len() > 100 {
        return;
    }
    let (trace, mut table) = (MemoryTrace::of_accesses(read.clone()), Vec::new());
    export(&trace, Format::named("csv").unwrap(), &ExportOptions::default(), &mut table).unwrap();
    let again = open(table, &Options::default()).and_then(|trace| accesses(&*trace));
    assert_eq!(again, Some(read));
}

/// Reads `data` as `--refs` does.
pub fn references(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    for page_size in [None, Some(1), Some(100), Some(1 << 30)] {
        if let Ok(string) = ReferenceString::parse(&text, &hints(data), page_size) {
            let read = accesses(&string).unwrap_or_default();
            let named = read.iter().filter(|access| string.label(access.address).is_some()).count();
            assert!(named == 0 || named == read.len());
        }
    }
}

/// Flags by the input's length, so that every byte of it is still the file's.
fn hints(data: &[u8]) -> Hints {
    let mut hints = Hints::default();
    match data.len() % 16 {
        1 => hints.radix = Some(Radix::Hex),
        3 => hints.radix = Some(Radix::Decimal),
        5 => hints.unit = Some(Unit::Page),
        7 => hints.unit = Some(Unit::Address),
        9 => hints.unit = Some(Unit::Block(u64::MAX.try_into().unwrap())),
        11 => hints.radix = Some(Radix::Binary),
        _ => {}
    }
    hints
}

fn open(bytes: Vec<u8>, options: &Options) -> Option<Box<dyn Trace>> {
    let input = Input::of_bytes(Arc::new(bytes), options).ok()?;
    (input.kind() == Kind::Other).then(|| input.into_trace().ok())?
}

/// All the accesses of a trace, unless it is refused or long.
fn accesses(trace: &dyn Trace) -> Option<Vec<Access>> {
    let (mut walker, mut all) = (Walker::default(), Vec::new());
    for event in trace.events().ok()? {
        let keep = |_, access| all.extend((all.len() <= MOST_ACCESSES).then_some(access));
        walker.accesses(&event.ok()?, keep).expect("a reader gave a run that does not fit");
        if all.len() > MOST_ACCESSES {
            return None;
        }
    }
    Some(all)
}
