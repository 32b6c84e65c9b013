//! The definition of the `pages` engine's filter, applied to an exact trace.
//!
//! The engine is tested against it, and its errors are measured with it. It is no part of the
//! public interface, and may change in any release.

use std::collections::BTreeMap;
use std::num::NonZeroU64;

use rustc_hash::FxHashMap;

use crate::pages::{self, BASE};
use crate::{
    Access, AccessKind, Counts, Engine, Event, EventSink, MemoryTrace, Metadata, Result, Task,
    Trace, VirtAddr, Walker,
};

/// The engine ends a phase after some time. An exact trace measures time in references.
const LONGEST_PHASE: u64 = 1 << 24;

/// What a filtered copy of a trace says of itself.
pub fn metadata(exact: &Metadata, window: NonZeroU64) -> Metadata {
    Metadata { engine: Engine::Pages, filter_window: Some(window.get()), ..exact.clone() }
}

/// As [`filter`], into memory.
pub fn filtered(exact: &dyn Trace, window: NonZeroU64) -> Result<MemoryTrace> {
    let mut events = Vec::new();
    filter(exact, window, &mut events)?;
    Ok(MemoryTrace::new(metadata(exact.metadata(), window), events))
}

/// Gives `sink` each page's first touch and first write in each phase of each thread. A touch of
/// data follows the fetch of its instruction. All other events are passed on.
///
/// A phase ends with the thread's [`Counts`] and an [`Event::Phase`]. That happens before it would
/// touch more than `window` pages, once others have touched as many, when it has lasted long, and
/// when an address space changes or is copied.
pub fn filter(exact: &dyn Trace, window: NonZeroU64, sink: &mut dyn EventSink) -> Result<()> {
    let mut filter = Filter { window: window.get(), ..Filter::default() };
    let (mut walker, mut accesses) = (Walker::default(), Vec::new());
    for event in exact.events()? {
        let event = event?;
        accesses.clear();
        walker.accesses(&event, |_, access| accesses.push(access))?;
        match &event {
            Event::Blocks(_) => {}
            Event::Run(run) => filter.accesses(run.task, &accesses),
            Event::Accesses { task, .. } => filter.accesses(*task, &accesses),
            _ => filter.other(event),
        }
        filter.out.drain(..).try_for_each(|event| sink.push(event))?;
    }
    filter.end_all_phases();
    filter.out.into_iter().try_for_each(|event| sink.push(event))
}

#[derive(Default)]
struct Filter {
    window: u64,
    phases: BTreeMap<Task, Phase>,
    /// How many pages have entered any phase or been touched by the kernel.
    arrivals: u64,
    out: Vec<Event>,
}

#[derive(Default)]
struct Phase {
    /// The pages that it has touched, and whether it has written them.
    pages: FxHashMap<u64, bool>,
    counts: Counts,
    /// [`Filter::arrivals`] at its start.
    start: u64,
    log: Vec<Access>,
    /// The fetch of the instruction at hand, if the trace has instructions.
    instruction: Option<Access>,
}

impl Filter {
    fn accesses(&mut self, task: Task, mut accesses: &[Access]) {
        let mut phase = self.phases.remove(&task).unwrap_or_else(|| Phase {
            counts: Counts::new(task, 0),
            start: self.arrivals,
            ..Phase::default()
        });
        let by_others = self.arrivals - phase.start - phase.pages.len() as u64;
        if by_others >= self.window {
            self.end(&mut phase);
        }
        while let Some(first) = accesses.first() {
            let together;
            let is_pair = first.alternates && accesses.len() > 1;
            (together, accesses) = accesses.split_at(1 + usize::from(is_pair));
            let Ok(()) = pages::split(together, BASE, |access, page, address| {
                self.touch(&mut phase, access, page, address);
                Ok::<(), std::convert::Infallible>(())
            });
            for Access { kind, .. } in together {
                phase.counts.instructions += u64::from(*kind == AccessKind::Fetch);
                phase.counts.loads += u64::from(kind.loads());
                phase.counts.stores += u64::from(kind.stores());
            }
        }
        self.give_log(&mut phase);
        self.phases.insert(task, phase);
    }

    fn touch(&mut self, phase: &mut Phase, access: &Access, page: u64, address: u64) {
        let mut written = phase.pages.get(&page).copied();
        let is_full = written.is_none() && phase.pages.len() as u64 == self.window;
        if is_full || phase.counts.references >= LONGEST_PHASE {
            self.end(phase);
            written = None;
        }
        phase.counts.references += 1;
        if access.kind == AccessKind::Fetch {
            phase.instruction = Some(*access);
        }
        if written.is_none_or(|written| !written && access.kind.stores()) {
            self.arrivals += u64::from(written.is_none());
            phase.pages.insert(page, access.kind.stores());
            phase.log.extend(phase.instruction);
            if access.kind != AccessKind::Fetch {
                let last = access.last().0.min(address | (BASE.get() - 1));
                phase.log.push(Access::new(access.kind, VirtAddr(address), last - address + 1));
            }
        }
    }

    fn give_log(&mut self, phase: &mut Phase) {
        if !phase.log.is_empty() {
            let accesses = std::mem::take(&mut phase.log);
            self.out.push(Event::Accesses { task: phase.counts.task, accesses });
        }
    }

    fn end(&mut self, phase: &mut Phase) {
        self.give_log(phase);
        let fresh = Counts::new(phase.counts.task, 0);
        if phase.counts != fresh {
            let counts = std::mem::replace(&mut phase.counts, fresh);
            self.out.extend([Event::Counts(counts), Event::Phase(fresh.task)]);
        }
        phase.pages.clear();
        phase.start = self.arrivals;
    }

    fn end_all_phases(&mut self) {
        std::mem::take(&mut self.phases).values_mut().for_each(|phase| self.end(phase));
    }

    fn other(&mut self, event: Event) {
        match &event {
            Event::KernelAccess { buffers, .. } => {
                let lengths = buffers.iter().map(|it| it.end.0.saturating_sub(it.start.0));
                self.arrivals += lengths.map(|length| length / BASE).sum::<u64>();
            }
            Event::FileIo(io) => self.arrivals += io.moved() / BASE,
            Event::ThreadExit { task } => {
                self.phases.remove(task).iter_mut().for_each(|phase| self.end(phase));
            }
            Event::Space { .. }
            | Event::ProcessStart { .. }
            | Event::Exec { .. }
            | Event::ProcessExit { .. }
            | Event::Gap { .. } => self.end_all_phases(),
            _ => {}
        }
        self.out.push(event);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{accesses_of, naive_counts, recorded, sane_events, tape_bytes, verify};

    #[test]
    fn a_phase_logs_each_first_touch_and_first_write() {
        let access = |(page, kind): (u64, _)| Access::new(kind, VirtAddr(page << 12), 8);
        let (load, store) = (AccessKind::Load, AccessKind::Store);
        let exact = [(1, load), (2, store), (1, load), (2, load), (1, store), (3, load), (1, load)];
        let trace = MemoryTrace::of_accesses(exact.map(access));
        let events = filtered(&trace, NonZeroU64::new(2).unwrap()).unwrap().events;
        let logged: Vec<Access> = accesses_of(&events).into_iter().map(|it| it.1).collect();
        assert_eq!(logged, [(1, load), (2, store), (1, store), (3, load), (1, load)].map(access));
        assert_eq!(events.iter().filter(|event| matches!(event, Event::Phase(_))).count(), 2);
    }

    #[test]
    fn its_tape_verifies_and_has_the_true_counts_and_pages() {
        let exact = MemoryTrace::new(recorded(), sane_events(1, 20));
        let trace = filtered(&exact, NonZeroU64::new(8).unwrap()).unwrap();
        let bytes = tape_bytes(&trace.metadata, &trace.events, 50, Default::default());
        let it = verify(&bytes).unwrap();
        let found = [it.instructions, it.loads, it.stores, it.references, it.pages];
        assert_eq!(found, naive_counts(&exact.events));
    }
}
