//! Analyses that share one reading of the events.

use pagetape_formats::{Event, Walker};

use super::analysis::{Analysis, Needs};
use super::threads::Threads;
use crate::Result;
use crate::stream::{Batch, BlockTable, NextUseIndex, Reader};

/// A run is expanded to events of about this many accesses.
const ACCESSES: usize = 1 << 12;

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
    pub reader: Reader,
    pub next_uses: Option<&'a mut NextUseIndex>,
    /// The batch that the analyses have while the reader fills the next.
    pub spare: Batch,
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

impl PageStage<'_> {
    /// Drops the analyses that have seen enough, and says whether any is left.
    pub fn is_wanted(&mut self) -> bool {
        self.analyses.retain(|analysis| !analysis.is_done());
        !self.analyses.is_empty()
    }

    pub fn read(&mut self, events: &[Event], blocks: &BlockTable, threads: &Threads) -> Result<()> {
        // A batch holds on to the plans of blocks, which new blocks could then only join in a copy.
        for mut rest in events.chunk_by(|_, next| !matches!(next, Event::Blocks(_))) {
            while self.is_wanted() && fill(&mut self.reader, &mut rest, blocks)? {
                let batch = self.reader.batch(self.next_uses.as_deref_mut())?;
                // One analysis is best served on the core whose cache holds the batch.
                if self.analyses.len() == 1 || matches!(threads, Threads::One) {
                    threads.each(&mut self.analyses, |analysis| analysis.batch(batch))?;
                    continue;
                }
                self.reader.hand_over(&mut self.spare);
                let (filled, taken) = threads.join(
                    || fill(&mut self.reader, &mut rest, blocks),
                    || threads.each(&mut self.analyses, |analysis| analysis.batch(&self.spare)),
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
