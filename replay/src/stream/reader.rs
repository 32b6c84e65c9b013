//! From events to batches.

use std::sync::Arc;

use pagetape_formats::{
    Access, AccessKind, AddrRange, Block, Event, Metadata, Run, Task, VirtAddr,
};
use rustc_hash::FxHashMap;

use super::batch::{Batch, Change, Key};
use super::express::{Cursor, Express};
use super::plan::CALL_REFERENCES;
use super::{Future, Site, Totals, Writer};
use crate::space::Spaces;
use crate::{Error, Model, PageSize, Result, View};

/// The most pages that one instruction, system call or mapping may touch at once.
const PAGES_AT_ONCE: u64 = 1 << 26;

/// What simulators need of a stream beyond its references.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Needs {
    /// Pages this near to a referenced one get ids and places, for prepaging.
    pub reach: u32,
    /// The pages of files and shared memory have places in any case.
    pub places: bool,
    /// References have sites, and the trace's other events are passed on.
    pub sites: bool,
    /// Every reference is a touch.
    pub no_gaps: bool,
}

impl Needs {
    /// Whether one reader can serve both. Sites do no harm to those who do not need them.
    pub fn can_share_with(self, other: Self) -> bool {
        Self { sites: other.sites, ..self } == other
    }
}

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
    spaces: Spaces,
    out: Writer,
    /// Absent where every block goes the plain way.
    express: Option<Express>,
    pub future: Option<Future>,
    /// How far the event at hand has been read.
    cursor: Cursor,
    /// The batch has been given out, and the next event starts another.
    given: bool,
    task: Option<Task>,
    /// The latest instruction of each thread that is not running, for an observer.
    instructions_at: FxHashMap<Task, u64>,
    page_size: PageSize,
    data_only: bool,
    model: Model,
    /// The time at which the warm-up ends, until it has.
    warm_at: u64,
    instructions: u64,
    /// The time past which the step at hand has touched too much.
    budget: u64,
    accesses: Vec<Access>,
}

impl Reader {
    pub fn new(metadata: &Metadata, view: &View, needs: Needs) -> Result<Self> {
        view.check()?;
        // With pages of one byte, every number is a page's, and none is left to stand for no page.
        let shift = view.page_size.shift().filter(|&shift| shift > 0 && !needs.no_gaps);
        Ok(Self {
            spaces: Spaces::new(metadata, view, needs),
            out: Writer::new(needs.sites, view.page_size.bytes() == 1),
            express: shift.map(|shift| Express::new(shift, !view.data_only, needs.sites)),
            future: None,
            cursor: Cursor::default(),
            given: false,
            task: None,
            instructions_at: FxHashMap::default(),
            page_size: view.page_size,
            data_only: view.data_only,
            model: view.model_for(metadata),
            warm_at: if view.warmup == 0 { u64::MAX } else { view.warmup },
            instructions: 0,
            budget: 0,
            accesses: Vec::new(),
        })
    }

    pub fn totals(&self) -> Totals {
        let (references, footprint) = (self.out.now(), self.spaces.footprint());
        Totals { references, instructions: self.instructions, footprint }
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
                self.express.iter_mut().for_each(|express| express.define(&blocks.0));
                true
            }
            Event::Run(run) => self.run(run, &blocks.0)?,
            Event::Accesses { task, accesses } => self.accesses(*task, accesses)?,
            _ => self.other(event).map(|()| true)?,
        };
        if done {
            self.cursor = Cursor::default();
        }
        Ok(done)
    }

    /// Completes the batch and gives it.
    pub fn batch(&mut self) -> Result<&Batch> {
        if std::mem::replace(&mut self.given, true) {
            self.out.start_batch();
        }
        self.out.end_batch(self.spaces.ids());
        self.out.batch.sites.plans = self.express.as_ref().map(|it| Arc::clone(&it.plans));
        if let Some(future) = &mut self.future {
            future.annotate(&mut self.out.batch)?;
        }
        Ok(&self.out.batch)
    }

    /// Completes the batch and puts it in `spare`, whose storage the next one gets.
    pub fn hand_over(&mut self, spare: &mut Batch) -> Result<()> {
        let batch = self.batch()?;
        (spare.start, spare.has_byte_pages) = (batch.start, batch.has_byte_pages);
        std::mem::swap(&mut self.out.batch, spare);
        Ok(())
    }

    /// As [`Self::batch`], after the last event.
    pub fn last_batch(&mut self) -> Result<&Batch> {
        self.spaces.check_names()?;
        if self.warm_at != u64::MAX {
            return Err(Error::Unfit(format!(
                "a warm-up of {} references leaves nothing to count: the trace has {}",
                self.warm_at,
                self.out.now()
            )));
        }
        self.batch()
    }

    fn switch_to(&mut self, task: Task) {
        if self.task == Some(task) {
            return;
        }
        let space = self.spaces.enter(task.process);
        self.out.change(Change::Switch { task, space });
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
        while self.cursor.item < run.blocks.len() {
            if self.out.is_full() {
                return Ok(false);
            }
            let before = self.cursor.item;
            if let Some(express) = &mut self.express
                && self.warm_at - self.out.now() > CALL_REFERENCES
            {
                let table = self.spaces.current();
                self.instructions += express.run(run, &mut self.cursor, table, &mut self.out);
            }
            if self.cursor.item == before {
                let block = blocks.get(run.blocks[before].0 as usize).ok_or_else(misfit)?;
                let end = self.cursor.value + block.slots();
                self.block(block, run.values.get(self.cursor.value..end).ok_or_else(misfit)?)?;
                (self.cursor.item, self.cursor.value) = (before + 1, end);
            }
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
        self.switch_to(task);
        while self.cursor.item < accesses.len() {
            if self.out.is_full() {
                return Ok(false);
            }
            let before = self.cursor.item;
            if let Some(express) = self.express.as_ref().filter(|_| !self.out.keeps_sites)
                && self.warm_at - self.out.now() > CALL_REFERENCES
            {
                let table = self.spaces.current().0;
                self.instructions +=
                    express.accesses(accesses, &mut self.cursor, table, &mut self.out);
            }
            if self.cursor.item == before {
                self.start_step();
                self.cursor.item += self.access(&accesses[before..])?;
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
        let number = self.page_size.page_of(access.address.0);
        if !access.alternates && number == self.page_size.page_of(access.last().0) {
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
        let ends =
            |access: &Access| (size.page_of(access.address.0), size.page_of(access.last().0));
        let longest =
            accesses.iter().map(ends).map(|(first, last)| last - first).max().unwrap_or(0);
        if longest >= self.budget.saturating_sub(self.out.now()) {
            return Err(Error::Unfit(format!(
                "the range at {} has more than {PAGES_AT_ONCE} pages of {size}: use larger pages",
                accesses[0].address
            )));
        }
        for index in 0..=longest {
            for access in accesses {
                let (first, last) = ends(access);
                if index <= last - first {
                    let number = if access.descending { last - index } else { first + index };
                    let address = access.address.0.max(number * size.bytes());
                    self.reference(Key::side_of(access.kind), number, address)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn check_warmth(&mut self) {
        if self.out.now() == self.warm_at {
            self.out.change(Change::Warm { instructions: self.instructions });
            self.warm_at = u64::MAX;
        }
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
            self.ranges(&[Access::new(kind, range.start, end - start)])
        } else {
            Ok(())
        }
    }

    fn other(&mut self, event: &Event) -> Result<()> {
        if self.out.keeps_sites {
            self.out.change(Change::Event(Box::new(event.clone())));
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
                for (kind, range) in wanted {
                    self.kernel_range(kind, &range)?;
                }
            }
            Event::ProcessStart { process, origin, .. } => {
                self.spaces.start(process, origin, &mut self.out)?;
                self.leave();
            }
            Event::Exec { process, .. } | Event::ProcessExit { process, .. } => {
                self.spaces.end(process, &mut self.out);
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
