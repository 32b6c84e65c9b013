//! `--pid`

use std::process::Command;

use pagetape_formats::{Event, SpaceChange, Trace};

use super::background::{Background, wait_until};
use crate::support::recording::{NO_RSEQ, verified};
use crate::support::{pagetape, sample};

fn server() -> (Background, String) {
    let mut server = Background::start(&mut Command::new(sample("capture/busy-server")));
    // The first answer maps the buffer for answers.
    server.ask();
    let mappings = server.ask();
    (server, mappings)
}

fn is_traced(pid: u32) -> bool {
    !std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap().contains("TracerPid:\t0")
}

#[test]
fn a_process_is_recorded_for_a_while_and_left_intact() {
    let (folder, (mut server, mappings)) = (tempfile::tempdir().unwrap(), server());
    let (tape, pid) = (folder.path().join("a.tape"), server.id().to_string());
    for engine in ["translate", "step", "pages", "translate"] {
        let flags = ["--engine", engine, "--pid", &pid, "--limit", "5k"];
        pagetape().args(["record", "-o"]).arg(&tape).args(flags).assert().success();
        let summary = verified(&tape).summary().unwrap();
        assert_eq!((summary.threads, summary.instructions), (4, 5000));
        assert_eq!(server.ask(), mappings, "{engine}");
    }
}

#[test]
fn an_interrupt_ends_the_recording_and_not_the_process() {
    let (folder, (mut server, mappings)) = (tempfile::tempdir().unwrap(), server());
    let (tape, pid) = (folder.path().join("a.tape"), server.id().to_string());
    for engine in ["fault", "translate", "pages"] {
        let mut recorder = Background::start(
            Background::recorder().arg(&tape).args(["--engine", engine, "--pid", &pid]),
        );
        wait_until(|| is_traced(server.id()) && server.ask() != mappings);
        let second =
            pagetape().args(["record", "-o", "/dev/null", "--pid", &pid]).assert().code(125);
        assert!(String::from_utf8_lossy(&second.get_output().stderr).contains("already traced by"));
        recorder.signal(libc::SIGINT);
        assert_eq!(recorder.exit_code(), Some(0));
        assert!(verified(&tape).summary().unwrap().references > 0);
        assert!(!is_traced(server.id()));
        assert_eq!(server.ask(), mappings, "{engine}");
    }
}

/// The program checks each answer of `rseq`, so its first two rounds hold them against the kernel.
#[test]
fn registrations_of_rseq_work_while_attached_and_hold_afterwards() {
    let mut command = Command::new(sample("capture/registers-rseq"));
    let mut program = Background::start(command.env(NO_RSEQ.0, NO_RSEQ.1));
    assert_eq!([program.ask(), program.ask()], ["on\n", "off\n"]);
    let (folder, pid) = (tempfile::tempdir().unwrap(), program.id().to_string());
    let tape = folder.path().join("a.tape");
    for engine in ["translate", "step", "fault"] {
        for [attached, afterwards] in [["on\n", "off\n"], ["off\n", "on\n"]] {
            let mut recorder = Background::start(
                Background::recorder().arg(&tape).args(["--engine", engine, "--pid", &pid]),
            );
            wait_until(|| is_traced(program.id()));
            assert_eq!(program.ask(), attached, "{engine}");
            recorder.signal(libc::SIGINT);
            assert_eq!(recorder.exit_code(), Some(0));
            assert_eq!([program.ask(), program.ask()], [afterwards, attached], "{engine}");
        }
    }
}

#[test]
fn a_restless_process_survives_being_attached_to_again_and_again() {
    let mut server = Background::start(&mut Command::new(sample("capture/restless-server")));
    assert_eq!(server.ask(), "well\n");
    let (folder, pid) = (tempfile::tempdir().unwrap(), server.id().to_string());
    let tape = folder.path().join("a.tape");
    for engine in ["translate", "step", "fault", "pages"].repeat(6) {
        let flags = ["--engine", engine, "--pid", &pid, "--duration", "30ms"];
        pagetape().args(["record", "-o"]).arg(&tape).args(flags).assert().success();
        assert!(verified(&tape).summary().unwrap().threads >= 6, "{engine}");
        assert_eq!(server.ask(), "well\n", "{engine}");
        let mappings = std::fs::read_to_string(format!("/proc/{pid}/maps")).unwrap();
        assert!(!mappings.lines().any(|line| line.starts_with("550000000000-")), "{engine}");
    }
}

#[test]
fn advice_and_locks_from_before_the_attach_are_known() {
    let mut program = Background::start(&mut Command::new(sample("capture/advises-early")));
    let answer = program.ask();
    let first_page = answer.trim().parse::<u64>().unwrap() / 4096;
    let (folder, pid) = (tempfile::tempdir().unwrap(), program.id().to_string());
    let tape = folder.path().join("a.tape");
    for engine in ["translate", "fault"] {
        let mut recorder = Background::start(
            Background::recorder().arg(&tape).args(["--engine", engine, "--pid", &pid]),
        );
        wait_until(|| is_traced(program.id()));
        assert_eq!([program.ask(), program.ask()], [answer.as_str(); 2], "{engine}");
        recorder.signal(libc::SIGINT);
        assert_eq!(recorder.exit_code(), Some(0));
        let tape = verified(&tape);
        let changes = tape.events().unwrap().filter_map(|event| {
            let Event::Space { change, .. } = event.unwrap() else { return None };
            let (range, what) = match change {
                SpaceChange::Advise(range, advice) => (range, format!("{advice:?}")),
                SpaceChange::Lock { range, on_fault } => (range, format!("lock {on_fault}")),
                _ => return None,
            };
            Some(format!("{} {what}", range.start.0 / 4096 - first_page))
        });
        let expected = [
            "0 Sequential",
            "1 DontFork",
            "2 WipeOnFork",
            "3 Random",
            "4 lock false",
            "5 lock true",
        ];
        assert_eq!(changes.collect::<Vec<_>>(), expected, "{engine}");
    }
}
