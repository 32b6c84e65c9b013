//! Programs that capture could break. Each runs as it does natively, or is let go with the cause.

use std::path::Path;

use pagetape_formats::{Event, Trace};

use super::engines::assert_claims;
use crate::support::recording::{Recording, native};
use crate::support::sample;

const ENGINES: [&str; 4] = ["translate", "pages", "step", "fault"];

fn losses(recording: &Recording) -> Vec<String> {
    let causes = recording.events().filter_map(|event| match event {
        Event::ProcessLost(lost) => Some(lost.cause),
        _ => None,
    });
    causes.collect()
}

/// A line `Let go by ENGINE...: WORDS` names the engines that cannot follow a sample. A sample that
/// finds the system without its feature prints nothing.
#[test]
fn each_is_followed_or_let_go_with_its_cause() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs/capture/hazards");
    for source in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&source).unwrap();
        let line =
            text.lines().find_map(|line| line.strip_prefix("// Let go by ")?.split_once(": "));
        let command =
            [sample(&format!("capture/hazards/{}", source.file_stem().unwrap().display()))];
        let native = native(&command);
        assert!(matches!(native.status.code(), Some(0..99)), "{native:?}");
        for engine in ENGINES {
            let recording = Recording::like(&native, &["--engine", engine], &command);
            let (causes, warning) = (losses(&recording), recording.stderr());
            match line.filter(|(engines, _)| engines.contains(engine)) {
                Some(_) if native.stdout.is_empty() => {}
                Some((_, cause)) => assert!(
                    causes.len() == 1 && causes[0].contains(cause) && warning.contains(cause),
                    "{source:?} under {engine}: {causes:?}"
                ),
                None => assert!(
                    causes.is_empty() && !warning.contains("the decoder does not know"),
                    "{source:?} under {engine}: {warning}"
                ),
            }
            if matches!(engine, "translate" | "step") {
                assert_claims(&recording);
            }
        }
    }
}

/// Runs the recorder and the program under a limit of the shell's.
fn limited(limit: &str, engine: &str, command: &[&str]) -> Recording {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("a.tape");
    let mut shell = assert_cmd::Command::new("sh");
    shell.args([
        "-c",
        &format!("ulimit {limit}; exec \"$@\""),
        "sh",
        env!("CARGO_BIN_EXE_pagetape"),
    ]);
    shell.args(["record", "--quiet", "--engine", engine, "-o"]).arg(&tape).arg("--").args(command);
    let output = shell.timeout(crate::support::TIME_LIMIT).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{engine}: {output:?}");
    Recording { output, tape: crate::support::recording::verified(&tape) }
}

#[test]
fn a_limit_on_files_does_not_hold_back_translated_code() {
    let recording = limited("-f 2000", "translate", &["sh", "-c", "/bin/echo a; /bin/echo b"]);
    assert_eq!((recording.output.stdout.as_slice(), losses(&recording)), (&b"a\nb\n"[..], vec![]));
}

#[test]
fn thousands_of_threads_fit_under_a_limit_on_addresses() {
    let program = sample("capture/many-threads");
    for engine in ["translate", "pages"] {
        let recording = limited("-v 1500000", engine, &[program.to_str().unwrap(), "2000"]);
        assert_eq!((recording.tape.summary().unwrap().threads, losses(&recording)), (2001, vec![]));
    }
}
