//! Turns a thread's log into events.

use std::io;

use pagetape_formats::{BlockId, Run, Task};

use super::{Cache, Slot};
use crate::call::Call;
use crate::output::Recorder;
use crate::space::Space;
use crate::x86::{CALL_RECORD_WORDS, ID_BYTES, Kind, MAX_FRAGMENTS, Snapshot};

/// Most records have no more words than this, and copying so many every time saves a branch.
const WORDS_AT_ONCE: usize = 4;

/// How to read a fragment's records. Blocks get their ids when they first run, as most never do.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    /// The block's id, or for a snapshot its place in the cache's list of those.
    number: u32,
    words: u16,
    kind: Option<Kind>,
}

impl Reading {
    pub const UNSEEN: Self = Self { number: 0, words: 0, kind: None };
}

pub(super) fn words(bytes: &[u8]) -> impl Iterator<Item = u64> {
    bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word))
}

pub(super) fn overwritten() -> io::Error {
    io::Error::other("it wrote over the tracer's memory")
}

impl Cache {
    /// Records the whole records in a thread's log. The thread may be running.
    pub fn drain(
        &mut self,
        slot: &mut Slot,
        task: Task,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<()> {
        let (log, end) = slot.log();
        let mut at = slot.drained;
        if end < at || end > log.len() - 8 * (WORDS_AT_ONCE + 1) {
            return Err(overwritten());
        }
        while at < end {
            let run = recorder.run_with_room(task);
            at = copy_plain_records(log, at, end, &self.contents.readings, run);
            if at < end {
                at += self.read_record(&log[at..end], task, space, recorder)?;
            }
        }
        slot.drained = end;
        Ok(())
    }

    /// Reads a record of any kind, and gives its length.
    fn read_record(
        &mut self,
        record: &[u8],
        task: Task,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<usize> {
        let (id, rest) = record.split_first_chunk::<ID_BYTES>().ok_or_else(overwritten)?;
        let reading = self.reading(u32::from_le_bytes(*id) % MAX_FRAGMENTS as u32, recorder)?;
        let body = rest.get(..8 * usize::from(reading.words)).ok_or_else(overwritten)?;
        let run = recorder.run(task);
        match reading.kind {
            Some(Kind::Snapshot) => {
                let (decoded, block) = &self.contents.snapshots[reading.number as usize];
                run.blocks.push(*block);
                decoded.values(&Snapshot::from_log(decoded, words(body)), &mut run.values);
            }
            Some(Kind::SystemCall) => {
                let mut words = words(body);
                let record = std::array::from_fn(|_| words.next().unwrap_or(0));
                record_call(BlockId(reading.number), record, task, space, recorder);
            }
            _ => {
                run.blocks.push(BlockId(reading.number));
                run.values.extend(words(body));
            }
        }
        Ok(ID_BYTES + body.len())
    }

    /// Records a system call that has returned and is not in the log.
    pub(super) fn record_unlogged_call(
        &mut self,
        site: u32,
        record: [u64; CALL_RECORD_WORDS],
        task: Task,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<()> {
        let reading = self.reading(site, recorder)?;
        if reading.kind != Some(Kind::SystemCall) {
            return Err(overwritten());
        }
        record_call(BlockId(reading.number), record, task, space, recorder);
        Ok(())
    }

    fn reading(&mut self, id: u32, recorder: &mut Recorder) -> io::Result<Reading> {
        let known = *self.contents.readings.get(id as usize).ok_or_else(overwritten)?;
        if known.kind.is_some() {
            return Ok(known);
        }
        self.recall(id);
        let translation = self.contents.fragments[id as usize].translation;
        let first = self.translator.first_instruction();
        let block =
            if translation.kind == Kind::Values { self.translator.block() } else { first.block() };
        let block = recorder.id_of(block.map_err(io::Error::other)?);
        let mut number = block.0;
        if translation.kind == Kind::Snapshot {
            number = self.contents.snapshots.len() as u32;
            self.contents.snapshots.push((first, block));
        }
        let reading =
            Reading { number, words: translation.words as u16, kind: Some(translation.kind) };
        self.contents.readings[id as usize] = reading;
        Ok(reading)
    }
}

fn record_call(
    block: BlockId,
    record: [u64; CALL_RECORD_WORDS],
    task: Task,
    space: &Space,
    recorder: &mut Recorder,
) {
    let [number, first, second, result] = record;
    recorder.run(task).blocks.push(block);
    // A buffer's length is not logged, and the result never says more than it.
    let lengths_unknown = [first, second, u64::MAX, 0, 0, 0];
    let call = Call { number: (number as i32).into(), arguments: lengths_unknown };
    if let Some(event) = space.kernel_access(task, &call, result.cast_signed()) {
        recorder.push(event);
    }
}

/// Appends records to `run` while it has room and they hold nothing but a known block's values, and
/// gives the offset of the next. `log` must have room for a short record past `end`.
fn copy_plain_records(
    log: &[u8],
    mut at: usize,
    end: usize,
    readings: &[Reading],
    run: &mut Run,
) -> usize {
    assert!(end + ID_BYTES + 8 * WORDS_AT_ONCE <= log.len());
    let for_blocks = run.blocks.spare_capacity_mut().len();
    let for_values = run.values.spare_capacity_mut().len().saturating_sub(WORDS_AT_ONCE);
    let end = end.min(at + (ID_BYTES * for_blocks).min(8 * for_values));
    let (mut blocks, mut values) = (run.blocks.len(), run.values.len());
    // SAFETY: a record starts before `end`, so the assertion covers its id and the words copied at
    // once, and longer ones are checked. Each block takes 4 bytes of the log and each value 8, so
    // both fit the spare room. The lengths set count only what was written.
    unsafe {
        let (block_room, value_room) = (run.blocks.as_mut_ptr(), run.values.as_mut_ptr());
        while at < end {
            let record = log.as_ptr().add(at);
            let id = record.cast::<u32>().read_unaligned() as usize % MAX_FRAGMENTS;
            let reading = readings.get(id);
            let Some(&Reading { number, kind: Some(Kind::Values), .. }) = reading else { break };
            let (words, body) =
                (usize::from(record.add(ID_BYTES - 1).read()), record.add(ID_BYTES));
            let next = at + ID_BYTES + 8 * words;
            if next > end {
                break;
            }
            let room = value_room.add(values).cast::<u8>();
            room.copy_from_nonoverlapping(body, 8 * WORDS_AT_ONCE);
            if words > WORDS_AT_ONCE {
                room.copy_from_nonoverlapping(body, 8 * words);
            }
            block_room.add(blocks).write(BlockId(number));
            (at, blocks, values) = (next, blocks + 1, values + words);
        }
        run.blocks.set_len(blocks);
        run.values.set_len(values);
    }
    at
}
