//! What is done by the clock and not at a stop.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::state::Session;
use crate::procfs;
use crate::ptrace::signal_bit;
use crate::tracee::State;

/// A signal that reaches recorder and program within this time was sent to both.
const SAME_SIGNAL: Duration = Duration::from_millis(300);
/// A new thread that no parent has told of by then has lost its parent.
const UNCLAIMED_TIME: Duration = Duration::from_secs(10);

impl Session<'_> {
    /// `is_busy` says that logs are filling fast, and so does the result.
    pub(super) fn keep_time(&mut self, mut is_busy: bool) -> bool {
        let now = Instant::now();
        if self.clock.collect.has_passed(now) || is_busy {
            is_busy = self.engine.collect(&self.spaces, None, &mut self.recorder);
            self.notice_window(None);
        }
        let is_over = self.must_stop.load(Relaxed) || self.recorder.is_over(self.options.duration);
        if is_over && !self.leaving {
            self.leave_all();
        }
        if self.clock.mark.has_passed(now) {
            self.recorder.mark_time();
        }
        if self.clock.chores.has_passed(now) {
            self.do_chores();
        }
        if self.clock.flush.has_passed(now) {
            self.recorder.flush();
            if self.root_status.is_some() && !self.leaving && !self.threads.is_empty() {
                self.recorder.notice(
                    "the program has ended, but processes that it started have not; Ctrl-C ends the recording",
                );
            }
        }
        is_busy
    }

    fn do_chores(&mut self) {
        self.affinity.unpin_all();
        self.relay_signals();
        self.release_unclaimed(Some(UNCLAIMED_TIME));
        for thread in self.threads.values_mut() {
            let was_muffled = std::mem::take(&mut thread.mask.muffled) != 0;
            // An interruption is lost if the thread stops for another reason first.
            if thread.leaving
                || was_muffled && matches!(thread.state, State::Native | State::Instrumented { .. })
            {
                thread.interrupt();
            }
        }
    }

    fn relay_signals(&mut self) {
        let (caught, sent) = self.relay.take();
        let due = std::mem::replace(&mut self.clock.to_relay, sent);
        if !self.launched || self.root_status.is_some() {
            if caught {
                self.leave_all();
            }
            if self.threads.values().all(|thread| thread.pid != self.root) || !self.launched {
                self.relay.suspend_if_asked();
            }
            return;
        }
        for signal in due {
            let got_it = self.clock.signalled[signal as usize]
                .is_some_and(|time| time.elapsed() < SAME_SIGNAL);
            if !got_it && procfs::status_bits(self.root, "ShdPnd") & signal_bit(signal) == 0 {
                self.root.kill(signal);
            }
        }
    }
}
