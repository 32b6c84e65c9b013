//! Takes a stopped thread out of the cache: finds its own registers, and records the part of a
//! block that it has run.

use std::io;

use super::cache::CodeCache;
use super::slot::{Slot, overwritten};
use super::touches::Tail;
use crate::arch::translator::{ID_BYTES, Kind, Progress, State};
use crate::arch::{Regs, Snapshot};
use crate::tracee::{Execution, Tracee};

impl CodeCache {
    pub(super) fn recover(
        &mut self,
        tracee: &mut Tracee<'_>,
        slot: &mut Slot,
        stopped: Regs,
    ) -> io::Result<(Regs, Progress)> {
        let Tracee { thread, space, recorder, .. } = tracee;
        let stopped = self.translator.routines.unwind(stopped, |field| slot.get(field));
        let (point, fragment) = self.locate(stopped.ip()).ok_or_else(overwritten)?;
        let regs = point.recover(&stopped, &thread.regs, |field| slot.get(field));
        let counter = point.counter(&stopped, |field| slot.get(field));
        let kind = fragment.map(|id| self.contents.fragments[id as usize].kind);
        let ran = match (point.progress, kind) {
            (Progress::Ran(instructions), Some(Kind::Values)) => instructions,
            _ => 0,
        };
        slot.publish();
        self.drain(slot, Tail::Stopped { counter, ran }, space, recorder)?;
        if recorder.is_filtered() {
            slot.count_to(counter, &mut recorder.filter(slot.task));
        }
        let logged = slot.words(slot.drained + ID_BYTES);
        match (point.progress, fragment) {
            (Progress::Called, _) => {
                let ([first, second, third, fourth, ..], result) =
                    (regs.syscall_arguments(), regs.syscall_result());
                let record = [
                    slot.get(State::CallNumber),
                    first,
                    second,
                    third,
                    fourth,
                    result.cast_unsigned(),
                ];
                let reading = self.reading(slot.get(State::CallSite) as u32, recorder)?;
                self.record_call(reading, record, slot, space, recorder)?;
            }
            (Progress::Ran(_), Some(id)) if ran > 0 => {
                self.recall(id);
                if recorder.is_filtered() {
                    drop(logged);
                    let counter = counter.wrapping_add(self.translator.counts(ran.into()));
                    slot.count_to(counter, &mut recorder.filter(slot.task));
                } else {
                    let block =
                        self.translator.block().map_err(io::Error::other)?.prefix(ran.into());
                    let values: Vec<_> = logged.take(block.slots()).collect();
                    recorder.execute(slot.task, block, &values);
                }
                let effect = self.translator.stack_effect(ran.into());
                if let Some(effect) = effect.filter(|_| !point.stack_effect_is_logged) {
                    recorder.apply_stack_effect(slot.task, &effect, &regs, &space.memory);
                }
            }
            (progress @ (Progress::Ran(_) | Progress::Underway), Some(id)) => {
                self.recall(id);
                let decoded = self.translator.first_instruction();
                let execution =
                    Execution { snapshot: Snapshot::from_log(&decoded, logged), decoded };
                if progress == Progress::Underway {
                    let accesses = execution.interrupted(thread.tid, &regs, &space.memory)?;
                    accesses.into_iter().for_each(|access| recorder.access(slot.task, access));
                } else {
                    let (block, values) = execution.completed(&regs, &space.memory)?;
                    recorder.execute(slot.task, block, &values);
                }
            }
            _ => {}
        }
        Ok((regs, point.progress))
    }
}
