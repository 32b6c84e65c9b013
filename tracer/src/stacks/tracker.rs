//! Turns calls and returns into notes on a thread's runs.

use std::ops::Range;

use pagetape_formats::{
    Annotations, Callee, Event, Note, ProcessId, StackId, Task, ThreadId, VirtAddr,
};
use rustc_hash::FxHashMap;

use super::allocators::Request;
use super::call_stack::{AllocatorCall, CallStack, Ending, StackEffect, Suspended};
use super::numbering::Numbering;

/// What an allocator returns below this is a failure.
const LEAST_ADDRESS: u64 = 4096;

#[derive(Clone, Default)]
struct Thread {
    stack: CallStack,
    /// The stack that the trace last gave it.
    noted: StackId,
    /// It may be on another by now.
    has_moved: bool,
    program: u32,
}

/// Its methods are about the thread that was last [switched to](Self::switch_to). A `place` is the
/// number of blocks in that thread's open run.
#[derive(Default)]
pub struct StackTracker {
    current: Thread,
    others: FxHashMap<ThreadId, Thread>,
    suspended: FxHashMap<ProcessId, Suspended>,
    numbering: Numbering,
    programs: u32,
    pub notes: Annotations,
}

impl StackTracker {
    /// The events so far must have been taken.
    pub fn switch_to(&mut self, task: Task) {
        let next = self.others.remove(&task.thread).unwrap_or_default();
        let left = std::mem::replace(&mut self.current, next);
        // A thread that has ended is in no program.
        if left.program != 0 {
            self.others.insert(self.notes.task.thread, left);
        }
        self.notes.task = task;
    }

    /// The new stacks, and then the notes.
    pub fn next_event(&mut self) -> Option<Event> {
        let Annotations { task, notes, .. } = &self.notes;
        if notes.is_empty() {
            return None;
        }
        self.numbering.announce(task.process).map(Event::Stacks).or_else(|| {
            let mut next = Annotations::new(self.notes.task);
            next.notes.reserve(self.notes.notes.len());
            Some(Event::Annotations(std::mem::replace(&mut self.notes, next)))
        })
    }

    pub fn begin_program(&mut self) {
        self.programs += 1;
        self.current.stack = CallStack::default();
        (self.current.program, self.current.has_moved) = (self.programs, true);
        self.suspended.remove(&self.notes.task.process);
    }

    /// A new process goes on with its parent's frames, and a new thread starts with none.
    pub fn spawn(&mut self, child: Task) {
        let is_process = child.process != self.notes.task.process;
        let stack = if is_process { self.current.stack.clone() } else { CallStack::default() };
        let thread = Thread { stack, noted: StackId::EMPTY, has_moved: true, ..self.current };
        self.others.insert(child.thread, thread);
    }

    pub fn end_thread(&mut self) {
        self.current = Thread::default();
    }

    pub fn end_process(&mut self, process: ProcessId) {
        self.suspended.remove(&process);
    }

    pub fn forget_code(&mut self, range: &Range<u64>) {
        self.numbering.forget(range);
    }

    #[inline]
    fn id(&mut self) -> StackId {
        let Thread { stack: CallStack { frames, .. }, program, .. } = &mut self.current;
        let named = frames.iter().rposition(|frame| frame.id.is_some());
        let mut id = named.and_then(|place| frames[place].id).unwrap_or_default();
        for frame in &mut frames[named.map_or(0, |place| place + 1)..] {
            id = self.numbering.id_of(*program, id, frame.address, frame.callee);
            frame.id = Some(id);
        }
        id
    }

    /// The thread is about to make an access.
    #[inline]
    pub fn note_stack(&mut self, place: usize) {
        if std::mem::take(&mut self.current.has_moved) {
            let id = self.id();
            if std::mem::replace(&mut self.current.noted, id) != id {
                self.notes.push(place as u64, Note::Stack(id));
            }
        }
    }

    #[cold]
    fn move_to(&mut self, pointer: u64) {
        let suspended = self.suspended.entry(self.notes.task.process).or_default();
        self.current.stack.move_to(pointer, suspended);
    }

    /// `slot` is where the return address of a call or a return lies, and otherwise the stack
    /// pointer. `result` is what a return gives, or what it has stored.
    #[inline(always)]
    pub fn apply(&mut self, effect: &StackEffect, slot: u64, result: u64, place: usize) {
        self.current.has_moved = true;
        match effect.ending {
            Ending::Call => {
                let pointer = slot.wrapping_add(8);
                if effect.loads_pointer {
                    self.move_to(pointer);
                }
                self.current.stack.unwind(|frame| frame.slot <= slot);
                self.current.stack.push(effect.address, slot, pointer);
            }
            Ending::Return(_) => {
                if self.current.stack.top_slot() != Some(slot) {
                    self.move_to(slot);
                }
                if self.current.stack.top_slot() == Some(slot) {
                    let CallStack { frames, allocator } = &mut self.current.stack;
                    if let Some(call) = allocator.take_if(|call| call.depth == frames.len()) {
                        self.leave_allocator(call.request, result, place as u64);
                    }
                    self.current.stack.frames.pop();
                }
            }
            Ending::Other => self.move_to(slot),
        }
    }

    /// A handler starts with its return address at `slot`, as if the code at `address` had called it.
    pub fn enter_handler(&mut self, address: u64, pointer: u64, slot: u64) {
        self.current.stack.push(address, slot, pointer);
        self.current.has_moved = true;
    }

    /// Only the outermost call counts, so a thread may be told of one entry twice.
    #[inline]
    pub fn enter_allocator(&mut self, address: u64, request: Request, slot: u64, place: usize) {
        let stack = &mut self.current.stack;
        if stack.allocator.is_some() {
            return;
        }
        // Its call was made before the recording began.
        if stack.top_slot() != Some(slot) {
            stack.push(address, slot, slot.wrapping_add(8));
        }
        stack.allocator = Some(AllocatorCall { depth: stack.frames.len(), request });
        if let Some(frame) = stack.frames.last_mut() {
            frame.callee =
                if request.size.is_some() { Callee::Allocator } else { Callee::Deallocator };
            (frame.id, self.current.has_moved) = (None, true);
        }
        if request.size.is_none() {
            self.note_free(request.freed, place as u64);
        }
    }

    #[inline]
    fn note_free(&mut self, address: u64, place: u64) {
        if address != 0 {
            self.notes.push(place, Note::Free(VirtAddr(address)));
        }
    }

    #[inline]
    fn leave_allocator(&mut self, request: Request, address: u64, place: u64) {
        let Some(size) = request.size else { return };
        let has_succeeded = address >= LEAST_ADDRESS && address.checked_add(size).is_some();
        // `realloc` to no bytes frees, and may return nothing.
        if has_succeeded || size == 0 {
            self.note_free(request.freed, place);
        }
        if has_succeeded {
            let stack = self.id();
            self.notes.push(place, Note::Allocate { address: VirtAddr(address), size, stack });
        }
    }

    /// If the thread is in a call that stores its result: where its return address lies, and where
    /// the result goes.
    pub fn awaited_store(&self) -> Option<(u64, u64)> {
        let stack = &self.current.stack;
        let call = stack.allocator.filter(|call| call.request.stores_at != 0)?;
        Some((stack.frames[call.depth - 1].slot, call.request.stores_at))
    }

    /// The system call at `instruction` has mapped anonymous memory.
    pub fn note_mapping(&mut self, instruction: u64, range: Range<u64>, place: usize) {
        if self.current.stack.allocator.is_none() {
            let caller = self.id();
            let stack =
                self.numbering.id_of(self.current.program, caller, instruction, Callee::Other);
            let (address, size) = (VirtAddr(range.start), range.end - range.start);
            self.notes.push(place as u64, Note::Map { address, size, stack });
        }
    }
}
