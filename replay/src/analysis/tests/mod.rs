//! The analyses against direct replays, naive models and textbook answers.

mod curves;
mod mixed_paging;
mod mixes;
mod working_sets;

use std::ops::Range;

use pagetape_formats::{
    Access, AccessKind, AddrRange, Advice, Backing, Engine, Event, FileId, Mapping, MemoryTrace,
    Metadata, Origin, ProcessId, Protection, SpaceChange, Task, VirtAddr,
};

use crate::{Config, Counts, Frames, View, replay};

const HEAP: u64 = 0x1000;
const LIBRARY: u64 = 0x10_0000;

fn access(kind: AccessKind, page: u64) -> Access {
    Access::new(kind, VirtAddr(page << 12), 1)
}

/// A flat trace that loads from these pages.
fn loads(pages: impl IntoIterator<Item = u64>) -> MemoryTrace {
    MemoryTrace::of_accesses(pages.into_iter().map(|page| access(AccessKind::Load, page)))
}

/// Pages with repeats, loops, a hot set that moves, and jumps.
fn seeded_pages(seed: u64, pages: u64, length: usize) -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut page, mut centre) = (0, 0);
    let next = |_| {
        match random.u32(..100) {
            0..10 => {}
            10..50 => page = (page + 1) % pages,
            50..85 => page = (centre + random.u64(..6)) % pages,
            85..99 => page = random.u64(..pages),
            _ => centre = random.u64(..pages),
        }
        page
    };
    (0..length).map(next).collect()
}

fn range(pages: Range<u64>) -> AddrRange {
    VirtAddr(pages.start << 12)..VirtAddr(pages.end << 12)
}

/// Builds the trace of a recorded process that has a heap and a library.
struct Recording(Vec<Event>);

impl Recording {
    fn new(library: &str) -> Self {
        let mut this = Self(vec![
            Event::ProcessStart { process: ProcessId(0), origin: Origin::Root, pid: 1 },
            Event::ThreadStart { task: Task::default(), tid: 1 },
        ]);
        let file = Backing::File { file: FileId(0), path: library.into(), offset: 0 };
        for (start, backing) in [(HEAP, Backing::Anonymous), (LIBRARY, file)] {
            let mapping =
                Mapping::new(range(start..start + 0x8000), Protection::from_bits(3), backing);
            this.change(SpaceChange::Map(mapping));
        }
        this
    }

    fn change(&mut self, change: SpaceChange) {
        self.0.push(Event::Space { process: ProcessId(0), change });
    }

    fn touch(&mut self, kind: AccessKind, pages: impl IntoIterator<Item = u64>) {
        let accesses = pages.into_iter().map(|page| access(kind, page)).collect();
        self.0.push(Event::Accesses { task: Task::default(), accesses });
    }

    fn trace(self) -> MemoryTrace {
        let mut metadata = Metadata::default();
        metadata.engine = Engine::Translate;
        MemoryTrace::new(metadata, self.0)
    }
}

/// A recording that frees pages, copies a file's, and does I/O of up to four pages.
fn seeded_recording(seed: u64, pages: u64, locks: bool) -> MemoryTrace {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut recording = Recording::new("/lib/a.so");
    for chunk in seeded_pages(seed, pages, 3000).chunks(12) {
        let base = if random.u32(..4) == 0 { LIBRARY } else { HEAP };
        let kind = if random.u32(..4) == 0 { AccessKind::Store } else { AccessKind::Load };
        recording.touch(kind, chunk.iter().map(|page| base + page));
        let start = HEAP + random.u64(..pages);
        let some = range(start..start + random.u64(1..=4));
        match random.u32(..12) {
            0..3 => recording.change(SpaceChange::Advise(some, Advice::DontNeed)),
            3..6 => {
                recording.0.push(Event::KernelAccess {
                    task: Task::default(),
                    kind,
                    buffers: vec![some],
                });
            }
            6 if locks => recording.change(SpaceChange::Lock { range: some, on_fault: true }),
            7 if locks => recording.change(SpaceChange::Unlock(range(HEAP..HEAP + pages + 4))),
            _ => {}
        }
    }
    recording.trace()
}

/// The counts of a direct replay at each size, where it can run.
fn replays(trace: &MemoryTrace, view: &View, policy: &str, sizes: &[u64]) -> Vec<Option<Counts>> {
    let config = |&size: &u64| Config {
        view: view.clone(),
        ..Config::new(policy.parse().unwrap(), Frames::new(size).unwrap())
    };
    let configs: Vec<Config> = sizes.iter().map(config).collect();
    replay(trace, &configs, 1).unwrap().into_iter().map(|outcome| outcome.counts).collect()
}

fn counts(trace: &MemoryTrace, policy: &str, frames: u64) -> Counts {
    replays(trace, &View::default(), policy, &[frames]).swap_remove(0).unwrap()
}
