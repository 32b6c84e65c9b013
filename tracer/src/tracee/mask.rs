//! Changes a thread's signal mask behind the program's back.
//!
//! The kernel drops the handler of a blocked signal when it has to raise that signal for a trap or a
//! fault. So the tracer's signals stay unblocked while it steps or guards a thread, and the
//! program's own mask is back before anything can read it.

use std::io;

use crate::ptrace::{Tid, signal_bit};

#[derive(Default)]
pub struct Mask {
    /// The program's mask and the one in force, while they are known.
    known: Option<(u64, u64)>,
    /// Signals that are kept blocked so that the thread gets on.
    pub muffled: u64,
    /// Signals that arrived although the program had them blocked.
    postponed: u64,
}

impl Mask {
    pub fn adjust(&mut self, tid: Tid, unblocked: u64) -> io::Result<()> {
        let (own, current) = match self.known {
            Some(known) => known,
            None => tid.signal_mask().map(|mask| (mask, mask))?,
        };
        let wanted = (own | self.muffled) & !unblocked;
        self.known = Some((own, wanted));
        if wanted == current { Ok(()) } else { tid.set_signal_mask(wanted) }
    }

    pub fn restore(&mut self, tid: Tid) -> io::Result<()> {
        self.muffled = 0;
        if let Some((own, _)) = self.known.take().filter(|(own, current)| own != current) {
            tid.set_signal_mask(own)?;
        }
        while self.postponed != 0 {
            tid.raise(self.postponed.trailing_zeros().cast_signed() + 1);
            self.postponed &= self.postponed - 1;
        }
        Ok(())
    }

    /// Whether the program has `signal` blocked, and the tracer has unblocked it.
    pub fn exposes(&self, signal: i32) -> bool {
        self.known.is_some_and(|(own, current)| own & !current & signal_bit(signal) != 0)
    }

    pub fn postpone(&mut self, signal: i32) {
        self.postponed |= signal_bit(signal);
    }
}
