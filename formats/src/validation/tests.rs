use crate::tape::Effort;
use crate::testing::*;
use crate::*;

fn start(process: u32, origin: Origin) -> [Event; 2] {
    let task = task(process, process);
    [
        Event::ProcessStart { process: task.process, origin, pid: 1 },
        Event::ThreadStart { task, tid: 1 },
    ]
}

fn end(process: u32) -> [Event; 2] {
    let task = task(process, process);
    [Event::ThreadExit { task }, Event::ProcessExit { process: task.process, status: None }]
}

fn load(process: u32, address: u64) -> Event {
    let accesses = vec![Access::new(AccessKind::Load, VirtAddr(address), 8)];
    Event::Accesses { task: task(process, process), accesses }
}

fn change(process: u32, change: SpaceChange) -> Event {
    Event::Space { process: ProcessId(process), change }
}

/// What `verify` says of a process that maps 0x1000..0x3000, reads there, does `middle` and ends.
fn verdict(middle: &[&[Event]]) -> String {
    let head = [map(0, 0x1000, 0x3000), load(0, 0x1000)];
    let events = [&start(0, Origin::Root)[..], &head, &middle.concat(), &end(0)].concat();
    let outcome = verify(&tape_bytes(&recorded(), &events, 99, Effort::Fast));
    outcome.map_or_else(|error| error.to_string(), |_| "ok".into())
}

#[track_caller]
fn expect(words: &str, middle: &[&[Event]]) {
    let verdict = verdict(middle);
    assert!(verdict.ends_with(words), "{verdict}");
}

const UNMAPPED: &str = "lies in no live mapping";

#[test]
fn accesses_must_lie_in_live_mappings() {
    expect("ok", &[&[load(0, 0x2ff8), map(0, 0x3000, 0x4000), load(0, 0x2ffc)]]);
    expect(UNMAPPED, &[&[load(0, 0x2ff8), load(0, 0x2ffc)]]);
    expect(UNMAPPED, &[&[change(0, SpaceChange::Unmap(range(0, 0x2000))), load(0, 0x1000)]]);
    expect(
        UNMAPPED,
        &[&[Event::Exec { process: ProcessId(0), path: String::new() }, load(0, 0x1000)]],
    );
    let buffers = vec![range(0x2000, 0x3001)];
    expect(
        UNMAPPED,
        &[&[Event::KernelAccess { task: task(0, 0), kind: AccessKind::Load, buffers }]],
    );
    for (keep_source, words) in [(true, "ok"), (false, UNMAPPED)] {
        let remap = SpaceChange::Remap {
            from: range(0x1000, 0x3000),
            to: range(0x8000, 0xb000),
            keep_source,
        };
        expect(words, &[&[change(0, remap), load(0, 0xa000), load(0, 0x1000)]]);
    }
}

#[test]
fn fork_copies_a_space_and_vfork_shares_it() {
    let child = [load(1, 0x1000), map(1, 0x5000, 0x6000), load(1, 0x5000)];
    for (origin, words) in
        [(Origin::Fork(ProcessId(0)), UNMAPPED), (Origin::SharedSpace(ProcessId(0)), "ok")]
    {
        expect(words, &[&start(1, origin), &child, &end(1), &[load(0, 0x5000)]]);
    }
}

#[test]
fn lives_must_be_well_formed() {
    let (child, second) = (start(1, Origin::Root), Event::ThreadStart { task: task(0, 5), tid: 1 });
    expect("thread 1 of process 1 acts while it is not alive", &[&child, &end(1), &[load(1, 0)]]);
    expect("process 1 starts a second time", &[&child, &end(1), &child]);
    expect("thread 5 of process 0 starts a second time", &[&[second.clone(), second.clone()]]);
    expect("thread 5 of process 0 outlives its address space", &[&[second]]);
    expect("process 3 is named while it is not alive", &[&start(1, Origin::Fork(ProcessId(3)))]);
    expect("a thread or a process never ends", &[&child]);
}

#[test]
fn a_child_lacks_what_its_parent_kept_from_it() {
    let advise = |advice| change(0, SpaceChange::Advise(range(0x2000, 0x3000), advice));
    let child = |address| {
        [&start(1, Origin::Fork(ProcessId(0)))[..], &[load(1, address)], &end(1)].concat()
    };
    expect("ok", &[&[advise(Advice::DontFork), load(0, 0x1ffc)], &child(0x1000)]);
    expect(UNMAPPED, &[&[advise(Advice::DontFork)], &child(0x2000)]);
    expect("ok", &[&[advise(Advice::DontFork), advise(Advice::DoFork)], &child(0x2000)]);
    expect("ok", &[&[advise(Advice::WipeOnFork)], &child(0x2000)]);
}

#[test]
fn only_a_repaired_tape_may_move_a_mapping_that_it_does_not_have() {
    let (from, to) = (range(0x1000, 0x4000), range(0x8000, 0xb000));
    let moved = [change(0, SpaceChange::Remap { from, to, keep_source: false }), load(0, 0xa000)];
    expect(UNMAPPED, &[&moved]);
    let repaired = Metadata { edits: vec!["repaired after it lost records".into()], ..recorded() };
    let events = [&start(0, Origin::Root)[..], &moved, &end(0)].concat();
    verify(&tape_bytes(&repaired, &events, 99, Effort::Fast)).unwrap();
}
