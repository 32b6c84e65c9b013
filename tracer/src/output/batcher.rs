//! Gathers events into batches: numbers blocks, and joins what one thread does in a row.

use std::mem;
use std::sync::mpsc::SyncSender;

use pagetape_formats::{Block, BlockId, Event, Run, Task};
use rustc_hash::FxHashMap;

use super::delivery::{Batch, Message};
use super::gate::Gate;
use crate::stacks::StackTracker;

/// A batch is sent when it holds about this many block executions.
const BATCH_WEIGHT: usize = 1 << 15;
const EVENT_WEIGHT: usize = 16;
/// Room for blocks, and for as many values, in a run that a system call may soon end and in one that
/// goes on. Few sizes let the allocator reuse memory.
const SHORT_RUN: usize = 128;
const LONG_RUN: usize = 15 << 10;
const NOTES_PER_RUN: usize = 4 << 10;

pub struct Batcher {
    pub(super) sender: SyncSender<Message>,
    /// Equal blocks share an id, in whichever process they run.
    ids: FxHashMap<Block, BlockId>,
    unannounced: Vec<Block>,
    keeps_code: bool,
    run: Run,
    /// It is at the run's thread.
    stacks: StackTracker,
    pub(super) gate: Gate,
    weight: usize,
    pub(super) stepped: u64,
}

impl Batcher {
    pub(super) fn new(gate: Gate, keeps_code: bool, sender: SyncSender<Message>) -> Self {
        Self {
            sender,
            ids: FxHashMap::default(),
            unannounced: Vec::new(),
            keeps_code,
            run: Run::default(),
            stacks: StackTracker::default(),
            gate,
            weight: 0,
            stepped: 0,
        }
    }

    pub fn id_of(&mut self, mut block: Block) -> BlockId {
        if !self.keeps_code {
            block.remove_code();
        }
        let next = BlockId(self.ids.len() as u32);
        *self.ids.entry(block).or_insert_with_key(|block| {
            self.unannounced.push(block.clone());
            next
        })
    }

    /// The run to which `task`'s next blocks are appended.
    #[inline]
    pub fn run(&mut self, task: Task) -> &mut Run {
        let (stacks, place) = self.stacks_of(task);
        stacks.note_stack(place);
        &mut self.run
    }

    /// The tracker, switched to `task`, and the place that its run has reached.
    #[inline]
    pub fn stacks_of(&mut self, task: Task) -> (&mut StackTracker, usize) {
        if self.run.task != task || self.stacks.notes.notes.len() >= NOTES_PER_RUN {
            self.start_run(task);
        }
        (&mut self.stacks, self.run.blocks.len())
    }

    fn start_run(&mut self, task: Task) {
        self.close_run();
        if mem::replace(&mut self.run.task, task) != task {
            self.stacks.switch_to(task);
        }
    }

    /// As [`Self::run`], with spare capacity for some blocks and values.
    pub fn run_with_room(&mut self, task: Task) -> &mut Run {
        let Run { blocks, values, .. } = self.run(task);
        let (spare, length) = (blocks.spare_capacity_mut().len(), blocks.len().max(values.len()));
        if spare.min(values.spare_capacity_mut().len()) < SHORT_RUN / 2 {
            if length >= LONG_RUN / 2 {
                self.close_run();
            }
            let room = if length < SHORT_RUN / 4 { SHORT_RUN } else { LONG_RUN };
            self.run.blocks.reserve_exact(room - self.run.blocks.len());
            self.run.values.reserve_exact(room - self.run.values.len());
        }
        &mut self.run
    }

    #[inline]
    pub fn execute(&mut self, task: Task, block: BlockId, values: &[u64]) {
        let run = self.run(task);
        run.blocks.push(block);
        run.values.extend_from_slice(values);
    }

    pub(super) fn push(&mut self, event: Event) {
        match event {
            Event::Accesses { task, .. } | Event::KernelAccess { task, .. } => drop(self.run(task)),
            Event::ThreadExit { task } => self.stacks_of(task).0.end_thread(),
            Event::ProcessExit { process, .. } => self.stacks.end_process(process),
            _ => {}
        }
        self.close_run();
        match (self.gate.passed.last_mut(), event) {
            (
                Some(Event::Accesses { task, accesses }),
                Event::Accesses { task: same, accesses: more },
            ) if *task == same && self.gate.is_open => {
                self.weight += more.len();
                accesses.extend(more);
            }
            (_, event) => {
                self.weight += EVENT_WEIGHT;
                self.gate.pass(event);
            }
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.weight + self.run.blocks.len() >= BATCH_WEIGHT
    }

    pub(super) fn send(&mut self, flush: bool) {
        self.close_run();
        self.weight = 0;
        let (events, stepped) = (mem::take(&mut self.gate.passed), mem::take(&mut self.stepped));
        // The receiver outlives the tracer's thread.
        let _ = self.sender.send(Message::Batch(Batch { events, stepped, flush }));
    }

    pub(super) fn close_run(&mut self) {
        self.weight += self.stacks.notes.notes.len();
        while let Some(event) = self.stacks.next_event() {
            self.gate.pass(event);
        }
        if !self.run.blocks.is_empty() {
            self.pass_run();
        }
        self.gate.pass_remaining_notes();
    }

    fn pass_run(&mut self) {
        if !self.unannounced.is_empty() {
            self.gate.pass(Event::Blocks(mem::take(&mut self.unannounced)));
        }
        let next = Run::new(self.run.task);
        let mut run = mem::replace(&mut self.run, next);
        if run.blocks.len().max(run.values.len()) < LONG_RUN / 2 {
            run.blocks.shrink_to_fit();
            run.values.shrink_to_fit();
        }
        self.weight += run.blocks.len() + EVENT_WEIGHT;
        self.gate.pass(Event::Run(run));
    }
}
