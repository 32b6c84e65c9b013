//! Reads the records of calls, returns and allocators' entries.

use std::io;

use super::cache::CodeCache;
use super::slot::{Slot, overwritten};
use crate::arch::translator::{ID_BYTES, MAX_FRAGMENTS, Mode, entry_tag, logged_pointer};
use crate::output::Batcher;
use crate::stacks::{Ending, Signature, StackEffect, StackTracker};

/// What a fragment logs of the call stack.
#[derive(Clone, Copy, Default)]
pub struct StackUse {
    /// It starts an allocator's function, which lies here.
    pub allocator: Option<(u64, Signature)>,
    pub effect: Option<StackEffect>,
}

/// So many records are read at most between two chances for a run to end.
const RECORDS_AT_ONCE: usize = 1024;

/// Gives `stacks` an effect, whose words in the log `word` gives.
#[inline(always)]
pub fn apply(
    effect: &StackEffect,
    word: impl Fn(usize) -> u64,
    (stacks, place): (&mut StackTracker, usize),
) {
    let (result, pointer) = if words_of(effect) == 2 { (word(0), word(1)) } else { (0, word(0)) };
    stacks.apply(effect, logged_pointer(pointer), result, place);
}

#[inline]
pub fn words_of(effect: &StackEffect) -> usize {
    1 + usize::from(matches!(effect.ending, Ending::Return(_)))
}

impl CodeCache {
    /// Reads on while the records tell only of the call stack, and says whether there were any.
    pub(super) fn read_stack_records(
        &self,
        slot: &mut Slot,
        end: usize,
        output: &mut Batcher,
    ) -> io::Result<bool> {
        let (mode, uses, mut at) =
            (self.translator.mode(), &self.contents.stack_uses[..], slot.drained);
        let (stacks, place) = output.stacks_of(slot.task);
        for _ in 0..RECORDS_AT_ONCE {
            if at >= end {
                break;
            }
            let id = u32::from_le_bytes(slot.read(at)) as usize;
            let word = |word: usize| u64::from_le_bytes(slot.read(at + ID_BYTES + 8 * word));
            let past = |words: usize| {
                Some(at + ID_BYTES + 8 * words).filter(|&next| next <= end).ok_or_else(overwritten)
            };
            at = match (uses.get(id % MAX_FRAGMENTS), (id / MAX_FRAGMENTS) as u8) {
                (Some(StackUse { effect: Some(effect), .. }), 0) if mode == Mode::Pages => {
                    let next = past(words_of(effect))?;
                    apply(effect, word, (stacks, place));
                    next
                }
                (Some(&StackUse { allocator: Some((address, signature)), .. }), tag)
                    if tag == entry_tag(mode) =>
                {
                    let next = past(signature.arguments() + 1)?;
                    let pointer = logged_pointer(word(signature.arguments()));
                    stacks.enter_allocator(address, signature.request(word), pointer, place);
                    next
                }
                _ => break,
            };
        }
        Ok(std::mem::replace(&mut slot.drained, at) != at)
    }
}
