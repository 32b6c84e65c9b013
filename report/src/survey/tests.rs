//! The survey against a count of every access that a `Walker` expands.

use pagetape_formats::{
    Access, AccessKind, Address, Backing, Block, Event, Extent, Mapping, MemoryTrace, Metadata,
    Operand, ProcessId, Protection, Run, SpaceChange, Task, ThreadId, VirtAddr, Walker,
};
use pagetape_replay::{PageSize, analyse};

use super::*;

const CODE: u64 = 0x10_0000;
const DATA: u64 = 0x40_0000;

fn task(process: u32) -> Task {
    Task::new(ProcessId(process), ThreadId(process))
}

fn map(process: u32, start: u64, pages: u64) -> Event {
    let range = VirtAddr(start)..VirtAddr(start + pages * PAGE);
    let mapping = Mapping::new(range, Protection::from_bits(7), Backing::Anonymous);
    Event::Space { process: ProcessId(process), change: SpaceChange::Map(mapping) }
}

fn random_block(random: &mut fastrand::Rng) -> Block {
    let mut block = Block::new(VirtAddr(CODE + random.u64(1..4) * PAGE - random.u64(..40)));
    for _ in 0..random.usize(1..8) {
        let operand = |_| {
            let address = match random.bool() {
                true => Address::Fixed(VirtAddr(DATA + random.u64(1..9) * PAGE - random.u64(..16))),
                false => Address::Slot { slot: 0, offset: random.i32(-16..16) },
            };
            let extent = match random.u8(..8) {
                0 => Extent::Elements { size: 200, count: 1 },
                1 => Extent::Lanes { size: 8, mask: 1, first: 0, lanes: 8 },
                2 => Extent::Bytes(5000),
                _ => Extent::Bytes(1 << random.u8(..7)),
            };
            Operand::new(AccessKind::Load, address, extent)
        };
        let operands: Vec<Operand> = (0..2).map(operand).collect();
        block.push(random.u8(1..16), &operands[..random.usize(..3)]).unwrap();
    }
    block
}

/// Two processes whose data mappings keep changing under them.
fn random_trace(seed: u64) -> MemoryTrace {
    let random = &mut fastrand::Rng::with_seed(seed);
    let blocks: Vec<Block> = (0..20).map(|_| random_block(random)).collect();
    let mut events = vec![Event::Blocks(blocks.clone()), map(0, CODE, 8), map(1, CODE, 9)];
    for _ in 0..40 {
        events.push(map(random.u32(..2), DATA + random.u64(..12) * PAGE, random.u64(1..6)));
        let mut run = Run::new(task(random.u32(..2)));
        for _ in 0..random.usize(..50) {
            let id = random.usize(..blocks.len());
            let values = [DATA + random.u64(1..16) * PAGE - random.u64(..32), random.u64(..64)];
            run.blocks.push(BlockId(id as u32));
            run.values.extend(&values[..blocks[id].slots()]);
        }
        events.push(Event::Run(run));
    }
    MemoryTrace::new(Metadata::default(), events)
}

fn naive_tally(trace: &MemoryTrace, view: &View) -> Tally {
    let (mut walker, mut layout, mut tally) = <(Walker, Layout, Tally)>::default();
    let (size, mut code) = (view.page_size.bytes(), Code::Unknown);
    for event in &trace.events {
        layout.observe(event);
        let count = |task: Task, access: Access| {
            if access.kind == AccessKind::Fetch {
                code = Code::at(&mut layout, task.process, access.address.0);
            }
            if !view.data_only || access.kind != AccessKind::Fetch {
                for page in access.address.0 / size..=access.last().0 / size {
                    tally.add_region(
                        layout.find(task.process, access.address.0.max(page * size)),
                        1,
                    );
                    tally.add_code(code, 1);
                }
            }
        };
        walker.accesses(event, count).unwrap();
    }
    tally
}

fn survey(trace: &MemoryTrace, view: &View, places: bool, heat_over: Option<u64>) -> Survey {
    let mut surveyor = Surveyor::new(Scope { view, places, names: None, heat_over });
    analyse(trace, vec![&mut surveyor], 1).unwrap();
    surveyor.finish()
}

#[test]
fn counts_by_mapping_and_instruction_are_those_of_every_access() {
    for (seed, page_size) in (0..12).zip([4096, 16_384, 1000].into_iter().cycle()) {
        let (trace, mut view) = (random_trace(seed), View::default());
        (view.page_size, view.data_only) = (PageSize::new(page_size).unwrap(), seed % 2 == 1);
        let expected = naive_tally(&trace, &view);
        assert_eq!(survey(&trace, &view, false, None).references.code, expected.code);
        let found = survey(&trace, &view, true, Some(expected.total()));
        assert_eq!(found.references.regions, expected.regions, "seed {seed}");
        assert_eq!(found.references.code, expected.code, "seed {seed}");

        let names = found.layout.region_names(&Names::default());
        let heat = found.heat.unwrap().finish(&found.layout, &names);
        let cells = heat.bands.iter().flat_map(|band| &band.rows).flat_map(|row| &row.counts);
        assert_eq!(cells.sum::<u64>(), expected.total(), "seed {seed}");
    }
}

#[test]
fn a_scan_of_many_pages_is_a_diagonal_and_a_gap_takes_no_room() {
    let pages = (0..30_000).chain([1 << 30]);
    let load = |page| Access::new(AccessKind::Load, VirtAddr(page * PAGE), 1);
    let trace = MemoryTrace::of_accesses(pages.map(load));
    let found = survey(&trace, &View::default(), true, Some(30_001));
    let heat = found.heat.unwrap().finish(&found.layout, &[]);
    let [scan, far] = &heat.bands[..] else { panic!("{} bands", heat.bands.len()) };
    assert_eq!((scan.name.as_str(), far.name.as_str()), ("from 0x0", "from 0x40000000000"));
    assert_eq!(far.rows.len(), 1);
    let first_touches: Vec<usize> =
        scan.rows.iter().map(|row| row.counts.iter().position(|&n| n > 0).unwrap()).collect();
    assert!(first_touches.is_sorted());
    assert!(first_touches[0] == 0 && first_touches[first_touches.len() - 1] > 290);
}
