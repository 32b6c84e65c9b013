//! Tells a user when another engine would serve better.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::text::{bytes, count, say};

/// More than mail usually takes.
const LARGE_TAPE: u64 = 32 << 20;
const POLL: Duration = Duration::from_millis(250);
/// Less time than this on faults is not worth a word.
const NOTICEABLE: Duration = Duration::from_millis(300);
/// A page's first touch and first write fault in any window, and a few touches are stepped.
const UNAVOIDABLE_FAULTS: u64 = 3;

/// Runs `record`, and suggests the pages engine as soon as its exact tape at `path` is large.
pub fn watch_size<T>(path: &Path, record: impl FnOnce() -> T) -> T {
    let size_of = |path: &Path| path.metadata().map_or(0, |file| file.len());
    let (partial, (running, ended)) = (path.with_added_extension("partial"), mpsc::channel::<()>());
    let before = path.metadata().and_then(|file| file.modified()).ok();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let is_over = || ended.recv_timeout(POLL) != Err(RecvTimeoutError::Timeout);
            let is_large = loop {
                if is_over() {
                    let after = path.metadata().and_then(|file| file.modified()).ok();
                    break after != before && size_of(path) >= LARGE_TAPE;
                } else if size_of(&partial) >= LARGE_TAPE {
                    break true;
                }
            };
            if is_large {
                say(format_args!(
                    "the tape has passed {}. With --engine pages, recording is faster and the tape \
                     far smaller, and it still tells of memory and page walks",
                    bytes(LARGE_TAPE)
                ));
            }
        });
        let recorded = record();
        drop(running);
        recorded
    })
}

/// What a recording by the fault engine came to.
pub struct Faulting {
    pub faults: u64,
    pub pages: u64,
    pub elapsed: Duration,
    /// The CPU time of the recorder, nearly all of which goes to faults.
    pub recorder: Duration,
    /// The CPU time of the program's own code, which is 0 if it is not known.
    pub program: Duration,
}

impl Faulting {
    /// With the times of this process and its children so far, where the system tells them.
    pub fn measured(faults: u64, pages: u64, elapsed: Duration) -> Option<Self> {
        let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
        // From the 14th field on: user and system time, and the children's user time.
        let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(11);
        let mut next = || Some(Duration::from_millis(10 * fields.next()?.parse::<u64>().ok()?));
        Some(Self { faults, pages, elapsed, recorder: next()? + next()?, program: next()? })
    }

    /// What to try, if `fault` was the slower choice.
    pub fn suggestion(&self) -> Option<String> {
        // The program's side of a fault takes about as long as the recorder's, so this is where
        // faults make it four times as slow, as the pages engine does.
        let is_slow = self.recorder > (self.program * 3 / 2).max(self.elapsed / 10).max(NOTICEABLE);
        if !is_slow || self.faults < 1000 {
            return None;
        }
        let took = format!("{} faults on {} pages", count(self.faults), count(self.pages));
        let window = match self.faults > UNAVOIDABLE_FAULTS * self.pages {
            true => {
                format!(", or a larger window such as --window {}", self.pages.next_power_of_two())
            }
            false => String::new(),
        };
        Some(format!("{took} made the fault engine slow: try --engine pages{window}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn suggestion(faults: u64, [elapsed, recorder, program]: [u64; 3]) -> Option<String> {
        let [elapsed, recorder, program] = [elapsed, recorder, program].map(Duration::from_secs);
        Faulting { faults, pages: 3000, elapsed, recorder, program }.suggestion()
    }

    #[test]
    fn a_larger_window_is_suggested_only_for_repeated_faults_that_took_the_time() {
        assert!(suggestion(500_000, [10, 5, 1]).unwrap().ends_with("--window 4096"));
        assert!(suggestion(6000, [10, 5, 1]).unwrap().ends_with("--engine pages"));
        assert_eq!(suggestion(500_000, [60, 7, 50]), None, "the program's own work");
        assert_eq!(suggestion(500_000, [600, 5, 1]), None, "it slept");
    }
}
