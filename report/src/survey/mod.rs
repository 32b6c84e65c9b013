//! One pass that counts references by place, code and time, with no paging model.
//!
//! Most references are fetches and operands at fixed addresses, which a block makes alike each
//! time that it runs. So a block's runs are only counted, and what they stand for is added up when
//! the process, its mappings or the heat map's column change.

mod heat;
mod places;
#[cfg(test)]
mod tests;

use pagetape_formats::{
    Access, AccessKind, Address, Block, Event, Extent, Operand, ProcessId, Run, Task, Trace,
    VirtAddr,
};
use pagetape_replay::PageSize;
use rustc_hash::FxHashMap;

use crate::Result;
use crate::attribution::{Code, Tally};
use crate::names::{Layout, Names};
use heat::Heat;
pub(crate) use heat::HeatMap;
use places::{PAGE, Places};

/// Which references count, and what is kept of them.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub page_size: PageSize,
    pub fetches: bool,
    /// The kernel's accesses to buffers.
    pub kernel: bool,
    /// With names, references are counted by variable too.
    pub names: Option<&'a Names>,
    /// With the number of references to come, a heat map is made.
    pub heat_over: Option<u64>,
}

pub(crate) struct Survey {
    pub layout: Layout,
    pub references: Tally,
    pub heat: Option<Heat>,
}

pub(crate) fn survey(trace: &dyn Trace, scope: Scope<'_>) -> Result<Survey> {
    let mut surveyor = Surveyor::new(scope);
    for event in trace.events()? {
        surveyor.take(&event?)?;
    }
    Ok(surveyor.finish())
}

/// What each run of a block needs.
struct Plan {
    /// Runs since the last settling.
    runs: u64,
    /// References in one run, if no moving operand crosses a page.
    references: u32,
    /// Its operands in [`Surveyor::moving`].
    moving: std::ops::Range<u32>,
    slots: u16,
    has_irregular: bool,
}

/// The rest of what is known of a block. Instructions are given by their distance from its start.
#[derive(Default)]
struct Detail {
    start: u64,
    /// The addresses that each run touches, and how often.
    fixed: Vec<(u64, u32)>,
    /// Each instruction's share of [`Plan::references`].
    instructions: Vec<(u16, u32)>,
    /// Operands whose size varies or is large.
    irregular: Vec<(u16, Operand)>,
}

/// An operand of a fixed, small size at an address that the run gives.
#[derive(Clone, Copy)]
struct Moving {
    offset: i32,
    size: u16,
    instruction: u16,
    slot: u8,
}

pub(crate) struct Surveyor<'a> {
    scope: Scope<'a>,
    places: Places<'a>,
    plans: Vec<Plan>,
    details: Vec<Detail>,
    moving: Vec<Moving>,
    /// The blocks with runs that are not settled.
    unsettled: Vec<u32>,
    /// Runs by the block and its first instruction.
    settled: FxHashMap<(u32, Code), u64>,
    /// Each thread's latest instruction.
    last_fetch: FxHashMap<Task, u64>,
    time: u64,
}

impl<'a> Surveyor<'a> {
    pub fn new(scope: Scope<'a>) -> Self {
        Self {
            scope,
            places: Places::new(scope.names, scope.heat_over.map(Heat::new)),
            plans: Vec::new(),
            details: Vec::new(),
            moving: Vec::new(),
            unsettled: Vec::new(),
            settled: FxHashMap::default(),
            last_fetch: FxHashMap::default(),
            time: 0,
        }
    }

    pub fn take(&mut self, event: &Event) -> pagetape_formats::Result<()> {
        match event {
            Event::Blocks(blocks) => blocks.iter().for_each(|block| self.define(block)),
            Event::Run(run) => {
                self.switch_to(run.task.process);
                self.run(run).ok_or_else(|| {
                    pagetape_formats::Error::Refused("a run does not fit the block table".into())
                })?;
                if let Some(last) = run.blocks.last().map(|id| &self.details[id.0 as usize]) {
                    let distance = last.instructions.last().map_or(0, |instruction| instruction.0);
                    self.last_fetch.insert(run.task, last.start.wrapping_add(distance.into()));
                }
            }
            Event::Accesses { task, accesses } => {
                self.switch_to(task.process);
                let mut fetch = self.last_fetch.remove(task);
                for access in accesses {
                    let is_fetch = access.kind == AccessKind::Fetch;
                    fetch = if is_fetch { Some(access.address.0) } else { fetch };
                    if self.scope.fetches || !is_fetch {
                        let code = fetch.map_or(Code::Unknown, |at| self.places.code_at(at));
                        self.single(access, code);
                    }
                }
                self.last_fetch.extend(fetch.map(|fetch| (*task, fetch)));
            }
            Event::KernelAccess { task, kind, buffers } if self.scope.kernel => {
                self.switch_to(task.process);
                let call = self.last_fetch.get(task);
                let code = call.map_or(Code::Unknown, |&at| self.places.code_at(at));
                for buffer in buffers.iter().filter(|buffer| !buffer.is_empty()) {
                    let size = buffer.end.0 - buffer.start.0;
                    self.single(&Access::new(*kind, buffer.start, size), code);
                }
            }
            _ if Layout::is_changed_by(event) => {
                self.settle();
                self.places.observe(event);
            }
            _ => {}
        }
        Ok(())
    }

    fn define(&mut self, block: &Block) {
        let page_size = self.scope.page_size;
        let whole_pages = page_size.bytes().is_multiple_of(PAGE);
        let first_moving = self.moving.len() as u32;
        let mut detail = Detail { start: block.start().0, ..Detail::default() };
        for instruction in block.instructions() {
            let distance = instruction.address.0.wrapping_sub(detail.start) as u16;
            let mut references = 0;
            let mut touch_fixed = |access: Access, references: &mut u32| {
                for address in page_starts(page_size, &access) {
                    // Only data needs its exact address, for the variable's sake.
                    let is_fetch = access.kind == AccessKind::Fetch;
                    let same =
                        |other: u64| other == address || is_fetch && (other ^ address) < PAGE;
                    match detail.fixed.iter_mut().find(|touch| same(touch.0)) {
                        Some(touch) => touch.1 += 1,
                        None => detail.fixed.push((address, 1)),
                    }
                    *references += 1;
                }
            };
            if self.scope.fetches {
                let length = instruction.length.into();
                touch_fixed(
                    Access::new(AccessKind::Fetch, instruction.address, length),
                    &mut references,
                );
            }
            for operand in instruction.operands {
                match (operand.address, operand.extent) {
                    (Address::Fixed(address), Extent::Bytes(size @ ..=64)) => {
                        touch_fixed(
                            Access::new(operand.kind, address, size.into()),
                            &mut references,
                        );
                    }
                    (Address::Slot { slot, offset }, Extent::Bytes(size @ ..=64))
                        if whole_pages =>
                    {
                        let size = size as u16;
                        self.moving.push(Moving { offset, size, instruction: distance, slot });
                        references += 1;
                    }
                    _ => detail.irregular.push((distance, *operand)),
                }
            }
            detail.instructions.push((distance, references));
        }
        self.plans.push(Plan {
            runs: 0,
            references: detail.instructions.iter().map(|instruction| instruction.1).sum(),
            moving: first_moving..self.moving.len() as u32,
            slots: block.slots() as u16,
            has_irregular: !detail.irregular.is_empty(),
        });
        self.details.push(detail);
    }

    fn run(&mut self, run: &Run) -> Option<()> {
        let mut rest = run.values.as_slice();
        for id in &run.blocks {
            let plan = self.plans.get_mut(id.0 as usize)?;
            let values = rest.split_off(..plan.slots.into())?;
            if plan.runs == 0 {
                self.unsettled.push(id.0);
            }
            plan.runs += 1;
            self.time += u64::from(plan.references);
            let (moving, has_irregular) = (plan.moving.clone(), plan.has_irregular);
            for index in moving {
                let operand = self.moving[index as usize];
                let address =
                    values[usize::from(operand.slot)].wrapping_add_signed(operand.offset.into());
                self.places.touch(address, 1);
                if address % PAGE + u64::from(operand.size) > PAGE {
                    self.cross(id.0, operand, address);
                }
            }
            if has_irregular {
                self.irregular(id.0, values);
            }
            self.keep_time();
        }
        Some(())
    }

    /// Counts the second page of a moving operand, if it has one.
    #[cold]
    fn cross(&mut self, block: u32, operand: Moving, address: u64) {
        let access = Access::new(AccessKind::Load, VirtAddr(address), operand.size.into());
        for address in page_starts(self.scope.page_size, &access).skip(1) {
            let code = self.code_in(block, operand.instruction);
            self.places.touch(address, 1);
            self.places.tally.add_code(code, 1);
            self.time += 1;
        }
    }

    #[inline(never)]
    fn irregular(&mut self, block: u32, values: &[u64]) {
        for index in 0..self.details[block as usize].irregular.len() {
            let (instruction, operand) = self.details[block as usize].irregular[index];
            let code = self.code_in(block, instruction);
            operand.expand(values, |access| self.single(&access, code));
        }
    }

    fn code_in(&mut self, block: u32, instruction: u16) -> Code {
        self.places.code_at(self.details[block as usize].start).after(instruction.into())
    }

    fn single(&mut self, access: &Access, code: Code) {
        let before = self.time;
        for address in page_starts(self.scope.page_size, access) {
            self.places.touch(address, 1);
            self.time += 1;
            self.keep_time();
        }
        self.places.tally.add_code(code, self.time - before);
    }

    #[inline]
    fn keep_time(&mut self) {
        if self.time >= self.places.column_end {
            self.settle();
            self.places.next_column(self.time);
        }
    }

    fn switch_to(&mut self, process: ProcessId) {
        if process != self.places.process() {
            self.settle();
            self.places.switch_to(process);
        }
    }

    #[inline(never)]
    fn settle(&mut self) {
        for block in self.unsettled.drain(..) {
            let runs = std::mem::take(&mut self.plans[block as usize].runs);
            let detail = &self.details[block as usize];
            *self.settled.entry((block, self.places.code_at(detail.start))).or_default() += runs;
            for &(address, times) in &detail.fixed {
                self.places.touch(address, runs * u64::from(times));
            }
        }
    }

    pub fn finish(mut self) -> Survey {
        self.settle();
        let (layout, mut references, heat) = self.places.finish();
        for ((block, start), runs) in self.settled {
            for &(distance, each) in &self.details[block as usize].instructions {
                references.add_code(start.after(distance.into()), runs * u64::from(each));
            }
        }
        Survey { layout, references, heat }
    }
}

/// The first address that `access` touches in each of its pages.
fn page_starts(size: PageSize, access: &Access) -> impl Iterator<Item = u64> + use<> {
    let first = access.address.0;
    (size.page_of(first)..=size.page_of(access.last().0))
        .map(move |page| (page * size.bytes()).max(first))
}
