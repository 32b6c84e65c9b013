//! Gives a stopped thread its signal. The kernel builds the frame from the program's own registers.

use std::io;

use super::state::Session;
use crate::ptrace::{Resume, SignalInfo, signal_bit};
use crate::tracee::{State, Thread};

impl Session<'_> {
    pub(super) fn on_signal(&mut self, thread: &mut Thread, info: SignalInfo) -> io::Result<()> {
        if self.with_engine(thread, |engine, tracee| engine.claim_signal(tracee, &info))? {
            return self.resume(thread);
        }
        if thread.pid == self.root {
            self.clock.note_signal(info.number);
        }
        if thread.mask.exposes(info.number) {
            if !info.is_fault() {
                thread.mask.postpone(info.number);
                return self.resume(thread);
            }
            // It faults again with the signal blocked, and dies as it would natively.
            thread.mask.restore(thread.tid)?;
            return thread.go(State::Native, Resume::ToSyscall, 0);
        }
        if !thread.leaving && thread.stalls.is_starved_by(&info, &thread.regs) {
            // The kernel puts a signal that has become blocked back into its queue.
            thread.mask.muffled |= signal_bit(info.number);
            thread.mask.adjust(thread.tid, 0)?;
        } else {
            thread.mask.restore(thread.tid)?;
            self.with_engine(thread, |engine, tracee| engine.before_signal(tracee, info.number))?;
        }
        thread.tid.set_signal_info(&info)?;
        // This stops it at its handler's first instruction, or where it is if it has none.
        thread.tid.interrupt();
        thread.go(State::Delivering(info.number), Resume::Continue, info.number)
    }
}
