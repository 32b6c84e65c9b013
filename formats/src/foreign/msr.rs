//! The MSR Cambridge disk traces: `time,host,disk,Read,offset,size,response time`, in bytes.

use super::columns::Column::{self, Kind, Offset, Size, Unused, Volume};
use super::csv;
use super::format::{Format, Syntax};
use super::overrides::Overrides;
use super::text::{Line, Reading, Sample, Series, kind_of_word, numbers};
use crate::{Error, Result};

pub(super) const FORMAT: Format = Format {
    name: "msr",
    summary: "MSR Cambridge: time, host, disk, Read or Write, offset, size, response time",
    syntax: Syntax::Text(propose),
    layout: None,
};

const COLUMNS: [Column; 7] = [Unused, Volume, Volume, Kind, Offset, Size, Unused];

fn is_request(line: &Line) -> bool {
    let is_decimal = |index| numbers::decimal(line.field(index)).is_some();
    line.fields.len() == COLUMNS.len()
        && [2, 4, 5].into_iter().all(is_decimal)
        && numbers::decimal(line.field(1)).is_none()
        && kind_of_word(line.field(3)).is_some()
}

fn propose(sample: &Sample, given: &Overrides) -> Result<Reading> {
    let rows = sample.rows(is_request);
    if rows.is_empty() && !given.named {
        return Err(Error::Refused("no line is a disk request".into()));
    }
    let is_in_bytes = Series::of_decimals(rows.column(5)).max() >= 512;
    let times = Series::of_decimals(rows.column(0));
    // They count tenths of a microsecond from 1601, and are not always in order.
    let has_times = times.min() >> 56 > 0 || times.is_ascending();
    Ok(csv::with_columns(&COLUMNS, sample, given)?
        .require(is_in_bytes, "the sizes are too small to be in bytes")
        .require(has_times, "the first column does not look like times"))
}
