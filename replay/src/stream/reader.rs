//! From events to batches.

use std::sync::Arc;
use std::time::Duration;

use pagetape_formats::{
    Access, AccessKind, AddrRange, Block, Counts, Event, Metadata, Run, Task, VirtAddr, pages,
};
use rustc_hash::FxHashMap;

use super::batch::{Batch, Change, Totals};
use super::fast_path::{Cursor, FastPath};
use super::next_uses::NextUseIndex;
use super::notes::NoteTimer;
use super::plan::CALL_REFERENCES;
use super::preloads::Preloads;
use super::sites::Site;
use super::touch::Key;
use super::writer::{Extras, Writer};
use crate::space::Spaces;
use crate::{Error, Model, PageSize, Result, View};

/// The most pages that one instruction, system call or mapping may touch at once.
const PAGES_AT_ONCE: u64 = 1 << 26;

/// The most references that a trace may claim. That is years of running.
const MOST_COUNTED: u64 = 1 << 60;

/// A trace's blocks, which all readers of a pass share.
#[derive(Debug, Default)]
pub(crate) struct BlockTable(Vec<Block>);

impl BlockTable {
    /// Takes the blocks out of an event before any reader sees it.
    pub fn note(&mut self, event: &mut Event) {
        if let Event::Blocks(blocks) = event {
            self.0.append(blocks);
        }
    }
}

/// Reads events through a view.
pub(crate) struct Reader {
    pub(super) spaces: Spaces,
    out: Writer,
    /// Absent where every block goes the plain way.
    fast_path: Option<FastPath>,
    /// How far the event at hand has been read.
    cursor: Cursor,
    /// The batch has been given out, and the next event starts another.
    given: bool,
    task: Option<Task>,
    /// The latest instruction of each thread that is not running, with sites.
    instructions_at: FxHashMap<Task, u64>,
    notes: NoteTimer,
    page_size: PageSize,
    data_only: bool,
    model: Model,
    /// The time at which the warm-up ends, until it has.
    warm_at: u64,
    /// The same on the wall clock, and the latest mark of that.
    warmup_time: Option<Duration>,
    last_mark: Option<Duration>,
    /// The references that the warm-up took.
    warmup: u64,
    preloads: Preloads,
    /// The fetches that it has read, and the instructions that the trace only counts.
    instructions: u64,
    counted_instructions: u64,
    /// The trace's counts cover its fetches too.
    is_filtered: bool,
    /// The references that those counts tell of, and the kernel's.
    counted_references: u64,
    /// The time past which the step at hand has touched too much.
    budget: u64,
    accesses: Vec<Access>,
}

impl Reader {
    pub fn new(metadata: &Metadata, view: &View, extras: Extras) -> Result<Self> {
        view.check()?;
        // With pages of one byte, every number is a page's, and none is left to stand for no page.
        let shift = view.page_size.shift().filter(|&shift| shift > 0 && !extras.no_gaps);
        Ok(Self {
            spaces: Spaces::new(metadata, view, extras),
            out: Writer::new(extras.sites, view.page_size.bytes() == 1),
            fast_path: shift
                .map(|shift| FastPath::new(shift, !view.data_only, extras.sites, extras.addresses)),
            cursor: Cursor::default(),
            given: false,
            task: None,
            instructions_at: FxHashMap::default(),
            notes: NoteTimer::default(),
            page_size: view.page_size,
            data_only: view.data_only,
            model: view.model_for(metadata),
            warm_at: if view.warmup == 0 { u64::MAX } else { view.warmup },
            warmup_time: view.warmup_time,
            last_mark: None,
            warmup: 0,
            preloads: Preloads::default(),
            instructions: 0,
            counted_instructions: 0,
            is_filtered: metadata.is_filtered(),
            counted_references: 0,
            budget: 0,
            accesses: Vec::new(),
        })
    }

    pub fn totals(&self) -> Totals {
        let (references, footprint) = (self.out.now(), self.spaces.footprint());
        let (preloaded, untouched) = (self.preloads.pages, self.preloads.untouched);
        let (instructions, warmup) = (self.instructions(), self.warmup);
        Totals { references, instructions, footprint, preloaded, untouched, warmup }
    }

    fn instructions(&self) -> u64 {
        self.counted_instructions.saturating_add(if self.is_filtered {
            0
        } else {
            self.instructions
        })
    }

    /// Reads an event, and says whether it is done. If not, the batch is full: take it, and then
    /// give the same event again.
    pub fn read(&mut self, event: &Event, blocks: &BlockTable) -> Result<bool> {
        if std::mem::take(&mut self.given) {
            self.out.start_batch();
        }
        if self.out.is_full() {
            return Ok(false);
        }
        let done = match event {
            Event::Blocks(_) => {
                self.fast_path.iter_mut().for_each(|fast_path| fast_path.define(&blocks.0));
                true
            }
            Event::Run(run) => self.run(run, &blocks.0)?,
            Event::Accesses { task, accesses } => self.accesses(*task, accesses)?,
            Event::Counts(counts) if self.is_filtered => self.counts(event, counts)?,
            _ => self.other(event).map(|()| true)?,
        };
        if done {
            self.cursor = Cursor::default();
        }
        Ok(done)
    }

    /// Completes the batch and gives it.
    pub fn batch(&mut self, next_uses: Option<&mut NextUseIndex>) -> Result<&Batch> {
        if std::mem::replace(&mut self.given, true) {
            self.out.start_batch();
        }
        self.out.end_batch(self.spaces.ids());
        self.out.batch.sites.plans = self.fast_path.as_ref().map(|it| Arc::clone(&it.plans));
        self.preloads.take(&self.out.batch);
        self.out.batch.totals = self.totals();
        if let Some(next_uses) = next_uses {
            next_uses.annotate(&mut self.out.batch)?;
        }
        Ok(&self.out.batch)
    }

    /// Puts the batch that it has just given in `spare`, whose storage the next one gets.
    pub fn hand_over(&mut self, spare: &mut Batch) {
        let batch = &mut self.out.batch;
        (spare.start, spare.has_byte_pages) = (batch.start, batch.has_byte_pages);
        std::mem::swap(batch, spare);
    }

    /// As [`Self::batch`], after the last event.
    pub fn last_batch(&mut self, next_uses: Option<&mut NextUseIndex>) -> Result<&Batch> {
        self.spaces.check_names()?;
        self.notes.flush(&mut self.out);
        if self.warm_at != u64::MAX {
            return Err(Error::Unfit(format!(
                "a warm-up of {} references leaves nothing to count: the trace has {}",
                self.warm_at,
                self.out.now()
            )));
        }
        self.check_warmup_time()?;
        self.batch(next_uses)
    }

    fn check_warmup_time(&self) -> Result<()> {
        let Some(time) = self.warmup_time else { return Ok(()) };
        match self.last_mark {
            None => Err(Error::Unfit(format!(
                "a warm-up of {time:?} needs a clock, and this trace has no clock marks: \
                 give a number of references, or record it again"
            ))),
            Some(last) if last < time || self.warmup == self.out.now() => {
                let last = Duration::from_millis(last.as_millis() as u64);
                Err(Error::Unfit(format!(
                    "a warm-up of {time:?} leaves nothing to count: the trace lasts {last:?}"
                )))
            }
            Some(_) => Ok(()),
        }
    }

    fn switch_to(&mut self, task: Task) {
        if self.task == Some(task) {
            return;
        }
        let space = self.spaces.enter(task.process);
        self.out.change(Change::Switch { task, space });
        self.out.task = task;
        if self.out.keeps_sites {
            self.instructions_at.extend(self.task.map(|last| (last, self.out.instruction)));
            self.out.instruction = self.instructions_at.remove(&task).unwrap_or(Site::UNKNOWN);
        }
        self.task = Some(task);
    }

    /// The next reference announces its thread again.
    fn leave(&mut self) {
        if let Some(task) = self.task.take().filter(|_| self.out.keeps_sites) {
            self.instructions_at.insert(task, self.out.instruction);
        }
    }

    fn run(&mut self, run: &Run, blocks: &[Block]) -> Result<bool> {
        let misfit =
            || pagetape_formats::Error::Refused("a run does not fit the block table".into());
        self.switch_to(run.task);
        self.notes.begin_run(run.task, &mut self.out);
        while self.cursor.item < run.blocks.len() {
            if self.out.is_full() {
                return Ok(false);
            }
            let (before, time) = (self.cursor.item, self.out.now());
            if let Some(fast_path) = &mut self.fast_path
                && self.warm_at - self.out.now() > CALL_REFERENCES
            {
                let table = self.spaces.current();
                self.instructions += fast_path.run(run, &mut self.cursor, table, &mut self.out);
            }
            if self.cursor.item == before {
                let block = blocks.get(run.blocks[before].0 as usize).ok_or_else(misfit)?;
                let end = self.cursor.value + block.slots();
                self.block(block, run.values.get(self.cursor.value..end).ok_or_else(misfit)?)?;
                (self.cursor.item, self.cursor.value) = (before + 1, end);
            }
            let plans = self.fast_path.as_ref().map(|it| &*it.plans);
            self.notes.pass(&run.blocks[before..self.cursor.item], time, plans, &mut self.out);
        }
        if self.cursor.value != run.values.len() {
            return Err(misfit().into());
        }
        let last = run.blocks.last().filter(|_| self.out.keeps_sites);
        if let Some(last) = last.and_then(|id| blocks.get(id.0 as usize)?.instructions().last()) {
            self.out.instruction = last.address.0;
        }
        Ok(true)
    }

    /// The plain way: each access of a block, page by page.
    fn block(&mut self, block: &Block, values: &[u64]) -> Result<()> {
        let mut accesses = std::mem::take(&mut self.accesses);
        accesses.clear();
        for instruction in block.instructions() {
            instruction.expand(values, |access| accesses.push(access));
        }
        self.start_step();
        let mut rest = &accesses[..];
        while !rest.is_empty() {
            rest = &rest[self.access(rest)?..];
        }
        self.accesses = accesses;
        Ok(())
    }

    fn accesses(&mut self, task: Task, accesses: &[Access]) -> Result<bool> {
        self.notes.flush(&mut self.out);
        self.switch_to(task);
        while self.cursor.item < accesses.len() {
            if self.out.is_full() {
                return Ok(false);
            }
            let before = self.cursor.item;
            if let Some(fast_path) = self.fast_path.as_mut().filter(|_| !self.out.keeps_sites)
                && self.warm_at - self.out.now() > CALL_REFERENCES
            {
                let table = self.spaces.current();
                self.instructions +=
                    fast_path.accesses(accesses, &mut self.cursor, table, &mut self.out);
            }
            if self.cursor.item == before {
                self.start_step();
                self.cursor.item += self.access(&accesses[before..])?;
            }
        }
        Ok(true)
    }

    /// Moves the time on over the hits that a filter left out.
    fn counts(&mut self, event: &Event, counts: &Counts) -> Result<bool> {
        let fetches = if self.data_only { counts.instructions } else { 0 };
        let references = counts.references.saturating_sub(fetches);
        if std::mem::replace(&mut self.cursor.item, 1) == 0 {
            self.other(event)?;
            self.counted_references = self.counted_references.saturating_add(references);
        }
        if self.counted_references > MOST_COUNTED {
            return Err(Error::Unfit("the trace counts more than 2^60 references".into()));
        }
        while let left @ 1.. = self.counted_references.saturating_sub(self.out.now()) {
            if self.out.now() == self.warm_at {
                let share = left.min(references) as f64 / references.max(1) as f64;
                self.end_warmup((share * counts.instructions as f64) as u64);
            }
            if !self.out.skip(left.min(self.warm_at - self.out.now())) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    #[inline]
    fn start_step(&mut self) {
        self.budget = self.out.now() + PAGES_AT_ONCE;
    }

    /// Takes the first access, or the first two if they alternate, and says how many it took.
    #[inline]
    fn access(&mut self, accesses: &[Access]) -> Result<usize> {
        let access = &accesses[0];
        if access.kind == AccessKind::Fetch {
            self.check_warmth();
            self.instructions += 1;
            self.out.instruction = access.address.0;
            if self.data_only {
                return Ok(1);
            }
        }
        let (number, last) = pages::ends(access, self.page_size.get());
        if !access.alternates && number == last {
            self.reference(Key::side_of(access.kind), number, access.address.0)?;
            return Ok(1);
        }
        let second =
            accesses.get(1).filter(|next| access.alternates && next.kind != AccessKind::Fetch);
        let together = &accesses[..1 + usize::from(second.is_some())];
        self.ranges(together).map(|()| together.len())
    }

    /// References the pages of some accesses, one of each in turn.
    #[inline(never)]
    fn ranges(&mut self, accesses: &[Access]) -> Result<()> {
        let size = self.page_size;
        let crossings = pages::crossings(accesses, size.get());
        if crossings >= self.budget.saturating_sub(self.out.now()) {
            return Err(Error::Unfit(format!(
                "the range at {} has more than {PAGES_AT_ONCE} pages of {size}: use larger pages",
                accesses[0].address
            )));
        }
        self.spaces.expect_pages(crossings)?;
        pages::split(accesses, size.get(), |access, number, address| {
            self.reference(Key::side_of(access.kind), number, address)
        })
    }

    #[inline]
    fn check_warmth(&mut self) {
        if self.out.now() == self.warm_at {
            self.end_warmup(0);
        }
    }

    /// Some of the instructions that have been counted may lie `ahead`.
    fn end_warmup(&mut self, ahead: u64) {
        self.out.change(Change::Warm { instructions: self.instructions().saturating_sub(ahead) });
        (self.warm_at, self.warmup) = (u64::MAX, self.out.now());
    }

    #[inline]
    fn reference(&mut self, side: u32, number: u64, address: u64) -> Result<()> {
        self.check_warmth();
        let write = side == Key::STORE;
        let page = match self.spaces.current().0.translate(number, write) {
            Some(page) => page,
            None => self.spaces.resolve(number, address, write, &mut self.out)?,
        };
        self.out.touch(Key::new(page, side), number, address);
        Ok(())
    }

    fn kernel_range(&mut self, kind: AccessKind, range: &AddrRange) -> Result<()> {
        let (VirtAddr(start), VirtAddr(end)) = (range.start, range.end);
        if start < end {
            let before = self.out.now();
            self.ranges(&[Access::new(kind, range.start, end - start)])?;
            self.counted_references += self.out.now() - before;
        }
        Ok(())
    }

    fn other(&mut self, event: &Event) -> Result<()> {
        if self.out.keeps_sites {
            self.notes.flush(&mut self.out);
            match event {
                Event::Annotations(annotations) => self.notes.expect(annotations),
                _ => self.out.change(Change::Event(Box::new(event.clone()))),
            }
            if let Event::Stacks(stacks) = event {
                self.out.notes += stacks.frames.len();
            }
        }
        self.start_step();
        match *event {
            Event::KernelAccess { task, kind, ref buffers } if self.model == Model::Linux => {
                self.switch_to(task);
                self.check_warmth();
                for buffer in buffers {
                    self.out.change(Change::Buffer);
                    self.kernel_range(kind, buffer)?;
                }
                self.out.change(Change::EndTransfer);
            }
            Event::Space { process, ref change } => {
                let wanted = self.spaces.change(process, change, &mut self.out)?;
                if !wanted.is_empty() {
                    let running = self.task.filter(|task| task.process == process);
                    self.switch_to(running.unwrap_or_else(|| self.spaces.a_task_of(process)));
                }
                self.out.is_populating = true;
                for (kind, range) in wanted {
                    self.kernel_range(kind, &range)?;
                }
                self.out.is_populating = false;
            }
            Event::ProcessStart { process, origin, .. } => {
                self.spaces.start(process, origin, &mut self.out)?;
                self.leave();
            }
            Event::Exec { process, .. } | Event::ProcessExit { process, .. } => {
                self.spaces.end(process, &mut self.out);
                self.leave();
            }
            Event::Counts(counts) => {
                self.counted_instructions =
                    self.counted_instructions.saturating_add(counts.instructions);
            }
            Event::Clock(elapsed) => {
                let now = self.out.now();
                self.out.batch.clock_marks.push((now, elapsed));
                let before = self.last_mark;
                self.last_mark = before.max(Some(elapsed));
                if self.warmup_time.is_some_and(|time| before < Some(time) && time <= elapsed) {
                    self.end_warmup(0);
                }
            }
            Event::Resident(ref residency) if self.model != Model::Flat => {
                let pages = self.spaces.pages_in(residency);
                if pages > PAGES_AT_ONCE {
                    return Err(Error::Unfit(format!(
                        "the window opens on more than {PAGES_AT_ONCE} pages of {}: use larger pages",
                        self.page_size
                    )));
                }
                self.spaces.expect_pages(pages)?;
                self.preloads.expect();
                self.spaces.preload(residency, &mut self.out)?;
                self.leave();
            }
            Event::ThreadStart { task, .. } => self.spaces.note_task(task),
            Event::ThreadExit { task } => {
                self.out.change(Change::EndThread(task.thread.0));
                self.leave();
                self.instructions_at.remove(&task);
            }
            _ => {}
        }
        Ok(())
    }
}
