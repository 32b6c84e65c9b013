//! The core's part in following call stacks and allocations.

use pagetape_formats::SpaceChange;

use super::state::Session;
use crate::arch::{self, Decoded, Regs};
use crate::space::PAGE;
use crate::syscall::Syscall;
use crate::tracee::Thread;

impl Session<'_> {
    /// The thread is about to run an instruction in place.
    pub(super) fn notice_allocator(&mut self, thread: &Thread) {
        let regs = &thread.regs;
        if let Some(&signature) = self.spaces[thread.space].allocators.get(&regs.ip()) {
            let (stacks, place) = self.recorder.output.stacks_of(thread.task);
            let request = signature.request(|place| regs.function_arguments()[place]);
            stacks.enter_allocator(regs.ip(), request, regs.sp(), place);
        }
    }

    /// The thread has run an instruction in place.
    pub(super) fn follow_step(&mut self, thread: &Thread, decoded: Option<Decoded>) {
        if let Some(effect) =
            arch::stack_effect(decoded.as_slice()).filter(|_| self.options.follows_calls())
        {
            let memory = &self.spaces[thread.space].memory;
            self.recorder.apply_stack_effect(thread.task, &effect, &thread.regs, memory);
        }
    }

    /// The thread still has the registers with which it was interrupted.
    pub(super) fn follow_into_handler(&mut self, thread: &Thread, in_handler: &Regs) {
        if self.options.follows_calls() {
            let stacks = self.recorder.output.stacks_of(thread.task).0;
            stacks.enter_handler(thread.regs.ip(), thread.regs.sp(), in_handler.sp());
        }
    }

    /// Comes before the layout takes the change.
    pub(super) fn forget_unloaded_calls(&mut self, thread: &Thread, change: &SpaceChange) {
        let (SpaceChange::Unmap(range), true) = (change, self.options.follows_calls()) else {
            return;
        };
        for (part, area) in self.spaces[thread.space].layout.within(range.start.0..range.end.0) {
            if area.protection.execute && area.data.image.is_some() {
                self.recorder.output.stacks_of(thread.task).0.forget_code(&part);
            }
        }
    }

    /// The call has returned, and its changes are recorded.
    pub(super) fn notice_mapping(&mut self, thread: &Thread, call: &Syscall) {
        let [_, length, _, flags, ..] = call.arguments;
        let is_memory =
            flags as i32 & (libc::MAP_ANONYMOUS | libc::MAP_STACK) == libc::MAP_ANONYMOUS;
        if let Ok(start) = u64::try_from(thread.regs.syscall_result())
            && self.options.heap
            && call.number == libc::SYS_mmap
            && is_memory
        {
            let (stacks, place) = self.recorder.output.stacks_of(thread.task);
            let range = start..start + length.next_multiple_of(PAGE);
            stacks.note_mapping(thread.regs.syscall_site(), range, place);
        }
    }
}
