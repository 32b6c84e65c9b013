//! Gives each distinct call stack a number, in bounded memory.

use std::ops::Range;

use pagetape_formats::{CallFrame, Callee, ProcessId, StackId, Stacks, VirtAddr, limits};
use rustc_hash::FxHashMap;

/// Recursion makes stacks without end. Past this depth, or this many stacks, a call that is already
/// on the stack goes back to that frame.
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
        if (self.frames.len() >= EXACT_STACKS || callers().nth(EXACT_DEPTH).is_some())
            && let Some((id, _)) =
                callers().find(|(_, old)| (old.address, old.callee) == (new.address, new.callee))
        {
            return id;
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
