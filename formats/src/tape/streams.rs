//! The body of a record: streams of bytes, each compressed on its own.

use zstd::zstd_safe::CParameter::{HashLog, MinMatch, WindowLog};

use super::Effort;
use crate::wire::{Checked, Cursor, Flaw, Put, require};
use crate::{Result, limits};

const MOST_STREAMS: usize = 64;

mod method {
    pub const STORED: u8 = 0;
    pub const ZSTD: u8 = 1;
}

/// Appends `streams` to a payload.
pub fn pack(streams: &[Vec<u8>], effort: Effort, payload: &mut Vec<u8>) -> Result<()> {
    let total: usize = streams.iter().map(Vec::len).sum();
    require(total <= limits::RECORD_BYTES, "an event is longer than the limit of 128 MiB")?;
    let mut zstd = zstd::bulk::Compressor::new(if effort == Effort::Best { 19 } else { 1 })?;
    if effort == Effort::Fast {
        // The quickest search, but far back and only for matches that are worth their cost.
        [WindowLog(22), HashLog(15), MinMatch(6)]
            .into_iter()
            .try_for_each(|p| zstd.set_parameter(p))?;
    }
    payload.count(streams.len());
    for stream in streams {
        // A quick try spares the slow search on what an arithmetic coder wrote.
        let trial = (effort == Effort::Best && stream.len() > 1 << 16)
            .then(|| zstd::bulk::compress(stream, 1));
        let packed = match trial.transpose()? {
            Some(trial) if trial.len() >= stream.len() => trial,
            _ => zstd.compress(stream)?,
        };
        let (method, bytes) = match packed.len() < stream.len() {
            true => (method::ZSTD, &packed),
            false => (method::STORED, stream),
        };
        payload.push(method);
        payload.count(stream.len());
        payload.count(bytes.len());
        payload.extend_from_slice(bytes);
    }
    Ok(())
}

/// A stream as it is stored.
#[derive(Clone, Copy, Debug)]
pub struct Packed<'a> {
    method: u8,
    length: usize,
    bytes: &'a [u8],
}

/// Finds the streams that [`pack`] wrote.
pub fn find<'a>(payload: &mut Cursor<'a>) -> Checked<Vec<Packed<'a>>> {
    let mut room = limits::RECORD_BYTES;
    (0..payload.count(MOST_STREAMS)?)
        .map(|_| {
            let (method, length) = (payload.byte()?, payload.count_or(room, Flaw::EXPANSION)?);
            room -= length;
            let stored = payload.count(length)?;
            Ok(Packed { method, length, bytes: payload.bytes(stored)? })
        })
        .collect()
}

/// Expands exactly `N` streams.
pub fn expand<const N: usize>(streams: &[Packed]) -> Checked<[Vec<u8>; N]> {
    let streams: Vec<_> = streams.iter().map(Packed::expand).collect::<Checked<_>>()?;
    streams.try_into().map_err(|_| Flaw("a record has the wrong number of streams"))
}

impl Packed<'_> {
    pub fn expand(&self) -> Checked<Vec<u8>> {
        let stream = match self.method {
            method::STORED => Some(self.bytes.to_vec()),
            method::ZSTD => zstd::bulk::decompress(self.bytes, self.length).ok(),
            _ => return Err(Flaw("a stream's compression is unknown; upgrade pagetape")),
        };
        stream.filter(|stream| stream.len() == self.length).ok_or(Flaw("a stream does not expand"))
    }
}
