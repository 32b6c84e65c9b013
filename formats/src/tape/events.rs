//! One pass over a tape. Given a second core, each chunk is decoded ahead on a thread of its own.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use super::chunk::Chunk;
use super::{Effort, blocks};
use crate::record::{Record, Records, tag};
use crate::table::Sites;
use crate::wire::Checked;
use crate::{ByteSource, Error, Event, Events, FileChange, Result};

/// Events cross between threads in parcels of about this many bytes.
const PARCEL_BYTES: usize = 256 << 10;

/// Which records a pass reads.
pub enum Route {
    Whole(Records),
    /// Those at these offsets, each with its tag and whether its runs are wanted.
    Chosen(std::vec::IntoIter<(u64, u16, bool)>),
    Ended,
}

enum Ahead {
    Ready(Result<Event>),
    Here { offset: u64, chunk: Box<Chunk> },
    Elsewhere { offset: u64, parcels: Receiver<Vec<Event>>, thread: JoinHandle<Checked<()>> },
}

pub struct TapeEvents<'a> {
    source: &'a dyn ByteSource,
    route: Route,
    sites: Arc<Sites>,
    ahead: VecDeque<Ahead>,
    chunks_ahead: usize,
    cores: usize,
    parcel: std::vec::IntoIter<Event>,
    /// Where the chunk being given starts.
    reached: u64,
}

/// How many threads can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn bytes_in(event: &Event) -> usize {
    size_of::<Event>()
        + match event {
            Event::Run(run) => size_of_val(&*run.blocks) + size_of_val(&*run.values),
            Event::Accesses { accesses, .. } => size_of_val(&**accesses),
            Event::KernelAccess { buffers, .. } => size_of_val(&**buffers),
            Event::Names(_) | Event::Resident(_) => PARCEL_BYTES,
            Event::File { change: FileChange::Found { path, .. }, .. } => path.len(),
            Event::Stacks(stacks) => size_of_val(&*stacks.frames),
            Event::Annotations(annotations) => size_of_val(&*annotations.notes),
            Event::Unknown(unknown) => unknown.fields.len(),
            _ => 0,
        }
}

fn send_parcels(mut chunk: Chunk, sender: &SyncSender<Vec<Event>>) -> Checked<()> {
    let (mut parcel, mut bytes) = (Vec::new(), 0);
    let outcome = loop {
        match chunk.next() {
            Some(Ok(event)) => bytes += bytes_in(parcel.push_mut(event)),
            end => break end.transpose().map(drop),
        }
        if bytes >= PARCEL_BYTES {
            bytes = 0;
            if sender.send(std::mem::take(&mut parcel)).is_err() {
                return Ok(());
            }
        }
    };
    // The pass may have been dropped.
    drop(sender.send(parcel));
    outcome
}

impl<'a> TapeEvents<'a> {
    pub fn new(source: &'a dyn ByteSource, route: Route, cores: usize) -> Self {
        Self {
            source,
            route,
            sites: Arc::default(),
            ahead: VecDeque::new(),
            chunks_ahead: 0,
            cores,
            parcel: Vec::new().into_iter(),
            reached: 0,
        }
    }

    /// The next record that holds events, and whether its runs are wanted.
    fn next_record(&mut self) -> Result<Option<(Record, bool)>> {
        let source = self.source;
        match &mut self.route {
            Route::Whole(records) => loop {
                match records.next(source)? {
                    Some(other) if !matches!(other.header.tag, tag::BLOCKS | tag::CHUNK) => {}
                    record => return Ok(record.map(|record| (record, true))),
                }
            },
            Route::Chosen(stops) => {
                let read = |(offset, tag, runs)| Ok((Record::expect(source, offset, tag)?, runs));
                stops.next().map(read).transpose()
            }
            Route::Ended => Ok(None),
        }
    }

    fn read_ahead(&mut self) -> Result<()> {
        let Some((record, with_runs)) = self.next_record()? else {
            self.route = Route::Ended;
            return Ok(());
        };
        let offset = record.offset;
        if record.header.tag == tag::BLOCKS {
            let defined =
                blocks::extend(Arc::make_mut(&mut self.sites), &record.payload).map(Event::Blocks);
            self.ahead.push_back(Ahead::Ready(Ok(defined.map_err(|flaw| flaw.at(offset))?)));
            return Ok(());
        }
        let sites = with_runs.then(|| Arc::clone(&self.sites));
        self.chunks_ahead += 1;
        if self.cores == 1 {
            let chunk = Chunk::open(&record, sites).map_err(|flaw| flaw.at(offset))?;
            self.ahead.push_back(Ahead::Here { offset, chunk: Box::new(chunk) });
            return Ok(());
        }
        // With few cores, quick decoding far ahead would only push the events out of the cache.
        let slow = Effort::of(record.header.codec) == Ok(Effort::Best);
        let (sender, parcels) = sync_channel(if slow || self.cores > 2 { 160 } else { 8 });
        let decode = move || send_parcels(Chunk::open(&record, sites)?, &sender);
        let thread = std::thread::Builder::new().name("tape-decode".into()).spawn(decode)?;
        self.ahead.push_back(Ahead::Elsewhere { offset, parcels, thread });
        Ok(())
    }

    fn fail(&mut self, error: Error) -> Option<Result<Event>> {
        self.route = Route::Ended;
        self.ahead.clear();
        Some(Err(error))
    }
}

impl Iterator for TapeEvents<'_> {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(event) = self.parcel.next() {
                return Some(Ok(event));
            }
            let most = self.cores.min(4);
            while self.chunks_ahead < most
                && self.ahead.len() < 2 * most
                && !matches!(self.route, Route::Ended)
            {
                if let Err(error) = self.read_ahead() {
                    self.ahead.push_back(Ahead::Ready(Err(error)));
                    self.route = Route::Ended;
                }
            }
            let (offset, outcome) = match self.ahead.pop_front()? {
                Ahead::Ready(event) => return Some(event),
                Ahead::Here { offset, mut chunk } => match chunk.next() {
                    Some(Ok(event)) => {
                        self.reached = offset;
                        self.ahead.push_front(Ahead::Here { offset, chunk });
                        return Some(Ok(event));
                    }
                    end => (offset, end.transpose().map(drop)),
                },
                Ahead::Elsewhere { offset, parcels, thread } => {
                    if let Ok(parcel) = parcels.recv() {
                        (self.parcel, self.reached) = (parcel.into_iter(), offset);
                        self.ahead.push_front(Ahead::Elsewhere { offset, parcels, thread });
                        continue;
                    }
                    (offset, thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                }
            };
            self.chunks_ahead -= 1;
            if let Err(flaw) = outcome {
                return self.fail(flaw.at(offset));
            }
        }
    }
}

impl Events for TapeEvents<'_> {
    fn progress(&self) -> Option<f64> {
        Some(self.reached as f64 / self.source.size() as f64)
    }
}
