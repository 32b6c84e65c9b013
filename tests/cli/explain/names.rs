//! Where names come from, and what is shown when there are none.

use std::fs;
use std::path::{Path, PathBuf};

use assert_cmd::Command;

use super::{culprit_line, top};
use crate::support::{pagetape, record_sample, sample};

const AUDIT: &str = "void store::audit<4096>(long)";

/// Records `program`, and gives its tape's path and what it printed.
fn record(program: &Path) -> (String, String) {
    let tape = format!("{}.tape", program.display());
    let run = pagetape().args(["record", "-o", &tape, "--"]).arg(program).assert().success();
    (tape, String::from_utf8_lossy(&run.get_output().stdout).into())
}

/// The culprit sample, copied by `objcopy` with `flags`.
fn culprit_in(folder: &Path, name: &str, flags: &[&str]) -> PathBuf {
    let copy = folder.join(name);
    Command::new("objcopy").args(flags).arg(sample("names/culprit")).arg(&copy).assert().success();
    copy
}

#[test]
fn names_outlive_the_binary_and_lines_never_come_from_another_build() {
    let folder = tempfile::tempdir().unwrap();
    let program = culprit_in(folder.path(), "app", &[]);
    let (tape, _) = record(&program);
    fs::remove_file(&program).unwrap();
    assert_eq!(top(&tape, "--by function")[0].0, AUDIT);
    assert_eq!(top(&tape, "--by variable")[0].0, "store::ledger");

    fs::copy(sample("matrix"), &program).unwrap();
    assert_eq!(top(&tape, "--by line")[0].0, AUDIT);
    let run = pagetape().args(["top", &tape, "--by", "line"]).assert().success();
    assert!(String::from_utf8_lossy(&run.get_output().stderr).contains("app is another build"));

    let old = tempfile::tempdir().unwrap();
    culprit_in(old.path(), "app", &["--only-keep-debug"]);
    let flags = format!("--by line --debug-dir {}", old.path().display());
    assert_eq!(top(&tape, &flags)[0].0, culprit_line());
}

#[test]
fn a_stripped_program_is_named_from_its_separate_debug_file() {
    let folder = tempfile::tempdir().unwrap();
    let debug = culprit_in(folder.path(), "symbols.dbg", &["--only-keep-debug"]);
    let link = format!("--add-gnu-debuglink={}", debug.display());
    let (tape, _) = record(&culprit_in(folder.path(), "app", &["--strip-all", &link]));
    assert_eq!(top(&tape, "--by line")[0].0, culprit_line());
    fs::remove_file(debug).unwrap();
    assert_eq!(top(&tape, "--by function")[0].0, AUDIT);
}

#[test]
fn code_without_symbols_is_its_module_and_its_functions_offset() {
    let symbols = Command::new("nm").arg(sample("names/culprit")).output().unwrap().stdout;
    let symbols = String::from_utf8(symbols).unwrap();
    let address = |name: &str| {
        let line = symbols.lines().find(|line| line.contains(name)).unwrap();
        u64::from_str_radix(line.split(' ').next().unwrap(), 16).unwrap()
    };
    // Linkers put an executable at 0, or at 4 MiB if it is not position-independent.
    let offset = address("audit") % (4 << 20);
    let folder = tempfile::tempdir().unwrap();
    let (tape, _) = record(&culprit_in(folder.path(), "app", &["--strip-all"]));
    assert_eq!(top(&tape, "--by function")[0].0, format!("app+{offset:#x}"));
}

#[test]
fn generated_code_has_the_name_in_its_perf_map() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("jit");
    fs::copy(sample("names/jit"), &program).unwrap();
    let (tape, map) = record(&program);
    fs::remove_file(map.trim()).unwrap();
    let (name, faults) = top(&tape, "--frames unlimited").remove(0);
    assert_eq!((name.as_str(), faults), ("jit:scan", 500));
}

#[test]
fn a_perf_map_is_found_in_a_container_that_has_gone() {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("jit.tape").display().to_string();
    // The program is opened first, since the new /tmp may hide it.
    let script = r#"exec 3< "$0" && mount -t tmpfs none /tmp && exec /dev/fd/3 jit:inside"#;
    let mut container = ["unshare", "-rpfm", "sh", "-c", script].map(PathBuf::from).to_vec();
    container.push(sample("names/jit"));
    if Command::new(&container[0]).args(&container[1..]).ok().is_err() {
        return eprintln!("skipped: this system gives no user namespace");
    }
    let run = pagetape().args(["record", "-o", &tape, "--"]).args(container).assert();
    run.success().stdout("/tmp/perf-1.map\n");
    assert!(top(&tape, "--frames unlimited").contains(&("jit:inside".into(), 500)));
}

#[test]
fn code_keeps_its_name_when_a_copy_takes_its_place() {
    let folder = tempfile::tempdir().unwrap();
    for how in ["mremap", "mmap", "munmap"] {
        let tape = record_sample(folder.path(), "names/moved-text", &[how]);
        assert_eq!(top(&tape, "--frames unlimited")[0], ("scan".into(), 500), "{how}");
    }
}
