//! Reads the records of calls, returns and allocators' entries.

use std::io;

use pagetape_formats::Task;

use super::cache::CodeCache;
use super::slot::{Slot, overwritten};
use crate::arch::translator::{ID_BYTES, MAX_FRAGMENTS, Mode, entry_tag, logged_pointer};
use crate::output::Batcher;
use crate::stacks::{Ending, Signature, StackEffect};

/// What a fragment logs of the call stack.
#[derive(Clone, Copy, Default)]
pub struct StackUse {
    /// It starts an allocator's function, which lies here.
    pub allocator: Option<(u64, Signature)>,
    pub effect: Option<StackEffect>,
}

/// Gives `output` an effect whose words in the log `word` gives.
#[inline]
pub fn apply(effect: &StackEffect, task: Task, word: impl Fn(usize) -> u64, output: &mut Batcher) {
    let (result, pointer) = if words_of(effect) == 2 { (word(0), word(1)) } else { (0, word(0)) };
    let (stacks, place) = output.stacks_of(task);
    stacks.apply(effect, logged_pointer(pointer), result, place);
}

#[inline]
pub fn words_of(effect: &StackEffect) -> usize {
    1 + usize::from(matches!(effect.ending, Ending::Return(_)))
}

impl CodeCache {
    /// Reads the next record if it tells only of the call stack, and says whether it did.
    #[inline]
    pub(super) fn read_stack_record(
        &self,
        slot: &mut Slot,
        end: usize,
        output: &mut Batcher,
    ) -> io::Result<bool> {
        let (start, mode) = (slot.drained + ID_BYTES, self.translator.mode());
        let id = u32::from_le_bytes(slot.read(slot.drained)) as usize;
        let word = |at: usize| u64::from_le_bytes(slot.read(start + 8 * at));
        let past =
            |words| Some(start + 8 * words).filter(|&next| next <= end).ok_or_else(overwritten);
        slot.drained = match self.contents.stack_uses.get(id % MAX_FRAGMENTS) {
            Some(&StackUse { allocator: Some(function), .. })
                if id / MAX_FRAGMENTS == entry_tag(mode).into() =>
            {
                let count = function.1.arguments();
                let next = past(count + 1)?;
                let arguments = std::array::from_fn(|at| if at < count { word(at) } else { 0 });
                let (stacks, place) = output.stacks_of(slot.task);
                stacks.enter_allocator(function, arguments, logged_pointer(word(count)), place);
                next
            }
            Some(StackUse { effect: Some(effect), .. }) if mode == Mode::Pages => {
                let next = past(words_of(effect))?;
                apply(effect, slot.task, word, output);
                next
            }
            _ => return Ok(false),
        };
        Ok(true)
    }
}
