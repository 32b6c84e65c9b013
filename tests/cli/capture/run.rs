//! `run`, as a program's caller sees it. The findings have tests of their own.

use crate::support::recording::verified;
use crate::support::{pagetape, sample};

#[test]
fn the_program_keeps_its_streams_and_its_status() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = pagetape();
    command.current_dir(&folder).args([
        "run",
        "--",
        "sh",
        "-c",
        "read word; echo \"$word\"; exit 3",
    ]);
    let run = command.write_stdin("hello\n").assert().code(3).stdout("hello\n");
    assert!(String::from_utf8_lossy(&run.get_output().stderr).contains("It needs"));
    assert_eq!(
        folder.path().read_dir().unwrap().count(),
        0,
        "no file is left unless one is asked for"
    );
}

#[test]
fn the_tape_is_kept_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("a.tape");
    let run = pagetape()
        .args(["run", "--json", "-o"])
        .arg(&tape)
        .arg(sample("known-counts"))
        .assert()
        .success();
    let document: serde_json::Value = serde_json::from_slice(&run.get_output().stderr).unwrap();
    assert_eq!(document["references"], 95);
    assert!(verified(&tape).is_complete());
}

#[test]
fn bad_flags_are_refused_before_the_program_runs() {
    pagetape().args(["run", "--policy", "lur", "--", "echo", "ran"]).assert().failure().stdout("");
}

#[test]
fn the_fastest_engine_that_answers_is_taken_and_named() {
    let folder = tempfile::tempdir().unwrap();
    for (flags, engine) in [
        ("", "pages"),
        ("--report a.html", "pages"),
        ("--memory 2M --policy lru,clock", "pages"),
        ("--tlb zen4", "pages"),
        ("--window 64 --memory 1M", "pages"),
        ("-o a.tape --engine pages", "pages"),
        ("-o a.tape", "translate"),
        ("--json-file a.json", "translate"),
        ("--memory 1M", "translate"),
        ("--policy lfu", "translate"),
        ("--tlb 64", "translate"),
        ("--page-size 512", "translate"),
    ] {
        let mut command = pagetape();
        command.current_dir(&folder).arg("run").args(flags.split_whitespace());
        let run = command.arg("--").arg(sample("known-counts")).assert().success();
        let said = String::from_utf8_lossy(&run.get_output().stderr);
        assert!(said.contains(&format!("the {engine} engine recorded")), "{flags}: {said}");
    }
}

#[test]
fn the_screen_needs_no_tape() {
    let mut command = pagetape();
    command.env("TMPDIR", "/nonexistent").args(["run", "--"]).arg(sample("known-counts"));
    command.assert().success();
}
