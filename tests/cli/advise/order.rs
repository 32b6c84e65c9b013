//! The ordering file, and what a linker makes of it.

use std::path::Path;

use assert_cmd::Command;

use super::{record, said};
use crate::support::{json, pagetape, sample};

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

#[test]
fn functions_are_listed_once_in_the_order_in_which_they_first_ran() {
    let folder = tempfile::tempdir().unwrap();
    let (tape, file) = (record(folder.path(), &[], "model/start-up", &[]), folder.path().join("o"));
    let found = json(&["order", &tape, "-o", text(&file)]);
    let written = std::fs::read_to_string(&file).unwrap();
    let own: Vec<_> = written.lines().filter(|it| it.contains("used_") || *it == "main").collect();
    let called = (0..64).rev().map(|number| format!("used_{number:02o}"));
    assert_eq!(own, ["main".into()].into_iter().chain(called).collect::<Vec<_>>());
    assert_eq!(found["module"], "start-up");
    let pages =
        ["before", "after", "saved"].map(|it| found[format!("pages_{it}")].as_u64().unwrap());
    // The linker's own stubs have no symbol, and keep their page.
    assert!(matches!(pages, [64..=66, 1..=2, _]) && pages[2] == pages[0] - pages[1], "{found}");
    assert_eq!(said(&["order", &tape, "-o", "-"], 0).0, written);
}

#[test]
fn a_program_that_is_linked_in_that_order_runs_in_the_predicted_pages() {
    let folder = tempfile::tempdir().unwrap();
    let [program, tape, file] = ["program", "tape", "order"].map(|name| folder.path().join(name));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs/model/start-up.c");
    for (linker, flag) in [("lld", "--symbol-ordering-file"), ("gold", "--section-ordering-file")] {
        let link = |more: &[String]| {
            let mut cc = Command::new("cc");
            cc.args(["-O1", "-ffunction-sections", &format!("-fuse-ld={linker}"), "-o"]);
            cc.arg(&program).arg(&source).args(more).ok()
        };
        let order = || {
            pagetape().args(["record", "-o", text(&tape), "--", text(&program)]).assert().success();
            json(&["order", text(&tape), "-o", text(&file), "--linker", linker])
        };
        // Neither comes with every C compiler.
        if link(&[]).is_err() {
            continue;
        }
        let predicted = order()["pages_after"].as_u64().unwrap();
        link(&[format!("-Wl,{flag}={}", text(&file))]).unwrap();
        let measured = order()["pages_before"].as_u64().unwrap();
        assert!(measured.abs_diff(predicted) <= 2 && measured <= 4, "{linker}: {measured}");
    }
}

#[test]
fn what_cannot_be_ordered_is_refused_with_what_to_do() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("order");
    let refusal = |tape: &str, more: &[&str]| {
        said(&[&["order", tape, "-o", text(&file)], more].concat(), 1).1
    };
    let filtered = record(folder.path(), &["--engine", "pages"], "model/start-up", &[]);
    assert!(refusal(&filtered, &[]).contains("--engine translate"));
    let exact = record(folder.path(), &[], "model/start-up", &[]);
    assert!(refusal(&exact, &["--module", "libnone"]).contains("there are start-up, "));

    let [stripped, tape] = ["stripped", "stripped.tape"].map(|name| folder.path().join(name));
    Command::new("strip").arg("-o").arg(&stripped).arg(sample("model/start-up")).assert().success();
    pagetape().args(["record", "-o", text(&tape), "--", text(&stripped)]).assert().success();
    assert!(refusal(text(&tape), &[]).contains("stripped is stripped"));
    assert!(!file.exists());
}
