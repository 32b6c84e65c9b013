//! Writes version 2 of libCacheSim's lcs, the first that tells reads from writes.

use std::io::{BufReader, BufWriter, Read, Seek, Write};

use super::future::{Future, no_room};
use super::references::PageNames;
use super::{Output, Pass};
use crate::Result;
use crate::foreign::lcs::{HEADER, MAGIC};

const VERSION: u64 = 2;
/// Of the statistics in the header.
const STATISTICS_VERSION: u64 = 1;
/// `OP_READ` and `OP_WRITE` of libCacheSim's `req_op_e`.
const READ: u8 = 12;
const WRITE: u8 = 13;

/// Every page has the size 1, so that a cache's size is its number of frames.
pub(super) fn write(pass: &mut Pass, out: &mut Output) -> Result<()> {
    let (mut names, mut future) = (PageNames::new(pass.options.page_size), Future::new()?);
    let mut operations = BufWriter::new(tempfile::tempfile().map_err(no_room)?);
    let (mut requests, mut writes) = (0, 0);
    pass.references(|process, kind, address| {
        (requests, writes) = (requests + 1, writes + u64::from(kind.stores()));
        operations.write_all(&[if kind.stores() { WRITE } else { READ }]).map_err(no_room)?;
        future.push(names.of(process, address)?)
    })?;
    let mut operations = operations.into_inner().map_err(|error| no_room(error.into_error()))?;
    operations.rewind()?;
    let (mut operations, next_uses) = (BufReader::new(operations), future.finish()?);
    out.item(|out| header(out, requests, writes, next_uses.distinct_pages))?;
    next_uses.replay(|index, page, next| {
        let mut operation = [0];
        operations.read_exact(&mut operation)?;
        let next = next.map_or(-1, |next| next.cast_signed() + 1);
        out.item(|out| {
            out.bytes(&time(index).to_le_bytes()).bytes(&page.to_le_bytes());
            out.bytes(&1u32.to_le_bytes())
                .bytes(&[operation[0], 0, 0, 0])
                .bytes(&next.to_le_bytes());
        })
    })
}

fn time(index: u64) -> u32 {
    index.try_into().unwrap_or(u32::MAX)
}

/// The statistics that follow these are left 0, which stands for unknown.
fn header(out: &mut Output, requests: u64, writes: u64, objects: u64) {
    let (bytes, distinct_bytes, deletes, object_size) = (requests, objects, 0, 1);
    let (start, end) = (0, time(requests.saturating_sub(1)).into());
    let totals =
        [VERSION, STATISTICS_VERSION, requests, objects, bytes, distinct_bytes, start, end];
    let kinds = [requests - writes, writes, deletes, object_size, object_size];
    let mut header = MAGIC.to_vec();
    header.extend(totals.into_iter().chain(kinds).flat_map(u64::to_le_bytes));
    header.resize(HEADER - MAGIC.len(), 0);
    out.bytes(&header).bytes(&MAGIC);
}
