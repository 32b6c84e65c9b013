//! The framing that tapes and bundles share: a preamble, then checksummed records.

use std::io::{self, Write};

use sha2::{Digest, Sha256};

use crate::wire::{Checked, Cursor, Flaw, require};
use crate::{ByteSource, Error, Result, limits};

/// Each version adds to the one before, so one reader serves all.
const VERSION: u32 = 2;
pub const PREAMBLE_BYTES: u64 = 16;
/// Starts every record, so that one can be found after a damaged stretch.
pub const SYNC: [u8; 4] = *b"\xf5rec";
pub const HEADER_BYTES: u64 = 32;
/// The last record holds one offset.
pub const FOOTER_BYTES: u64 = HEADER_BYTES + 8;

/// What a record holds.
pub mod tag {
    pub const METADATA: u16 = 1;
    pub const BLOCKS: u16 = 2;
    pub const CHUNK: u16 = 3;
    pub const INDEX: u16 = 4;
    pub const TRAILER: u16 = 5;
    pub const FOOTER: u16 = 6;
    pub const MANIFEST: u16 = 7;
    /// A reader may skip a record with this bit. With a tag above, it marks a spare copy.
    pub const OPTIONAL: u16 = 0x8000;
}

/// A tape or a bundle.
#[derive(Clone, Copy)]
pub struct FileKind {
    magic: [u8; 8],
    name: &'static str,
}

pub const TAPE: FileKind = FileKind { magic: *b"\x89PGTAPE\n", name: "tape" };
pub const BUNDLE: FileKind = FileKind { magic: *b"\x89PGBNDL\n", name: "bundle" };

fn first_bytes(source: &dyn ByteSource) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; source.size().min(PREAMBLE_BYTES) as usize];
    source.read_at(0, &mut bytes).map(|()| bytes)
}

impl FileKind {
    fn preamble(self, version: u32) -> Vec<u8> {
        let mut bytes = [&self.magic[..], &version.to_le_bytes()].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Whether `head` starts with the magic, but for one byte at most: a damaged file is still known.
    pub fn resembles(self, head: &[u8]) -> bool {
        head.len() >= 8 && head.iter().zip(self.magic).filter(|&(&a, b)| a != b).count() <= 1
    }

    /// Refuses a file whose sound preamble gives a version that this release does not know.
    pub fn refuse_later_version(self, source: &dyn ByteSource) -> Result<()> {
        let bytes = first_bytes(source)?;
        let version = bytes.get(8..).and_then(<[u8]>::first_chunk).copied().map(u32::from_le_bytes);
        if version.is_some_and(|it| !(1..=VERSION).contains(&it) && bytes == self.preamble(it)) {
            let reason = format!("this {} is of a later format; upgrade pagetape", self.name);
            return Err(Error::Refused(reason));
        }
        Ok(())
    }

    pub fn check_preamble(self, source: &dyn ByteSource) -> Result<()> {
        let bytes = first_bytes(source)?;
        if (1..=VERSION).any(|version| self.preamble(version).starts_with(&bytes)) {
            let whole = bytes.len() as u64 == PREAMBLE_BYTES;
            require(whole, "the file ends inside its first 16 bytes")
                .map_err(|f| f.at(source.size()))
        } else if !self.resembles(&bytes) {
            Err(Error::Refused(format!("this is not a {}", self.name)))
        } else {
            self.refuse_later_version(source)?;
            Err(Flaw("the first 16 bytes fail their checksum; try `pagetape repair`").at(0))
        }
    }
}

/// What precedes a record's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub tag: u16,
    pub codec: u16,
    /// Totals records from 0, so that a missing one is noticed.
    pub sequence: u32,
    pub length: u32,
    /// Locates a damaged byte of the payload.
    pub crc: u32,
    /// Confirms the payload, also after such a byte was mended.
    pub hash: [u8; 8],
}

fn short_hash(payload: &[u8]) -> [u8; 8] {
    let hash = Sha256::digest(payload);
    std::array::from_fn(|index| hash[index])
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Checked<Self> {
        let mut cursor = Cursor(bytes);
        let sync = cursor.array()?;
        let header = Self {
            tag: u16::from_le_bytes(cursor.array()?),
            codec: u16::from_le_bytes(cursor.array()?),
            sequence: u32::from_le_bytes(cursor.array()?),
            length: u32::from_le_bytes(cursor.array()?),
            crc: u32::from_le_bytes(cursor.array()?),
            hash: cursor.array()?,
        };
        let sound = cursor.array()? == crc32fast::hash(&bytes[..28]).to_le_bytes() && sync == SYNC;
        require(sound, "a record's header fails its checksum; try `pagetape repair`")?;
        let fits = header.length as usize <= limits::RECORD_BYTES;
        require(fits, "a record is longer than the limit of 128 MiB")?;
        Ok(header)
    }

    pub fn vouches_for(&self, payload: &[u8]) -> bool {
        crc32fast::hash(payload) == self.crc && short_hash(payload) == self.hash
    }
}

/// A record that passed its checksums.
#[derive(Clone, Debug)]
pub struct Record {
    pub offset: u64,
    pub header: Header,
    pub payload: Vec<u8>,
}

impl Record {
    /// The record at `offset`, or `None` if the source ends before it does.
    pub fn read(source: &dyn ByteSource, offset: u64) -> Result<Option<Self>> {
        let Some(room) = source.size().saturating_sub(offset).checked_sub(HEADER_BYTES) else {
            return Ok(None);
        };
        let mut bytes = [0; HEADER_BYTES as usize];
        source.read_at(offset, &mut bytes)?;
        let header = Header::parse(&bytes).map_err(|flaw| flaw.at(offset))?;
        if u64::from(header.length) > room {
            return Ok(None);
        }
        let mut payload = vec![0; header.length as usize];
        source.read_at(offset + HEADER_BYTES, &mut payload)?;
        if !header.vouches_for(&payload) {
            let (number, length) = (header.sequence, HEADER_BYTES + payload.len() as u64);
            let reason = format!(
                "record {number}, of {length} bytes, fails its checksum; try `pagetape repair`"
            );
            return Err(Error::Damaged { offset, reason });
        }
        Ok(Some(Self { offset, header, payload }))
    }

    /// The record at `offset`, which must be whole and have this tag.
    pub fn expect(source: &dyn ByteSource, offset: u64, tag: u16) -> Result<Self> {
        match Self::read(source, offset)? {
            Some(record) if record.header.tag == tag => Ok(record),
            Some(_) => Err(Flaw("a record is out of place").at(offset)),
            None => Err(Flaw("the file ends inside a record").at(offset)),
        }
    }

    /// The footer's number and the offset in it, or `None` if the file does not end with a sound one.
    pub fn footer(source: &dyn ByteSource) -> Result<Option<(u32, u64)>> {
        match Self::expect(source, source.size().saturating_sub(FOOTER_BYTES), tag::FOOTER) {
            Ok(Self { header, payload, .. }) => Ok(payload
                .try_into()
                .ok()
                .map(|offset| (header.sequence, u64::from_le_bytes(offset)))),
            Err(Error::Damaged { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn end(&self) -> u64 {
        self.offset + HEADER_BYTES + self.payload.len() as u64
    }
}

/// A walk through a tape's records.
#[derive(Clone, Copy, Debug)]
pub struct Records {
    pub offset: u64,
    pub sequence: u32,
    /// The tape is known to end with a footer.
    pub complete: bool,
}

impl Records {
    /// The next record, up to the footer or to where an incomplete tape breaks off.
    pub fn next(&mut self, source: &dyn ByteSource) -> Result<Option<Record>> {
        let offset = self.offset;
        let Some(record) = Record::read(source, offset)? else {
            let cut = Flaw("a record passes the end of the tape; try `pagetape repair`").at(offset);
            return if self.complete { Err(cut) } else { Ok(None) };
        };
        if record.header.sequence != self.sequence {
            return Err(Flaw("records are missing here; try `pagetape repair`").at(offset));
        }
        (self.offset, self.sequence) = (record.end(), self.sequence.wrapping_add(1));
        match record.header.tag {
            tag::FOOTER if record.end() == source.size() => Ok(None),
            tag::FOOTER => Err(Flaw("bytes follow the tape's end").at(record.end())),
            tag::BLOCKS | tag::CHUNK | tag::INDEX | tag::TRAILER | tag::OPTIONAL.. => {
                Ok(Some(record))
            }
            _ => Err(Flaw("a record's kind is unknown; upgrade pagetape").at(offset)),
        }
    }
}

/// Writes records and knows where it is.
#[derive(Debug)]
pub struct RecordWriter<W> {
    pub out: W,
    pub offset: u64,
    pub sequence: u32,
}

impl<W: Write> RecordWriter<W> {
    pub fn new(mut out: W, kind: FileKind) -> io::Result<Self> {
        out.write_all(&kind.preamble(VERSION))?;
        Ok(Self { out, offset: PREAMBLE_BYTES, sequence: 0 })
    }

    /// Gives the record's offset.
    pub fn write(&mut self, tag: u16, codec: u16, payload: &[u8]) -> Result<u64> {
        require(payload.len() <= limits::RECORD_BYTES, "a record would be past its limit")?;
        let mut header = SYNC.to_vec();
        header.extend([tag, codec].map(u16::to_le_bytes).as_flattened());
        let numbers = [self.sequence, payload.len() as u32, crc32fast::hash(payload)];
        header.extend(numbers.map(u32::to_le_bytes).as_flattened());
        header.extend(short_hash(payload));
        header.extend(crc32fast::hash(&header).to_le_bytes());
        self.out.write_all(&header)?;
        self.out.write_all(payload)?;
        let offset = self.offset;
        self.offset += HEADER_BYTES + payload.len() as u64;
        self.sequence = self.sequence.wrapping_add(1);
        Ok(offset)
    }

    /// Ends the file with the record that describes it, and a footer that points there.
    pub fn finish(&mut self, tag: u16, payload: &[u8]) -> Result<()> {
        let offset = self.write(tag, 0, payload)?;
        self.write(tag::FOOTER, 0, &offset.to_le_bytes())?;
        Ok(self.out.flush()?)
    }
}
