mod damage;
mod extension;

use std::io::{self, Write};

use super::*;
use crate::testing::*;
use crate::*;

#[test]
fn events_and_totals_survive_a_round_trip() {
    for seed in 0..24 {
        let mut events = wild_events(seed, 120);
        events.extend(other_events());
        let effort = if seed % 8 == 7 { Effort::Best } else { Effort::Fast };
        let bytes = tape_bytes(&Metadata::default(), &events, 20 + 9 * seed as usize, effort);
        let tape = open(&bytes).unwrap();
        assert!(canonical(events_of(&tape).unwrap()) == canonical(events.clone()), "seed {seed}");
        let on_one_core = events::TapeEvents::new(&*tape.source, Route::Whole(tape.records()), 1);
        assert!(on_one_core.collect::<Result<Vec<_>>>().unwrap() == events_of(&tape).unwrap());
        let stored = tape.summary().unwrap();
        let Summary { instructions, loads, stores, references, pages, .. } = stored;
        assert_eq!([instructions, loads, stores, references, pages], naive_counts(&events));
        let in_memory = MemoryTrace::new(Metadata::default(), canonical(events));
        assert_eq!(in_memory.summary().unwrap(), stored, "seed {seed}");
    }
}

#[test]
fn an_outline_has_every_event_but_blocks_runs_and_accesses() {
    let mut events = wild_events(5, 200);
    let bytes = tape_bytes(&Metadata::default(), &events, 20, Effort::Fast);
    let outline = open(&bytes).unwrap().outline().unwrap().collect::<Result<Vec<_>>>().unwrap();
    events.retain(|it| !matches!(it, Event::Blocks(_) | Event::Run(_) | Event::Accesses { .. }));
    assert!(events.len() > 10 && outline == events);

    let incomplete = open(&bytes[..bytes.len() - 1]).unwrap();
    let outline = incomplete.outline().unwrap().collect::<Result<Vec<_>>>();
    assert!(outline.unwrap() == events_of(&incomplete).unwrap());
}

#[test]
fn runs_larger_than_a_chunk_are_divided() {
    let mut block = Block::new(VirtAddr(0x1000));
    let place = Address::Slot { slot: 0, offset: 0 };
    block.push(3, &[Operand::new(AccessKind::Load, place, Extent::Bytes(8))]).unwrap();
    let mut run = Run::new(task(0, 0));
    run.blocks = vec![BlockId(0); 1 << 22];
    run.values = (1 << 20..5 << 20).map(|index| index * 8).collect();
    let events = vec![Event::Blocks(vec![block]), Event::Run(run)];
    let tape = open(&tape_bytes(&Metadata::default(), &events, 9, Effort::Fast)).unwrap();
    assert_eq!(tape.summary().unwrap().pages, (8 << 22) / 4096 + 1);
    assert!(canonical(events_of(&tape).unwrap()) == events);
}

/// The ids reach past the window of the fast codec's copies, and loop with several periods.
#[test]
fn long_and_repetitive_runs_survive_and_are_small() {
    let rng = &mut fastrand::Rng::with_seed(2);
    let mut block = Block::new(VirtAddr(0x1000));
    let place = Address::Slot { slot: 0, offset: 0 };
    block.push(3, &[Operand::new(AccessKind::Load, place, Extent::Bytes(8))]).unwrap();
    let mut path = |length| (0..length).map(|_| BlockId(rng.u32(..50))).collect::<Vec<_>>();
    let paths = [path(1), path(3), path(70), path(500)];
    let mut run = Run::new(task(0, 0));
    while run.blocks.len() < 700_000 {
        run.blocks.extend(rng.choice(&paths).unwrap().repeat(rng.usize(..9)));
    }
    run.values = (0..run.blocks.len() as u64).map(|turn| (1 << 40) + turn % 1000 * 8).collect();
    let events = vec![Event::Blocks(vec![block; 50]), Event::Run(run)];
    for effort in [Effort::Fast, Effort::Best] {
        let bytes = tape_bytes(&Metadata::default(), &events, 9, effort);
        assert!(bytes.len() < 700_000 / 4, "{effort:?}: {}", bytes.len());
        assert!(canonical(events_of(&open(&bytes).unwrap()).unwrap()) == events);
    }
}

#[test]
fn a_full_disk_is_reported() {
    struct Disk(usize);
    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 = self.0.checked_sub(bytes.len()).ok_or(io::ErrorKind::StorageFull)?;
            Ok(bytes.len())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut writer = TapeWriter::new(Disk(2000), &Metadata::default()).unwrap();
    let mut events = wild_events(1, 200).into_iter();
    let error = events.try_for_each(|event| writer.push(event).and_then(|()| writer.flush()));
    assert!(matches!(error, Err(Error::Io(io)) if io.kind() == io::ErrorKind::StorageFull));
    assert!(writer.finish(Ending::default()).is_err());
}

#[test]
fn a_run_that_does_not_fit_the_table_is_refused() {
    let mut writer = TapeWriter::new(Vec::new(), &Metadata::default()).unwrap();
    let run = Run { blocks: vec![BlockId(0)], ..Run::default() };
    let outcome = writer.push(Event::Run(run)).and_then(|()| writer.finish(Ending::default()));
    assert_eq!(outcome.unwrap_err().to_string(), "a run does not fit the block table");
}
