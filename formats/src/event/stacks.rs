//! Call stacks and allocations.

use std::collections::VecDeque;

use super::{ProcessId, Task, VirtAddr};

/// A call stack, by the number of its innermost frame. Numbers hold for the whole trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StackId(pub u32);

impl StackId {
    /// The stack of no frames.
    pub const EMPTY: Self = Self(0);
}

/// What a frame's call leads into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Callee {
    /// Any other code.
    #[default]
    Other,
    /// A function that gives memory, such as `malloc` or `realloc`.
    Allocator,
    /// One that takes it back, such as `free`.
    Deallocator,
}

/// A call that has not returned, on top of the stack that it was made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct CallFrame {
    /// The frames outside it. This number is below its own.
    pub caller: StackId,
    /// The call instruction, or the instruction that a signal interrupted.
    pub address: VirtAddr,
    /// What it calls.
    pub callee: Callee,
}

impl CallFrame {
    /// A frame from its parts.
    pub fn new(caller: StackId, address: VirtAddr, callee: Callee) -> Self {
        Self { caller, address, callee }
    }
}

/// New call stacks. They come before their first use.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stacks {
    /// The process whose present mappings give the addresses their meaning.
    pub process: ProcessId,
    /// The number of the first. The others follow on.
    pub first: StackId,
    /// The innermost frame of each.
    pub frames: Vec<CallFrame>,
}

impl Stacks {
    /// Stacks from their parts.
    pub fn new(process: ProcessId, first: StackId, frames: Vec<CallFrame>) -> Self {
        Self { process, first, frames }
    }
}

/// What a thread did beside its accesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Note {
    /// Its accesses are made on this stack from here on.
    Stack(StackId),
    /// An allocator returned memory to it.
    Allocate {
        /// The first byte.
        address: VirtAddr,
        /// The bytes that were asked for.
        size: u64,
        /// The innermost frame is the call into the allocator.
        stack: StackId,
    },
    /// It mapped anonymous memory outside any allocator. This follows the change to the space.
    Map {
        /// The first byte.
        address: VirtAddr,
        /// The length.
        size: u64,
        /// The innermost frame is the system call.
        stack: StackId,
    },
    /// It gave an allocation back.
    Free(VirtAddr),
}

/// Notes on the runs of one thread that come next.
///
/// Whatever has not taken effect by the next event of another kind, new blocks apart, does so then.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Annotations {
    /// The thread.
    pub task: Task,
    /// In order, each with how many executed blocks come before it. A replay gives its observers the
    /// virtual time of the first reference after it in place of that.
    pub notes: Vec<(u64, Note)>,
}

impl Annotations {
    /// No notes yet.
    pub fn new(task: Task) -> Self {
        Self { task, notes: Vec::new() }
    }

    /// Adds a note. Of the stacks at one place only the last is kept, as no access has the others.
    #[inline]
    pub fn push(&mut self, at: u64, note: Note) {
        let stack = self.notes.pop_if(|last| last.0 == at && matches!(last.1, Note::Stack(_)));
        self.notes.push((at, note));
        self.notes.extend(stack.filter(|_| !matches!(note, Note::Stack(_))));
    }
}

/// Annotations whose runs are being taken a part at a time.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct PendingNotes {
    pub task: Task,
    notes: VecDeque<(u64, Note)>,
    executed: u64,
}

impl From<Annotations> for PendingNotes {
    fn from(Annotations { task, notes }: Annotations) -> Self {
        Self { task, notes: notes.into(), executed: 0 }
    }
}

impl PendingNotes {
    pub fn is_empty(&self) -> bool {
        self.notes.is_empty()
    }

    /// The notes that come before any of the next so many blocks, placed from the first of those.
    #[inline]
    pub fn advance(&mut self, blocks: u64) -> impl Iterator<Item = (u64, Note)> {
        let start = self.executed;
        self.executed = start.saturating_add(blocks);
        std::iter::from_fn(move || self.notes.pop_front_if(|note| note.0 < self.executed))
            .map(move |(at, note)| (at.saturating_sub(start), note))
    }

    /// All that are left, put at one place.
    pub fn rest(&mut self, at: u64) -> Option<Annotations> {
        let mut rest = Annotations::new(self.task);
        self.notes.drain(..).for_each(|(_, note)| rest.push(at, note));
        (!rest.notes.is_empty()).then_some(rest)
    }
}
