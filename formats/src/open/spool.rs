//! A pipe that is copied to disk as it is read, so that it can be read again.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::reader::Reader;
use crate::ByteSource;

/// Enough of a pipe to detect its format and then begin again.
const START: u64 = 16 << 20;

/// A nameless temporary file that only grows.
pub(super) struct Scratch {
    file: File,
    size: u64,
}

impl Scratch {
    pub fn new() -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(no_room)?, size: 0 })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.size))?;
        self.file.write_all(bytes).map_err(no_room)?;
        self.size += bytes.len() as u64;
        Ok(())
    }

    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(offset))?;
        self.file.read_exact(buffer)
    }
}

fn no_room(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::other(format!(
        "cannot keep a copy of the input in {}: {error}; set TMPDIR to a folder with room",
        folder.display()
    ))
}

/// Takes from the pipe only what a pass asks for, so bad input is refused before its end and the
/// first pass runs alongside the pipe's writer.
pub(super) struct Spool(Mutex<State>);

struct State {
    copy: Scratch,
    pipe: Pipe,
    /// How many bytes the pipe has given.
    taken: u64,
    /// The copy stops growing at this size.
    most_kept: u64,
}

enum Pipe {
    Open(Reader),
    Ended,
    /// Bytes were lost, so no later pass may take the copy for the whole.
    Failed(String),
}

impl Spool {
    pub fn new(pipe: Reader) -> io::Result<Self> {
        let (copy, pipe) = (Scratch::new()?, Pipe::Open(pipe));
        Ok(Self(Mutex::new(State { copy, pipe, taken: 0, most_kept: u64::MAX })))
    }

    pub fn keep_only_the_start(&self) {
        self.state().most_kept = START;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads on from `offset`, up to which the caller has read already. 0 means the end.
    pub fn read_some(&self, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        let State { copy, pipe, taken, most_kept } = &mut *self.state();
        if offset < copy.size() || buffer.is_empty() {
            let length = (copy.size() - offset).min(buffer.len() as u64) as usize;
            return copy.read_at(offset, &mut buffer[..length]).map(|()| length);
        }
        if offset < *taken {
            return Err(io::Error::other("the pipe was not kept, so it cannot be read again"));
        }
        let given = match pipe {
            Pipe::Open(reader) => read_uninterrupted(reader, buffer),
            Pipe::Ended => return Ok(0),
            Pipe::Failed(reason) => return Err(io::Error::other(reason.clone())),
        };
        let kept = given.and_then(|length| {
            if copy.size() < *most_kept {
                copy.append(&buffer[..length])?;
            }
            *taken += length as u64;
            Ok(length)
        });
        match &kept {
            Ok(0) => *pipe = Pipe::Ended,
            Ok(_) => {}
            Err(error) => *pipe = Pipe::Failed(error.to_string()),
        }
        kept
    }

    /// Copies the rest of the pipe.
    pub fn drain(&self) -> io::Result<()> {
        let mut buffer = vec![0; 256 << 10];
        while self.read_some(self.size(), &mut buffer)? > 0 {}
        Ok(())
    }

    pub fn final_size(&self) -> Option<u64> {
        let state = self.state();
        matches!(state.pipe, Pipe::Ended).then_some(state.taken)
    }
}

/// What has been copied so far.
impl ByteSource for Spool {
    fn size(&self) -> u64 {
        self.state().copy.size()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.state().copy.read_at(offset, buffer)
    }
}

pub(super) fn read_uninterrupted(reader: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    loop {
        match reader.read(buffer) {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            other => return other,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pipe_that_is_read_once_is_not_kept_and_never_seems_shorter() {
        let spool = Spool::new(Box::new(io::repeat(1).take(2 * START))).unwrap();
        spool.keep_only_the_start();
        let (mut buffer, mut offset) = (vec![0; 1 << 20], 0);
        while let length @ 1.. = spool.read_some(offset, &mut buffer).unwrap() {
            offset += length as u64;
        }
        assert_eq!((offset, spool.size()), (2 * START, START));
        assert!(spool.read_some(START, &mut buffer).is_err());
    }
}
