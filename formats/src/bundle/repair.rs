//! Finds the tapes in a damaged bundle.

use std::sync::Arc;

use super::{About, Manifest};
use crate::record::{self, PREAMBLE_BYTES, tag};
use crate::salvage::Salvage;
use crate::source::Section;
use crate::{ByteSource, Error, Result, limits};

/// What is left of a bundle.
#[non_exhaustive]
pub struct Remains {
    /// What its packer said, unless the manifest is lost.
    pub about: Option<About>,
    /// The name and the bytes of each tape, for [`repair`](crate::tape::repair). Without a
    /// manifest the tapes are named `tape-1`, `tape-2` and so on.
    pub tapes: Vec<(String, Arc<dyn ByteSource>)>,
}

impl Remains {
    /// Searches all of `source`.
    ///
    /// # Errors
    /// If no tape is left in it.
    pub fn of(source: Arc<dyn ByteSource>) -> Result<Self> {
        record::BUNDLE.refuse_later_version(&*source)?;
        let (mut records, mut starts) = (Salvage::new(&*source, PREAMBLE_BYTES), Vec::new());
        let (mut manifest, mut end) = (None, source.size());
        // Each tape numbers its records from 0. This is the number and the end of the latest.
        let mut latest = (u32::MAX, PREAMBLE_BYTES);
        while let Some(record) = records.next()? {
            if record.header.tag == tag::MANIFEST {
                manifest = Manifest::read(&record.payload, record.offset).ok();
                end = record.offset;
                break;
            }
            let footer_of_bundle = record.header.tag == tag::FOOTER && record.end() == end;
            if record.header.sequence <= latest.0
                && !footer_of_bundle
                && starts.len() < limits::MEMBERS
            {
                starts.push(latest.1);
            }
            latest = (record.header.sequence, record.end());
        }
        let (about, places): (_, Vec<_>) = match manifest {
            Some(Manifest { about, members }) => {
                let places = members.into_iter().map(|m| (m.name, m.offset..m.offset + m.bytes));
                (Some(about), places.collect())
            }
            None => {
                let ends = starts.iter().skip(1).chain([&end]);
                let places = starts.iter().zip(ends).zip(1..);
                (None, places.map(|((&from, &to), n)| (format!("tape-{n}"), from..to)).collect())
            }
        };
        if places.is_empty() {
            return Err(Error::Refused("no part of a tape is left in it".into()));
        }
        let section = |range| Arc::new(Section { whole: Arc::clone(&source), range }) as _;
        let tapes = places.into_iter().map(|(name, range)| (name, section(range))).collect();
        Ok(Self { about, tapes })
    }
}
