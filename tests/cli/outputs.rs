//! No output destroys a file that its command uses, and none is left half written.
#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::{TIME_LIMIT, sample};

const SET_UP: &str = r#"
mkdir bin run run/trace
cp "$PROGRAM" prog; cp prog bin/tool; ln prog hard; ln -s prog soft; ln -s new dangling
printf '#!./prog\n' > script; printf '#!/usr/bin/env tool\n' > wrapped; chmod +x script wrapped
printf '0x1000 R\n0x2000 W\n0x1000 R\n' > t.txt; cp t.txt run/trace/part; cp t.txt x.partial
printf '[[array]]\nentries = 4\n' > tlb.toml
printf 'traces = ["t.txt", "b.bundle"]\nframes = 2\ntlb = "tlb.toml"\n' > plan.toml
printf 'traces = "t.txt"\noutput = "own.toml"\n' > own.toml
pagetape import t.txt -o a.tape; ln a.tape twin.tape; pagetape pack a.tape t.txt -o b.bundle
mkdir packed; cp b.bundle packed/a.tape; pagetape record -o p.tape ./prog; pagetape sweep plan.toml
"#;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.shell(&format!("set -e{SET_UP}"), 0);
        folder
    }

    /// Gives what the script says on stderr.
    fn shell(&self, script: &str, status: i32) -> String {
        let binaries = Path::new(env!("CARGO_BIN_EXE_pagetape")).parent().unwrap();
        let path = format!("{}:bin:{}", binaries.display(), std::env::var("PATH").unwrap());
        let mut shell = assert_cmd::Command::new("sh");
        shell.args(["-c", script]).env("PATH", path).env("PROGRAM", sample("known-counts"));
        let run = shell.current_dir(&self.0).timeout(TIME_LIMIT).assert().code(status);
        String::from_utf8_lossy(&run.get_output().stderr).into_owned()
    }
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut all = BTreeMap::new();
    for path in folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()) {
        all.extend(contents(&path));
        all.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    all
}

#[test]
fn an_output_that_is_in_use_is_refused_and_nothing_changes() {
    let folder = Folder::new();
    let before = contents(folder.0.path());
    for (command, victim) in [
        ("record -o prog -- ./prog", "the program ./prog"),
        ("record -o hard -- ./prog", "the program"),
        ("record -o soft -- ./prog", "the program"),
        ("record -o prog -- ./soft", "the program"),
        ("record -o bin/tool -- tool", "the program bin/tool"),
        ("record -o bin/tool -- nice tool", "argument `tool`"),
        ("record -o prog -- ./script", "the interpreter"),
        ("record -o bin/tool -- ./wrapped", "the interpreter"),
        ("record -o t.txt -- cat t.txt", "argument `t.txt`"),
        ("record -o t.txt -- dd if=t.txt", "argument `if=t.txt`"),
        ("record -o new -- sort -o new t.txt", "argument `new`"),
        ("record -o x -- cat x.partial", "argument `x.partial`"),
        ("record -o t.txt -- cat < t.txt", "standard input"),
        ("record -o t.txt -- true >> t.txt", "stdout"),
        ("run --report prog -- ./prog", "the program"),
        ("run --json-file hard -- ./prog", "the program"),
        ("run -o new --report new -- ./prog", "the output of --report"),
        ("run -o dangling --report ./run/../new -- ./prog", "the output of --report"),
        ("run -o new --json-file new.partial -- ./prog", "the output of --json-file"),
        ("run --report new --json-file dangling -- ./prog", "the output of --report"),
        ("run --tlb tlb.toml:cores=2 -o tlb.toml -- ./prog", "the TLB file"),
        ("import t.txt -o t.txt", "the trace"),
        ("import - -o t.txt < t.txt", "standard input"),
        ("import run -o run/trace/part", "a part of the trace run"),
        ("export a.tape --to pages -o twin.tape", "the trace"),
        ("export a.tape --to pages >> a.tape", "the trace"),
        ("export b.bundle#a --to pages -o b.bundle", "the trace b.bundle"),
        ("slice b.bundle#a -o b.bundle", "the trace b.bundle"),
        ("slice run -o run/trace/part", "a part of the trace"),
        ("repair b.bundle#a -o b.bundle", "the trace b.bundle"),
        ("unpack packed/a.tape -o packed --force", "the trace"),
        ("report t.txt a.tape -o twin.tape", "the trace a.tape"),
        ("report a.tape --tlb tlb.toml -o tlb.toml", "the TLB file"),
        ("report p.tape -o prog", "the program"),
        ("curve a.tape --chart twin.tape", "the trace"),
        ("working-set - --chart t.txt < t.txt", "standard input"),
        ("mix a.tape --frames 4 --report a.tape", "the trace"),
        ("mix a.tape --frames 4 --chart new --report dangling", "the output of --chart"),
        ("sweep plan.toml -o plan.toml", "the plan"),
        ("sweep plan.toml -o t.txt", "the trace"),
        ("sweep plan.toml -o b.bundle --dry-run", "the trace"),
        ("sweep plan.toml -o tlb.toml", "the TLB file"),
        ("sweep plan.toml -o plan.store/store.json", "the store"),
        ("sweep plan.toml --store new -o new", "the store"),
        ("sweep own.toml", "the plan"),
    ] {
        let runs_program = command.starts_with("record") || command.starts_with("run");
        let said = folder.shell(&format!("pagetape {command}"), if runs_program { 125 } else { 2 });
        assert!(said.contains("would overwrite") && said.contains(victim), "{command}: {said}");
        assert!(contents(folder.0.path()) == before, "{command} changed a file");
    }
}

#[test]
fn the_files_of_an_attached_process_are_spared() {
    let folder = Folder::new();
    // The subshell ends when the pipe does, and so with this script.
    let script = "cp /bin/sh shell; ./shell -c 'echo $$; exec 3< t.txt; echo; while echo; do :; done' |
        { read pid; read ready; for file in shell t.txt; do pagetape record --pid $pid -o $file; done; }";
    let said = folder.shell(script, 125);
    assert!(said.contains("the program of process") && said.contains("uses"), "{said}");
}

#[test]
fn streams_are_shared_and_added_to() {
    let folder = Folder::new();
    folder.shell("pagetape run -o /dev/null --report /dev/null --json-file /dev/null ./prog", 0);
    folder.shell("echo old > log; pagetape export a.tape --to pages -o /dev/stdout >> log", 0);
    let log = fs::read_to_string(folder.0.path().join("log")).unwrap();
    assert!(log.starts_with("old\n") && log.lines().count() == 4, "{log}");
    folder.shell("ln -s t.txt y.partial; pagetape record -o y ./prog && cmp t.txt x.partial", 0);
}

#[test]
fn slice_pack_and_repair_replace_their_own_input_and_say_so() {
    let folder = Folder::new();
    for command in [
        "slice a.tape --limit 2 -o a.tape",
        "slice - -o a.tape < a.tape",
        "repair a.tape -o ./a.tape",
        "repair b.bundle -o b.bundle",
        "pack b.bundle p.tape -o b.bundle",
    ] {
        let said = folder.shell(&format!("pagetape {command}"), 0);
        assert!(said.contains("replaced"), "{command}: {said}");
    }
    folder.shell("pagetape verify a.tape && pagetape verify b.bundle", 0);
    assert!(!folder.shell("pagetape slice a.tape -o p.tape", 0).contains("replaced"));
}

#[test]
fn a_replaced_file_keeps_its_mode() {
    let folder = Folder::new();
    for command in [
        "record -o out/a.tape ./prog",
        "run --json-file out/a.tape ./prog",
        "import t.txt -o out/a.tape",
        "slice t.txt -o out/a.tape",
        "unpack b.bundle -o out --force",
        "sweep plan.toml -o out/a.tape",
    ] {
        for mode in [0o600, 0o666, 0o440] {
            let old = format!("rm -rf out; mkdir out; : > out/a.tape; chmod {mode:o} out/a.tape");
            folder.shell(&format!("{old}; pagetape {command}"), 0);
            let file = fs::metadata(folder.0.path().join("out/a.tape")).unwrap();
            assert!(file.len() > 0 && file.permissions().mode() & 0o7777 == mode, "{command}");
        }
    }
}

#[test]
fn a_signal_leaves_no_draft() {
    let folder = tempfile::tempdir().unwrap();
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pagetape"));
        command.args(["pack", "-", "-o", "a.bundle"]).current_dir(&folder).stdin(Stdio::piped());
        // SAFETY: `signal` may be called after a fork. The tests may have inherited it ignored.
        unsafe { command.pre_exec(move || Ok(_ = libc::signal(signal, libc::SIG_DFL))) };
        let (mut packer, started) = (command.spawn().unwrap(), Instant::now());
        let _open_pipe = packer.stdin.take();
        while contents(folder.path()).is_empty() {
            assert!(started.elapsed() < TIME_LIMIT, "no draft appeared");
            std::thread::sleep(Duration::from_millis(5));
        }
        // SAFETY: it takes only numbers.
        unsafe { libc::kill(packer.id().cast_signed(), signal) };
        assert_eq!(packer.wait().unwrap().signal(), Some(signal));
        assert!(contents(folder.path()).is_empty());
    }
}

#[test]
fn a_limit_on_file_size_is_a_full_disk() {
    let folder = Folder::new();
    let before = contents(folder.0.path());
    let said = folder.shell("ulimit -f 1; pagetape report a.tape -o page.html", 1);
    assert!(said.contains("cannot write page.html") && contents(folder.0.path()) == before);
    for blocks in [0, 1] {
        let record = "pagetape record --engine fault -o full -- sh -c 'echo finished >&2'";
        let said = folder.shell(&format!("ulimit -f {blocks}; {record}"), 125);
        assert!(said.contains("File too large"), "{said}");
        assert_eq!(said.contains("finished\n"), blocks > 0, "with no room at all it never starts");
    }
}

#[test]
fn the_program_inherits_the_signal_dispositions_that_it_would_natively() {
    let folder = Folder::new();
    for trap in [":", "trap '' XFSZ HUP"] {
        let show = "grep SigIgn /proc/self/status >&2";
        let native = folder.shell(&format!("{trap}; {show}"), 0);
        let recorded = folder.shell(&format!("{trap}; pagetape record -q -o /dev/null {show}"), 0);
        assert_eq!(recorded, native);
    }
}

#[test]
fn json_goes_to_its_file_apart_from_the_programs_output() {
    let folder = Folder::new();
    let run = "pagetape run --json --json-file a.json -- sh -c 'echo noise >&2; exit 3'";
    assert_eq!(folder.shell(run, 3), "noise\n");
    let on_stderr = folder.shell("pagetape run --json ./prog", 0);
    assert!(folder.shell("pagetape run --json-file a.json ./prog", 0).contains("It needs"));
    assert_eq!(fs::read_to_string(folder.0.path().join("a.json")).unwrap(), on_stderr);
}
