//! The steps of a run that can matter under a limit, kept so that many limits can be tried.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use pagetape_formats::packed::{self, Unpacker};
use pagetape_formats::{Event, ProcessId};

use super::cgroup::Cgroup;
use crate::{Error, Result};

/// A chunk goes to a temporary file once it has so many bytes, so memory does not grow with time.
const CHUNK_BYTES: usize = 1 << 20;

/// A step is a number whose two low bits give its kind. For a touch, the rest is its distance from
/// the page before.
const READ: u64 = 0;
const WRITE: u64 = 1;
const SWITCH: u64 = 2;
const EVENT: u64 = 3;
const WRITE_BACK: u64 = 1 << 2 | EVENT;

#[derive(Default)]
pub(super) struct Journal {
    chunk: Vec<u8>,
    last_page: u64,
    spilled: Option<Mutex<File>>,
    /// Of the chunks in that file.
    lengths: Vec<usize>,
}

impl Journal {
    pub fn bytes(&self) -> usize {
        self.lengths.iter().sum::<usize>() + self.chunk.len()
    }

    #[inline]
    pub fn touch(&mut self, page: u64, write: bool) {
        let distance =
            packed::zigzag(page.wrapping_sub(std::mem::replace(&mut self.last_page, page)));
        packed::put_number(&mut self.chunk, distance << 2 | if write { WRITE } else { READ });
    }

    pub fn switch_to(&mut self, process: ProcessId) {
        packed::put_number(&mut self.chunk, u64::from(process.0) << 2 | SWITCH);
    }

    pub fn write_back(&mut self) {
        packed::put_number(&mut self.chunk, WRITE_BACK);
    }

    pub fn event(&mut self, event: &Event) -> Result<()> {
        packed::put_number(&mut self.chunk, EVENT);
        Ok(packed::put_event(&mut self.chunk, event)?)
    }

    pub fn spill_if_full(&mut self) -> Result<()> {
        if self.chunk.len() < CHUNK_BYTES {
            return Ok(());
        }
        self.spilled = self.spilled.take().or_else(|| tempfile::tempfile().ok().map(Mutex::new));
        // Where there is no temporary storage, the steps stay in memory.
        let Some(file) = &mut self.spilled else { return Ok(()) };
        let file = file.get_mut().unwrap_or_else(PoisonError::into_inner);
        file.write_all(&self.chunk).map_err(failure)?;
        self.lengths.push(self.chunk.len());
        self.chunk.clear();
        Ok(())
    }

    /// Runs a cgroup through every step, or until it is killed. `goes_on` is asked now and then. If it
    /// declines, the result is the share of the journal that was replayed.
    pub fn replay(
        &self,
        cgroup: &mut Cgroup,
        goes_on: &dyn Fn(&Cgroup) -> bool,
    ) -> Result<Option<f64>> {
        let (mut bytes, mut offset, mut page) = (Vec::new(), 0, 0);
        let stopped = |cgroup: &Cgroup, at: usize| {
            (!cgroup.is_killed).then(|| at as f64 / self.bytes() as f64)
        };
        for (&length, file) in self.lengths.iter().zip(self.spilled.iter().cycle()) {
            bytes.resize(length, 0);
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            file.seek(SeekFrom::Start(offset as u64))
                .and_then(|_| file.read_exact(&mut bytes))
                .map_err(failure)?;
            drop(file);
            offset += length;
            if let Some(left) = replay_chunk(&bytes, &mut page, cgroup, goes_on)? {
                return Ok(stopped(cgroup, offset - left));
            }
        }
        let left = replay_chunk(&self.chunk, &mut page, cgroup, goes_on)?;
        Ok(left.and_then(|left| stopped(cgroup, self.bytes() - left)))
    }
}

fn failure(error: std::io::Error) -> Error {
    Error::Unfit(format!("cannot keep the run's steps in temporary storage: {error}"))
}

/// Gives the bytes that were left, if it stopped before the chunk's end.
fn replay_chunk(
    bytes: &[u8],
    page: &mut u64,
    cgroup: &mut Cgroup,
    goes_on: &dyn Fn(&Cgroup) -> bool,
) -> Result<Option<usize>> {
    let (mut steps, mut taken) = (Unpacker::new(bytes), 0u32);
    while let Some(step) = steps.number() {
        match step & 3 {
            READ | WRITE => {
                *page = page.wrapping_add(packed::unzigzag(step >> 2));
                cgroup.touch(*page, step & 3 == WRITE);
            }
            SWITCH => cgroup.switch_to(ProcessId((step >> 2) as u32)),
            _ if step == WRITE_BACK => cgroup.write_back(),
            _ => cgroup.event(&steps.event()?),
        }
        taken = taken.wrapping_add(1);
        if cgroup.is_killed || taken % 1024 == 0 && !goes_on(cgroup) {
            return Ok(Some(steps.bytes_left()));
        }
    }
    Ok(None)
}
