//! When the core last did what it does by the clock.

use std::time::{Duration, Instant};

/// Something that is done at a steady rate.
pub struct Period {
    length: Duration,
    last: Instant,
}

impl Period {
    fn of_millis(millis: u64) -> Self {
        Self { length: Duration::from_millis(millis), last: Instant::now() }
    }

    pub fn has_passed(&mut self, now: Instant) -> bool {
        let has_passed = now - self.last >= self.length;
        if has_passed {
            self.last = now;
        }
        has_passed
    }
}

pub struct Clock {
    pub collect: Period,
    pub mark: Period,
    pub chores: Period,
    /// A recorder that is killed loses little more than this.
    pub flush: Period,
    /// When the first process last got each standard signal.
    pub signalled: [Option<Instant>; 32],
    /// Signals for the recorder that are passed on next time, unless the program got them too.
    pub to_relay: Vec<i32>,
}

impl Clock {
    pub fn new() -> Self {
        let [collect, mark, chores, flush] = [1, 20, 50, 750].map(Period::of_millis);
        Self { collect, mark, chores, flush, signalled: [None; 32], to_relay: Vec::new() }
    }

    pub fn note_signal(&mut self, number: i32) {
        if let Some(time) = self.signalled.get_mut(number as usize) {
            *time = Some(Instant::now());
        }
    }
}
