//! What the tracer's thread tells of the program.

use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use pagetape_formats::{Access, Block, BlockId, Engine, Event, Task, ThreadId};
use rustc_hash::{FxHashMap, FxHashSet};

use super::batcher::Batcher;
use super::delivery::Message;
use super::filter::{Common, Filtered, ThreadFilter};
use super::gate::Gate;
use crate::arch::Regs;
use crate::file_io::OpenFiles;
use crate::options::Options;
use crate::ptrace::{Memory, Tid};
use crate::space::{PAGE, Space};
use crate::stacks::{Ending, StackEffect};
use crate::syscall::Syscall;

pub struct Recorder {
    pub output: Batcher,
    pub files: OpenFiles,
    engine: Engine,
    counts_instructions: bool,
    follows_calls: bool,
    common: Common,
    filters: FxHashMap<ThreadId, ThreadFilter>,
    /// The threads that may have counts to announce.
    counting: Vec<Task>,
    noticed: FxHashSet<String>,
}

impl Recorder {
    pub fn new(options: &Options, sender: SyncSender<Message>) -> Self {
        let now = Instant::now();
        Self {
            output: Batcher::new(Gate::new(options), options.keeps_code(), sender),
            files: OpenFiles::default(),
            engine: options.engine,
            counts_instructions: options.counts_instructions(),
            follows_calls: options.follows_calls(),
            common: Common { window: options.filter_window, logged: 0, epoch: 0, now },
            filters: FxHashMap::default(),
            counting: Vec::new(),
            noticed: FxHashSet::default(),
        }
    }

    /// Starts the trace's clock, which counts from the opening of the first window.
    pub fn begin(&mut self) {
        self.output.gate.first_window.iter_mut().for_each(|time| *time = Instant::now());
        self.mark_time();
    }

    pub fn is_filtered(&self) -> bool {
        self.engine == Engine::Pages
    }

    /// The recording must be filtered.
    pub fn filter(&mut self, task: Task) -> Filtered<'_> {
        if self.counting.last() != Some(&task) {
            self.counting.push(task);
        }
        let filter = self
            .filters
            .entry(task.thread)
            .or_insert_with(|| ThreadFilter::new(task, &self.common));
        Filtered::new(filter, &mut self.common, &mut self.output)
    }

    pub fn execute(&mut self, task: Task, block: Block, values: &[u64]) {
        if self.is_filtered() {
            return self.filter(task).execute(&block, &mut None, values, false);
        }
        let id = self.output.id_of(block);
        self.output.execute(task, id, values);
    }

    /// The same for one instruction that runs often. `id` remembers its block's number.
    pub fn execute_known(
        &mut self,
        task: Task,
        block: &Block,
        id: &mut Option<BlockId>,
        values: &[u64],
    ) {
        if self.is_filtered() {
            return self.filter(task).execute(block, id, values, false);
        }
        let id = *id.get_or_insert_with(|| self.output.id_of(block.clone()));
        self.output.execute(task, id, values);
    }

    /// With stacks it is always logged, so that the kernel's accesses are not given an instruction
    /// that ran on another stack.
    pub fn execute_syscall(&mut self, task: Task, block: &Block, id: &mut Option<BlockId>) {
        match self.is_filtered() && self.follows_calls {
            true => self.filter(task).execute(block, id, &[], true),
            false => self.execute_known(task, block, id, &[]),
        }
    }

    /// For a thread that has stopped with `regs` right after the instructions that had `effect`.
    pub fn apply_stack_effect(
        &mut self,
        task: Task,
        effect: &StackEffect,
        regs: &Regs,
        memory: &Memory,
    ) {
        let popped = if let Ending::Return(bytes) = effect.ending { bytes } else { 0 };
        let (slot, result) = (regs.sp().wrapping_sub(popped.into()), regs.function_result());
        let (stacks, place) = self.output.stacks_of(task);
        let stored = stacks.awaited_store().filter(|store| store.0 == slot && result as u32 == 0);
        stacks.apply(effect, slot, stored.map_or(result, |store| memory.word(store.1)), place);
    }

    pub fn execute_stepped(&mut self, task: Task, block: Block, values: &[u64]) {
        self.pass_gate();
        self.output.stepped += u64::from(self.output.gate.is_open && self.engine != Engine::Fault);
        self.execute(task, block, values);
    }

    pub fn access(&mut self, task: Task, access: Access) {
        if !self.is_filtered() || self.filter(task).count_and_admit(&access) {
            self.output.push(Event::Accesses { task, accesses: vec![access] });
        }
    }

    /// Records what a call did to files and to its buffers.
    pub fn syscall_returned(
        &mut self,
        task: Task,
        tid: Tid,
        space: &Space,
        call: &Syscall,
        result: i64,
    ) {
        self.files.after_syscall(task, tid, &space.memory, call, result);
        self.announce_files();
        space.kernel_access(task, call, result).into_iter().for_each(|event| self.push(event));
    }

    /// Records what has been learnt of files since the last call.
    pub fn announce_files(&mut self) {
        for event in self.files.take_events() {
            self.push(event);
        }
    }

    pub fn push(&mut self, event: Event) {
        match &event {
            _ if !self.is_filtered() => {}
            Event::ThreadExit { task } => {
                self.filter(*task).announce_counts();
                self.filters.remove(&task.thread);
            }
            Event::KernelAccess { buffers, .. } => {
                self.common.logged +=
                    buffers.iter().map(|it| (it.end.0 - it.start.0) / PAGE).sum::<u64>();
            }
            Event::FileIo(io) => self.common.logged += io.moved() / PAGE,
            Event::Exec { .. } => self.forget_pages(),
            _ => {}
        }
        self.output.push(event);
    }

    /// Whether a page that a thread's translated code keeps finding could come to look cold.
    pub fn needs_new_phase(&self, task: Task) -> bool {
        self.filters.get(&task.thread).is_some_and(|filter| filter.is_stale(&self.common))
    }

    /// Makes the filters let the next touch of any page through.
    pub fn forget_pages(&mut self) {
        self.common.epoch += 1;
    }

    pub fn mark_time(&mut self) {
        self.announce_counts();
        self.common.now = Instant::now();
        let began = self.output.gate.first_window.unwrap_or(self.common.now);
        self.output.push(Event::Clock(self.common.now - began));
    }

    fn announce_counts(&mut self) {
        for task in self.counting.drain(..) {
            if let Some(filter) = self.filters.get_mut(&task.thread) {
                Filtered::new(filter, &mut self.common, &mut self.output).announce_counts();
            }
        }
    }

    /// Brings the gate up to date, if it counts instructions.
    fn pass_gate(&mut self) {
        if self.counts_instructions {
            self.announce_counts();
            self.output.close_run();
        }
    }

    /// Instructions until the edge of a window that no thread should run past. What memory holds is
    /// read where a window opens, and a filtered trace cannot be cut afterwards.
    pub fn instructions_to_edge(&mut self) -> Option<u64> {
        self.pass_gate();
        let gate = &self.output.gate;
        let matters = self.counts_instructions && (!gate.is_open || self.is_filtered());
        (matters && !gate.has_ended).then_some(gate.remaining)
    }

    /// Whether a window has opened after a gap, since the last call.
    pub fn take_opening(&mut self) -> bool {
        self.pass_gate();
        std::mem::take(&mut self.output.gate.has_opened)
    }

    pub fn is_over(&self, duration: Option<Duration>) -> bool {
        let gate = &self.output.gate;
        gate.has_ended
            || gate.first_window.zip(duration).is_some_and(|(start, it)| start.elapsed() >= it)
    }

    /// Tells the user, once.
    pub fn notice(&mut self, text: impl Into<String>) {
        let text = text.into();
        if self.noticed.insert(text.clone()) {
            let _ = self.output.sender.send(Message::Notice(text));
        }
    }

    /// It can wait for the sink, so it is best called while the program runs.
    pub fn send_if_full(&mut self) {
        if self.output.is_full() {
            self.output.send(false);
        }
    }

    /// Makes the events so far outlast the recorder.
    pub fn flush(&mut self) {
        self.output.send(true);
    }

    pub fn finish(mut self) {
        self.mark_time();
        self.output.gate.finish().into_iter().for_each(|text| self.notice(text));
        self.output.send(false);
    }
}
