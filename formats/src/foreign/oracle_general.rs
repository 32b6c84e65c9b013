//! libCacheSim's oracleGeneral: 24 bytes a request.
//!
//! `u32 time, u64 object, u32 size, i64 next`, where `next` is the place of the object's next
//! request, counted from 1. An object is a page, whatever its size.

use super::batch::{Batch, FIRST_RENUMBERED};
use super::export::{Layout, Output};
use super::format::{Format, Syntax};
use super::objects::TOO_MANY_OBJECTS;
use super::overrides::PAGE;
use super::records::{Records, field};
use super::trace::Decoder;
use crate::{Access, AccessKind, Error, Result, VirtAddr};

const SIZE: usize = 24;

pub(super) const FORMAT: Format = Format {
    name: "oracle-general",
    summary: "libCacheSim's oracleGeneral: 24 bytes a request",
    syntax: Syntax::Binary {
        recognises,
        decoder: |reader| Ok(Box::new(OracleGeneral(Records::new(reader)))),
        address_unit: PAGE,
    },
    layout: Some(Layout::PagesWithFuture(write)),
};

/// Every page has the size 1, so that a cache's size is its number of frames.
fn write(out: &mut Output, index: u64, page: u64, next: Option<u64>) {
    let time = u32::try_from(index).unwrap_or(u32::MAX);
    let next = next.map_or(-1, |next| next.cast_signed() + 1);
    out.bytes(&time.to_le_bytes()).bytes(&page.to_le_bytes());
    out.bytes(&1u32.to_le_bytes()).bytes(&next.to_le_bytes());
}

/// The format has no mark, but each record must point forward, or nowhere.
fn recognises(head: &[u8]) -> bool {
    let points_forward = |(index, record): (usize, &[u8])| {
        let next = field::<8>(record, 16).cast_signed();
        matches!(next, -2 | -1 | i64::MAX) || (index as i64 + 1..1 << 40).contains(&next)
    };
    head.len() >= SIZE && head.chunks_exact(SIZE).enumerate().all(points_forward)
}

struct OracleGeneral(Records<SIZE>);

impl Decoder for OracleGeneral {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        let records = self.0.take_many()?;
        let fields = records.iter().map(|record| (field::<8>(record, 4), field::<4>(record, 12)));
        let is_usual = |(object, size)| (object < FIRST_RENUMBERED) & (size != 0);
        if fields.clone().fold(true, |all, request| all & is_usual(request)) {
            batch.extend(fields.map(|it| Access::new(AccessKind::Load, VirtAddr(it.0 * PAGE), 0)));
        } else {
            for (object, size) in fields {
                request(batch, AccessKind::Load, object, size)?;
            }
        }
        Ok(!records.is_empty())
    }
}

/// Adds one of libCacheSim's requests.
#[inline]
pub(super) fn request(batch: &mut Batch, kind: AccessKind, object: u64, size: u64) -> Result<()> {
    if size == 0 {
        batch.note("requests of size 0 were skipped, as libCacheSim skips them");
        return Ok(());
    }
    let too_many = || Error::Refused(format!("a trace may have {TOO_MANY_OBJECTS}"));
    let page = batch.page_of_id(object).ok_or_else(too_many)?;
    batch.push(kind, page * PAGE, 0);
    Ok(())
}
