//! Gives each distinct call stack a number, in bounded memory.

use std::ops::Range;

use pagetape_formats::{CallFrame, Callee, ProcessId, StackId, Stacks, VirtAddr, limits};
use rustc_hash::FxHashMap;

/// Recursion makes stacks without end, so a call that is already on its stack may go back to that
/// frame. One that is there twice does, once this many such stacks have been made.
const EXACT_RECURSIONS: usize = 512;
/// Past this depth, or this many stacks in all, so does one that is there once.
const EXACT_DEPTH: usize = 64;
const EXACT_STACKS: usize = 1 << 17;
/// Past this many known calls, a new stack loses its outer frames.
const MOST_CALLS: usize = 1 << 22;

#[derive(Default)]
pub(super) struct Numbering {
    /// The stack numbered 1 comes first.
    frames: Vec<CallFrame>,
    /// By the caller's stack, or for an outermost frame by its program, counted down from the top.
    known: FxHashMap<(u32, Callee, u64), StackId>,
    recursions: usize,
    announced: usize,
}

impl Numbering {
    /// Programs are told apart, as they have other code at the same addresses.
    #[inline]
    pub fn id_of(
        &mut self,
        program: u32,
        caller: StackId,
        address: u64,
        callee: Callee,
    ) -> StackId {
        let key = (if caller == StackId::EMPTY { !program } else { caller.0 }, callee, address);
        match self.known.get(&key) {
            Some(&id) => id,
            None if self.known.len() >= MOST_CALLS && caller != StackId::EMPTY => {
                self.id_of(program, StackId::EMPTY, address, callee)
            }
            None => {
                let id = self.add(CallFrame::new(caller, VirtAddr(address), callee));
                *self.known.entry(key).or_insert(id)
            }
        }
    }

    #[cold]
    fn add(&mut self, new: CallFrame) -> StackId {
        let frame = |id: StackId| Some((id, *self.frames.get(id.0.checked_sub(1)? as usize)?));
        let callers = || std::iter::successors(frame(new.caller), |inner| frame(inner.1.caller));
        let mut same =
            callers().filter(|(_, old)| (old.address, old.callee) == (new.address, new.callee));
        if let Some((id, _)) = same.next() {
            let is_third = same.next().is_some();
            if is_third && self.recursions >= EXACT_RECURSIONS
                || self.frames.len() >= EXACT_STACKS
                || callers().nth(EXACT_DEPTH).is_some()
            {
                return id;
            }
            self.recursions += usize::from(is_third);
        }
        if self.frames.len() + 1 == limits::STACKS {
            return StackId::EMPTY;
        }
        self.frames.push(new);
        StackId(self.frames.len() as u32)
    }

    /// Other code may come to lie in `range`.
    pub fn forget(&mut self, range: &Range<u64>) {
        self.known.retain(|key, _| !range.contains(&key.2));
    }

    /// Some of the stacks that no event has told of. They are all of `process`.
    pub fn announce(&mut self, process: ProcessId) -> Option<Stacks> {
        const AT_ONCE: usize = 1 << 16;
        let (first, frames) =
            (self.announced + 1, self.frames[self.announced..].chunks(AT_ONCE).next()?);
        self.announced += frames.len();
        Some(Stacks::new(process, StackId(first as u32), frames.to_vec()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recursion_makes_few_stacks_and_keeps_its_innermost_and_outermost_calls() {
        let mut numbering = Numbering::default();
        let root = numbering.id_of(1, StackId::EMPTY, 100, Callee::Other);
        // Every way down a binary tree of depth 16, and one far deeper.
        for (way, depth) in (0..1u64 << 16).map(|way| (way, 16)).chain([(0, 100_000)]) {
            let mut calls = (0..depth).map(|level| way >> (level % 16) & 1);
            let id =
                calls.clone().fold(root, |id, call| numbering.id_of(1, id, call, Callee::Other));
            let frame = |id: StackId| Some(numbering.frames[id.0.checked_sub(1)? as usize]);
            let stack = std::iter::successors(frame(id), |inner| frame(inner.caller));
            let stack: Vec<u64> = stack.map(|frame| frame.address.0).collect();
            assert_eq!((stack.first().copied(), stack.last()), (calls.next_back(), Some(&100)));
        }
        assert!(numbering.frames.len() < 2 * EXACT_RECURSIONS, "{}", numbering.frames.len());
    }
}
