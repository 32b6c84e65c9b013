//! Writes entries.

use std::time::Duration;

use super::{files, stacks};
use crate::wire::{Checked, Flaw, Put, require};
use crate::{
    AddrRange, Backing, Counts, Event, ExitStatus, Mapping, Module, Origin, Residency, SpaceChange,
    Task, UnknownEvent, limits,
};

const BACKWARD: Flaw = Flaw("a range ends before it starts");

/// An event stream being written. Strings stand apart from numbers, so that both compress better.
#[derive(Debug, Default)]
pub struct EventStream {
    pub numbers: Vec<u8>,
    pub text: Vec<u8>,
}

fn flags<const N: usize>(flags: [bool; N]) -> u64 {
    flags.iter().rev().fold(0, |bits, &flag| bits << 1 | u64::from(flag))
}

/// 0 for none, and otherwise one more than the id.
fn optional(id: Option<u32>) -> u64 {
    id.map_or(0, |id| u64::from(id) + 1)
}

pub fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// A kind and a number.
pub fn status_code(status: Option<ExitStatus>) -> [u8; 2] {
    match status {
        None => [0, 0],
        Some(ExitStatus::Code(code)) => [1, code],
        Some(ExitStatus::Signal(signal)) => [2, signal],
    }
}

impl EventStream {
    pub fn len(&self) -> usize {
        self.numbers.len() + self.text.len()
    }

    pub fn clear(&mut self) {
        self.numbers.clear();
        self.text.clear();
    }

    pub fn append(&mut self, other: &Self) {
        self.numbers.extend_from_slice(&other.numbers);
        self.text.extend_from_slice(&other.text);
    }

    pub fn stretch(&mut self, plain: bool, task: Task, length: usize) {
        self.task(plain.into(), task, &[length as u64]);
    }

    fn put(&mut self, numbers: &[u64]) {
        numbers.iter().for_each(|&number| self.numbers.number(number));
    }

    fn task(&mut self, code: u64, task: Task, rest: &[u64]) {
        self.put(&[code, task.process.0.into(), task.thread.0.into()]);
        self.put(rest);
    }

    fn string(&mut self, bytes: impl AsRef<[u8]>) -> Checked<()> {
        let bytes = bytes.as_ref();
        require(bytes.len() <= limits::NAME_BYTES, "a name is longer than the limit of 1 MiB")?;
        self.numbers.count(bytes.len());
        self.text.extend_from_slice(bytes);
        Ok(())
    }

    fn list(&mut self, length: usize) -> Checked<()> {
        self.numbers.count(length);
        require(length <= limits::LIST_ITEMS, "a list is longer than the limit of 2 million")
    }

    fn range(&mut self, range: &AddrRange) -> Checked<u64> {
        let length = range.end.0.checked_sub(range.start.0).ok_or(BACKWARD)?;
        self.put(&[range.start.0, length]);
        Ok(length)
    }

    /// Appends an event. Blocks, runs and accesses have streams of their own, and add nothing.
    pub fn event(&mut self, event: &Event) -> Checked<()> {
        match event {
            Event::Blocks(_) | Event::Run(_) | Event::Accesses { .. } => {}
            Event::KernelAccess { task, kind, buffers } => {
                self.task(2, *task, &[*kind as u64]);
                self.list(buffers.len())?;
                for buffer in buffers {
                    require(self.range(buffer)? <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0)?;
                }
            }
            Event::Space { process, change } => {
                self.put(&[3, process.0.into()]);
                self.change(change)?;
            }
            Event::ProcessStart { process, origin, pid } => {
                let (kind, parent) = match *origin {
                    Origin::Root => (0, 0),
                    Origin::Fork(parent) => (1, parent.0),
                    Origin::SharedSpace(parent) => (2, parent.0),
                };
                self.put(&[4, process.0, kind, parent, *pid].map(u64::from));
            }
            Event::Exec { process, path } => {
                self.put(&[5, process.0.into()]);
                self.string(path)?;
            }
            Event::ProcessExit { process, status } => {
                self.put(&[6, process.0.into()]);
                self.put(&status_code(*status).map(u64::from));
            }
            Event::ThreadStart { task, tid } => self.task(7, *task, &[(*tid).into()]),
            Event::ThreadExit { task } => self.task(8, *task, &[]),
            Event::Signal { task, number } => self.task(9, *task, &[(*number).into()]),
            Event::Gap { instructions } => self.put(&[10, *instructions]),
            Event::Names(module) => self.module(module)?,
            Event::ProcessLost(lost) => {
                self.put(&[12, lost.process.0.into()]);
                self.string(&lost.cause)?;
            }
            Event::Counts(Counts { task, instructions, loads, stores, references }) => {
                self.task(13, *task, &[*instructions, *loads, *stores, *references]);
            }
            Event::Phase(task) => self.task(14, *task, &[]),
            Event::Clock(time) => self.put(&[15, nanoseconds(*time)]),
            Event::Resident(residency) => self.residency(residency)?,
            Event::File { file, change } => {
                let fields = files::change_fields(*file, change)?;
                self.extension(files::CHANGE_CODE, UnknownEvent::STATE, &fields);
            }
            Event::FileIo(io) => {
                self.extension(files::IO_CODE, UnknownEvent::OF_TASK, &files::io_fields(io)?);
            }
            Event::Stacks(new) => {
                let flags = UnknownEvent::OUTSIDE_DIGEST | UnknownEvent::STATE;
                self.extension(stacks::STACKS_CODE, flags, &stacks::stacks_fields(new)?);
            }
            // A slicer that does not know them must drop them, as it would not move their places.
            Event::Annotations(annotations) => {
                let fields = stacks::annotations_fields(annotations)?;
                self.extension(stacks::ANNOTATIONS_CODE, UnknownEvent::OUTSIDE_DIGEST, &fields);
            }
            Event::Unknown(UnknownEvent { code, flags, fields, .. }) => {
                self.extension(*code, *flags, fields);
            }
        }
        Ok(())
    }

    fn extension(&mut self, code: u64, flags: u64, fields: &[u8]) {
        self.put(&[code, flags, fields.len() as u64]);
        self.numbers.extend_from_slice(fields);
    }

    fn change(&mut self, change: &SpaceChange) -> Checked<()> {
        let mut ranged = |code, range, rest: &[u64]| {
            self.put(&[code]);
            self.range(range).map(|_| self.put(rest))
        };
        match change {
            SpaceChange::Map(mapping) => {
                let Mapping { protection, shared, populate, locked, huge_page_size, .. } = *mapping;
                let flags = flags([shared, populate, locked, mapping.grows_down, mapping.stack])
                    | mapping.unknown_flags;
                let rest = [protection.bits().into(), flags, huge_page_size.unwrap_or(0)];
                ranged(0, &mapping.range, &rest)?;
                self.backing(&mapping.backing)
            }
            SpaceChange::Unmap(range) => ranged(1, range, &[]),
            SpaceChange::Protect(range, protection) => {
                ranged(2, range, &[protection.bits().into()])
            }
            SpaceChange::Remap { from, to, keep_source } => {
                ranged(3, from, &[flags([*keep_source])])?;
                self.range(to).map(drop)
            }
            SpaceChange::Advise(range, advice) => ranged(4, range, &[*advice as u64]),
            SpaceChange::Lock { range, on_fault } => ranged(5, range, &[flags([*on_fault])]),
            SpaceChange::Unlock(range) => ranged(6, range, &[]),
            SpaceChange::Sync(range) => ranged(7, range, &[]),
            SpaceChange::LockAll { current, future, on_fault } => {
                self.put(&[8, flags([*current, *future, *on_fault])]);
                Ok(())
            }
            SpaceChange::UnlockAll => {
                self.put(&[9]);
                Ok(())
            }
            SpaceChange::HugePages { allowed } => {
                self.put(&[10, flags([*allowed])]);
                Ok(())
            }
        }
    }

    fn backing(&mut self, backing: &Backing) -> Checked<()> {
        match backing {
            Backing::Anonymous => self.put(&[0]),
            Backing::Heap => self.put(&[1]),
            Backing::Stack => self.put(&[2]),
            Backing::File { file, path, offset } => {
                self.put(&[3, file.0.into(), *offset]);
                self.string(path)?;
            }
            Backing::SharedMemory { file, offset } => self.put(&[4, file.0.into(), *offset]),
            Backing::Kernel(name) => {
                self.put(&[5]);
                self.string(name)?;
            }
        }
        Ok(())
    }

    fn residency(&mut self, Residency { process, state, ranges }: &Residency) -> Checked<()> {
        self.put(&[16, process.0.into(), *state as u64]);
        self.list(ranges.len())?;
        let mut end = 0;
        for range in ranges {
            let length = range.end.0.checked_sub(range.start.0).ok_or(BACKWARD)?;
            require(length <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0)?;
            self.numbers.difference(end, range.start.0);
            self.numbers.number(length);
            end = range.end.0;
        }
        Ok(())
    }

    fn module(&mut self, module: &Module) -> Checked<()> {
        let (file, process) = (module.file.map(|id| id.0), module.process.map(|id| id.0));
        self.put(&[11, optional(file), optional(process)]);
        self.string(&module.build_id)?;
        self.list(module.segments.len())?;
        for segment in &module.segments {
            self.put(&[segment.offset, segment.address, segment.size]);
        }
        self.list(module.symbols.len())?;
        let mut end = 0;
        for symbol in &module.symbols {
            self.numbers.difference(end, symbol.address);
            self.put(&[symbol.size, symbol.kind as u64]);
            self.string(&symbol.name)?;
            end = symbol.address.wrapping_add(symbol.size);
        }
        Ok(())
    }
}
