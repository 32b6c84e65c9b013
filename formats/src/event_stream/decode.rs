//! Reads entries.

use std::time::Duration;

use super::{files, stacks};
use crate::wire::{Checked, Cursor, Flaw, require};
use crate::{
    AccessKind, AddrRange, Advice, Backing, Counts, Event, ExitStatus, FileId, LostProcess,
    Mapping, Module, Origin, PageState, ProcessId, Protection, Residency, Segment, SpaceChange,
    Symbol, SymbolKind, Task, ThreadId, UnknownEvent, VirtAddr, limits,
};

/// In the order of their stored codes.
const ADVICE: [Advice; 19] = {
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
        GuardInstall,
    ]
};
const UNKNOWN: Flaw = Flaw("an event is of an unknown kind");

/// One step of an event stream.
#[derive(Debug)]
pub enum Entry {
    /// The next so many executed blocks of the chunk are this thread's.
    Run(Task, usize),
    /// Likewise for plain accesses.
    Accesses(Task, usize),
    Event(Event),
}

pub fn status_of(code: [u8; 2]) -> Checked<Option<ExitStatus>> {
    match code {
        [0, _] => Ok(None),
        [1, code] => Ok(Some(ExitStatus::Code(code))),
        [2, signal] => Ok(Some(ExitStatus::Signal(signal))),
        _ => Err(UNKNOWN),
    }
}

fn bits<const N: usize>(flags: u64) -> [bool; N] {
    std::array::from_fn(|bit| flags >> bit & 1 != 0)
}

/// Refuses a range with more pages than a consumer may have to visit.
fn touched(range: AddrRange) -> Checked<AddrRange> {
    require(range.end.0 - range.start.0 <= limits::RANGE_BYTES, Flaw::LONG_RANGE.0).map(|()| range)
}

/// Reads an event stream.
#[derive(Debug)]
pub struct EventDecoder<'a> {
    pub numbers: Cursor<'a>,
    pub text: Cursor<'a>,
}

impl EventDecoder<'_> {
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
        self.range_from(start)
    }

    fn range_from(&mut self, start: u64) -> Checked<AddrRange> {
        let end = start.checked_add(self.numbers.number()?);
        Ok(VirtAddr(start)..VirtAddr(end.ok_or(Flaw("a range passes the last address"))?))
    }

    fn flags<const N: usize>(&mut self) -> Checked<[bool; N]> {
        self.numbers.count((1 << N) - 1).map(|flags| bits(flags as u64))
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
                let buffers = self.list(|this| touched(this.range()?))?;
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
            12 => Event::ProcessLost(LostProcess::new(self.process()?, self.string()?)),
            13 => Event::Counts(Counts {
                task: self.task()?,
                instructions: self.numbers.number()?,
                loads: self.numbers.number()?,
                stores: self.numbers.number()?,
                references: self.numbers.number()?,
            }),
            14 => Event::Phase(self.task()?),
            15 => Event::Clock(Duration::from_nanos(self.numbers.number()?)),
            16 => Event::Resident(self.residency()?),
            code => self.extension(code)?,
        }))
    }

    fn extension(&mut self, code: u64) -> Checked<Event> {
        let flags = self.numbers.number()?;
        require(flags & UnknownEvent::REQUIRED == 0, Flaw::NEWER.0)?;
        let length = self.numbers.count(limits::DESCRIPTION_BYTES)?;
        let fields = self.numbers.bytes(length)?;
        match code {
            files::CHANGE_CODE => return files::read_change(Cursor(fields)),
            files::IO_CODE => return files::read_io(Cursor(fields)),
            stacks::STACKS_CODE => return stacks::read_stacks(Cursor(fields)),
            stacks::ANNOTATIONS_CODE => return stacks::read_annotations(Cursor(fields)),
            _ => {}
        }
        let mut start = EventDecoder { numbers: Cursor(fields), text: Cursor::default() };
        let task = (flags & UnknownEvent::OF_TASK != 0).then(|| start.task()).transpose()?;
        Ok(Event::Unknown(UnknownEvent { code, flags, task, fields: fields.to_vec() }))
    }

    fn residency(&mut self) -> Checked<Residency> {
        let (process, mut end) = (self.process()?, 0);
        let state = self.one_of(&[PageState::Private, PageState::Swapped, PageState::Shared])?;
        let ranges = self.list(|this| {
            let start = this.numbers.difference(end)?;
            touched(this.range_from(start)?).inspect(|range| end = range.end.0)
        })?;
        Ok(Residency { process, state, ranges })
    }

    fn change(&mut self) -> Checked<SpaceChange> {
        Ok(match self.numbers.number()? {
            0 => {
                let (range, protection) = (self.range()?, self.protection()?);
                let flags = self.numbers.number()?;
                let [shared, populate, locked, grows_down, stack] = bits(flags);
                let huge_page_size = Some(self.numbers.number()?).filter(|&size| size != 0);
                let plain = Mapping::new(range, protection, self.backing()?);
                SpaceChange::Map(Mapping {
                    shared,
                    populate,
                    locked,
                    huge_page_size,
                    grows_down,
                    stack,
                    unknown_flags: flags & !0b1_1111,
                    ..plain
                })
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
            10 => SpaceChange::HugePages { allowed: self.flags::<1>()?[0] },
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
