//! Analyses that share one reading of the events.

use std::time::{Duration, Instant};

use pagetape_formats::{Event, Walker};

use super::analysis::{Analysis, Needs};
use super::threads::Threads;
use crate::Result;
use crate::stream::{Batch, BlockTable, NextUseIndex, Reader};

/// A run is expanded to events of about this many accesses.
const ACCESSES: usize = 1 << 12;
/// A shorter time tells more of the start of a trace than of its analysis.
const LEAST_TIMED: Duration = Duration::from_millis(5);

pub(super) struct Group<'a> {
    /// All that any of them needs.
    pub needs: Needs,
    pub analyses: Vec<&'a mut dyn Analysis>,
}

impl<'a> Group<'a> {
    pub fn all_of(analyses: Vec<&'a mut dyn Analysis>) -> Vec<Self> {
        let mut groups: Vec<Self> = Vec::new();
        for analysis in analyses {
            let needs = analysis.needs();
            match groups.iter_mut().position(|group| group.needs.absorb(&needs)) {
                Some(index) => groups[index].analyses.push(analysis),
                None => groups.push(Self { needs, analyses: vec![analysis] }),
            }
        }
        groups
    }
}

/// Those who take events.
pub(super) struct EventStage<'a> {
    pub analyses: Vec<&'a mut dyn Analysis>,
    /// Present if they want runs expanded.
    pub walker: Option<Walker>,
}

impl EventStage<'_> {
    pub fn push(&mut self, event: &Event) -> Result<()> {
        let mut give = |event: &Event| {
            self.analyses.retain(|analysis| !analysis.is_done());
            self.analyses.iter_mut().try_for_each(|analysis| analysis.event(event))
        };
        match (&mut self.walker, event) {
            (Some(walker), Event::Blocks(_)) => Ok(walker.accesses(event, |_, _| {})?),
            (Some(walker), Event::Run(run)) => {
                let (task, mut accesses, mut given) = (run.task, Vec::new(), Ok(()));
                walker.executions(run, |block, values| {
                    if accesses.len() >= ACCESSES && given.is_ok() {
                        given = give(&Event::Accesses { task, accesses: accesses.split_off(0) });
                    }
                    block.instructions().for_each(|it| it.expand(values, |it| accesses.push(it)));
                })?;
                given.and_then(|()| give(&Event::Accesses { task, accesses }))
            }
            _ => give(event),
        }
    }
}

/// Those who take the batches of one reader.
pub(super) struct PageStage<'a> {
    pub analyses: Vec<&'a mut dyn Analysis>,
    reader: Reader,
    next_uses: Option<&'a mut NextUseIndex>,
    /// The batch that the analyses have while the reader fills the next.
    spare: Batch,
    /// The time spent on filling batches and on analysing them.
    filling: Duration,
    analysing: Duration,
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let (start, done) = (Instant::now(), work());
    *total += start.elapsed();
    done
}

/// Reads events and drops them from the list, and says whether a full batch made it stop.
fn fill(reader: &mut Reader, events: &mut &[Event], blocks: &BlockTable) -> Result<bool> {
    while let Some((event, rest)) = events.split_first() {
        if !reader.read(event, blocks)? {
            return Ok(true);
        }
        *events = rest;
    }
    Ok(false)
}

impl<'a> PageStage<'a> {
    pub fn new(
        analyses: Vec<&'a mut dyn Analysis>,
        reader: Reader,
        next_uses: Option<&'a mut NextUseIndex>,
    ) -> Self {
        let (spare, filling, analysing) = Default::default();
        Self { analyses, reader, next_uses, spare, filling, analysing }
    }

    /// One light analysis is best served on the core whose cache holds the batch.
    fn is_worth_a_core(&self) -> bool {
        self.analyses.len() > 1 || self.analysing > self.filling / 2 + LEAST_TIMED
    }

    /// Drops the analyses that have seen enough, and says whether any is left.
    pub fn is_wanted(&mut self) -> bool {
        self.analyses.retain(|analysis| !analysis.is_done());
        !self.analyses.is_empty()
    }

    pub fn read(&mut self, events: &[Event], blocks: &BlockTable, threads: &Threads) -> Result<()> {
        // A batch holds on to the plans of blocks, which new blocks could then only join in a copy.
        for mut rest in events.chunk_by(|_, next| !matches!(next, Event::Blocks(_))) {
            while self.is_wanted()
                && timed(&mut self.filling, || fill(&mut self.reader, &mut rest, blocks))?
            {
                let works_ahead = self.is_worth_a_core() && !matches!(threads, Threads::One);
                let batch = self.reader.batch(self.next_uses.as_deref_mut())?;
                if !works_ahead {
                    let analyse = || threads.each(&mut self.analyses, |it| it.batch(batch));
                    timed(&mut self.analysing, analyse)?;
                    continue;
                }
                self.reader.hand_over(&mut self.spare);
                let (filled, taken) = threads.join(
                    || timed(&mut self.filling, || fill(&mut self.reader, &mut rest, blocks)),
                    || {
                        timed(&mut self.analysing, || {
                            threads.each(&mut self.analyses, |it| it.batch(&self.spare))
                        })
                    },
                );
                self.spare.sites.clear();
                taken.and(if self.is_wanted() { filled } else { Ok(false) })?;
            }
        }
        Ok(())
    }

    pub fn finish(&mut self, threads: &Threads) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        }
        let batch = self.reader.last_batch(self.next_uses.as_deref_mut())?;
        threads.each(&mut self.analyses, |analysis| analysis.batch(batch))
    }
}
