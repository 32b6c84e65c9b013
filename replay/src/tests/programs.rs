//! Seeded random programs, and their references by the definition.

use fastrand::Rng;
use pagetape_formats::*;

use super::script::{PAGE, bytes, file, mapping};

/// Code lies in these pages, and data in the `DATA` pages after them.
const CODE: u64 = 6;
const DATA: u64 = 58;

fn block(random: &mut Rng) -> Block {
    // Many start near the end of a page, and so cross into the next.
    let start = random.u64(1..CODE) * PAGE - if random.bool() { random.u64(..24) } else { 2000 };
    let mut block = Block::new(VirtAddr(start));
    for _ in 0..random.usize(1..7) {
        let kind = [AccessKind::Load, AccessKind::Load, AccessKind::Store, AccessKind::Modify];
        let kind = kind[random.usize(..4)];
        let at = |slot| Address::Slot { slot, offset: 8 };
        let string = Extent::Elements { size: 64, count: 2 };
        let fixed = Address::Fixed(VirtAddr(random.u64(CODE - 1..CODE + 2) * PAGE));
        let operands = match random.u8(..60) {
            0 => vec![
                Operand::new(AccessKind::Load, at(0), string),
                Operand::new(AccessKind::Store, at(1), string),
            ],
            1 => vec![Operand::new(
                kind,
                at(0),
                Extent::Lanes { size: 8, mask: 2, first: 0, lanes: 8 },
            )],
            2..6 => vec![Operand::new(kind, fixed, Extent::Bytes(4))],
            6..32 => {
                vec![Operand::new(kind, at(random.u8(..2)), Extent::Bytes(1 << random.u8(..6)))]
            }
            _ => Vec::new(),
        };
        block.push(random.u8(1..9), &operands).unwrap();
    }
    block
}

/// A run in a locality, with long stretches of hits and now and then a far page.
fn run(random: &mut Rng, blocks: &[Block], task: Task) -> Event {
    let (mut run, near) = (Run::new(task), random.u64(CODE + 2..CODE + DATA - 8));
    let (first, wildness) = (random.usize(..blocks.len() - 5), [6, 200, 3000][random.usize(..3)]);
    for _ in 0..[3, 60, 500, 2500][random.usize(..4)] {
        let id = first + random.usize(..5);
        run.blocks.push(BlockId(id as u32));
        for slot in 0..blocks[id].slots() {
            let far = random.u64(CODE + 2..CODE + DATA - 4);
            let page = if random.u32(..wildness) == 0 { far } else { near + random.u64(..3) };
            let count = random.i64(-100..100).cast_unsigned();
            run.values.push(if slot == 2 { count } else { page * PAGE + random.u64(..PAGE) });
        }
    }
    Event::Run(run)
}

fn backing(random: &mut Rng) -> (Backing, bool) {
    match random.u8(..6) {
        0 | 1 => (file(random.u32(..2), random.u64(..6)), random.bool()),
        2 => (Backing::SharedMemory { file: FileId(random.u32(2..4)), offset: 0 }, true),
        _ => (Backing::Anonymous, false),
    }
}

/// Changes after which every page is still mapped. Unless `all`, only those of the naive model.
fn changes(random: &mut Rng, all: bool) -> Vec<SpaceChange> {
    let length = random.u64(1..9);
    let (start, other) = (random.u64(CODE..30 - length), random.u64(30..CODE + DATA - length));
    let pages = if random.bool() { start..start + length } else { other..other + length };
    let (range, (backing, shared)) = (bytes(pages.clone()), backing(random));
    let fresh = |pages| SpaceChange::Map(mapping(pages, backing.clone(), shared));
    let advice = [
        Advice::Free,
        Advice::WillNeed,
        Advice::PageOut,
        Advice::Remove,
        Advice::HugePage,
        Advice::Collapse,
        Advice::GuardInstall,
        Advice::WipeOnFork,
        Advice::PopulateWrite,
    ];
    match random.u8(..if all { 12 } else { 8 }) {
        0 => vec![fresh(pages)],
        1 => vec![SpaceChange::Unmap(range), fresh(pages)],
        2 => vec![SpaceChange::Advise(range, Advice::DontNeed)],
        3 => {
            let (from, to) = (bytes(start..start + length), bytes(other..other + length));
            vec![SpaceChange::Remap { from, to, keep_source: false }, fresh(start..start + length)]
        }
        4 => vec![SpaceChange::Lock { range: bytes(start..start + 2), on_fault: true }],
        5 => vec![SpaceChange::UnlockAll],
        6 => vec![SpaceChange::Sync(range)],
        7 => vec![SpaceChange::Protect(range, Protection::from_bits(7))],
        8 => vec![SpaceChange::Lock { range: bytes(start..start + 2), on_fault: false }],
        _ => vec![SpaceChange::Advise(range, advice[random.usize(..advice.len())])],
    }
}

/// A program of about `runs` runs that forks, and changes its mappings between runs. With `all`,
/// it also does I/O and gives every kind of advice.
pub fn program(seed: u64, runs: usize, all: bool) -> MemoryTrace {
    let random = &mut Rng::with_seed(seed);
    let blocks: Vec<Block> = (0..24).map(|_| block(random)).collect();
    let mut events = vec![Event::Blocks(blocks.clone())];
    let space = |process, change| Event::Space { process: ProcessId(process), change };
    events.push(space(0, SpaceChange::Map(mapping(0..CODE, file(0, 0), false))));
    events.push(space(0, SpaceChange::Map(mapping(CODE..CODE + DATA, Backing::Anonymous, false))));
    let (mut alive, mut born) = (vec![0], 1);
    for _ in 0..runs {
        let process = alive[random.usize(..alive.len())];
        let task = Task::new(ProcessId(process), ThreadId(2 * process + random.u32(..2)));
        events.push(run(random, &blocks, task));
        for _ in 0..random.u8(..3) {
            events.extend(changes(random, all).into_iter().map(|change| space(process, change)));
        }
        match random.u8(..10) {
            0 if alive.len() < 3 => {
                let origin = Origin::Fork(task.process);
                events.push(Event::ProcessStart { process: ProcessId(born), origin, pid: born });
                alive.push(born);
                born += 1;
            }
            1 if alive.len() > 1 => {
                alive.retain(|&other| other != process);
                events.push(Event::ProcessExit { process: task.process, status: None });
            }
            2..5 if all => {
                let start = random.u64(CODE..CODE + DATA - 20);
                let buffers =
                    vec![bytes(start..start + random.u64(1..20)), bytes(start..start + 1)];
                events.push(Event::KernelAccess { task, kind: AccessKind::Store, buffers });
            }
            _ => {}
        }
    }
    let mut metadata = Metadata::default();
    metadata.engine = Engine::Translate;
    MemoryTrace::new(metadata, events)
}

#[derive(Clone, Copy, Debug)]
pub struct Reference {
    pub task: Task,
    pub kind: AccessKind,
    pub number: u64,
    pub address: u64,
    pub instruction: u64,
}

/// Each event with its references.
pub fn references(trace: &MemoryTrace, page_size: u64) -> Vec<(&Event, Vec<Reference>)> {
    let mut walker = Walker::default();
    let expand = |event| {
        let (mut all, mut waiting, mut instruction) = (Vec::new(), Vec::new(), 0);
        let visit = |task, access: Access| {
            if access.kind == AccessKind::Fetch {
                instruction = access.address.0;
            }
            let reference = |number: u64| {
                let address = access.address.0.max(number * page_size);
                Reference { task, kind: access.kind, number, address, instruction }
            };
            let numbers = access.address.0 / page_size..=access.last().0 / page_size;
            let mut own: Vec<Reference> = numbers.map(reference).collect();
            if access.descending {
                own.reverse();
            }
            if access.alternates {
                waiting = own;
                return;
            }
            for index in 0..own.len().max(waiting.len()) {
                all.extend(waiting.get(index).into_iter().chain(own.get(index)));
            }
            waiting.clear();
        };
        walker.accesses(event, visit).unwrap();
        (event, all)
    };
    trace.events.iter().map(expand).collect()
}
