//! What the end-to-end tests share.

pub mod causes;
pub mod recording;

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use assert_cmd::Command;

/// Only a hang takes this long. A traced program ends with its recorder, so none is left behind.
pub const TIME_LIMIT: Duration = Duration::from_secs(180);

/// The binary under test, with a time limit.
pub fn pagetape() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pagetape"));
    command.timeout(TIME_LIMIT);
    command
}

/// The document that a successful command prints with `--json`.
pub fn json(args: &[&str]) -> serde_json::Value {
    let run = pagetape().args(args).arg("--json").assert().success();
    serde_json::from_slice(&run.get_output().stdout).unwrap()
}

/// Whether this kernel gives huge pages unasked, which leaves programs few page walks.
pub fn host_always_gives_huge_pages() -> bool {
    let modes = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
    modes.is_ok_and(|modes| modes.contains("[always]"))
}

/// Builds `sample-programs/NAME.c`, `.cc` or `.S`. A line `cc: FLAGS` in it adds compiler flags.
pub fn sample(name: &str) -> PathBuf {
    build_sample(name, "samples", "")
}

/// The same without the dynamic loader, which takes seconds to single-step.
pub fn static_sample(name: &str) -> PathBuf {
    build_sample(name, "static-samples", "-static")
}

fn build_sample(name: &str, folder: &str, more_flags: &str) -> PathBuf {
    static BUILT: LazyLock<Mutex<HashSet<PathBuf>>> = LazyLock::new(Mutex::default);
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder).join(name);
    let mut built = BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    if built.contains(&program) {
        return program;
    }
    let stem = Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs").join(name);
    let source = ["c", "cc", "S"].map(|kind| stem.with_extension(kind));
    let source = source.iter().find(|path| path.exists()).expect("no such sample");
    let text = std::fs::read_to_string(source).unwrap();
    let flags = text.lines().find_map(|line| line.strip_prefix("// cc: ")).unwrap_or_default();
    std::fs::create_dir_all(program.parent().unwrap()).unwrap();
    // Another test process may be running the old file.
    let fresh = program.with_extension(std::process::id().to_string());
    let compile = |flags: &str| {
        let mut cc = Command::new(if source.extension().unwrap() == "cc" { "c++" } else { "cc" });
        cc.args(["-O1", "-g", "-Wall", "-pthread", "-o"]).arg(&fresh).arg(source);
        cc.args(flags.split_whitespace()).ok()
    };
    // Not every system has a static C library.
    compile(&format!("{flags} {more_flags}"))
        .or_else(|_| compile(&flags.replace("-static", "")))
        .unwrap();
    std::fs::rename(fresh, &program).unwrap();
    built.insert(program.clone());
    program
}

/// Records a sample program that succeeds, and gives the path of its tape in `folder`.
pub fn record_sample(folder: &Path, name: &str, args: &[&str]) -> String {
    let label = [&[name], args].concat().join("-").replace('/', "-");
    let tape = folder.join(label + ".tape").to_str().unwrap().to_owned();
    pagetape().args(["record", "-o", &tape, "--"]).arg(sample(name)).args(args).assert().success();
    tape
}
