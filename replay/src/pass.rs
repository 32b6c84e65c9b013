//! One decoding of a trace for many readers, on several cores.

use pagetape_formats::{Event, Events, Trace};
use rayon::prelude::*;

use crate::stream::{Batch, BlockTable, Reader, Totals};
use crate::{Error, Listener, Result};

/// Events are decoded ahead until they hold about this many blocks and accesses.
const ROUND: usize = 1 << 16;

/// Takes a reader's batches in order.
pub(crate) trait Taker: Send {
    fn take(&mut self, batch: &Batch) -> Result<()>;

    /// Whether it wants no more.
    fn is_done(&self) -> bool {
        false
    }
}

/// The threads that a replay may use.
pub(crate) enum Threads {
    One,
    /// Those of the pool in which it was called, or else of the global one.
    All,
    Own(rayon::ThreadPool),
}

impl Threads {
    /// At most `jobs`; 0 stands for one on each core.
    pub fn new(jobs: usize) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(match jobs {
            _ if jobs == 1 || cores == 1 => Self::One,
            _ if jobs == 0 || jobs >= cores => Self::All,
            _ => {
                Self::Own((rayon::ThreadPoolBuilder::new().num_threads(jobs).build()).map_err(
                    |error| Error::Unfit(format!("cannot start {jobs} threads: {error}")),
                )?)
            }
        })
    }

    fn join<A: Send, B: Send>(
        &self,
        a: impl FnOnce() -> A + Send,
        b: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        match self {
            Self::One => (a(), b()),
            Self::All => rayon::join(a, b),
            Self::Own(pool) => pool.join(a, b),
        }
    }

    /// Works on every item. It is only called inside [`Self::join`], and so in the right pool.
    fn each<T: Send>(
        &self,
        items: &mut [T],
        work: impl Fn(&mut T) -> Result<()> + Send + Sync,
    ) -> Result<()> {
        if matches!(self, Self::One) || items.len() <= 1 {
            items.iter_mut().try_for_each(work)
        } else {
            items.par_iter_mut().with_max_len(1).try_for_each(work)
        }
    }
}

/// A reader with what it feeds.
pub(crate) struct Lane<'a> {
    pub reader: Reader,
    pub takers: Vec<&'a mut dyn Taker>,
    /// It reads to the end, even if no taker wants that.
    pub needs_totals: bool,
    /// The batch that the takers have while the reader fills the next.
    spare: Batch,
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

impl Lane<'_> {
    pub fn new(reader: Reader) -> Self {
        Self { reader, takers: Vec::new(), needs_totals: false, spare: Batch::default() }
    }

    fn is_done(&self) -> bool {
        !self.needs_totals && self.takers.iter().all(|taker| taker.is_done())
    }

    fn read(&mut self, events: &[Event], blocks: &BlockTable, threads: &Threads) -> Result<()> {
        // A batch holds on to the plans of blocks, which new blocks could then only join in a copy.
        for mut rest in events.chunk_by(|_, next| !matches!(next, Event::Blocks(_))) {
            while !self.is_done() && fill(&mut self.reader, &mut rest, blocks)? {
                // One taker is best served on the core whose cache holds the batch.
                if self.takers.len() <= 1 || matches!(threads, Threads::One) {
                    let batch = self.reader.batch()?;
                    threads.each(&mut self.takers, |taker| taker.take(batch))?;
                    continue;
                }
                self.reader.hand_over(&mut self.spare)?;
                let (filled, taken) = threads.join(
                    || fill(&mut self.reader, &mut rest, blocks),
                    || threads.each(&mut self.takers, |taker| taker.take(&self.spare)),
                );
                self.spare.sites.clear();
                taken.and(if self.is_done() { Ok(false) } else { filled })?;
            }
        }
        if events.is_empty() && !self.is_done() {
            let batch = self.reader.last_batch()?;
            threads.each(&mut self.takers, |taker| taker.take(batch))?;
        }
        Ok(())
    }
}

/// The next few events, which are none only at the end.
fn decode(
    events: &mut std::iter::Fuse<Box<dyn Events + '_>>,
    most: usize,
    listener: &mut Option<&mut Listener>,
) -> Result<Vec<Event>> {
    let (mut round, mut size) = (Vec::new(), 0);
    while size < most
        && let Some(event) = events.next().transpose()?
    {
        size += 16
            + match &event {
                Event::Run(run) => run.blocks.len(),
                Event::Accesses { accesses, .. } => accesses.len(),
                _ => 0,
            };
        listener.iter_mut().try_for_each(|listener| listener(&event))?;
        round.push(event);
    }
    Ok(round)
}

/// Reads the trace once through every lane, and gives their totals. Each round is decoded while
/// the last is simulated.
pub(crate) fn pass(
    trace: &dyn Trace,
    mut lanes: Vec<Lane>,
    mut listener: Option<&mut Listener>,
    threads: &Threads,
) -> Result<Vec<Totals>> {
    let totals = |lanes: &[Lane]| lanes.iter().map(|lane| lane.reader.totals()).collect();
    if listener.is_none() && lanes.iter().all(Lane::is_done) {
        return Ok(totals(&lanes));
    }
    let (mut events, mut blocks) = (trace.events()?.fuse(), BlockTable::default());
    // One thread gains nothing from working ahead, and keeps a short round in its cache.
    let most = if matches!(threads, Threads::One) { 1 } else { ROUND };
    let mut round = decode(&mut events, most, &mut listener)?;
    loop {
        round.iter_mut().for_each(|event| blocks.note(event));
        let is_last = round.is_empty();
        let blocks = &blocks;
        let simulate = || {
            let round = round;
            threads.each(&mut lanes, |lane| lane.read(&round, blocks, threads))
        };
        let (simulated, next) = threads.join(simulate, || decode(&mut events, most, &mut listener));
        simulated?;
        if is_last || listener.is_none() && lanes.iter().all(Lane::is_done) {
            return Ok(totals(&lanes));
        }
        round = next?;
    }
}
