//! Turns a thread's log into events.

use std::io;

use pagetape_formats::{BlockId, Run};

use super::cache::{CodeCache, LoneInstruction, Reading};
use super::calls;
use super::slot::{Slot, overwritten};
use super::touches::Tail;
use crate::arch::Snapshot;
use crate::arch::translator::{CALL_RECORD_WORDS, ID_BYTES, Kind, MAX_FRAGMENTS, State};
use crate::output::Recorder;
use crate::space::Space;
use crate::syscall::Syscall;

/// Most records have no more words than this, and copying so many every time saves a branch.
const WORDS_AT_ONCE: usize = 4;

impl CodeCache {
    /// Records the whole records in a thread's log, and gives their bytes. The thread may be running.
    pub(super) fn drain(
        &mut self,
        slot: &mut Slot,
        tail: Tail,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<usize> {
        let mut bytes = 0;
        // The thread cannot be more than one half ahead.
        for _ in 0..2 {
            let (end, is_handed_over) = slot.log_end()?;
            let has_gone_on = is_handed_over || slot.get(State::InKernel) != 0;
            bytes += end - slot.drained;
            self.read_records(
                slot,
                end,
                if has_gone_on { Tail::Complete } else { tail },
                space,
                recorder,
            )?;
            if !is_handed_over {
                break;
            }
            slot.turn_log();
        }
        Ok(bytes)
    }

    fn read_records(
        &mut self,
        slot: &mut Slot,
        end: usize,
        tail: Tail,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<()> {
        let mut values = Vec::new();
        while slot.drained < end {
            if !recorder.is_filtered() {
                let run = recorder.output.run_with_room(slot.task);
                slot.drained =
                    copy_plain_records(slot, slot.drained, end, &self.contents.readings, run);
            } else if !self.read_guards(slot, end, tail, &mut recorder.filter(slot.task))? {
                break;
            }
            if slot.drained < end && !self.read_stack_records(slot, end, &mut recorder.output)? {
                slot.drained += self.read_record(slot, end, &mut values, space, recorder)?;
            }
        }
        Ok(())
    }

    /// Reads the next record, which is not a guard's, and gives its length.
    fn read_record(
        &mut self,
        slot: &Slot,
        end: usize,
        values: &mut Vec<u64>,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<usize> {
        let id = u32::from_le_bytes(slot.read(slot.drained));
        let reading = self.reading(id, recorder)?;
        let length = ID_BYTES + 8 * usize::from(reading.words);
        if slot.drained + length > end {
            return Err(overwritten());
        }
        let mut words = slot.words(slot.drained + ID_BYTES).take(reading.words.into());
        values.clear();
        match reading.kind {
            Some(Kind::Snapshot) => {
                let lone = &mut self.contents.lone_instructions[reading.number as usize];
                lone.decoded.values(&Snapshot::from_log(&lone.decoded, words), values);
                recorder.execute_known(slot.task, &lone.block, &mut lone.id, values);
            }
            Some(Kind::SystemCall) => {
                let record = std::array::from_fn(|_| words.next().unwrap_or(0));
                self.record_call(reading, record, slot, space, recorder)?;
            }
            _ if recorder.is_filtered() => return Err(overwritten()),
            _ => {
                values.extend(words);
                let stack_use = self.contents.stack_uses.get(id as usize % MAX_FRAGMENTS);
                let effect = stack_use.and_then(|it| it.effect);
                let (own, more) =
                    values.split_at(values.len() - effect.as_ref().map_or(0, calls::words_of));
                recorder.output.execute(slot.task, BlockId(reading.number), own);
                effect.inspect(|it| {
                    calls::apply(it, |at| more[at], recorder.output.stacks_of(slot.task))
                });
            }
        }
        Ok(length)
    }

    pub(super) fn record_call(
        &mut self,
        reading: Reading,
        [number, first, second, third, fourth, result]: [u64; CALL_RECORD_WORDS],
        slot: &Slot,
        space: &Space,
        recorder: &mut Recorder,
    ) -> io::Result<()> {
        if reading.kind != Some(Kind::SystemCall) {
            return Err(overwritten());
        }
        let lone = &mut self.contents.lone_instructions[reading.number as usize];
        recorder.execute_syscall(slot.task, &lone.block, &mut lone.id);
        let call = Syscall::new((number as i32).into(), [first, second, third, fourth, 0, 0]);
        recorder.syscall_returned(slot.task, slot.tid, space, &call, result.cast_signed());
        Ok(())
    }

    /// For a record that starts with `id`.
    pub(super) fn reading(&mut self, id: u32, recorder: &mut Recorder) -> io::Result<Reading> {
        let id = id as usize % MAX_FRAGMENTS;
        let known = *self.contents.readings.get(id).ok_or_else(overwritten)?;
        if known.kind.is_some() {
            return Ok(known);
        }
        self.recall(id as u32);
        let (kind, lone) = (self.contents.fragments[id].kind, &mut self.contents.lone_instructions);
        let number = if kind == Kind::Values {
            recorder.output.id_of(self.translator.block().map_err(io::Error::other)?).0
        } else {
            let decoded = self.translator.first_instruction();
            lone.push(LoneInstruction {
                decoded,
                block: decoded.block().map_err(io::Error::other)?,
                id: None,
            });
            lone.len() as u32 - 1
        };
        let stack_use = self.contents.stack_uses.get(id);
        let uses_stack = stack_use.is_some_and(|it| it.allocator.is_some() || it.effect.is_some());
        self.contents.readings[id] =
            Reading { number, words: self.translator.words() as u16, kind: Some(kind), uses_stack };
        Ok(self.contents.readings[id])
    }
}

/// Appends records to `run` while it has room and they hold nothing but a known block's values, and
/// gives the offset of the next.
fn copy_plain_records(
    slot: &Slot,
    mut at: usize,
    end: usize,
    readings: &[Reading],
    run: &mut Run,
) -> usize {
    let log = slot.pointer(end + ID_BYTES + 8 * WORDS_AT_ONCE);
    let for_blocks = run.blocks.spare_capacity_mut().len();
    let for_values = run.values.spare_capacity_mut().len().saturating_sub(WORDS_AT_ONCE);
    let end = end.min(at + (ID_BYTES * for_blocks).min(8 * for_values));
    let (mut blocks, mut values) = (run.blocks.len(), run.values.len());
    // SAFETY: a record starts before `end`, so the pointer covers its id and the words copied at
    // once, and longer ones are checked. Each block takes 4 bytes of the log and each value 8, so
    // both fit the spare room. The lengths set count only what was written.
    unsafe {
        let (block_room, value_room) = (run.blocks.as_mut_ptr(), run.values.as_mut_ptr());
        while at < end {
            let record = log.add(at);
            let id = record.cast::<u32>().read_unaligned() as usize;
            let reading = readings.get(id % MAX_FRAGMENTS);
            let Some(&Reading { number, kind: Some(Kind::Values), uses_stack: false, .. }) =
                reading
            else {
                break;
            };
            let (words, body) = (id / MAX_FRAGMENTS, record.add(ID_BYTES));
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
