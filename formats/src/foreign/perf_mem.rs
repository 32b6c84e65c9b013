//! The samples that `perf mem report -D` prints: `PID TID IP ADDR WEIGHT DSRC SYMBOL`, perhaps with
//! a physical address and a page size before the weight.

use super::batch::{Batch, TOO_MANY_THREADS};
use super::format::{Format, Syntax};
use super::overrides::Overrides;
use super::perf_script::{SAMPLES, WITHOUT_ADDRESS};
use super::text::{Cursor, Expected, Grammar, Likeness, Line, Parsed, Reading, Sample, numbers};
use crate::{AccessKind, Result};

pub(super) const FORMAT: Format = Format {
    name: "perf-mem",
    summary: "the samples of `perf mem report -D`",
    syntax: Syntax::Text(propose),
    layout: None,
};

// The operation, in the low bits of the kernel's `perf_mem_data_src`.
const LOAD: u64 = 0x02;
const STORE: u64 = 0x04;
const EXECUTE: u64 = 0x10;

fn propose(sample: &Sample, _: &Overrides) -> Result<Reading> {
    let is_header = |line: &Line| {
        let text = line.text.to_ascii_uppercase();
        ["PID", "ADDR", "DSRC"]
            .iter()
            .all(|name| memchr::memmem::find(&text, name.as_bytes()).is_some())
    };
    let is_sample = |line: &Line| {
        line.fields.len() > 6
            && line.fields[2..4].iter().all(|f| numbers::has_hex_prefix(f))
            && line.text.contains(&b':')
    };
    let mut reading =
        Reading::new(Dump, 1, sample).starting_at(sample, Reading::is_sound).noting(Some(SAMPLES));
    if sample.lines.iter().take(64).any(is_header) {
        reading.likeness = Likeness::Declared;
        return Ok(reading);
    }
    Ok(reading.only_if(sample.body().any(is_sample)))
}

struct Dump;

impl Grammar for Dump {
    fn fields(&self, cursor: &mut Cursor, _: usize, batch: &mut Batch) -> Parsed<()> {
        let mut id = || {
            let id = cursor.decimal().or_else(|| cursor.keyword("-1").then_some(u64::MAX));
            id.ok_or(Expected("the numbers of a process and a thread"))
        };
        let (process, thread) = (id()?, id()?);
        cursor.hex().ok_or(Expected("the hex address of an instruction"))?;
        let mut ahead = *cursor;
        let address = data_address(ahead.word()).ok_or(Expected("a hex address"))?;
        *cursor = ahead;
        // The weight is the first decimal field, and the data source follows it.
        let has_weight = (0..3).any(|_| numbers::decimal(ahead.word()).is_some());
        let source = has_weight.then(|| ahead.hex()).flatten();
        let source = source.ok_or(Expected("a weight and a data source"))?;
        cursor.skip_rest();

        let kind = match (source & LOAD != 0, source & STORE != 0) {
            (true, true) => AccessKind::Modify,
            (false, true) => AccessKind::Store,
            (false, false) if source & EXECUTE != 0 => AccessKind::Fetch,
            _ => AccessKind::Load,
        };
        if address == 0 {
            batch.note(WITHOUT_ADDRESS);
        } else if batch.switch_to(process, thread) {
            batch.push(kind, address, 0);
        } else {
            return Err(Expected(TOO_MANY_THREADS));
        }
        Ok(())
    }
}

/// perf prints its first sample with `0x016%lx` where it means `0x%016lx`.
fn data_address(field: &[u8]) -> Option<u64> {
    match field {
        [b'0', b'x' | b'X', b'0', b'1', b'6', digits @ ..] if digits.len() != 13 => {
            numbers::hex(digits)
        }
        _ => numbers::hex(field),
    }
}
