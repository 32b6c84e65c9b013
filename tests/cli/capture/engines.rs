//! Holds the engines against each other, and against what a sample program says of itself.

use std::collections::BTreeMap;
use std::ffi::OsStr;

use pagetape_formats::{Access, AccessKind, Event, Walker};

use super::pages::assert_same_pages_and_counts;
use crate::support::recording::{Recording, native};

#[derive(Debug, PartialEq)]
enum Step {
    Access(Access),
    Other(Event),
}

/// What each process did, in order, without what depends on scheduling or on the kernel's ids.
fn histories(recording: &Recording) -> BTreeMap<u32, Vec<Step>> {
    let (mut walker, mut histories) = (Walker::default(), BTreeMap::<_, Vec<_>>::new());
    for mut event in recording.events() {
        let add = |task: pagetape_formats::Task, access| {
            histories.entry(task.process.0).or_default().push(Step::Access(access));
        };
        walker.accesses(&event, add).unwrap();
        let process = match &mut event {
            Event::ProcessStart { process, pid: id, .. }
            | Event::ThreadStart { task: pagetape_formats::Task { process, .. }, tid: id } => {
                *id = 0;
                *process
            }
            Event::Space { process, .. }
            | Event::Exec { process, .. }
            | Event::ProcessExit { process, .. } => *process,
            Event::KernelAccess { task, .. }
            | Event::FileIo(pagetape_formats::FileIo { task, .. })
            | Event::ThreadExit { task }
            | Event::Signal { task, .. } => task.process,
            _ => continue,
        };
        histories.entry(process.0).or_default().push(Step::Other(event));
    }
    histories
}

pub fn assert_same_events(step: &Recording, translate: &Recording) {
    let (expected, found) = (histories(step), histories(translate));
    assert!(expected.keys().eq(found.keys()));
    for (expected, found) in expected.values().zip(found.values()) {
        let at = expected.iter().zip(found).take_while(|(a, b)| a == b).count();
        let around = |steps: &[Step]| {
            format!("{:#?}", &steps[at.saturating_sub(3)..steps.len().min(at + 2)])
        };
        assert!(
            expected == found,
            "at {at}, step has {}\nand translate {}",
            around(expected),
            around(found)
        );
    }
}

/// Checks the lines `stored START LENGTH BYTES`, and that an `area` got just the accesses listed.
pub fn assert_claims(recording: &Recording) {
    let (stderr, accesses) = (recording.stderr(), recording.accesses());
    let within = |start: u64, length: u64| {
        let all = accesses.iter().map(|(_, access)| access);
        all.filter(move |access| (start..start + length).contains(&access.address.0))
    };
    let (mut listed, mut found) = (Vec::new(), Vec::new());
    for line in stderr.lines() {
        let (word, rest) = line.split_once(' ').unwrap_or_default();
        let numbers: Vec<u64> = rest.split(' ').filter_map(|number| number.parse().ok()).collect();
        match (word, &numbers[..]) {
            ("stored", &[start, length, bytes]) => {
                let stores = within(start, length).filter(|access| access.kind.stores());
                assert_eq!(stores.map(|access| access.size).sum::<u64>(), bytes, "{line}");
            }
            ("area", &[start, length]) => {
                found.extend(within(start, length).map(|it| (it.kind, it.address.0, it.size)))
            }
            ("load", &[address, size]) => listed.push((AccessKind::Load, address, size)),
            ("store", &[address, size]) => listed.push((AccessKind::Store, address, size)),
            ("modify", &[address, size]) => listed.push((AccessKind::Modify, address, size)),
            _ => {}
        }
    }
    assert_eq!(found, listed);
}

/// Runs a command natively and under every engine, and gives its recording by `translate`.
pub fn run_everywhere(command: &[impl AsRef<OsStr>], is_deterministic: bool) -> Recording {
    let native = native(command);
    assert_ne!(native.status.code(), Some(99), "it fails natively: {native:?}");
    let [translate, step, fault, pages] = ["translate", "step", "fault", "pages"]
        .map(|engine| Recording::like(&native, &["--engine", engine], command));
    let [translate_with_heap, pages_with_heap] = ["translate", "pages"]
        .map(|engine| Recording::like(&native, &["--engine", engine, "--heap"], command));
    assert_claims(&translate);
    assert_claims(&translate_with_heap);
    assert_claims(&step);
    if is_deterministic {
        assert_same_events(&step, &translate);
        assert_same_pages_and_counts(&step, &pages);
        assert_same_pages_and_counts(&step, &pages_with_heap);
        let (exact, guarded) = (translate.pages(), fault.pages());
        let odd: Vec<_> =
            exact.symmetric_difference(&guarded).map(|it| (it, exact.contains(it))).collect();
        assert!(odd.is_empty(), "((process, page, dirty), on the exact tape): {odd:x?}");
    }
    translate
}

#[test]
fn true_and_echo_give_equal_events() {
    run_everywhere(&["/bin/true"], true);
    assert_eq!(run_everywhere(&["echo", "hello"], true).output.stdout, b"hello\n");
}

#[test]
fn everyday_programs_behave_as_they_do_natively() {
    let text = concat!(env!("CARGO_MANIFEST_DIR"), "/LICENSE-APACHE");
    let pipeline = "tr ' ' '\\n' < \"$0\" | sort | uniq -c | tail -n 3; exit 3";
    let commands: [&[&str]; 3] =
        [&["sort", text], &["ls", "-l", text, "/no/such/file"], &["sh", "-c", pipeline, text]];
    for command in commands {
        for engine in ["translate", "pages", "fault"] {
            Recording::like(&native(command), &["--engine", engine], command);
        }
    }
}
