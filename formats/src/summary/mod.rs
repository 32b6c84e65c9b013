//! A trace's totals and its content digest.
//!
//! The work has two halves, so that a tape's writer can spread it over threads. A
//! [`SummaryBuilder`] sees every event in order and does little for each, and any number of
//! [`RunCounter`]s share out the contents of runs.

mod builder;
mod pages;
mod runs;
mod totals;

pub(crate) use builder::SummaryBuilder;
pub(crate) use runs::{Position, Reach, RunCounter, deciding_slot};
pub use totals::{Digest, Summary};

use crate::table::BlockArena;
use crate::{Event, Metadata, Result};

impl Summary {
    /// Totals a pass.
    ///
    /// # Errors
    /// If the pass fails, or an event is impossible or past a limit.
    pub fn of(metadata: &Metadata, events: impl Iterator<Item = Result<Event>>) -> Result<Self> {
        let mut summarizer = Summarizer::new(metadata);
        for event in events {
            summarizer.count(&event?)?;
        }
        summarizer.finish()
    }
}

/// Both halves on one thread.
pub(crate) struct Summarizer {
    builder: SummaryBuilder,
    counter: RunCounter,
}

impl Summarizer {
    pub fn new(metadata: &Metadata) -> Self {
        Self { builder: SummaryBuilder::new(metadata), counter: RunCounter::new() }
    }

    pub fn count(&mut self, event: &Event) -> Result<()> {
        let at = self.builder.position;
        self.builder.enter(event)?;
        match event {
            Event::Blocks(blocks) => {
                let mut arena = BlockArena::default();
                blocks.iter().for_each(|block| arena.push(block));
                self.counter.define(arena.seal())?;
            }
            Event::Run(run) => {
                self.counter.run(at, run.task.process, &run.blocks, &run.values, |_, _| {})?;
            }
            Event::Accesses { task, accesses } => {
                self.counter.accesses(at, task.process, accesses)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The instructions so far.
    pub fn instructions(&mut self) -> Result<u64> {
        Ok(self.builder.instructions(self.counter.count_executed()?))
    }

    pub fn finish(self) -> Result<Summary> {
        Ok(self.builder.close(vec![self.counter])?)
    }
}
