//! The stored form of every event but blocks and the contents of runs.
//!
//! An entry depends on no other, so its bytes also serve for the content digest.

use crate::wire::{Checked, Cursor, Flaw, Put, require};
use crate::{
    AccessKind, AddrRange, Advice, Backing, Event, ExitStatus, FileId, Mapping, Module, Origin,
    ProcessId, Protection, Segment, SpaceChange, Symbol, SymbolKind, Task, ThreadId, VirtAddr,
    limits,
};

/// In the order of their stored codes.
const ADVICE: [Advice; 18] = {
    use Advice::*;
    [
        Normal,
        Random,
        Sequential,
        WillNeed,
        DontNeed,
        Free,
        Remove,
        DontFork,
        DoFork,
        WipeOnFork,
        KeepOnFork,
        HugePage,
        NoHugePage,
        Collapse,
        Cold,
        PageOut,
        PopulateRead,
        PopulateWrite,
    ]
};
const UNKNOWN: Flaw = Flaw("an event is of an unknown kind");

/// One step of a script.
#[derive(Debug)]
pub enum Entry {
    /// The next so many executed blocks of the chunk are this thread's.
    Run(Task, usize),
    /// Likewise for plain accesses.
    Accesses(Task, usize),
    Event(Event),
}

/// A script being written. Strings stand apart from numbers, so that both compress better.
#[derive(Debug, Default)]
pub struct Script {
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

/// A kind and a number.
pub fn status_code(status: Option<ExitStatus>) -> [u8; 2] {
    match status {
        None => [0, 0],
        Some(ExitStatus::Code(code)) => [1, code],
        Some(ExitStatus::Signal(signal)) => [2, signal],
    }
}

pub fn status_of(code: [u8; 2]) -> Checked<Option<ExitStatus>> {
    match code {
        [0, _] => Ok(None),
        [1, code] => Ok(Some(ExitStatus::Code(code))),
        [2, signal] => Ok(Some(ExitStatus::Signal(signal))),
        _ => Err(UNKNOWN),
    }
}

impl Script {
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
        let length = range.end.0.checked_sub(range.start.0);
        let length = length.ok_or(Flaw("a range ends before it starts"))?;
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
        }
        Ok(())
    }

    fn change(&mut self, change: &SpaceChange) -> Checked<()> {
        let mut ranged = |code, range, rest: &[u64]| {
            self.put(&[code]);
            self.range(range).map(|_| self.put(rest))
        };
        match change {
            SpaceChange::Map(mapping) => {
                let Mapping { protection, shared, populate, locked, huge_page_size, .. } = *mapping;
                let flags = flags([shared, populate, locked]);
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

/// Reads a script.
#[derive(Debug)]
pub struct ScriptReader<'a> {
    pub numbers: Cursor<'a>,
    pub text: Cursor<'a>,
}

impl ScriptReader<'_> {
    fn process(&mut self) -> Checked<ProcessId> {
        self.numbers.narrow().map(ProcessId)
    }

    fn task(&mut self) -> Checked<Task> {
        Ok(Task::new(self.process()?, ThreadId(self.numbers.narrow()?)))
    }

    fn bytes(&mut self) -> Checked<Vec<u8>> {
        Ok(self.text.bytes(self.numbers.count_or(limits::NAME_BYTES, Flaw::LONG_NAME)?)?.to_vec())
    }

    fn string(&mut self) -> Checked<String> {
        String::from_utf8(self.bytes()?).map_err(|_| Flaw("a name is not UTF-8"))
    }

    fn range(&mut self) -> Checked<AddrRange> {
        let start = self.numbers.number()?;
        let end = start.checked_add(self.numbers.number()?);
        Ok(VirtAddr(start)..VirtAddr(end.ok_or(Flaw("a range passes the last address"))?))
    }

    fn flags<const N: usize>(&mut self) -> Checked<[bool; N]> {
        let bits = self.numbers.count((1 << N) - 1)?;
        Ok(std::array::from_fn(|bit| bits >> bit & 1 != 0))
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> Checked<T> {
        choices.get(self.numbers.narrow::<usize>()?).copied().ok_or(UNKNOWN)
    }

    fn optional(&mut self) -> Checked<Option<u32>> {
        self.numbers.number()?.checked_sub(1).map(u32::try_from).transpose().map_err(|_| UNKNOWN)
    }

    fn protection(&mut self) -> Checked<Protection> {
        self.numbers.narrow().map(Protection::from_bits)
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Checked<T>) -> Checked<Vec<T>> {
        (0..self.numbers.count_or(limits::LIST_ITEMS, Flaw::LONG_LIST)?)
            .map(|_| item(self))
            .collect()
    }

    pub fn entry(&mut self) -> Checked<Entry> {
        Ok(Entry::Event(match self.numbers.number()? {
            0 => return Ok(Entry::Run(self.task()?, self.numbers.count(limits::CHUNK_WORDS)?)),
            1 => {
                return Ok(Entry::Accesses(self.task()?, self.numbers.count(limits::CHUNK_WORDS)?));
            }
            2 => {
                let (task, kind) = (self.task()?, self.one_of(&AccessKind::ALL)?);
                let buffers = self.list(Self::range)?;
                let fits = |range: &AddrRange| range.end.0 - range.start.0 <= limits::RANGE_BYTES;
                require(buffers.iter().all(fits), Flaw::LONG_RANGE.0)?;
                Event::KernelAccess { task, kind, buffers }
            }
            3 => Event::Space { process: self.process()?, change: self.change()? },
            4 => {
                let (process, kind) = (self.process()?, self.numbers.count(2)?);
                let parent = self.process()?;
                let origin = [Origin::Root, Origin::Fork(parent), Origin::SharedSpace(parent)];
                Event::ProcessStart { process, origin: origin[kind], pid: self.numbers.narrow()? }
            }
            5 => Event::Exec { process: self.process()?, path: self.string()? },
            6 => Event::ProcessExit {
                process: self.process()?,
                status: status_of([self.numbers.narrow()?, self.numbers.narrow()?])?,
            },
            7 => Event::ThreadStart { task: self.task()?, tid: self.numbers.narrow()? },
            8 => Event::ThreadExit { task: self.task()? },
            9 => Event::Signal { task: self.task()?, number: self.numbers.narrow()? },
            10 => Event::Gap { instructions: self.numbers.number()? },
            11 => Event::Names(self.module()?),
            _ => return Err(UNKNOWN),
        }))
    }

    fn change(&mut self) -> Checked<SpaceChange> {
        Ok(match self.numbers.number()? {
            0 => {
                let (range, protection) = (self.range()?, self.protection()?);
                let [shared, populate, locked] = self.flags()?;
                let huge_page_size = Some(self.numbers.number()?).filter(|&size| size != 0);
                let plain = Mapping::new(range, protection, self.backing()?);
                SpaceChange::Map(Mapping { shared, populate, locked, huge_page_size, ..plain })
            }
            1 => SpaceChange::Unmap(self.range()?),
            2 => SpaceChange::Protect(self.range()?, self.protection()?),
            3 => {
                let (from, [keep_source]) = (self.range()?, self.flags()?);
                SpaceChange::Remap { from, to: self.range()?, keep_source }
            }
            4 => SpaceChange::Advise(self.range()?, self.one_of(&ADVICE)?),
            5 => SpaceChange::Lock { range: self.range()?, on_fault: self.flags::<1>()?[0] },
            6 => SpaceChange::Unlock(self.range()?),
            7 => SpaceChange::Sync(self.range()?),
            8 => {
                let [current, future, on_fault] = self.flags()?;
                SpaceChange::LockAll { current, future, on_fault }
            }
            9 => SpaceChange::UnlockAll,
            _ => return Err(UNKNOWN),
        })
    }

    fn backing(&mut self) -> Checked<Backing> {
        Ok(match self.numbers.number()? {
            0 => Backing::Anonymous,
            1 => Backing::Heap,
            2 => Backing::Stack,
            3 => Backing::File {
                file: FileId(self.numbers.narrow()?),
                offset: self.numbers.number()?,
                path: self.string()?,
            },
            4 => Backing::SharedMemory {
                file: FileId(self.numbers.narrow()?),
                offset: self.numbers.number()?,
            },
            5 => Backing::Kernel(self.string()?),
            _ => return Err(UNKNOWN),
        })
    }

    fn module(&mut self) -> Checked<Module> {
        let mut end = 0;
        Ok(Module {
            file: self.optional()?.map(FileId),
            process: self.optional()?.map(ProcessId),
            build_id: self.bytes()?,
            segments: self.list(|Self { numbers, .. }| {
                Ok(Segment::new(numbers.number()?, numbers.number()?, numbers.number()?))
            })?,
            symbols: self.list(|this| {
                let (address, size) = (this.numbers.difference(end)?, this.numbers.number()?);
                end = address.wrapping_add(size);
                let kind = this.one_of(&[SymbolKind::Function, SymbolKind::Variable])?;
                Ok(Symbol::new(kind, address, size, this.string()?))
            })?,
        })
    }
}
