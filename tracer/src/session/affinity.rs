//! Keeps a thread that stops very often on the tracer's processor, where a stop costs a quarter as
//! much. That is undone twenty times a second, and before any call that could reveal it.

use std::time::{Duration, Instant};

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

use crate::ptrace::Tid;

const QUICK: Duration = Duration::from_micros(400);
const QUICK_STOPS_TO_PIN: u32 = 6;
const TRACER: Tid = Tid(0);

/// How quickly a thread's stops follow each other.
#[derive(Default)]
struct Pace {
    last_stop: Option<Instant>,
    quick_stops: u32,
}

#[derive(Default)]
pub struct Affinity {
    /// With the processors that they had.
    pinned: Vec<(Tid, CpuSet)>,
    paces: FxHashMap<Tid, Pace>,
}

impl Affinity {
    pub fn note_stop(&mut self, tid: Tid) {
        let (now, pace) = (Instant::now(), self.paces.entry(tid).or_default());
        let is_quick = pace.last_stop.replace(now).is_some_and(|last| now - last < QUICK);
        pace.quick_stops = if is_quick { pace.quick_stops + 1 } else { 0 };
        if pace.quick_stops == QUICK_STOPS_TO_PIN {
            pace.quick_stops = 0;
            // It is only a matter of speed.
            let _ = self.pin(tid).and_then(|()| self.pin(TRACER));
        }
    }

    pub fn unpin_all(&mut self) {
        for (tid, processors) in self.pinned.drain(..) {
            let _ = sched_setaffinity(Pid::from_raw(tid.0), &processors);
        }
    }

    pub fn forget(&mut self, gone: Tid) {
        self.paces.remove(&gone);
        self.pinned.retain(|(tid, _)| *tid != gone);
    }

    fn pin(&mut self, tid: Tid) -> nix::Result<()> {
        if self.pinned.iter().any(|(pinned, _)| *pinned == tid) {
            return Ok(());
        }
        let (processor, own) = (sched_getcpu()?, sched_getaffinity(Pid::from_raw(tid.0))?);
        if !own.is_set(processor)? {
            return Err(nix::Error::EINVAL);
        }
        let mut only = CpuSet::new();
        only.set(processor)?;
        sched_setaffinity(Pid::from_raw(tid.0), &only)?;
        self.pinned.push((tid, own));
        Ok(())
    }
}
