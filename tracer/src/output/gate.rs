//! Lets through the windows that were asked for, to the instruction, and ends the trace after the last.

use std::time::Instant;

use pagetape_formats::{Annotations, Block, Counts, Engine, Event, PendingNotes, Run, Task};

use crate::options::Options;

pub struct Gate {
    options: Options,
    /// What has got through.
    pub passed: Vec<Event>,
    /// Kept only when the instructions of runs are counted.
    blocks: Vec<Block>,
    /// Those on a run that may be cut. Allocations and the last stack hold beyond what is left out.
    notes: PendingNotes,
    pub is_open: bool,
    /// Instructions until it next opens or shuts.
    pub remaining: u64,
    /// A window has opened after a gap, and no one has been told.
    pub has_opened: bool,
    pub has_ended: bool,
    pub first_window: Option<Instant>,
    windows_done: u64,
    /// Instructions left out and not yet announced.
    skipped: u64,
}

impl Gate {
    pub fn new(options: &Options) -> Self {
        let mut gate = Self {
            options: options.clone(),
            passed: Vec::new(),
            blocks: Vec::new(),
            notes: PendingNotes::default(),
            is_open: false,
            remaining: options.skip,
            has_opened: false,
            has_ended: false,
            first_window: None,
            windows_done: 0,
            skipped: 0,
        };
        gate.advance(0);
        gate
    }

    /// Gives what to tell the user if no window has opened.
    pub fn finish(&mut self) -> Option<String> {
        self.announce_gap();
        let (skip, is_empty) = (self.options.skip, self.first_window.is_none());
        is_empty.then(|| {
            let ran = skip - self.remaining;
            format!("nothing was recorded: {ran} instructions ran, and {skip} were to be skipped")
        })
    }

    pub fn pass(&mut self, event: Event) {
        let counts = self.options.counts_instructions();
        let counts_runs = counts && self.options.engine != Engine::Pages;
        match &event {
            _ if self.has_ended => return,
            Event::Blocks(blocks) if counts_runs => self.blocks.extend_from_slice(blocks),
            Event::Annotations(it) if counts_runs || !self.is_open => {
                return self.notes = it.clone().into();
            }
            Event::Annotations(_) => self.announce_gap(),
            Event::Run(run) if counts_runs => return self.cut(run),
            Event::Counts(all) if counts => return self.cut_counts(*all),
            Event::Run(_)
            | Event::Accesses { .. }
            | Event::KernelAccess { .. }
            | Event::FileIo(_)
            | Event::Signal { .. }
            | Event::Phase(_)
            | Event::Clock(_)
            | Event::Resident(_) => return self.pass_if_open(|| event),
            _ => {}
        }
        self.passed.push(event);
    }

    /// Passes on those that come before any of the next so many blocks.
    fn pass_notes(&mut self, blocks: usize) {
        let mut passed = Annotations::new(self.notes.task);
        for (place, note) in self.notes.advance(blocks as u64) {
            passed.push(if self.is_open { place } else { 0 }, note);
        }
        if self.is_open {
            self.announce_gap();
        }
        self.passed.extend((!passed.notes.is_empty()).then_some(Event::Annotations(passed)));
    }

    pub fn pass_remaining_notes(&mut self) {
        self.passed.extend(self.notes.rest(0).filter(|_| !self.has_ended).map(Event::Annotations));
    }

    fn pass_if_open(&mut self, event: impl FnOnce() -> Event) {
        if self.is_open {
            self.announce_gap();
            self.passed.push(event());
        }
    }

    /// A lone thread stops at a window's edge. Others may run past it, and then their counts are
    /// divided in proportion.
    fn cut_counts(&mut self, mut rest: Counts) {
        while !self.has_ended && rest != Counts::new(rest.task, 0) {
            let (mut part, whole) = (rest, rest.instructions);
            if whole > self.remaining {
                let share = |count| {
                    (u128::from(count) * u128::from(self.remaining) / u128::from(whole)) as u64
                };
                [part.instructions, part.loads, part.stores, part.references] =
                    [whole, rest.loads, rest.stores, rest.references].map(share);
            }
            rest.instructions -= part.instructions;
            rest.loads -= part.loads;
            rest.stores -= part.stores;
            rest.references -= part.references;
            self.pass_if_open(|| Event::Counts(part));
            self.advance(part.instructions);
        }
    }

    /// Passes on the parts of `run` that lie in windows.
    fn cut(&mut self, run: &Run) {
        let (mut ids, mut values) = (run.blocks.as_slice(), run.values.as_slice());
        while !ids.is_empty() && !self.has_ended {
            let (mut whole, mut slots, mut instructions) = (0, 0, 0);
            for block in ids.iter().map(|id| &self.blocks[id.0 as usize]) {
                let with_block = instructions + block.instructions().len() as u64;
                if with_block > self.remaining {
                    break;
                }
                (whole, slots, instructions) = (whole + 1, slots + block.slots(), with_block);
            }
            self.pass_notes(whole.max(1));
            if whole == 0 {
                let block = self.blocks[ids[0].0 as usize].clone();
                (whole, slots) = (1, block.slots());
                self.cut_block(run.task, &block, &values[..slots]);
            } else {
                self.pass_if_open(|| {
                    let mut part = Run::new(run.task);
                    (part.blocks, part.values) = (ids[..whole].to_vec(), values[..slots].to_vec());
                    Event::Run(part)
                });
                self.advance(instructions);
            }
            (ids, values) = (&ids[whole..], &values[slots..]);
        }
    }

    fn cut_block(&mut self, task: Task, block: &Block, values: &[u64]) {
        for instruction in block.instructions() {
            if self.has_ended {
                break;
            }
            self.pass_if_open(|| {
                let mut accesses = Vec::new();
                instruction.expand(values, |access| accesses.push(access));
                Event::Accesses { task, accesses }
            });
            self.advance(1);
        }
    }

    fn advance(&mut self, instructions: u64) {
        self.skipped += if self.is_open { 0 } else { instructions };
        self.remaining -= instructions;
        while self.remaining == 0 && !self.has_ended {
            self.is_open = !self.is_open;
            let length = self.options.limit.unwrap_or(u64::MAX);
            if self.is_open {
                self.first_window.get_or_insert_with(Instant::now);
                (self.remaining, self.has_opened) = (length, self.skipped > 0);
                continue;
            }
            self.windows_done += 1;
            match self.options.every {
                Some(every) if self.options.windows != Some(self.windows_done) => {
                    self.remaining = every - length;
                }
                _ => self.has_ended = true,
            }
        }
    }

    fn announce_gap(&mut self) {
        let instructions = std::mem::take(&mut self.skipped);
        self.passed.extend((instructions > 0).then_some(Event::Gap { instructions }));
    }
}
