//! Runs each sample program under every engine.

use std::path::Path;

use pagetape_formats::{AccessKind, Event, ExitStatus, SpaceChange, Trace};

use super::engines::run_everywhere;
use crate::support::recording::{Recording, native};
use crate::support::sample;

fn run_folder(folder: &str) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs/capture");
    for entry in root.join(folder).read_dir().unwrap() {
        let source = entry.unwrap().path();
        let name = format!("capture/{folder}/{}", source.file_stem().unwrap().display());
        println!("{name}");
        let is_deterministic =
            std::fs::read_to_string(source).unwrap().contains("// It is deterministic.");
        run_everywhere(&[sample(&name)], is_deterministic);
    }
}

#[test]
fn signals() {
    run_folder("signals");
}

#[test]
fn processes() {
    run_folder("processes");
}

#[test]
fn code() {
    run_folder("code");
}

#[test]
fn memory() {
    run_folder("memory");
}

#[test]
fn paging_samples() {
    let commands: [&[&str]; 6] = [
        &["matrix", "columns", "8"],
        &["transpose", "blocked", "8", "4"],
        &["loop-scan", "8", "2"],
        &["hot-and-scan", "4", "8", "2"],
        &["random-access", "16", "50"],
        &["phases", "2", "4", "20"],
    ];
    for command in commands {
        let program = crate::support::static_sample(command[0]);
        run_everywhere(&[&[program.to_str().unwrap()], &command[1..]].concat(), true);
    }
}

#[test]
fn the_counts_are_those_read_from_the_source() {
    let summary = run_everywhere(&[sample("known-counts")], true).tape.summary().unwrap();
    assert_eq!(
        [summary.instructions, summary.loads, summary.stores, summary.pages],
        [65, 20, 20, 12]
    );
}

#[test]
fn a_full_code_cache_is_emptied_and_loses_nothing() {
    let command = [sample("capture/code/much-code")];
    let recording = Recording::like(&native(&command), &["--code-cache", "256K"], &command);
    let counter = recording.stderr().split(' ').nth(1).unwrap().parse::<u64>().unwrap();
    let accesses = recording.accesses();
    assert_eq!(
        accesses.iter().filter(|(_, it)| it.address.0 == counter && it.kind.stores()).count(),
        2 * 2500
    );
}

#[test]
fn a_program_that_is_rewritten_in_place_runs_its_new_code() {
    let folder = tempfile::tempdir().unwrap();
    let copy = folder.path().join("program");
    let script =
        "for name in true false true; do cat /bin/$name > $0; chmod +x $0; $0; echo $?; done";
    let recording = Recording::of(&[], &["sh", "-c", script, copy.to_str().unwrap()]);
    assert_eq!(recording.output.stdout, b"0\n1\n0\n");
}

#[test]
fn the_kernel_touches_just_the_bytes_that_it_moves() {
    let recording = Recording::of(&[], &[sample("capture/memory/buffers")]);
    let base: u64 = recording.stderr().trim().rsplit(' ').next().unwrap().parse().unwrap();
    let transfers = recording.events().filter_map(|event| match event {
        Event::KernelAccess { kind, buffers, .. }
            if (base..base + 16 * 4096).contains(&buffers[0].start.0) =>
        {
            Some((kind, buffers.iter().map(|it| [it.start.0 - base, it.end.0 - base]).collect()))
        }
        _ => None,
    });
    let expected = [
        (AccessKind::Load, vec![[0, 3 * 4096]]),
        (AccessKind::Store, vec![[3 * 4096 + 100, 4 * 4096 + 100]]),
        (AccessKind::Store, vec![[5 * 4096, 6 * 4096], [7 * 4096, 8 * 4096]]),
    ];
    assert_eq!(transfers.collect::<Vec<_>>(), expected);
}

#[test]
fn changes_to_the_address_space_are_on_the_tape() {
    let recording = Recording::of(&[], &[sample("capture/memory/remap")]);
    let pages = |range: &pagetape_formats::AddrRange| (range.end.0 - range.start.0) / 4096;
    let changes = recording.events().filter_map(|event| match event {
        Event::Space { change, .. } => match change {
            SpaceChange::Remap { from, to, .. } => {
                Some(format!("remap {} {}", pages(&from), pages(&to)))
            }
            SpaceChange::Advise(range, advice) => Some(format!("{advice:?} {}", pages(&range))),
            SpaceChange::Lock { range, .. } => Some(format!("lock {}", pages(&range))),
            SpaceChange::Unlock(range) => Some(format!("unlock {}", pages(&range))),
            SpaceChange::Unmap(range) => Some(format!("unmap {}", pages(&range))),
            _ => None,
        },
        _ => None,
    });
    let expected = ["remap 40 400", "DontNeed 10", "lock 2", "unlock 2", "unmap 8", "unmap 2"];
    assert_eq!(changes.collect::<Vec<_>>(), expected);
}

#[test]
fn every_process_and_handler_is_on_the_tape() {
    let statuses = |name| {
        let recording = Recording::of(&[], &[sample(name)]);
        let exits = recording.events().filter_map(|event| match event {
            Event::ProcessExit { status, .. } => status.map(ExitStatus::as_shell),
            _ => None,
        });
        exits.collect::<Vec<_>>()
    };
    assert_eq!(statuses("capture/processes/fork-and-spawn"), [1, 2, 3, 127, 0]);
    assert_eq!(statuses("capture/processes/orphan"), [8, 0]);
    let recording = Recording::of(&[], &[sample("capture/signals/real-time")]);
    assert_eq!(
        recording.events().filter(|it| matches!(it, Event::Signal { number: 64, .. })).count(),
        20
    );
}
