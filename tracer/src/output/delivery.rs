//! Gives batches to the sink, on the sink's own thread, and ends the trace properly.

use std::collections::BTreeSet;

use pagetape_formats::{Event, EventSink, ProcessId, Result, Task};

pub enum Message {
    Batch(Batch),
    Notice(String),
}

pub struct Batch {
    pub(super) events: Vec<Event>,
    /// How many of their instructions were single-stepped.
    pub(super) stepped: u64,
    /// The sink should make them outlast the recorder.
    pub(super) flush: bool,
}

pub struct Delivery<'a> {
    sink: &'a mut dyn EventSink,
    max_bytes: Option<u64>,
    is_full: bool,
    stepped: u64,
    processes: BTreeSet<ProcessId>,
    threads: BTreeSet<Task>,
}

impl<'a> Delivery<'a> {
    pub fn new(sink: &'a mut dyn EventSink, max_bytes: Option<u64>) -> Self {
        let (processes, threads) = Default::default();
        Self { sink, max_bytes, is_full: false, stepped: 0, processes, threads }
    }

    pub fn take(&mut self, batch: Batch) -> Result<()> {
        if !self.is_full {
            for event in batch.events {
                match &event {
                    Event::ProcessStart { process, .. } => drop(self.processes.insert(*process)),
                    Event::ProcessExit { process, .. } => drop(self.processes.remove(process)),
                    Event::ThreadStart { task, .. } => drop(self.threads.insert(*task)),
                    Event::ThreadExit { task } => drop(self.threads.remove(task)),
                    _ => {}
                }
                self.sink.push(event)?;
            }
            self.stepped += batch.stepped;
            self.is_full = self.max_bytes.is_some_and(|max| self.sink.stored_bytes() >= max);
        }
        if batch.flush { self.sink.flush() } else { Ok(()) }
    }

    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn stepped_instructions(&self) -> u64 {
        self.stepped
    }

    /// Ends the threads and processes that outlived the last window.
    pub fn finish(self, notify: &mut impl FnMut(&str)) -> Result<()> {
        if self.is_full {
            notify("the tape reached its size limit, and the recording stopped there");
        }
        let threads = self.threads.iter().map(|&task| Event::ThreadExit { task });
        let processes =
            self.processes.iter().map(|&process| Event::ProcessExit { process, status: None });
        threads.chain(processes).try_for_each(|event| self.sink.push(event))
    }
}
