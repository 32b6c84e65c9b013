//! The memory that is resident at its peak, and that which is idle late in a trace.
//!
//! One pass finds the moment, and a second stops there and shares out the pages.

use std::collections::BTreeMap;
use std::ops::Range;

use pagetape_formats::address_space::SpaceTable;
use pagetape_formats::{
    Access, AccessKind, AddrRange, Advice, Event, PageState, ProcessId, Run, SpaceChange, StackId,
    Task, Trace, Walker,
};
use pagetape_replay::{Analysis, Error, Needs, Result, analyse};

use super::table::Metric;
use crate::causes::Tracker;
use crate::names::{Layout, Names};
use crate::tally::{Cause, Code, Known, Tally};

const PAGE: u64 = 4096;
/// The trace's time is cut into so many epochs, of which a page must sit out a quarter to be idle.
const EPOCHS: u64 = 128;
const IDLE_EPOCHS: u64 = EPOCHS / 4;
/// What is idle only while a program sets itself up matters less, so a moment before the last
/// quarter must have this many times as much to be chosen.
const LATE_WEIGHT: u64 = 4;
/// These are 256 GiB.
const MOST_PAGES: u64 = 1 << 26;
const RECENT: usize = 1024;
/// Variables and sections are told apart to this many bytes.
const GRAIN: u64 = 8;

#[derive(Clone, Copy)]
struct Page {
    last_used: u64,
    /// Who brought it in.
    stack: StackId,
    code: Code,
}

#[derive(Default)]
struct Resident {
    spaces: SpaceTable<BTreeMap<u64, Page>>,
    /// One process of each space that has had a page.
    processes: Vec<ProcessId>,
    pages: u64,
}

pub(super) struct Held<'a> {
    metric: Metric,
    names: Option<&'a Names>,
    is_filtered: bool,
    pub layout: Layout,
    pub tracker: Tracker,
    pub tally: Tally,
    walker: Walker,
    resident: Resident,
    /// Pages of the running process that are known to have been used in this epoch.
    recent: Box<[u64; RECENT]>,
    task: Task,
    instruction: Option<u64>,
    /// The blocks since the latest annotations.
    executed: u64,
    time: u64,
    epoch: u64,
    epoch_length: u64,
    /// How often the pages have been counted, and the most so far with the count that gave it.
    counts: u64,
    most: (u64, u64),
    /// The count at which the second pass shares them out.
    moment: Option<u64>,
}

fn pages_of(range: &AddrRange) -> Range<u64> {
    range.start.0 / PAGE..range.end.0.div_ceil(PAGE).max(range.start.0 / PAGE)
}

impl<'a> Held<'a> {
    /// With names, variables and sections are counted too.
    pub fn of(trace: &dyn Trace, metric: Metric, names: Option<&'a Names>) -> Result<Self> {
        let epoch_length = trace.summary()?.references.div_ceil(EPOCHS).max(1);
        let pass = |moment| {
            let (layout, tracker, tally, walker, resident, task, most) = Default::default();
            let [executed, time, epoch, counts] = [0; 4];
            let mut held = Self {
                metric,
                names,
                is_filtered: trace.metadata().is_filtered(),
                layout,
                tracker,
                tally,
                walker,
                resident,
                recent: Box::new([u64::MAX; RECENT]),
                task,
                instruction: None,
                executed,
                time,
                epoch,
                epoch_length,
                counts,
                most,
                moment,
            };
            analyse(trace, vec![&mut held], 0)?;
            held.count_idle();
            Ok::<_, Error>(held)
        };
        let moment = pass(None)?.most.1;
        pass(Some(moment))
    }

    fn is_counted(&self, page: &Page) -> bool {
        self.metric == Metric::Resident || page.last_used + IDLE_EPOCHS < self.epoch
    }

    fn counted_pages(&self) -> impl Iterator<Item = (ProcessId, u64, Page)> {
        let of_process = move |&process| {
            let pages = self.resident.spaces.get(process).into_iter().flatten();
            pages.filter(|it| self.is_counted(it.1)).map(move |(&at, &page)| (process, at, page))
        };
        self.resident.processes.iter().flat_map(of_process)
    }

    /// Takes the measure of this moment. Of equal ones the peak is the first, and the idlest the last.
    fn count(&mut self, pages: u64) {
        self.counts += 1;
        if pages > self.most.0 || pages == self.most.0 && self.metric == Metric::Idle {
            self.most = (pages, self.counts);
        }
        if self.moment == Some(self.counts) {
            self.share_out();
        }
    }

    fn count_idle(&mut self) {
        if self.metric == Metric::Idle {
            let weight = if self.epoch + IDLE_EPOCHS >= EPOCHS { LATE_WEIGHT } else { 1 };
            self.count(weight * self.counted_pages().count() as u64);
        }
    }

    fn share_out(&mut self) {
        for (process, number, Page { stack, code, .. }) in self.counted_pages().collect::<Vec<_>>()
        {
            let (mut address, end) = (number * PAGE, (number * PAGE).saturating_add(PAGE));
            let region = self.layout.find(process, address);
            let names = self.names.filter(|_| self.layout.data_image(region).is_some());
            while address < end {
                let owner = self.tracker.owner(process, address);
                let most =
                    if names.is_some() { end.min(address.saturating_add(GRAIN)) } else { end };
                let bytes = owner.map_or(most, |it| it.end.clamp(address + 1, most)) - address;
                // What a site has freed can keep pages in memory, but the site does not hold it.
                let owner = owner.filter(|it| !it.is_freed || self.metric == Metric::Resident);
                let site = owner.and_then(|it| it.site);
                self.tally.add_cause(Cause { code, stack, region, site }, bytes);
                if let Some(names) = names {
                    let known = Known { layout: &self.layout, names };
                    self.tally.add_variable(known, region, address, bytes);
                }
                address += bytes;
            }
        }
    }

    fn pass_time(&mut self, references: u64) {
        self.time = self.time.saturating_add(references);
        if self.time >= (self.epoch + 1).saturating_mul(self.epoch_length)
            && self.epoch < 2 * EPOCHS
        {
            self.epoch = (self.time / self.epoch_length).min(2 * EPOCHS);
            self.recent.fill(u64::MAX);
            self.count_idle();
        }
    }

    fn switch_to(&mut self, task: Task) {
        if std::mem::replace(&mut self.task, task).process != task.process {
            self.recent.fill(u64::MAX);
        }
    }

    #[inline]
    fn access(&mut self, access: Access) {
        if access.kind == AccessKind::Fetch {
            self.instruction = Some(access.address.0);
        }
        let (first, last) = (access.address.0 / PAGE, access.last().0 / PAGE);
        if first != last || self.recent[first as usize % RECENT] != first {
            self.touch(first..last + 1);
        }
        if !self.is_filtered {
            self.pass_time(last - first + 1);
        }
    }

    fn touch(&mut self, numbers: Range<u64>) {
        let (Task { process, thread, .. }, last_used) = (self.task, self.epoch);
        if self.resident.spaces.get(process).is_none() {
            self.resident.processes.push(process);
        }
        let pages = self.resident.spaces.get_or_default(process);
        let before = self.resident.pages;
        for number in numbers.take((MOST_PAGES + 1).saturating_sub(before) as usize) {
            self.recent[number as usize % RECENT] = number;
            let page = pages.entry(number).or_insert_with(|| {
                self.resident.pages += 1;
                let code = self.instruction.map(|it| Code::at(&mut self.layout, process, it));
                let stack = self.tracker.stack_of(thread);
                Page { last_used, stack, code: code.unwrap_or(Code::Unknown) }
            });
            page.last_used = last_used;
        }
        if self.metric == Metric::Resident && self.resident.pages > before {
            self.count(self.resident.pages);
        }
    }

    fn run(&mut self, run: &Run) -> Result<()> {
        self.switch_to(run.task);
        let walker = std::mem::take(&mut self.walker);
        let outcome = walker.executions(run, |block, values| {
            self.tracker.advance(self.executed);
            self.executed += 1;
            block.instructions().for_each(|it| it.expand(values, |access| self.access(access)));
        });
        self.walker = walker;
        Ok(outcome?)
    }

    fn take_pages(&mut self, process: ProcessId, range: &AddrRange) -> Vec<(u64, Page)> {
        if self.resident.spaces.get(process).is_none() {
            return Vec::new();
        }
        let pages = self.resident.spaces.get_or_default(process);
        let taken: Vec<_> = pages.extract_if(pages_of(range), |_, _| true).collect();
        self.resident.pages -= taken.len() as u64;
        self.recent.fill(u64::MAX);
        taken
    }

    fn fill(&mut self, process: ProcessId, range: &AddrRange) {
        self.switch_to(Task::new(process, self.task.thread));
        self.touch(pages_of(range));
    }

    fn change(&mut self, process: ProcessId, change: &SpaceChange) {
        use Advice::{DontNeed, Free, PageOut, PopulateRead, PopulateWrite, Remove};
        match change {
            SpaceChange::Map(mapping) => {
                self.take_pages(process, &mapping.range);
                if mapping.populate || mapping.locked {
                    self.fill(process, &mapping.range);
                }
            }
            SpaceChange::Unmap(range)
            | SpaceChange::Advise(range, DontNeed | Free | Remove | PageOut) => {
                self.take_pages(process, range);
            }
            SpaceChange::Advise(range, PopulateRead | PopulateWrite)
            | SpaceChange::Lock { range, on_fault: false } => self.fill(process, range),
            SpaceChange::Remap { from, to, .. } => {
                let (mut moved, place) = (self.take_pages(process, from), pages_of(to));
                self.take_pages(process, to);
                moved.iter_mut().for_each(|it| it.0 = it.0 - from.start.0 / PAGE + place.start);
                for (number, page) in moved.into_iter().filter(|it| place.contains(&it.0)) {
                    self.resident.spaces.get_or_default(process).insert(number, page);
                    self.resident.pages += 1;
                }
            }
            _ => {}
        }
    }
}

impl Analysis for Held<'_> {
    fn needs(&self) -> Needs {
        Needs::events()
    }

    fn event(&mut self, event: &Event) -> Result<()> {
        if !matches!(event, Event::Blocks(_) | Event::Run(_)) {
            self.executed = 0;
            if self.moment.is_some() {
                self.tracker.observe(event, &mut self.layout);
            }
            self.layout.observe(event);
        }
        match event {
            Event::Blocks(_) => self.walker.accesses(event, |_, _| {})?,
            Event::Run(run) => self.run(run)?,
            Event::Accesses { task, accesses } => {
                self.switch_to(*task);
                accesses.iter().for_each(|&access| self.access(access));
            }
            Event::KernelAccess { task, buffers, .. } => {
                self.switch_to(*task);
                buffers.iter().for_each(|buffer| self.touch(pages_of(buffer)));
            }
            Event::Resident(found) if found.state != PageState::Swapped => {
                self.instruction = None;
                found.ranges.iter().for_each(|range| self.fill(found.process, range));
            }
            Event::Counts(counts) if self.is_filtered => self.pass_time(counts.references),
            Event::Space { process, change } => self.change(*process, change),
            // A forked child's pages count once it touches them.
            Event::ProcessStart {
                process,
                origin: origin @ pagetape_formats::Origin::SharedSpace(parent),
                ..
            } if self.resident.spaces.get(*parent).is_some() => {
                self.resident.spaces.start(*process, *origin, |_| BTreeMap::new());
            }
            Event::Exec { process, .. } | Event::ProcessExit { process, .. } => {
                self.resident.pages -=
                    self.resident.spaces.leave(*process).map_or(0, |it| it.len() as u64);
                self.resident.processes.retain(|other| other != process);
                self.recent.fill(u64::MAX);
            }
            _ => {}
        }
        match self.resident.pages > MOST_PAGES {
            true => Err(Error::Unfit("the trace holds more than 256 GiB at once".into())),
            false => Ok(()),
        }
    }
}
