//! Writes ChampSim's `input_instr`: 64 bytes for each instruction.

mod registers;

use std::collections::{BTreeMap, BTreeSet};

use iced_x86::InstructionInfoFactory;
use rustc_hash::FxHashMap;

use super::{Output, Pass};
use crate::{Access, AccessKind, Block, Error, Event, Result, Run, Task};
use registers::{Branch, Registers};

const LINE: u64 = 64;

/// Gives notes on what was lost.
pub(super) fn write(pass: &Pass, out: &mut Output) -> Result<Vec<String>> {
    let metadata = pass.trace.metadata();
    let refusal = match metadata.omissions() {
        Some(omissions) => Some(format!("{omissions}, and ChampSim needs every instruction")),
        None if !metadata.has_code => Some("it lacks the instructions' bytes".into()),
        None if metadata.reduction.is_some() => Some("it is reduced".into()),
        None => None,
    };
    if let Some(reason) = refusal {
        return Err(Error::Refused(format!(
            "{reason}; for ChampSim, use `pagetape record --code` with the default engine"
        )));
    }
    if pass.options.data_only {
        return Err(Error::Refused("ChampSim needs the instructions; drop --data-only".into()));
    }
    let mut writer = Writer::default();
    let mut factory = InstructionInfoFactory::new();
    for event in pass.trace.events()? {
        match event? {
            Event::Blocks(blocks) => {
                blocks.into_iter().for_each(|it| writer.define(it, &mut factory))
            }
            Event::Run(run) => writer.run(&run, out)?,
            Event::Accesses { task, accesses } => writer.accesses(task, &accesses, out)?,
            Event::Gap { .. } => writer.flush(out)?,
            _ => {}
        }
    }
    writer.flush(out)?;
    Ok(writer.notes())
}

#[derive(Default)]
struct Writer {
    blocks: Vec<(Block, Vec<Option<Registers>>)>,
    /// The latest instruction at each address and length, for fetches that name no block.
    by_place: FxHashMap<(u64, u64), Registers>,
    /// A thread's last branch waits for its next instruction. That tells whether it was taken, and
    /// ChampSim takes the record after it for its target.
    waiting: BTreeMap<Task, Record>,
    threads: BTreeSet<Task>,
    undecoded: u64,
    /// Accesses that belong to no whole instruction.
    loose: u64,
}

impl Writer {
    fn define(&mut self, block: Block, factory: &mut InstructionInfoFactory) {
        let mut rest = block.code().unwrap_or_default();
        let registers = block.instructions().map(|instruction| {
            let code = rest.split_off(..usize::from(instruction.length))?;
            Registers::of(instruction.address.0, code, factory)
        });
        let registers: Vec<_> = registers.collect();
        for (instruction, registers) in block.instructions().zip(&registers) {
            let place = (instruction.address.0, instruction.length.into());
            self.by_place.extend(registers.map(|registers| (place, registers)));
        }
        self.blocks.push((block, registers));
    }

    fn run(&mut self, run: &Run, out: &mut Output) -> Result<()> {
        let misfit = || Error::Refused("a run does not fit the block table".into());
        let (mut rest, mut operands) = (run.values.as_slice(), Operands::default());
        let mut last = self.waiting.remove(&run.task);
        for id in &run.blocks {
            let (block, registers) = self.blocks.get(id.0 as usize).ok_or_else(misfit)?;
            let values = rest.split_off(..block.slots()).ok_or_else(misfit)?;
            for (instruction, &registers) in block.instructions().zip(registers) {
                self.undecoded += u64::from(registers.is_none());
                instruction
                    .operands
                    .iter()
                    .for_each(|it| it.expand(values, |it| operands.add(&it)));
                operands.write(instruction.address.0, registers, &mut last, out)?;
            }
        }
        self.leave(run.task, last, out)
    }

    /// The edge of a window cuts a block into plain accesses.
    fn accesses(&mut self, task: Task, accesses: &[Access], out: &mut Output) -> Result<()> {
        let (mut last, mut operands) = (self.waiting.remove(&task), Operands::default());
        for instruction in accesses.chunk_by(|_, next| next.kind != AccessKind::Fetch) {
            let [fetch @ Access { kind: AccessKind::Fetch, .. }, data @ ..] = instruction else {
                self.loose += instruction.len() as u64;
                continue;
            };
            let registers = self.by_place.get(&(fetch.address.0, fetch.size)).copied();
            self.undecoded += u64::from(registers.is_none());
            data.iter().for_each(|access| operands.add(access));
            operands.write(fetch.address.0, registers, &mut last, out)?;
        }
        self.leave(task, last, out)
    }

    /// Writes a thread's `last` record, unless that must wait.
    fn leave(&mut self, task: Task, last: Option<Record>, out: &mut Output) -> Result<()> {
        self.threads.insert(task);
        match last {
            Some(last) if last.registers.branch == Branch::No => last.write(None, out)?,
            branch => self.waiting.extend(branch.map(|branch| (task, branch))),
        }
        Ok(())
    }

    fn flush(&mut self, out: &mut Output) -> Result<()> {
        std::mem::take(&mut self.waiting).values().try_for_each(|branch| branch.write(None, out))
    }

    fn notes(&self) -> Vec<String> {
        let (threads, undecoded, loose) = (self.threads.len(), self.undecoded, self.loose);
        let mixed = (threads > 1).then(|| {
            format!(
                "ChampSim runs one thread, so the instructions of {threads} are mixed; \
                 `pagetape slice --thread` picks one"
            )
        });
        let unknown = (undecoded > 0).then(|| {
            format!("{undecoded} instructions could not be decoded, and have no registers")
        });
        let dropped = (loose > 0).then(|| {
            format!("{loose} accesses of instructions that a signal interrupted are left out")
        });
        [mixed, unknown, dropped].into_iter().flatten().collect()
    }
}

/// The addresses of an access: its own, and if it is longer than a cache line, one in each other line.
struct Lines {
    next: u64,
    left: u64,
    descending: bool,
}

impl Lines {
    fn of(access: &Access) -> Self {
        let (first, descending) = (access.address.0, access.descending);
        let last = first.saturating_add(access.size.saturating_sub(1));
        match access.size {
            ..=LINE => Self { next: first, left: 1, descending },
            _ => {
                let next = if descending { last } else { first };
                Self { next, left: last / LINE - first / LINE + 1, descending }
            }
        }
    }

    fn take(&mut self) -> Option<u64> {
        self.left = self.left.checked_sub(1)?;
        let line = self.next & !(LINE - 1);
        let following =
            if self.descending { line.wrapping_sub(1) } else { line.wrapping_add(LINE) };
        Some(std::mem::replace(&mut self.next, following))
    }
}

/// The addresses of one execution that are still to be written.
#[derive(Default)]
struct Operands {
    loads: Vec<Lines>,
    stores: Vec<Lines>,
}

impl Operands {
    fn add(&mut self, access: &Access) {
        self.loads.extend((access.kind != AccessKind::Store).then(|| Lines::of(access)));
        self.stores.extend(access.kind.stores().then(|| Lines::of(access)));
    }

    /// Makes the records of the instruction at `address`. Each is written when the next is known,
    /// and until then is its thread's `last`.
    fn write(
        &mut self,
        address: u64,
        registers: Option<Registers>,
        last: &mut Option<Record>,
        out: &mut Output,
    ) -> Result<()> {
        let registers = registers.unwrap_or_default();
        loop {
            let stores = take(&mut self.stores, registers.repeats);
            let loads = take(&mut self.loads, registers.repeats);
            if let Some(before) = last.replace(Record { address, registers, stores, loads }) {
                before.write(Some(address), out)?;
            }
            if self.loads.is_empty() && self.stores.is_empty() {
                return Ok(());
            }
        }
    }
}

/// As many addresses as fit, but of a repeated instruction just one from each operand.
fn take<const N: usize>(operands: &mut Vec<Lines>, one_each: bool) -> [u64; N] {
    let (mut addresses, each) = ([0; N], if one_each { 1 } else { N });
    let pending = operands.iter_mut().flat_map(|it| std::iter::from_fn(|| it.take()).take(each));
    addresses.iter_mut().zip(pending).for_each(|(slot, address)| *slot = address);
    operands.retain(|lines| lines.left > 0);
    addresses
}

struct Record {
    address: u64,
    registers: Registers,
    stores: [u64; 2],
    loads: [u64; 4],
}

impl Record {
    /// `next` is the address of its thread's next instruction.
    fn write(&self, next: Option<u64>, out: &mut Output) -> Result<()> {
        let Registers { written, read, branch, .. } = self.registers;
        let is_taken = branch == Branch::Always || next.is_some_and(|it| branch == Branch::To(it));
        out.item(|out| {
            out.bytes(&self.address.to_le_bytes());
            out.bytes(&[(branch != Branch::No).into(), is_taken.into()])
                .bytes(&written)
                .bytes(&read);
            out.bytes(self.stores.map(u64::to_le_bytes).as_flattened());
            out.bytes(self.loads.map(u64::to_le_bytes).as_flattened());
        })
    }
}
