//! One CPU that runs jobs in turn, each until its quantum ends or it must wait for a page.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use super::device::{Device, Transfer};
use super::feed::Step;
use super::job::Running;
use super::options::{LoadControl, MixOptions};
use super::timeline::Activity;
use super::working_sets::Demand;
use crate::Result;
use crate::analysis::costs::Costs;
use crate::machine::{File, Request, SharedMachine};
use crate::memory::Departure;
use crate::stream::{Change, Key, PageChange};

/// The lower fault frequency is this many times below the upper.
const PFF_SPREAD: f64 = 10.0;
/// Jobs rotate in the time in which faults could fill memory this many times.
const ROTATION_FILLS: f64 = 20.0;

/// Why a job stopped making references.
enum Stop {
    Quantum,
    /// With the virtual page number, if there is a TLB.
    Fault(Key, Option<u64>),
    Grow(usize),
    Change(usize),
    End,
}

/// The faults on replaced pages since fault frequency was last judged.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pressure {
    pub refaults: u64,
    pub references: u64,
}

pub(super) struct Scheduler<'a> {
    pub options: &'a MixOptions,
    pub costs: Costs,
    /// In nanoseconds.
    pub now: f64,
    pub jobs: Vec<Running<'a>>,
    pub machine: SharedMachine<'a>,
    pub demand: Demand,
    pub device: Device,
    /// The jobs that load control lets run. It sends out the last one first.
    pub active: Vec<usize>,
    /// Those that it keeps out.
    pub waiting: VecDeque<usize>,
    pub ready: VecDeque<usize>,
    /// By the bits of the time at which they wake, which order as that time does.
    blocked: BinaryHeap<Reverse<(u64, usize)>>,
    /// References between faults at the upper fault frequency, and at the lower.
    pub intervals: Range<u64>,
    pub pressure: Pressure,
    /// The references for which faults must stay rare before one more job is tried.
    pub probation: u64,
    pub replacements: u64,
    pub rotation_ns: f64,
    pub last_rotation: f64,
    pub overhead_ns: f64,
    pub writebacks: u64,
    pub evicted_buffer_pages: u64,
    /// Those of the jobs that have ended.
    pub instructions: u64,
    /// The first-level misses and page-table reads whose time has been taken.
    tlb_misses: (u64, u64),
    pub started: bool,
    one_has_ended: bool,
}

impl<'a> Scheduler<'a> {
    pub fn new(
        options: &'a MixOptions,
        costs: Costs,
        machine: SharedMachine<'a>,
        jobs: Vec<Running<'a>>,
    ) -> Self {
        let balanced = costs.reference / costs.hard_fault().max(costs.reference);
        let lower = options.pff_lower.map(|rate| rate.get());
        let upper = options.pff_upper.map_or(balanced.max(lower.unwrap_or(0.0)), |rate| rate.get());
        let lower = lower.unwrap_or(upper / PFF_SPREAD);
        let fill_ns = machine.size as f64 * costs.hard_fault();
        Self {
            options,
            costs,
            now: 0.0,
            machine,
            demand: Demand::default(),
            device: Device::new(costs),
            active: Vec::new(),
            waiting: (0..jobs.len()).collect(),
            ready: VecDeque::new(),
            blocked: BinaryHeap::new(),
            jobs,
            intervals: upper.recip().round() as u64..lower.recip().round() as u64,
            pressure: Pressure::default(),
            probation: lower.recip().round() as u64,
            replacements: 0,
            rotation_ns: options.rotation_ns.unwrap_or(ROTATION_FILLS * fill_ns),
            last_rotation: 0.0,
            overhead_ns: 0.0,
            writebacks: 0,
            evicted_buffer_pages: 0,
            instructions: 0,
            tlb_misses: (0, 0),
            started: false,
            one_has_ended: false,
        }
    }

    /// Runs every job to its end. Each turn makes a reference or ends a job, so this ends.
    pub fn run(&mut self) -> Result<()> {
        self.admit_all_that_fit();
        self.divide_memory();
        self.started = true;
        while let Some(job) = self.next_job() {
            let ended = self.turn(job)?;
            let state = &mut self.jobs[job];
            if ended {
                self.end(job);
            } else {
                if let Some(set) = &mut state.set {
                    set.expire(state.time.saturating_sub(1), &self.machine, &mut self.demand);
                }
                self.steer_after_turn(job);
            }
            self.control_load(ended);
        }
        Ok(())
    }

    fn next_job(&mut self) -> Option<usize> {
        loop {
            self.wake();
            let Some(job) = self.ready.pop_front() else {
                self.set_time(f64::from_bits(self.blocked.peek()?.0.0));
                continue;
            };
            let Running { active, not_before, .. } = self.jobs[job];
            if !active {
                self.jobs[job].parked = true;
            } else if not_before > self.now {
                self.block(job, not_before);
            } else {
                return Some(job);
            }
        }
    }

    fn wake(&mut self) {
        while let Some(&Reverse((time, job))) = self.blocked.peek()
            && f64::from_bits(time) <= self.now
        {
            self.blocked.pop();
            self.ready.push_back(job);
        }
    }

    fn block(&mut self, job: usize, until: f64) {
        self.jobs[job].blocked_ns += until - self.now;
        self.blocked.push(Reverse((until.to_bits(), job)));
    }

    fn set_time(&mut self, now: f64) {
        (self.now, self.machine.memory.ram.owners.clock) = (now, now);
    }

    /// Gives a job the CPU, and tells whether it ended.
    fn turn(&mut self, job: usize) -> Result<bool> {
        let start = self.now;
        self.machine.switch_to(job);
        loop {
            // The kernel's work at faults is taken from the quantum too.
            let spent = ((self.now - start) / self.costs.reference).round() as u64;
            let before = self.jobs[job].time;
            let until = before.saturating_add(self.options.quantum.saturating_sub(spent));
            let stop = self.hit_until(job, until)?;
            self.spend(self.jobs[job].time - before);
            self.write_behind();
            let ready_at = match stop {
                Stop::Quantum => {
                    self.wake();
                    self.ready.push_back(job);
                    return Ok(false);
                }
                Stop::Fault(key, number) => self.fault(job, key, number)?,
                Stop::Grow(ids) => {
                    self.machine.grow(ids)?;
                    self.jobs[job].set.iter_mut().for_each(|set| set.grow(ids));
                    self.now
                }
                Stop::Change(index) => self.apply(job, index)?,
                Stop::End => return Ok(true),
            };
            if ready_at > self.now {
                self.block(job, ready_at);
                return Ok(false);
            }
        }
    }

    fn spend(&mut self, references: u64) {
        let end = self.now + references as f64 * self.costs.reference;
        self.device.timeline.add(Activity::Running, self.now, end);
        self.pressure.references += references;
        self.set_time(end);
        self.spend_on_tlb();
    }

    /// Takes the time of the TLB's misses since it was last called.
    fn spend_on_tlb(&mut self) {
        let Some(misses) = self.machine.tlb().map(|tlb| tlb.misses()) else { return };
        let (before, cost) = (std::mem::replace(&mut self.tlb_misses, misses), &self.options.cost);
        let (misses, entries) = (misses.0 - before.0, misses.1 - before.1);
        self.spend_in_kernel(misses as f64 * cost.tlb_miss + entries as f64 * cost.walk);
    }

    fn spend_in_kernel(&mut self, time: f64) {
        self.overhead_ns += time;
        self.set_time(self.now + time);
    }

    /// Makes references for as long as they hit. It takes the step that it stops at, if any.
    fn hit_until(&mut self, job: usize, until: u64) -> Result<Stop> {
        let Self { jobs, machine, demand, .. } = self;
        let Running { feed: Some(feed), set, time, .. } = &mut jobs[job] else {
            return Ok(Stop::End);
        };
        while let Some(step) = feed.peek()? {
            let stop = match step {
                Step::Touch { .. } | Step::Unlogged(_) if *time == until => {
                    return Ok(Stop::Quantum);
                }
                Step::Touch { key, count } => {
                    let key = *key;
                    let made = machine.hit(key, (until - *time).min((*count).into()) as u32);
                    *count -= made.max(1);
                    let (is_done, number) = (*count == 0, feed.number());
                    if is_done {
                        feed.advance();
                    }
                    if made == 0 {
                        return Ok(Stop::Fault(key, number));
                    }
                    if let Some(number) = number {
                        machine.translate(key, number, made);
                    }
                    if let Some(set) = set {
                        set.touch(key.page().index(), (*time, made), machine, demand);
                    }
                    *time += u64::from(made);
                    continue;
                }
                Step::Unlogged(left) => {
                    let made = (until - *time).min(*left);
                    machine.skip(made);
                    (*time, *left) = (*time + made, *left - made);
                    if *left > 0 {
                        continue;
                    }
                    None
                }
                &mut Step::Grow(ids) => Some(Stop::Grow(ids as usize)),
                &mut Step::Change(index) => Some(Stop::Change(index as usize)),
                &mut Step::TlbChange(index) => {
                    machine.change_tlb(&feed.changes[index as usize]);
                    None
                }
                &mut Step::Transferred(id) => {
                    let is_present = machine.owners().accounts[job].mappings[id.index()].present;
                    self.evicted_buffer_pages += u64::from(!is_present);
                    None
                }
            };
            feed.advance();
            if let Some(stop) = stop {
                return Ok(stop);
            }
        }
        Ok(Stop::End)
    }

    /// Makes a reference that did not hit, and tells when the job may go on.
    fn fault(&mut self, job: usize, key: Key, number: Option<u64>) -> Result<f64> {
        let (state, is_fault) = (&mut self.jobs[job], self.machine.would_fault(key.page()));
        if let Some(set) = &mut state.set {
            set.touch(key.page().index(), (state.time, 1), &self.machine, &mut self.demand);
        }
        if is_fault {
            self.steer_at_fault(job);
            self.machine.enter(job);
        }
        let fault = self.machine.fault(key)?;
        if let Some(number) = number {
            self.machine.translate(key, number, 1);
        }

        let entry = if fault.hard || fault.soft { self.costs.fault } else { 0.0 };
        self.spend_in_kernel(entry + fault.fills as f64 * self.costs.fill);
        self.spend(1);
        let refault = fault.hard && fault.departure != Departure::None;
        let crowded = refault && fault.replaced && fault.departure == Departure::Replaced;
        self.pressure.refaults += u64::from(crowded);
        let writes = self.take_writes();
        let state = &mut self.jobs[job];
        state.time += 1;
        if is_fault {
            (state.last_fault, state.quiet_since) = (state.time, state.time);
        }
        state.outcome.faults += u64::from(fault.hard);
        state.outcome.soft_faults += u64::from(fault.soft);
        state.outcome.refaults += u64::from(refault);
        if fault.reads > 0 || writes > 0 {
            state.queue_wait_ns += self.device.backlog(self.now);
        }

        let written = self.device.request(self.now, Transfer::Write, writes, refault);
        let read = self.device.request(written, Transfer::Read, fault.reads, refault);
        Ok(self.machine.ready_at(key.page(), &fault, read))
    }

    fn take_writes(&mut self) -> u64 {
        let writes = self.machine.take_writes();
        self.writebacks += writes;
        writes
    }

    /// Hands the device the dirty pages for which no job waits, as one batch.
    pub fn write_behind(&mut self) {
        let writes = self.take_writes();
        self.device.request(self.now, Transfer::Write, writes, false);
    }

    /// Follows a change of the job's latest steps, and tells when the job may go on.
    fn apply(&mut self, job: usize, index: usize) -> Result<f64> {
        let Running { feed: Some(feed), set, time, survey, queue_wait_ns, .. } =
            &mut self.jobs[job]
        else {
            return Ok(self.now);
        };
        let change = &feed.changes[index];
        if let (Change::Page(PageChange::Free(id)), Some(set)) = (change, set) {
            set.free(id.index(), *time, &self.machine, &mut self.demand);
        }
        let file = |file| feed.stream.path_of(file).map_or(File::OfTrace(survey.trace), File::Path);
        let Some(Request { reads, writes }) = self.machine.apply(change, file)? else {
            return Ok(self.now);
        };
        if writes > 0 {
            self.writebacks += writes;
            *queue_wait_ns += self.device.backlog(self.now);
        }
        let written = self.device.request(self.now, Transfer::Write, writes, false);
        let read = self.device.request(written, Transfer::Read, reads.len() as u64, false);
        self.machine.expect(&reads, read);
        Ok(written)
    }

    fn end(&mut self, job: usize) {
        let controlled = self.options.load_control != LoadControl::None;
        let fixed = self.options.allocation.is_fixed();
        let mean_frames = |job: usize, span: f64| {
            (self.machine.owners().integral(job) / span.max(f64::MIN_POSITIVE)).round() as u64
        };
        if controlled {
            let outcome = &mut self.jobs[job].outcome;
            outcome.frames = mean_frames(job, self.now - outcome.suspended_ns as f64);
        } else if !std::mem::replace(&mut self.one_has_ended, true) {
            for (index, state) in self.jobs.iter_mut().enumerate() {
                state.outcome.frames = match fixed {
                    true => self.machine.quota(index),
                    false => mean_frames(index, self.now),
                };
            }
        }
        let state = &mut self.jobs[job];
        let totals = state.feed.take().map(|feed| feed.stream.totals()).unwrap_or_default();
        state.outcome.footprint = totals.footprint;
        (state.outcome.preloaded_pages, state.outcome.untouched_pages) = totals.preloads();
        self.instructions = self.instructions.saturating_add(totals.instructions);
        (state.active, state.since) = (false, self.now);
        for id in state.members() {
            self.demand.set(&self.machine, job, id, false);
        }
        self.machine.end(job);
        self.write_behind();
        self.active.retain(|&other| other != job);
        if fixed && controlled {
            self.divide_memory();
        }
    }
}
