//! Keeps a storm of signals from starving a thread.

use crate::arch::Regs;
use crate::ptrace::SignalInfo;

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
    pub fn note_syscall(&mut self, regs: &Regs) {
        self.point.take_if(|point| point.same_point(regs));
    }

    /// Whether this signal should wait until the thread has got on. Only those may that are known
    /// to be sent again and again: a program can count on queued ones arriving at once.
    pub fn is_starved_by(&mut self, info: &SignalInfo, regs: &Regs) -> bool {
        if regs.syscall_number().is_some() {
            self.note_syscall(regs);
        }
        let is_stuck = self.point.as_ref().is_some_and(|point| point.same_point(regs));
        self.count = if is_stuck { self.count + 1 } else { 0 };
        self.point = Some(Box::new(*regs));
        let is_clock = matches!(info.number, libc::SIGALRM | libc::SIGVTALRM | libc::SIGPROF);
        let bearable = match info.code {
            _ if info.is_fault()
                || info.number == libc::SIGSTOP
                || regs.syscall_is_interrupted() =>
            {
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
