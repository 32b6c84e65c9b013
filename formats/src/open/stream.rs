//! Bytes that can be read from their start again and again, however they are stored.

use std::io::{self, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::reader::{Explained, SourceReader, explained};
pub(crate) use super::reader::{Meter, Reader};
use super::spool::Spool;
use super::zip::ZipMembers;
use crate::{ByteSource, Error, Result};

/// Compression inside compression happens by accident, but not deeper than this.
const MAX_LAYERS: usize = 3;
/// What a decompressor may keep. `xz -9` needs 65 MiB and `zstd --ultra -22` 128 MiB.
const MAX_WINDOW_LOG: u32 = 28;

/// How far compressed bytes may expand: by `ratio`, after an allowance.
#[derive(Clone, Copy)]
struct Expansion {
    allowance: u64,
    ratio: u64,
}

/// Beyond what gzip or xz can reach, so only a made-up file is refused.
const STREAMED: Expansion = Expansion { allowance: 256 << 20, ratio: 8192 };
/// Tapes and zips go to disk, and are compressed already.
const SPOOLED: Expansion = Expansion { allowance: 64 << 20, ratio: 64 };

#[derive(Clone, Copy)]
enum Compression {
    Gzip,
    Xz,
    Zstd,
}

impl Compression {
    fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // The second is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    fn decoder(self, packed: Reader) -> io::Result<Reader> {
        let packed = BufReader::with_capacity(32 << 10, packed);
        Ok(match self {
            Self::Gzip => blamed("gzip", flate2::bufread::MultiGzDecoder::new(packed)),
            Self::Xz => {
                use liblzma::stream::{CONCATENATED, Stream};
                let state = Stream::new_stream_decoder(1 << MAX_WINDOW_LOG, CONCATENATED)?;
                blamed("xz", liblzma::bufread::XzDecoder::new_stream(packed, state))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(packed)?;
                decoder.window_log_max(MAX_WINDOW_LOG)?;
                blamed("zstd", decoder)
            }
        })
    }
}

#[derive(Clone)]
enum Stored {
    Whole(Arc<dyn ByteSource>),
    Piped(Arc<Spool>),
    Zipped(Arc<ZipMembers>),
}

/// Stored bytes, and the decompression that they need.
#[derive(Clone)]
pub(crate) struct Stream {
    stored: Stored,
    layers: Vec<Compression>,
}

impl Stream {
    pub fn of_source(source: Arc<dyn ByteSource>) -> Self {
        Self { stored: Stored::Whole(source), layers: Vec::new() }
    }

    pub fn of_pipe(pipe: Reader) -> Result<Self> {
        Ok(Self { stored: Stored::Piped(Arc::new(Spool::new(pipe)?)), layers: Vec::new() })
    }

    /// What lies under any gzip, xz, zstd and zip.
    pub fn unwrapped(mut self) -> Result<Self> {
        for _ in 0..=MAX_LAYERS {
            let head = self.head(8)?;
            if let Some(compression) = Compression::of(&head) {
                self.layers.push(compression);
            } else if head.starts_with(b"PK\x03\x04") {
                let members = ZipMembers::open(self.into_source()?)?;
                self = Self { stored: Stored::Zipped(Arc::new(members)), layers: Vec::new() };
            } else {
                return Ok(self);
            }
        }
        Err(Error::Refused(format!("it is compressed more than {MAX_LAYERS} times over")))
    }

    /// The first `length` bytes, or all if there are fewer.
    pub fn head(&self, length: usize) -> Result<Vec<u8>> {
        let mut head = Vec::with_capacity(length);
        self.reader(&Meter::default())?.take(length as u64).read_to_end(&mut head)?;
        Ok(head)
    }

    pub fn expect_one_pass(&self) {
        if let Stored::Piped(spool) = &self.stored {
            spool.keep_only_the_start();
        }
    }

    /// What a pass adds to its meter, if that is known.
    pub fn stored_size(&self) -> Option<u64> {
        match &self.stored {
            Stored::Whole(source) => Some(source.size()),
            Stored::Piped(spool) => spool.final_size(),
            Stored::Zipped(members) => Some(members.stored_size()),
        }
    }

    pub fn reader(&self, meter: &Meter) -> Result<Reader> {
        Ok(self.limited_reader(meter, STREAMED)?)
    }

    fn limited_reader(&self, meter: &Meter, limit: Expansion) -> io::Result<Reader> {
        let mut reader: Reader = match &self.stored {
            Stored::Whole(source) => Box::new(SourceReader::new(source.clone(), meter)),
            Stored::Piped(spool) => {
                Box::new(SpoolReader { spool: spool.clone(), offset: 0, meter: meter.clone() })
            }
            Stored::Zipped(members) => blamed("zip", members.reader(meter)),
        };
        let limited = |inner| Box::new(Limited { inner, given: 0, meter: meter.clone(), limit });
        for layer in &self.layers {
            reader = limited(layer.decoder(reader)?);
        }
        Ok(limited(reader))
    }

    /// The same bytes, readable at any offset. This waits for the end of a pipe.
    pub fn into_source(self) -> Result<Arc<dyn ByteSource>> {
        let spool = match (&self.stored, self.layers.is_empty()) {
            (Stored::Whole(source), true) => return Ok(source.clone()),
            (Stored::Piped(spool), true) => spool.clone(),
            _ => Arc::new(Spool::new(self.limited_reader(&Meter::default(), SPOOLED)?)?),
        };
        spool.drain()?;
        Ok(spool)
    }
}

struct SpoolReader {
    spool: Arc<Spool>,
    offset: u64,
    meter: Meter,
}

impl Read for SpoolReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.spool.read_some(self.offset, buffer).map_err(explained)?;
        self.offset += length as u64;
        self.meter.0.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}

struct Limited {
    inner: Reader,
    given: u64,
    meter: Meter,
    limit: Expansion,
}

impl Read for Limited {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Expansion { allowance, ratio } = self.limit;
        if self.given.saturating_sub(allowance) / ratio > self.meter.bytes() {
            return Err(explained(io::Error::other(format!(
                "it expands more than {ratio} times, which is past the limit; \
                 if you trust it, decompress it first"
            ))));
        }
        let length = self.inner.read(buffer)?;
        self.given += length as u64;
        Ok(length)
    }
}

/// Gives a decompressor's terse errors a subject and a place.
struct Blame<R> {
    name: &'static str,
    inner: R,
    given: u64,
}

fn blamed(name: &'static str, inner: impl Read + Send + 'static) -> Reader {
    Box::new(Blame { name, inner, given: 0 })
}

impl<R: Read> Read for Blame<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.inner.read(buffer) {
            Ok(length) => {
                self.given += length as u64;
                Ok(length)
            }
            Err(error) if error.get_ref().is_some_and(|cause| cause.is::<Explained>()) => {
                Err(error)
            }
            Err(error) => Err(explained(io::Error::other(format!(
                "the {} data is damaged or cut short after {} bytes of its contents ({error})",
                self.name, self.given
            )))),
        }
    }
}
