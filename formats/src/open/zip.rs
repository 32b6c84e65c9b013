//! A zip of one file, or of the pieces `chunk.0000`, `chunk.0001`, ... of one file.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::reader::{Meter, Reader, SourceReader};
use crate::{ByteSource, Error, Result};

/// drmemtrace puts ten million instructions in a member.
const MAX_MEMBERS: usize = 1 << 16;

struct Member {
    name: String,
    stored: Range<u64>,
    deflated: bool,
    crc: u32,
}

/// Where the members' bytes lie. The `zip` crate's own readers borrow their archive, and a pass
/// must own its reader.
pub(super) struct ZipMembers {
    source: Arc<dyn ByteSource>,
    members: Vec<Member>,
}

impl ZipMembers {
    pub fn open(source: Arc<dyn ByteSource>) -> Result<Self> {
        let refused = |reason: String| Error::Refused(format!("cannot read the zip: {reason}"));
        let damaged = |error: zip::result::ZipError| refused(error.to_string());
        let reader = SourceReader::new(source.clone(), &Meter::default());
        let mut archive = ZipArchive::new(reader).map_err(damaged)?;
        if archive.len() > MAX_MEMBERS {
            return Err(refused(format!("it has more than {MAX_MEMBERS} members")));
        }
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let file = archive.by_index_raw(index).map_err(damaged)?;
            let name = file.name().map_err(damaged)?.into_owned();
            if file.is_dir() || name.starts_with("__MACOSX/") {
                continue;
            }
            let deflated = file.compression() == CompressionMethod::DEFLATE;
            let plain = deflated || file.compression() == CompressionMethod::STORE;
            let start = file.data_start().filter(|_| plain && !file.encrypted());
            let start = start.ok_or_else(|| {
                refused(format!("{name} is encrypted or not deflated; unzip it first"))
            })?;
            let stored = start..start.saturating_add(file.compressed_size()).min(source.size());
            members.push(Member { name, stored, deflated, crc: file.crc32() });
        }
        if members.len() != 1 {
            members.sort_by_key(Member::chunk_number);
            if !members.iter().enumerate().all(|(at, member)| member.chunk_number() == Some(at)) {
                return Err(refused(format!(
                    "its {} members are not chunk.0000, chunk.0001 and so on; \
                     unzip it and name the trace or its folder",
                    members.len()
                )));
            }
        }
        let members = Self { source, members };
        // Members that share their bytes would multiply a small file without limit.
        if members.stored_size() > members.source.size() {
            return Err(refused("its members overlap".into()));
        }
        Ok(members)
    }

    pub fn stored_size(&self) -> u64 {
        self.members
            .iter()
            .map(|member| member.stored.end.saturating_sub(member.stored.start))
            .sum()
    }

    /// The members' contents, one after another.
    pub fn reader(self: &Arc<Self>, meter: &Meter) -> impl Read + Send + 'static {
        Contents { zip: self.clone(), index: 0, current: None, meter: meter.clone() }
    }
}

impl Member {
    fn chunk_number(&self) -> Option<usize> {
        self.name.strip_prefix("chunk.")?.parse().ok()
    }
}

struct Contents {
    zip: Arc<ZipMembers>,
    index: usize,
    current: Option<CrcReader<Reader>>,
    meter: Meter,
}

impl Read for Contents {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.zip.members.get(self.index) {
            let current = self.current.get_or_insert_with(|| {
                let mut stored = SourceReader::new(self.zip.source.clone(), &self.meter);
                (stored.offset, stored.end) = (member.stored.start, member.stored.end);
                CrcReader::new(match member.deflated {
                    true => Box::new(DeflateDecoder::new(stored)) as Reader,
                    false => Box::new(stored),
                })
            });
            let length = current.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            if current.crc().sum() != member.crc {
                return Err(io::Error::other(format!("{} fails its checksum", member.name)));
            }
            (self.index, self.current) = (self.index + 1, None);
        }
        Ok(0)
    }
}

impl Seek for SourceReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.end.checked_add_signed(distance),
            SeekFrom::Current(distance) => self.offset.checked_add_signed(distance),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
