//! A small trace that names more pages than memory holds is refused, by every command.

use std::path::Path;

use crate::support::TIME_LIMIT;

/// The exit status and stderr under a `ulimit` option, in KiB.
fn capped(limit: &str, args: &[&str]) -> (Option<i32>, String) {
    let mut shell = assert_cmd::Command::new("sh");
    shell.args(["-c", &format!("ulimit {limit} && exec \"$@\""), "sh"]);
    // Each thread takes address space of its own.
    shell.env("RAYON_NUM_THREADS", "2").arg(env!("CARGO_BIN_EXE_pagetape"));
    let output = shell.args(args).timeout(TIME_LIMIT).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

/// A trace of `count` accesses, each to `pages` pages of its own.
fn ranges(folder: &Path, count: u64, pages: u64) -> String {
    let rows = (1..=count).map(|index| format!("{:#x},{}\n", index << 40, pages << 12));
    let path = folder.join(format!("{count}x{pages}.csv"));
    std::fs::write(&path, format!("address,size\n{}", rows.collect::<String>())).unwrap();
    path.to_str().unwrap().into()
}

#[track_caller]
fn assert_refused(limit: &str, args: &[&str]) {
    let (status, said) = capped(limit, args);
    assert_eq!(status, Some(1), "{args:?}: {said}");
    assert!(said.contains("out of memory") && said.contains("larger pages"), "{args:?}: {said}");
}

#[test]
fn long_accesses_are_refused_under_either_limit() {
    let folder = tempfile::tempdir().unwrap();
    let (trace, page) = (ranges(folder.path(), 3, 1 << 24), folder.path().join("out.html"));
    let commands: [&[&str]; 6] = [
        &["replay"],
        &["curve"],
        &["working-set"],
        &["top"],
        &["mix", "--frames", "9"],
        &["report", "-o", page.to_str().unwrap()],
    ];
    for command in commands {
        assert_refused("-d 200000", &[command, &[&trace]].concat());
    }
    assert!(capped("-d 200000", &["replay", &trace]).1.contains("195 MiB"));
    assert_refused("-v 500000", &["replay", &trace, "--page-size", "1K"]);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn many_rows_are_refused_where_one_fits() {
    let folder = tempfile::tempdir().unwrap();
    let trace = ranges(folder.path(), 500, 1000);
    assert_eq!(capped("-d 150000", &["replay", &trace, "--frames", "9"]), (Some(0), String::new()));
    let sizes: Vec<String> = (1..=200).map(|frames| frames.to_string()).collect();
    assert_refused("-d 150000", &["replay", &trace, "--frames", &sizes.join(",")]);
}
