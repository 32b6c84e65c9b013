//! The frames of one stack, and how the stack pointer moves among stacks.

use std::collections::BTreeMap;

use pagetape_formats::{Callee, StackId};

use super::allocators::Request;

/// A stack pointer this far below the innermost return address is still taken to be in its frame.
const FRAME_BYTES: u64 = 4096;
/// A handler finds the stack pointer as it was at a call, or above that by the arguments pushed.
const ARGUMENT_BYTES: u64 = 128;
/// A coroutine goes on this near to the innermost return address that it had.
const RESUME_BYTES: u64 = 2048;
const MOST_SUSPENDED: usize = 1 << 18;

/// What a block's last instruction does to the call stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Call,
    /// It raises the stack pointer by so many bytes.
    Return(u32),
    Other,
}

/// What some instructions in a row do to the call stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StackEffect {
    /// The last of them.
    pub address: u64,
    pub ending: Ending,
    /// One loads the stack pointer, perhaps with a place in another frame or stack.
    pub loads_pointer: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Frame {
    /// Where its return address lies.
    pub slot: u64,
    /// The stack pointer of the code that it returns to.
    caller_pointer: u64,
    pub address: u64,
    pub callee: Callee,
    /// Once a note has needed it.
    pub id: Option<StackId>,
}

/// The outermost call of an allocator that has not returned.
#[derive(Clone, Copy)]
pub(super) struct AllocatorCall {
    /// How many frames there are, up to its own.
    pub depth: usize,
    pub request: Request,
}

#[derive(Clone, Default)]
pub(super) struct CallStack {
    /// Outermost first.
    pub frames: Vec<Frame>,
    pub allocator: Option<AllocatorCall>,
}

/// The stacks of a process that no thread is on, by their innermost return address.
pub(super) type Suspended = BTreeMap<u64, CallStack>;

impl CallStack {
    #[inline]
    pub fn top_slot(&self) -> Option<u64> {
        self.frames.last().map(|frame| frame.slot)
    }

    #[inline]
    pub fn push(&mut self, address: u64, slot: u64, caller_pointer: u64) {
        self.frames.push(Frame { slot, caller_pointer, address, callee: Callee::Other, id: None });
    }

    /// Drops the innermost frames as long as they are `dead`.
    #[inline]
    pub fn unwind(&mut self, dead: impl Fn(&Frame) -> bool) {
        while self.frames.pop_if(|frame| dead(frame)).is_some() {
            self.allocator.take_if(|call| call.depth > self.frames.len());
        }
    }

    /// The stack pointer has jumped: within its frame, out to a caller's, or to another stack.
    pub fn move_to(&mut self, pointer: u64, suspended: &mut Suspended) {
        if self.top_slot().is_some_and(|slot| slot.wrapping_sub(pointer) <= FRAME_BYTES) {
            return;
        }
        let is_resumed = |it: &Frame| {
            pointer.wrapping_sub(it.caller_pointer.wrapping_sub(8)) <= 8 + ARGUMENT_BYTES
        };
        if let Some(place) = self.frames.iter().rposition(is_resumed) {
            self.frames.truncate(place + 1);
            self.allocator.take_if(|call| call.depth > place + 1);
        } else {
            let near = pointer.saturating_sub(RESUME_BYTES)..=pointer.saturating_add(RESUME_BYTES);
            let nearest =
                suspended.range(near).map(|it| *it.0).min_by_key(|it| it.abs_diff(pointer));
            let next = nearest.and_then(|slot| suspended.remove(&slot));
            let next = next.unwrap_or_else(|| self.outside(pointer));
            let left = std::mem::replace(self, next);
            suspended.extend(left.top_slot().map(|slot| (slot, left)));
            if suspended.len() > MOST_SUSPENDED {
                suspended.pop_first();
            }
        }
        self.unwind(|frame| frame.caller_pointer <= pointer);
    }

    /// What a new stack starts with. One that lies inside a frame of this one is a jump into that
    /// frame past an `alloca`, or a coroutine on a local array.
    fn outside(&self, pointer: u64) -> Self {
        let is_inside = self.top_slot().is_some_and(|slot| slot < pointer);
        let outer = self.frames.iter().take_while(|frame| is_inside && frame.slot > pointer);
        Self { frames: outer.copied().collect(), allocator: None }
    }
}
