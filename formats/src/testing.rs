//! Seeded traces for tests, and the plain definitions that they are held against.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;

use crate::tape::{Effort, Tape, TapeWriter};
use crate::*;

pub fn task(process: u32, thread: u32) -> Task {
    Task::new(ProcessId(process), ThreadId(thread))
}

pub fn range(start: u64, end: u64) -> AddrRange {
    VirtAddr(start)..VirtAddr(end)
}

/// Addresses of every sort: near each other, near a page's end, and at the ends of the space.
fn address(rng: &mut Rng) -> u64 {
    match rng.u8(..10) {
        0 => rng.u64(..),
        1 => rng.u64(..64).wrapping_sub(32),
        2 => rng.u64(1..40) * 4096 - rng.u64(..16),
        _ => 0x5555_0000_0000 + rng.u64(..1 << 16),
    }
}

/// Slot 0 holds counts and masks, and the others addresses.
fn wild_block(rng: &mut Rng) -> Block {
    let mut block = Block::new(VirtAddr(address(rng)));
    let slots = if rng.u8(..20) == 0 { 255 } else { 3 };
    for _ in 0..rng.u8(..8) {
        let count = if rng.u8(..50) == 0 { 20 } else { rng.usize(..3) };
        let operands = (0..count).map(|_| {
            let far = rng.i32(..) >> rng.choice([0, 18, 26, 26, 31]).unwrap();
            let place = match rng.u8(..4) {
                0 => Address::Fixed(VirtAddr(address(rng))),
                _ => Address::Slot { slot: rng.u8(1..=slots), offset: far },
            };
            let extent = match rng.u8(..12) {
                0 => Extent::Elements { size: 1 << rng.u8(..4), count: 0 },
                1 => Extent::Lanes { size: 4, mask: 0, first: rng.u8(..9), lanes: rng.u8(1..17) },
                2 => Extent::Bytes(rng.u32(1..9000)),
                _ => Extent::Bytes(1 << rng.u8(..7)),
            };
            Operand::new(AccessKind::ALL[rng.usize(1..4)], place, extent)
        });
        let operands: Vec<_> = operands.collect();
        block.push(rng.u8(1..18), &operands).unwrap();
    }
    block
}

/// An event of a later release, whose fields are `task` and a private word.
pub fn unknown(flags: u64, task: Task) -> Event {
    let fields = [&[task.process.0 as u8, task.thread.0 as u8][..], b"secret"].concat();
    let task = (flags & UnknownEvent::OF_TASK != 0).then_some(task);
    Event::Unknown(UnknownEvent { code: 999, flags, task, fields })
}

/// One event of each kind that an event stream holds.
pub fn other_events() -> Vec<Event> {
    let (who, process, span) = (task(1, 2), ProcessId(1), || range(0x1000, 0x9000));
    let map = |backing| {
        let mapping = Mapping::new(span(), Protection::from_bits(5), backing);
        let huge_page_size = Some(2 << 20);
        SpaceChange::Map(Mapping {
            shared: true,
            locked: true,
            stack: true,
            unknown_flags: 1 << 40,
            huge_page_size,
            ..mapping
        })
    };
    let changes = [
        map(Backing::Anonymous),
        map(Backing::Heap),
        map(Backing::Stack),
        map(Backing::File { file: FileId(3), path: "/lib/é.so".into(), offset: 8192 }),
        map(Backing::SharedMemory { file: FileId(4), offset: 4096 }),
        map(Backing::Kernel("[vdso]".into())),
        SpaceChange::Unmap(span()),
        SpaceChange::Protect(span(), Protection::from_bits(3)),
        SpaceChange::Remap { from: span(), to: range(0, u64::MAX), keep_source: true },
        SpaceChange::Advise(span(), Advice::Free),
        SpaceChange::Advise(span(), Advice::PopulateWrite),
        SpaceChange::Lock { range: span(), on_fault: true },
        SpaceChange::Unlock(span()),
        SpaceChange::LockAll { current: false, future: true, on_fault: true },
        SpaceChange::UnlockAll,
        SpaceChange::Sync(span()),
        SpaceChange::Advise(span(), Advice::GuardInstall),
        SpaceChange::HugePages { allowed: false },
    ];
    let symbol = |kind, address, name: &str| Symbol::new(kind, address, 24, name.into());
    let mut events = vec![
        Event::KernelAccess { task: who, kind: AccessKind::Store, buffers: vec![span(), span()] },
        Event::ProcessStart { process, origin: Origin::Root, pid: u32::MAX },
        Event::ProcessStart { process, origin: Origin::Fork(ProcessId(7)), pid: 9 },
        Event::ProcessStart { process, origin: Origin::SharedSpace(ProcessId(0)), pid: 9 },
        Event::Exec { process, path: "/bin/true".into() },
        Event::ProcessExit { process, status: None },
        Event::ProcessExit { process, status: Some(ExitStatus::Code(200)) },
        Event::ProcessExit { process, status: Some(ExitStatus::Signal(9)) },
        Event::ThreadStart { task: who, tid: 77 },
        Event::ThreadExit { task: who },
        Event::Signal { task: who, number: 14 },
        Event::Gap { instructions: 1 << 40 },
        Event::ProcessLost(LostProcess::new(process, "it turned on protection keys")),
        Event::Counts(Counts {
            task: who,
            instructions: 900,
            loads: 80,
            stores: 7,
            references: 999,
        }),
        Event::Phase(who),
        Event::Clock(Duration::new(3, 14)),
        Event::Resident(Residency::new(process, PageState::Swapped, vec![span(), range(0, 4096)])),
        unknown(UnknownEvent::OF_TASK, who),
        Event::Names(Module { process: Some(process), ..Module::default() }),
        Event::Names(Module {
            file: Some(FileId(0)),
            process: None,
            build_id: vec![0xff, 0, 7],
            segments: vec![Segment::new(0, 0x40_0000, 0x2000)],
            symbols: vec![
                symbol(SymbolKind::Function, 0x40_1000, "main"),
                symbol(SymbolKind::Variable, 0x10, "table"),
            ],
        }),
    ];
    let (file, handle) = (FileId(3), FileHandle(300));
    let life = [
        FileChange::Found { kind: FileKind::Memory, size: 1 << 40, path: "/tmp/secret".into() },
        FileChange::Open(handle),
        FileChange::Resize(5),
        FileChange::Allocate(1..4),
        FileChange::PunchHole(2..3),
        FileChange::Close(handle),
        FileChange::Unlink,
    ];
    events.extend(life.map(|change| Event::File { file, change }));
    let uses = [(FileOperation::Write, 7..9000), (FileOperation::AdviseNoReuse, 0..u64::MAX)];
    events
        .extend(uses.map(|(how, bytes)| Event::FileIo(FileIo::new(who, file, handle, how, bytes))));
    events.extend(changes.map(|change| Event::Space { process, change }));
    events
}

/// Events that can be stored but make no sense as a program.
pub fn wild_events(seed: u64, count: usize) -> Vec<Event> {
    let (rng, others) = (&mut Rng::with_seed(seed), other_events());
    let mut table = vec![wild_block(rng)];
    let mut events = vec![Event::Blocks(table.clone())];
    let mut strided = 0x7000_0000;
    for _ in 0..count {
        let who = task(rng.u32(..2), rng.u32(..2));
        let length = rng.choice([0, 1, 1, 5, 40, 400]).unwrap();
        events.push(match rng.u8(..8) {
            0 => {
                let fresh: Vec<_> = (0..rng.u8(..5)).map(|_| wild_block(rng)).collect();
                table.extend(fresh.clone());
                Event::Blocks(fresh)
            }
            1 => rng.choice(&others).unwrap().clone(),
            2 => {
                let accesses = (0..length).map(|_| Access {
                    kind: AccessKind::ALL[rng.usize(..4)],
                    address: VirtAddr(address(rng)),
                    size: rng.choice([0, 4, 8, 31, 64, 10_000]).unwrap(),
                    descending: rng.u8(..20) == 0,
                    alternates: rng.u8(..20) == 0,
                });
                Event::Accesses { task: who, accesses: accesses.collect() }
            }
            _ => {
                let (mut run, mut id, tame) = (Run::new(who), 0, rng.bool());
                for _ in 0..length {
                    id = if rng.u8(..6) == 0 { rng.usize(..) } else { id + 1 } % table.len();
                    run.blocks.push(BlockId(id as u32));
                    strided += 8;
                    run.values.extend((0..table[id].slots()).map(|slot| match slot {
                        0 => rng.i64(-3000..3000).cast_unsigned(),
                        _ if tame => strided * (slot as u64 % 3),
                        _ => address(rng),
                    }));
                }
                Event::Run(run)
            }
        });
    }
    events
}

/// The same trace with all blocks first, and neighbouring runs and accesses of a thread joined.
pub fn canonical(events: impl IntoIterator<Item = Event>) -> Vec<Event> {
    let (mut table, mut joined) = (Vec::new(), Vec::new());
    for event in events {
        match (event, joined.last_mut()) {
            (Event::Blocks(blocks), _) => table.extend(blocks),
            (Event::Run(run), _) if run.blocks.is_empty() => {}
            (Event::Accesses { accesses, .. }, _) if accesses.is_empty() => {}
            (Event::Run(run), Some(Event::Run(last))) if last.task == run.task => {
                last.blocks.extend(run.blocks);
                last.values.extend(run.values);
            }
            (
                Event::Accesses { task, accesses },
                Some(Event::Accesses { task: t, accesses: a }),
            ) if task == *t => {
                a.extend(accesses);
            }
            (event, _) => joined.push(event),
        }
    }
    joined.insert(0, Event::Blocks(table));
    joined
}

pub fn events_of(trace: &dyn Trace) -> Result<Vec<Event>> {
    trace.events()?.collect()
}

pub fn accesses_of(events: &[Event]) -> Vec<(Task, Access)> {
    let (mut walker, mut all) = (Walker::default(), Vec::new());
    for event in events {
        walker.accesses(event, |task, access| all.push((task, access))).unwrap();
    }
    all
}

/// Instructions, loads, stores, references and pages, by their definitions.
pub fn naive_counts(events: &[Event]) -> [u64; 5] {
    let (mut counts, mut pages) = ([0; 5], HashSet::new());
    for (task, access) in accesses_of(events) {
        counts[0] += u64::from(access.kind == AccessKind::Fetch);
        counts[1] += u64::from(access.kind.loads());
        counts[2] += u64::from(access.kind.stores());
        for page in access.address.0 / 4096..=access.last().0 / 4096 {
            counts[3] += 1;
            pages.insert((task.process, page));
        }
    }
    for event in events {
        if let Event::Counts(Counts { instructions, loads, stores, references, .. }) = event {
            counts
                .iter_mut()
                .zip([instructions, loads, stores, references])
                .for_each(|(sum, more)| *sum += more);
        }
    }
    counts[4] = pages.len() as u64;
    counts
}

/// A tape of `events` that has a chunk for every `per_chunk` of them.
pub fn tape_bytes(metadata: &Metadata, events: &[Event], per_chunk: usize, how: Effort) -> Vec<u8> {
    let mut writer = TapeWriter::with_effort(Vec::new(), metadata, how).unwrap();
    for chunk in events.chunks(per_chunk) {
        chunk.iter().for_each(|event| writer.push(event.clone()).unwrap());
        writer.flush().unwrap();
    }
    writer.finish(Ending::default()).unwrap().out
}

pub fn open(bytes: &[u8]) -> Result<Tape> {
    Tape::open(Arc::new(bytes.to_vec()))
}

pub fn recorded() -> Metadata {
    Metadata { engine: Engine::Translate, command: vec!["sample".into()], ..Metadata::default() }
}

pub fn map(process: u32, start: u64, end: u64) -> Event {
    let mapping = Mapping::new(range(start, end), Protection::from_bits(7), Backing::Anonymous);
    Event::Space { process: ProcessId(process), change: SpaceChange::Map(mapping) }
}

/// A recording that makes sense: in each of its phases a new thread, of the first process or of a
/// child, maps memory, defines blocks, runs, and ends.
pub fn sane_events(seed: u64, phases: u32) -> Vec<Event> {
    let rng = &mut Rng::with_seed(seed);
    let start =
        |process, origin| Event::ProcessStart { process: ProcessId(process), origin, pid: 7 };
    let exit = |process| Event::ProcessExit { process: ProcessId(process), status: None };
    let mut events = vec![start(0, Origin::Root), Event::ThreadStart { task: task(0, 0), tid: 7 }];
    events.push(map(0, 0x40_0000, 0x41_0000));
    let mut table: Vec<Block> = Vec::new();
    for phase in 1..=phases {
        let (process, heap) = (if rng.bool() { phase } else { 0 }, u64::from(phase) << 24);
        let who = task(process, phase);
        events.extend((process > 0).then(|| start(process, Origin::Fork(ProcessId(0)))));
        events.extend([
            Event::ThreadStart { task: who, tid: 8 },
            map(process, heap, heap + (1 << 20)),
        ]);
        let first = table.len();
        for _ in 0..3 {
            let mut block = Block::new(VirtAddr(0x40_0000 + rng.u64(..0x4000)));
            for _ in 0..rng.u8(1..5) {
                let place = Address::Slot { slot: 1, offset: rng.i32(0..64) };
                let one = |kind, extent| Operand::new(kind, place, extent);
                let string = Extent::Elements { size: 8, count: 0 };
                let target = Address::Slot { slot: 1, offset: 0x8000 };
                let operands = match rng.u8(..12) {
                    0 => vec![
                        one(AccessKind::Load, string),
                        Operand::new(AccessKind::Store, target, string),
                    ],
                    1..4 => Vec::new(),
                    _ => vec![one(AccessKind::ALL[rng.usize(1..4)], Extent::Bytes(8))],
                };
                block.push(rng.u8(1..9), &operands).unwrap();
            }
            table.push(block);
        }
        events.push(Event::Blocks(table[first..].to_vec()));
        let mut run = Run::new(who);
        for _ in 0..40 {
            let id = rng.usize(first..table.len());
            let spread = rng.choice([0x2000, 0x2000, 0x1_0000]).unwrap();
            let values = [rng.i64(-900..900).cast_unsigned(), heap + 0x2000 + rng.u64(..spread)];
            run.blocks.push(BlockId(id as u32));
            run.values.extend(&values[..table[id].slots()]);
        }
        let buffers = vec![range(heap, heap + 100)];
        events.extend([
            Event::Run(run),
            Event::KernelAccess { task: who, kind: AccessKind::Store, buffers },
        ]);
        events.push(Event::ThreadExit { task: who });
        events.extend((process > 0).then(|| exit(process)));
    }
    events.extend([Event::ThreadExit { task: task(0, 0) }, exit(0)]);
    events.push(Event::Names(Module { file: Some(FileId(0)), ..Module::default() }));
    events
}

pub fn verify(bytes: &[u8]) -> Result<Summary> {
    open(bytes)?.verify(&mut |_| {})
}

pub fn filtered() -> Metadata {
    Metadata { engine: Engine::Pages, filter_window: Some(256), ..recorded() }
}

/// A recording of the pages engine. Its nth phase starts after n seconds, logs a load from page n,
/// and runs 1,000 instructions with 300 loads and 200 stores.
pub fn filtered_events(phases: u64) -> Vec<Event> {
    let (task, process, mut block) = (task(0, 0), ProcessId(0), Block::new(VirtAddr(0x40_0000)));
    let place = Address::Slot { slot: 0, offset: 0 };
    block.push(3, &[Operand::new(AccessKind::Load, place, Extent::Bytes(8))]).unwrap();
    let mut events = vec![
        Event::ProcessStart { process, origin: Origin::Root, pid: 7 },
        Event::ThreadStart { task, tid: 7 },
        map(0, 0, 0x41_0000),
        Event::Blocks(vec![block]),
    ];
    for phase in 0..phases {
        events.extend([
            Event::Clock(Duration::from_secs(phase)),
            Event::Phase(task),
            Event::Run(Run { task, blocks: vec![BlockId(0)], values: vec![phase * 4096] }),
            Event::Counts(Counts {
                task,
                instructions: 1000,
                loads: 300,
                stores: 200,
                references: 1500,
            }),
        ]);
    }
    events.extend([Event::ThreadExit { task }, Event::ProcessExit { process, status: None }]);
    events
}
