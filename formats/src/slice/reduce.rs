//! Safely allowed drop, from Kaplan, Smaragdakis and Wilson, "Trace reduction for virtual memory
//! simulations", SIGMETRICS 1999.
//!
//! Of three successive references to a page, the middle one can go if fewer than K other pages
//! are touched between the outer two: with K frames or more, `lru` and `opt` fault as before.
//!
//! An LRU list of K pages finds them. The K-th most recent other page is the one evicted last, so
//! fewer than K were touched since any time later than that page's latest reference.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::mem::{replace, take};
use std::num::NonZeroU64;

use crate::pages::{crossings, split};
use crate::wire::require;
use crate::{
    Access, AccessKind, Counts, Event, EventSink, Metadata, ProcessId, Result, Run, Task, VirtAddr,
    Walker, limits,
};

const BATCH: usize = 1 << 14;
const HINTS: usize = 1 << 12;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Reference {
    time: u64,
    task: Task,
    page: u64,
    /// It, or one that was dropped just before it, is a store.
    dirty: bool,
}

/// A resident page. The list is a ring through node 0, most recent first.
#[derive(Clone, Copy, Default)]
struct Node {
    /// The time of its latest reference that is sure to be kept.
    kept_at: u64,
    /// Its latest reference. If that is later than `kept_at`, it may yet be dropped.
    latest: Reference,
    newer: usize,
    older: usize,
}

pub struct Reducer<'a> {
    walker: Walker,
    pages: Pages<'a>,
    is_filtered: bool,
    instructions: BTreeMap<Task, u64>,
    /// The references in the original's [`Counts`].
    counted_references: u64,
    /// References come out late, so these wait for the end.
    losses: Vec<Event>,
    clock: Option<Event>,
}

struct Pages<'a> {
    /// Without one, references are only counted.
    sink: Option<&'a mut dyn EventSink>,
    page_size: NonZeroU64,
    frames: u64,
    time: u64,
    /// The time of the latest reference to the page that was evicted last.
    horizon: u64,
    nodes: Vec<Node>,
    resident: HashMap<(ProcessId, u64), usize>,
    /// By a hash of a page, the node that may hold it.
    hints: Box<[usize; HINTS]>,
    /// Kept references that must wait until every earlier one is kept or dropped.
    waiting: BinaryHeap<Reverse<Reference>>,
    /// An access whose pages alternate with those of the next.
    held: Option<(Task, Access)>,
    batch: (Task, Vec<Access>),
    failure: Result<()>,
}

impl<'a> Reducer<'a> {
    pub fn new(
        sink: Option<&'a mut dyn EventSink>,
        metadata: &Metadata,
        page_size: u64,
        frames: u64,
    ) -> Self {
        let pages = Pages {
            sink,
            page_size: NonZeroU64::new(page_size).unwrap_or(NonZeroU64::MIN),
            frames,
            time: 0,
            horizon: 0,
            nodes: vec![Node::default()],
            resident: HashMap::new(),
            hints: Box::new([0; HINTS]),
            waiting: BinaryHeap::new(),
            held: None,
            batch: Default::default(),
            failure: Ok(()),
        };
        Self {
            walker: Walker::default(),
            pages,
            is_filtered: metadata.is_filtered(),
            instructions: BTreeMap::new(),
            counted_references: 0,
            losses: Vec::new(),
            clock: None,
        }
    }

    /// Gives the number of the original's references.
    pub fn finish(self) -> Result<u64> {
        let mut pages = self.pages;
        if let Some((task, access)) = pages.held.take() {
            pages.split(task, &[access]);
        }
        (1..pages.nodes.len()).for_each(|node| pages.keep_latest(node));
        pages.release(u64::MAX);
        pages.give_batch();
        pages.failure?;
        if let Some(sink) = pages.sink {
            let counts =
                self.instructions.into_iter().filter(|&(_, instructions)| instructions > 0);
            let counts =
                counts.map(|(task, instructions)| Event::Counts(Counts::new(task, instructions)));
            counts.chain(self.losses).chain(self.clock).try_for_each(|event| sink.push(event))?;
        }
        Ok(self.counted_references.saturating_add(if self.is_filtered { 0 } else { pages.time }))
    }
}

impl EventSink for Reducer<'_> {
    fn push(&mut self, event: Event) -> Result<()> {
        let mut fetches = 0;
        self.walker.accesses(&event, |task, access| {
            fetches += u64::from(access.kind == AccessKind::Fetch);
            self.pages.access(task, access);
        })?;
        let mut count = |task, more: u64| {
            let sum = self.instructions.entry(task).or_default();
            *sum = sum.saturating_add(more);
        };
        match event {
            Event::Run(Run { task, .. }) | Event::Accesses { task, .. } if !self.is_filtered => {
                count(task, fetches)
            }
            Event::Counts(counts) => {
                count(counts.task, counts.instructions);
                self.counted_references = self.counted_references.saturating_add(counts.references);
            }
            Event::ProcessLost(_) => self.losses.push(event),
            Event::Clock(_) => self.clock = Some(event),
            _ => {}
        }
        replace(&mut self.pages.failure, Ok(()))
    }
}

impl Pages<'_> {
    #[inline]
    fn access(&mut self, task: Task, access: Access) {
        match self.held.take() {
            Some((maker, first)) if maker == task => return self.split(task, &[first, access]),
            Some((maker, first)) => self.split(maker, &[first]),
            None => {}
        }
        match access.alternates {
            true => self.held = Some((task, access)),
            false => self.split(task, &[access]),
        }
    }

    #[inline]
    fn split(&mut self, task: Task, accesses: &[Access]) {
        let fits = crossings(accesses, self.page_size) <= limits::RANGE_BYTES / 4096;
        let split =
            require(fits, "a range has more pages than the limit of 16 million").and_then(|()| {
                split(accesses, self.page_size, |access, page, _| {
                    self.reference(task, page, access.kind.stores());
                    Ok(())
                })
            });
        if let Err(flaw) = split {
            self.failure = Err(flaw.into());
        }
    }

    #[inline]
    fn reference(&mut self, task: Task, page: u64, dirty: bool) {
        self.time += 1;
        if self.sink.is_none() {
            return;
        }
        let mut latest = Reference { time: self.time, task, page, dirty };
        let hint = (page ^ page >> 12) as usize % HINTS;
        let guess = &self.nodes[self.hints[hint]].latest;
        if self.hints[hint] == 0 || (guess.page, guess.task.process) != (page, task.process) {
            match self.resident.get(&(task.process, page)) {
                Some(&node) => self.hints[hint] = node,
                None => return self.load(latest),
            }
        }
        let node = self.hints[hint];
        let Node { kept_at, latest: before, .. } = self.nodes[node];
        if kept_at > self.horizon {
            latest.dirty |= before.dirty && before.time != kept_at;
        } else {
            self.keep_latest(node);
        }
        self.nodes[node].latest = latest;
        self.unlink(node);
        self.link_first(node);
    }

    fn load(&mut self, first: Reference) {
        let mut node = self.nodes.len();
        if node as u64 > self.frames {
            node = self.nodes[0].newer;
            self.keep_latest(node);
            self.unlink(node);
            let evicted = self.nodes[node].latest;
            self.resident.remove(&(evicted.task.process, evicted.page));
            self.horizon = evicted.time;
            self.release(evicted.time);
        } else {
            self.nodes.push(Node::default());
        }
        self.nodes[node].latest = first;
        self.keep_latest(node);
        self.link_first(node);
        self.resident.insert((first.task.process, first.page), node);
    }

    /// Keeps a page's latest reference.
    fn keep_latest(&mut self, node: usize) {
        let Node { kept_at, latest, .. } = &mut self.nodes[node];
        if replace(kept_at, latest.time) != latest.time {
            self.waiting.push(Reverse(*latest));
        }
    }

    fn unlink(&mut self, node: usize) {
        let Node { newer, older, .. } = self.nodes[node];
        self.nodes[newer].older = older;
        self.nodes[older].newer = newer;
    }

    fn link_first(&mut self, node: usize) {
        let older = replace(&mut self.nodes[0].older, node);
        (self.nodes[node].newer, self.nodes[node].older) = (0, older);
        self.nodes[older].newer = node;
    }

    /// Gives the kept references up to `time`.
    fn release(&mut self, time: u64) {
        while let Some(&Reverse(next)) = self.waiting.peek().filter(|next| next.0.time <= time) {
            self.waiting.pop();
            if next.task != self.batch.0 || self.batch.1.len() == BATCH {
                self.give_batch();
                self.batch.0 = next.task;
            }
            let address = next.page * self.page_size.get();
            let kind = if next.dirty { AccessKind::Store } else { AccessKind::Load };
            self.batch.1.push(Access::new(kind, VirtAddr(address), 0));
        }
    }

    fn give_batch(&mut self) {
        let (task, accesses) = (self.batch.0, take(&mut self.batch.1));
        if let Some(sink) =
            self.sink.as_mut().filter(|_| self.failure.is_ok() && !accesses.is_empty())
        {
            self.failure = sink.push(Event::Accesses { task, accesses });
        }
    }
}
