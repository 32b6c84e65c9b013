//! libCacheSim's own format: a header of 8 KiB, then requests whose layout its version gives.
//!
//! | Version | Request |
//! |---|---|
//! | 1 | `u32 time, u64 object, u32 size, i64 next` |
//! | 2 | `u32 time, u64 object, u32 size, u8 op, u24 tenant, i64 next` |
//! | 3 | `u32 time, u64 object, i64 size, u8 op, u24 tenant, u32 ttl, i64 next` |
//! | 4 to 8 | Version 3's, then 1, 2, 4, 8 or 16 `u32` features |

use std::io::Read;

use super::batch::Batch;
use super::export::Layout;
use super::format::{Format, Syntax};
use super::oracle_general::request;
use super::overrides::PAGE;
use super::records::{Records, field};
use super::trace::Decoder;
use crate::open::stream::Reader;
use crate::{AccessKind, Error, Result};

/// The header starts and ends with it.
pub(super) const MAGIC: [u8; 8] = 0x1234_5678_9abc_def0_u64.to_le_bytes();
pub(super) const HEADER: usize = 8192;

pub(super) const FORMAT: Format = Format {
    name: "lcs",
    summary: "libCacheSim's lcs, versions 1 to 8",
    syntax: Syntax::Binary {
        recognises: |head| head.starts_with(&MAGIC),
        decoder,
        address_unit: PAGE,
    },
    layout: Some(Layout::Lcs),
};

fn decoder(mut reader: Reader) -> Result<Box<dyn Decoder>> {
    let mut header = Vec::new();
    reader.by_ref().take(HEADER as u64).read_to_end(&mut header)?;
    if header.len() < HEADER || !header.starts_with(&MAGIC) || !header.ends_with(&MAGIC) {
        let reason = "an lcs file has a header of 8 KiB between two marks, and this has not".into();
        return Err(Error::Damaged { offset: 0, reason });
    }
    let start = match field::<8>(&header, 8) {
        1 => Requests::<24>::start,
        2 => Requests::<28>::start,
        3 => Requests::<36>::start,
        4 => Requests::<40>::start,
        5 => Requests::<44>::start,
        6 => Requests::<52>::start,
        7 => Requests::<68>::start,
        8 => Requests::<100>::start,
        version => {
            let reason = format!("it is lcs version {version}, and only 1 to 8 are known");
            return Err(Error::Refused(reason));
        }
    };
    Ok(start(reader, field::<8>(&header, 24)))
}

struct Requests<const SIZE: usize> {
    records: Records<SIZE>,
    /// How many more the header promises.
    awaited: u64,
}

impl<const SIZE: usize> Requests<SIZE> {
    fn start(reader: Reader, awaited: u64) -> Box<dyn Decoder> {
        Box::new(Self { records: Records::after(reader, HEADER as u64), awaited })
    }
}

impl<const SIZE: usize> Decoder for Requests<SIZE> {
    fn step(&mut self, batch: &mut Batch) -> Result<bool> {
        for _ in 0..Records::<SIZE>::IN_STEP {
            let Some(record) = self.records.take()? else {
                if self.awaited > 0 {
                    batch.note("it has fewer requests than its header says, so its end is missing");
                }
                return Ok(false);
            };
            self.awaited = self.awaited.saturating_sub(1);
            let (size, operation) = match SIZE {
                24 => (field::<4>(&record, 12), 0),
                28 => (field::<4>(&record, 12), field::<1>(&record, 16)),
                _ => (field::<8>(&record, 12), field::<1>(&record, 20)),
            };
            // From set to decr, then write and update, in libCacheSim's `req_op_e`.
            let writes = matches!(operation, 3..=11 | 13 | 14);
            let kind = if writes { AccessKind::Store } else { AccessKind::Load };
            request(batch, kind, field::<8>(&record, 4), size)?;
        }
        Ok(true)
    }
}
