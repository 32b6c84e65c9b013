//! What version 2 adds, and what a later release may add to it.

use std::time::Duration;

use super::damage::{records, repaired, sealed};
use super::*;
use crate::record::tag;
use crate::wire::{Cursor, Put};

fn digest(metadata: &Metadata, events: &[Event]) -> Digest {
    verify(&tape_bytes(metadata, events, 5, Effort::Fast)).unwrap().digest
}

fn with_each(events: &[Event], extra: &Event) -> Vec<Event> {
    events.iter().flat_map(|event| [event.clone(), extra.clone()]).collect()
}

#[test]
fn marks_and_events_outside_the_digest_do_not_change_it() {
    let (events, who) = (sane_events(1, 3), task(0, 0));
    let plain = digest(&recorded(), &events);
    for extra in [Event::Clock(Duration::new(1, 5)), unknown(UnknownEvent::OUTSIDE_DIGEST, who)] {
        assert_eq!(digest(&recorded(), &with_each(&events, &extra)), plain);
    }
    assert_ne!(digest(&recorded(), &with_each(&events, &unknown(0, who))), plain);

    let accesses = vec![Access::new(AccessKind::Load, VirtAddr(0), 1)];
    let loads = vec![Event::Accesses { task: who, accesses }; 2];
    let divided = with_each(&loads, &Event::Clock(Duration::ZERO));
    assert_eq!(digest(&Metadata::default(), &divided), digest(&Metadata::default(), &loads));
}

#[test]
fn a_filtered_tape_gives_its_true_counts() {
    let bytes = tape_bytes(&filtered(), &filtered_events(10), 4, Effort::Fast);
    assert_eq!(open(&bytes).unwrap().metadata(), &filtered());
    let it = verify(&bytes).unwrap();
    assert_eq!([it.instructions, it.loads, it.stores, it.references], [10_000, 3000, 2000, 15_000]);
    assert_eq!((it.logged_touches, it.pages), (Some(10), 11));
    assert_eq!(it.elapsed, Some(Duration::from_secs(9)));
    let wider = Metadata { filter_window: Some(512), ..filtered() };
    assert_ne!(digest(&wider, &filtered_events(10)), it.digest);

    let chunk =
        records(&bytes).into_iter().filter(|it| it.header.tag == tag::CHUNK).nth(3).unwrap();
    let mut ruined = bytes.clone();
    ruined[chunk.offset as usize..chunk.end() as usize].fill(0);
    let (kept, repairs) = repaired(&ruined);
    assert_eq!(repairs.lost_instructions, 1000);
    assert_eq!(MemoryTrace::new(filtered(), kept).summary().unwrap().instructions, 9000);
}

#[test]
fn counts_that_would_overflow_are_refused() {
    let trace =
        MemoryTrace::new(filtered(), vec![Event::Counts(Counts::new(task(0, 0), 1 << 61)); 8]);
    assert!(trace.summary().unwrap_err().to_string().ends_with("past its limit"));
}

#[test]
fn many_lost_processes_make_few_notes_and_a_small_trailer() {
    let lost = |id| Event::ProcessLost(LostProcess::new(ProcessId(id), "é".repeat(100_000)));
    let events: Vec<_> = (0..100).map(lost).collect();
    let bytes = tape_bytes(&Metadata::default(), &events, 99, Effort::Fast);
    let notes = open(&bytes).unwrap().notes();
    assert_eq!(notes[3..], ["the recording lost 100 processes in all"]);
    assert!(
        records(&bytes).iter().all(|it| it.header.tag != tag::TRAILER || it.payload.len() < 20_000)
    );
    assert_eq!(verify(&bytes).unwrap().lost_processes, 100);
}

fn with_a_later_field() -> Metadata {
    Metadata { unknown_fields: vec![(99, b"secret".into())], ..recorded() }
}

#[test]
fn repair_copies_what_it_does_not_know_and_redaction_drops_it() {
    let mut events = with_each(&sane_events(2, 2), &unknown(1 << 9, task(0, 0)));
    events.insert(1, Event::ProcessLost(LostProcess::new(ProcessId(0), "secret")));
    let bytes = tape_bytes(&with_a_later_field(), &events, 5, Effort::Fast);
    let copy = open(&repair(&bytes, Vec::new()).unwrap().0.out).unwrap();
    assert_eq!(copy.metadata(), &with_a_later_field());
    assert!(canonical(events_of(&copy).unwrap()) == canonical(events.clone()));

    assert!(with_a_later_field().redact().unknown_fields.is_empty());
    let (mut sink, mut expected) = (Redacting::new(Vec::new()), sane_events(2, 2));
    events.into_iter().for_each(|event| sink.push(event).unwrap());
    expected.insert(1, Event::ProcessLost(LostProcess::new(ProcessId(0), "")));
    expected.retain(|event| !matches!(event, Event::Names(_)));
    assert!(sink.into_inner() == expected);
}

#[test]
fn what_is_marked_as_required_is_refused() {
    let asks_to_upgrade = |outcome: Result<()>| {
        assert!(matches!(outcome, Err(Error::Refused(it)) if it.ends_with("upgrade pagetape")));
    };
    let events = [unknown(UnknownEvent::REQUIRED, task(0, 0))];
    let of_event = tape_bytes(&Metadata::default(), &events, 5, Effort::Fast);
    let mut parts = records(&tape_bytes(&with_a_later_field(), &[], 5, Effort::Fast));
    let flag = parts[0].payload.len() - b"secret".len() - 2;
    parts[0].payload[flag] = 1;
    let mut of_version = [&of_event[..8], &3u32.to_le_bytes()].concat();
    of_version.extend(crc32fast::hash(&of_version).to_le_bytes());
    for bytes in [of_event, sealed(&parts[..1]), of_version] {
        asks_to_upgrade(open(&bytes).and_then(|tape| events_of(&tape)).map(drop));
        asks_to_upgrade(verify(&bytes).map(drop));
        asks_to_upgrade(repair(&bytes, Vec::new()).map(drop));
    }
}

#[test]
fn further_streams_of_a_block_record_are_skipped() {
    let events = sane_events(3, 2);
    let mut parts = records(&tape_bytes(&recorded(), &events, 99, Effort::Fast));
    let payload = &mut parts.iter_mut().find(|it| it.header.tag == tag::BLOCKS).unwrap().payload;
    let mut rest = Cursor(&payload[2..]);
    assert_eq!(streams::find(&mut rest).unwrap().len(), 7);
    payload.truncate(payload.len() - rest.0.len());
    payload[2] = 8;
    [0u8, 6, 6, 1, 2, 3, 1, 2, 3].into_iter().for_each(|byte| payload.number(byte));
    assert!(canonical(events_of(&open(&sealed(&parts)).unwrap()).unwrap()) == canonical(events));
}

#[test]
fn the_padding_of_a_process_title_is_no_part_of_the_command() {
    let read = |first: &str, empty: usize| {
        let command = [vec![first.to_owned()], vec![String::new(); empty]].concat();
        let bytes = tape_bytes(&Metadata { command, ..recorded() }, &[], 1, Effort::Fast);
        open(&bytes).unwrap().metadata().command.len()
    };
    assert_eq!(
        [read("redis-server *:6379", 40), read("nginx: worker", 1), read("worker", 9)],
        [1; 3]
    );
    assert_eq!(read("echo", 2), 3);
}
