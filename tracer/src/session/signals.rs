//! Gives a settled thread its signal. The kernel builds the frame from the program's own registers.

use std::io;

use super::Session;
use super::thread::{Phase, Thread};
use crate::ptrace::{Resume, SignalInfo, signal_bit};
use crate::x86::Regs;

const FIRST_REAL_TIME: i32 = 32;

/// Notices signals that come faster than a traced thread can handle them.
#[derive(Default)]
pub struct Stalls {
    /// Where the last signal found the thread.
    point: Option<Box<Regs>>,
    count: u32,
}

impl Stalls {
    /// The thread has just made a system call. If the last signal found it at this very point, it
    /// has gone round a loop, which may be sending the signals itself.
    pub fn note_call(&mut self, regs: &Regs) {
        self.point.take_if(|point| point.same_point(regs));
    }

    /// Whether this signal should wait until the thread has got on. Only those may that are known
    /// to be sent again and again: a program can count on queued ones arriving at once.
    fn is_starved_by(&mut self, info: &SignalInfo, regs: &Regs) -> bool {
        if regs.call_number().is_some() {
            self.note_call(regs);
        }
        let is_stuck = self.point.as_ref().is_some_and(|point| point.same_point(regs));
        self.count = if is_stuck { self.count + 1 } else { 0 };
        self.point = Some(Box::new(*regs));
        let is_clock = matches!(info.number, libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF);
        let bearable = match info.code {
            _ if info.is_fault() || info.number == libc::SIGSTOP || regs.call_is_interrupted() => {
                return false;
            }
            libc::SI_TIMER => 4,
            libc::SI_KERNEL if is_clock => 4,
            _ if info.number < FIRST_REAL_TIME => 256,
            _ => return false,
        };
        let is_starved = self.count >= bearable;
        if is_starved {
            self.point = None;
        }
        is_starved
    }
}

impl Session<'_> {
    pub(super) fn on_signal(&mut self, thread: &mut Thread, info: SignalInfo) -> io::Result<()> {
        if self.claim_fault(thread, &info)? {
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
            return thread.go(Phase::Native, Resume::ToCall, 0);
        }
        if !thread.leaving && thread.stalls.is_starved_by(&info, &thread.regs) {
            // The kernel puts a signal that has become blocked back into its queue.
            thread.mask.muffled |= signal_bit(info.number);
            thread.mask.adjust(thread.tid, 0)?;
        } else {
            thread.mask.restore(thread.tid)?;
            self.lend_signal_frame(thread, info.number)?;
        }
        thread.tid.set_signal_info(&info)?;
        // This stops it at its handler's first instruction, or where it is if it has none.
        thread.tid.interrupt();
        thread.go(Phase::Delivering(info.number), Resume::Continue, info.number)
    }
}
