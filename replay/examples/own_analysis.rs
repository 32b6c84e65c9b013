//! An analysis from outside the crate: the pages that several threads write.
//!
//!     cargo run --release -p pagetape-replay --example own_analysis -- [TRACE]
//!
//! It only keeps a little for each page. Splitting accesses, telling which addresses show the same
//! page, and noticing that a page has ceased to exist are the pipeline's work. A replay runs beside
//! it on the same decoding.

use std::error::Error;

use pagetape_formats::open::{Input, Options};
use pagetape_formats::{
    Access, AccessKind, Event, MemoryTrace, Metadata, ProcessId, Task, ThreadId, Trace, VirtAddr,
};
use pagetape_replay::stream::{Batch, PageChange};
use pagetape_replay::{Analysis, Config, Frames, Needs, Replay, View, analyse};

/// Counts how often a page is written by another thread than the one that wrote it last.
#[derive(Default)]
struct Handovers {
    /// By page id. Ids are dense, so a vector will do.
    last_writer: Vec<Option<ThreadId>>,
    count: u64,
}

impl Analysis for Handovers {
    fn needs(&self) -> Needs {
        Needs::pages(&View::default())
    }

    fn batch(&mut self, batch: &Batch) -> pagetape_replay::Result<()> {
        self.last_writer.resize(batch.pages(), None);
        for segment in batch.segments() {
            for change in segment.changes() {
                // The id may come back as another page.
                if let PageChange::Free(page) = change {
                    self.last_writer[page.index()] = None;
                }
            }
            // A segment is one thread's, so each page's last references in it tell enough.
            let thread = segment.task().thread;
            for used in segment.merged().filter(|used| used.write) {
                let before = self.last_writer[used.page.index()].replace(thread);
                self.count += u64::from(before.is_some_and(|before| before != thread));
            }
        }
        Ok(())
    }
}

/// Two threads take five turns each to write a page of their own and one that they share.
fn two_writers() -> MemoryTrace {
    let turn = |turn: u32| {
        let task = Task::new(ProcessId(0), ThreadId(turn % 2));
        let store = |page: u32| Access::new(AccessKind::Store, VirtAddr(u64::from(page) << 12), 8);
        Event::Accesses { task, accesses: vec![store(turn % 2), store(2)] }
    };
    MemoryTrace::new(Metadata::default(), (0..10).map(turn).collect())
}

fn main() -> Result<(), Box<dyn Error>> {
    let trace: Box<dyn Trace> = match std::env::args().nth(1) {
        Some(source) => Input::open(&source, &Options::default())?.into_trace()?,
        None => Box::new(two_writers()),
    };
    let config = Config::new("lru".parse()?, Frames::UNLIMITED);
    let (mut handovers, mut replay) = (Handovers::default(), Replay::new(&config)?);
    analyse(&*trace, vec![&mut handovers, &mut replay], 0)?;
    let counts = replay.finish().counts.ok_or("the replay could not run")?;
    println!(
        "{} references to {} pages; a page passed to another writer {} times",
        counts.references, counts.cold_faults, handovers.count
    );
    Ok(())
}
