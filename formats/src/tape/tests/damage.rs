//! Damaged tapes, and tapes whose checksums are sound but whose contents are not.

use fastrand::Rng;

use super::*;
use crate::record::{Record, RecordWriter, tag};
use crate::wire::Put;

fn sample(seed: u64, phases: u32, effort: Effort) -> (Vec<Event>, Vec<u8>) {
    let events = sane_events(seed, phases);
    let bytes = tape_bytes(&recorded(), &events, 7, effort);
    (events, bytes)
}

pub fn records(bytes: &Vec<u8>) -> Vec<Record> {
    let at = |offset| Record::read(bytes, offset).unwrap();
    std::iter::successors(at(record::PREAMBLE_BYTES), |record| at(record.end())).collect()
}

/// The events of the repaired tape, which must verify.
pub fn repaired(bytes: &[u8]) -> (Vec<Event>, Repairs) {
    let (finished, repairs) = repair(&bytes.to_vec(), Vec::new()).unwrap();
    verify(&finished.out).unwrap();
    (events_of(&open(&finished.out).unwrap()).unwrap(), repairs)
}

/// A tape of these records with fresh checksums, and no footer.
pub fn sealed(records: &[Record]) -> Vec<u8> {
    let mut writer = RecordWriter::new(Vec::new(), record::TAPE).unwrap();
    for Record { header, payload, .. } in records.iter().filter(|r| r.header.tag != tag::FOOTER) {
        writer.write(header.tag, header.codec, payload).unwrap();
    }
    writer.out
}

#[test]
fn every_flipped_bit_is_found_at_its_record() {
    let (events, bytes) = sample(1, 2, Effort::Fast);
    let starts: Vec<_> = records(&bytes).iter().map(|record| record.offset).collect();
    for bit in 0..bytes.len() * 8 {
        let mut flipped = bytes.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        let start = starts.iter().rfind(|&&start| start <= bit as u64 / 8).unwrap_or(&0);
        let found = verify(&flipped);
        assert!(
            matches!(found, Err(Error::Damaged { offset, .. }) if offset == *start),
            "bit {bit}"
        );
        if bit % 41 == 0 {
            assert!(open(&flipped).and_then(|tape| events_of(&tape)).is_err(), "bit {bit}");
            assert!(canonical(repaired(&flipped).0) == canonical(events.clone()), "bit {bit}");
        }
    }
}

#[test]
fn every_cut_is_found_and_repair_keeps_the_whole_chunks() {
    let (events, bytes) = sample(2, 4, Effort::Fast);
    let records = records(&bytes);
    for length in 0..bytes.len() {
        let cut = &bytes[..length];
        let found = verify(cut);
        assert!(matches!(found, Err(Error::Damaged { offset, .. }) if offset <= length as u64));
        if let Ok(tape) = open(cut)
            && length % 13 == 0
        {
            let whole = |r: &&Record| r.header.tag == tag::CHUNK && r.end() <= length as u64;
            let kept = &events[..events.len().min(7 * records.iter().filter(whole).count())];
            assert!(tape.notes()[0].contains("incomplete"));
            assert!(accesses_of(&events_of(&tape).unwrap()) == accesses_of(kept));
            assert!(accesses_of(&repaired(cut).0) == accesses_of(kept));
        }
    }
}

#[test]
fn repair_keeps_every_chunk_around_a_ruined_record() {
    for (effort, phases) in [(Effort::Fast, 6), (Effort::Best, 2)] {
        let (events, bytes) = sample(3, phases, effort);
        let (table, mut chunks) = (canonical(events.clone()).swap_remove(0), 0);
        for record in records(&bytes) {
            let mut ruined = bytes.clone();
            ruined.drain(record.offset as usize + 34..record.end() as usize);
            assert!(verify(&ruined).is_err());
            // A phase runs only the blocks that it defines, in the same chunk or the one before.
            let group = &events[events.len().min(7 * chunks)..];
            let own = &group[..group.len().min(7)];
            let ids = blocks::read(&record.payload).map(|(first, new)| first..first + new.len());
            let is_lost = |event: &Event| match (record.header.tag, event) {
                (tag::CHUNK, _) => own.contains(event),
                (tag::BLOCKS, Event::Run(run)) => {
                    ids.clone().unwrap().contains(&(run.blocks[0].0 as usize))
                }
                _ => false,
            };
            let sound = events
                .chunks(7)
                .filter(|chunk| !chunk.iter().any(|e| matches!(e, Event::Run(_)) && is_lost(e)));
            let runs = sound.flatten().filter(|event| matches!(event, Event::Run(_)));
            let expected =
                accesses_of(&[&table].into_iter().chain(runs).cloned().collect::<Vec<_>>());
            let (kept, repairs) = repaired(&ruined);
            assert!(accesses_of(&kept) == expected, "record {}", record.header.sequence);
            assert_eq!(
                repairs.lost_instructions,
                naive_counts(&events)[0] - naive_counts(&kept)[0]
            );
            chunks += usize::from(record.header.tag == tag::CHUNK);
        }
    }
}

#[test]
fn any_contents_under_sound_checksums_give_events_or_an_error() {
    let rng = &mut Rng::with_seed(4);
    for (effort, trials) in [(Effort::Fast, 200), (Effort::Best, 40)] {
        let mut events = wild_events(5, 12);
        events.extend(other_events());
        let records = records(&tape_bytes(&recorded(), &events, 20, effort));
        let mut refused = 0;
        for _ in 0..trials {
            let mut records = records.clone();
            let victim = rng.usize(..records.len() - 3);
            let payload = &mut records[victim].payload;
            let place = rng.usize(..payload.len()) >> rng.choice([0, 0, 4]).unwrap();
            payload[place] = rng.u8(..);
            let outcome = open(&sealed(&records)).and_then(|tape| events_of(&tape));
            // What a reader gives must fit the block table.
            refused += usize::from(outcome.map(|events| accesses_of(&events)).is_err());
        }
        assert!(refused > trials / 10, "{refused}");
    }
}

#[test]
fn unknown_optional_records_are_skipped_and_others_refused() {
    let (events, bytes) = sample(6, 2, Effort::Fast);
    let mut records = records(&bytes);
    records.insert(2, records[1].clone());
    records[2].header.tag = tag::OPTIONAL | 99;
    let read = |records: &[Record]| events_of(&open(&sealed(records)).unwrap());
    assert!(canonical(read(&records).unwrap()) == canonical(events));
    records[2].header.tag = 99;
    assert!(read(&records).unwrap_err().to_string().ends_with("upgrade pagetape"));
}

#[test]
fn claims_past_the_limits_are_refused() {
    let first = records(&sample(7, 1, Effort::Fast).1).swap_remove(0);
    let refusal = |tag, numbers: &[u64]| {
        let mut record = Record { payload: Vec::new(), ..first.clone() };
        (record.header.tag, record.header.codec) = (tag, 1);
        numbers.iter().for_each(|&number| record.payload.number(number));
        events_of(&open(&sealed(&[first.clone(), record])).unwrap()).unwrap_err().to_string()
    };
    let past = |limit: usize| limit as u64 + 1;
    assert!(refusal(tag::CHUNK, &[0, 0, past(limits::CHUNK_WORDS)]).ends_with("past its limit"));
    assert!(
        refusal(tag::CHUNK, &[0, 0, 0, 0, 0, 1, 1, past(limits::RECORD_BYTES)])
            .ends_with("past its limit")
    );
    assert!(refusal(tag::BLOCKS, &[0, past(limits::BLOCKS)]).ends_with("past its limit"));

    let written = |event| {
        let mut writer = TapeWriter::new(Vec::new(), &Metadata::default())?;
        writer.push(event).and_then(|()| writer.finish(Ending::default()))
    };
    let accesses = vec![Access::new(AccessKind::Load, VirtAddr(0), limits::RANGE_BYTES + 1)];
    let long = Event::Exec { process: ProcessId(0), path: "x".repeat(limits::NAME_BYTES + 1) };
    for event in [Event::Accesses { task: task(0, 0), accesses }, long] {
        assert!(written(event).unwrap_err().to_string().contains("longer than the limit"));
    }
}

#[test]
fn opening_and_totals_read_only_the_ends() {
    struct Ends(Vec<u8>);
    impl ByteSource for Ends {
        fn size(&self) -> u64 {
            self.0.size()
        }
        fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
            assert!(offset as usize + buffer.len() < 200 || offset > self.size() - 300);
            self.0.read_at(offset, buffer)
        }
    }
    let (events, bytes) = sample(8, 20, Effort::Fast);
    let tape = Tape::open(std::sync::Arc::new(Ends(bytes))).unwrap();
    assert_eq!(tape.summary().unwrap().instructions, naive_counts(&events)[0]);
}
