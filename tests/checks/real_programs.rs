//! The compatibility suite: real programs give the same output and status as natively, to an
//! ordinary user, and leave a tape that verifies.
//!
//! With `PAGETAPE_TABLE=FILE` it also writes the table of `docs/compatibility.md`.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Command, Output};
use std::time::Instant;

use pagetape_formats::Trace;
use rayon::prelude::*;

use crate::support::recording::{Recording, native, verified};
use crate::support::{TIME_LIMIT, sample};

const NOBODY: u32 = 65534;

/// Each has a name, a script that prepares it untraced, and its command. Both run in a copy of
/// `sample-programs/real`.
const PROGRAMS: &[(&str, &str, &[&str])] = &[
    ("gzip", "seq 30000 > numbers", &["gzip", "-c", "numbers"]),
    ("xz, 2 threads", "seq 10000 > numbers", &["xz", "-c", "-T2", "--block-size=20k", "numbers"]),
    ("sort", "seq 30000 > numbers", &["sort", "-r", "numbers"]),
    ("node", "", &["node", "-e", NODE]),
    ("java", "javac Work.java", &["java", "-Xmx64m", "Work"]),
    ("Go", "go build -o work work.go", &["./work"]),
    ("perl", "", &["perl", "-e", PERL]),
    ("Python, threads and multiprocessing", "", &["python3", "-c", PYTHON]),
    ("gcc under make -j", "", &["make", "-s", "-B", "-j2", "run"]),
    ("git", GIT, &["git", "log", "-p", "--format=%s", "--stat"]),
    ("sqlite3", "", &["sqlite3", ":memory:", SQL]),
    ("LuaJIT", "", &["luajit", "-e", LUA]),
    ("static musl", "musl-gcc -static -O2 -o work main.c sum.c", &["./work"]),
    ("redis-server and redis-cli", "", &["sh", "redis.sh"]),
];

const NODE: &str = "const seen = new Map();
    for (let i = 0; i < 1e5; i++) seen.set(i * i % 5003, String(i));
    setTimeout(() => console.log(seen.size, seen.get(4)), 1);";
const PERL: &str = r#"$h{$_ % 997} .= $_ for 1..200000; $SIG{USR1} = sub { print "caught\n" };
    kill USR1 => $$; fork or exit 3; wait; print $? >> 8, " ", length $h{5}, "\n""#;
const PYTHON: &str = "
import concurrent.futures as futures, math, multiprocessing
with multiprocessing.get_context('fork').Pool(2) as pool:
    print(sum(pool.map(math.isqrt, range(20000))))
with futures.ThreadPoolExecutor(4) as pool:
    print(list(pool.map(lambda n: sum(i * i for i in range(n)), range(50000, 50004))))";
const GIT: &str = "git init -q && for n in 1 2 3; do seq $n 3 9000 > numbers; git add .;
    git -c user.name=test -c user.email=test@localhost commit -qm $n; done";
const SQL: &str = "create table t as with recursive c(n) as (values(1) union all select n + 1 from c limit 30000)
    select n, n * n % 1009 as m from c; create index i on t(m); select count(distinct m), sum(n) from t";
const LUA: &str = "local t, sum = {}, 0
    for i = 1, 2e6 do t[i % 1000 + 1] = i; sum = (sum + (t[i * 7 % 1000] or 0)) % 65521 end print(sum)";

/// A folder that an ordinary user may work in, with a copy of the binary.
struct Workshop(tempfile::TempDir);

impl Workshop {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::chown(&folder, Some(NOBODY), Some(NOBODY)).unwrap();
        let sources = concat!(env!("CARGO_MANIFEST_DIR"), "/sample-programs/real/.");
        let mut copy = assert_cmd::Command::new("cp");
        copy.args(["-R", sources, env!("CARGO_BIN_EXE_pagetape")])
            .arg(folder.path())
            .assert()
            .success();
        Self(folder)
    }

    fn run(&self, command: &[&str]) -> (Output, f64) {
        let mut process = Command::new(command[0]);
        process.args(&command[1..]).current_dir(&self.0).env_clear();
        process.env("PATH", "/usr/bin:/bin").env("HOME", self.0.path()).uid(NOBODY).gid(NOBODY);
        let start = Instant::now();
        let output = assert_cmd::Command::from_std(process).timeout(TIME_LIMIT).output().unwrap();
        (output, start.elapsed().as_secs_f64())
    }
}

/// Checks a program, and gives its row of the table.
fn check(&(name, preparation, command): &(&str, &str, &[&str])) -> String {
    let workshop = Workshop::new();
    let (prepared, _) = workshop.run(&["sh", "-ec", preparation]);
    assert!(prepared.status.success(), "{name}: {prepared:?}");
    workshop.run(command);
    let (expected, native_time) = workshop.run(command);
    assert!(expected.status.success() && !expected.stdout.is_empty(), "{name}: {expected:?}");
    let [(_, fault_time), (_, pages_time), (tape, time)] =
        ["fault", "pages", "translate"].map(|engine| {
            println!("{name} under {engine}");
            let recorder =
                ["./pagetape", "record", "--quiet", "--engine", engine, "-o", "a.tape", "--"];
            let (output, time) = workshop.run(&[&recorder[..], command].concat());
            let complaints = String::from_utf8_lossy(&output.stderr);
            assert!(output == expected, "{name} under {engine}: {}\n{complaints}", output.status);
            (verified(&workshop.0.path().join("a.tape")), time)
        });
    let (summary, stepped) = (tape.summary().unwrap(), tape.ending().unwrap().stepped_instructions);
    let (millions, share) =
        (summary.instructions / 1_000_000, stepped as f64 / summary.instructions as f64);
    let (threads, slowdown, percent) = (summary.threads, time / native_time, 100.0 * share);
    format!(
        "| {name} | {millions} M | {threads} | {native_time:.3} s | {time:.2} s | {slowdown:.0} × | \
         {stepped} ({percent:.4}%) | {pages_time:.2} s | {fault_time:.2} s |\n"
    )
}

#[test]
fn real_programs_run_as_they_do_natively() {
    let head = "| Program | Instructions | Threads | Native | `translate` | Slowdown | Single-stepped | `pages` | `fault` |\n\
                |---|--:|--:|--:|--:|--:|--:|--:|--:|\n";
    match std::env::var_os("PAGETAPE_TABLE") {
        // Times mean something only if each program has the machine to itself.
        Some(path) => {
            fs::write(path, head.to_owned() + &String::from_iter(PROGRAMS.iter().map(check)))
                .unwrap();
        }
        None => PROGRAMS.par_iter().with_max_len(1).for_each(|program| drop(check(program))),
    }
}

#[test]
fn cpp_exceptions_unwind_under_every_engine() {
    let command = [sample("capture/exceptions")];
    for engine in ["translate", "pages", "step", "fault"] {
        let recording = Recording::like(&native(&command), &["--engine", engine], &command);
        assert_eq!(recording.output.status.code(), Some(3));
    }
}

#[test]
fn a_set_uid_program_is_named_as_the_cause() {
    let workshop = Workshop::new();
    let program = workshop.0.path().join("privileged");
    assert_cmd::Command::new("install")
        .args(["-m", "4755", "/bin/true"])
        .arg(&program)
        .assert()
        .success();
    for (command, status) in [(&["./privileged"][..], 125), (&["sh", "-c", "./privileged"], 0)] {
        let (output, _) =
            workshop.run(&[&["./pagetape", "record", "-o", "a.tape"], command].concat());
        assert_eq!(output.status.code(), Some(status));
        assert!(String::from_utf8_lossy(&output.stderr).contains("set-uid"), "{output:?}");
    }
    verified(&workshop.0.path().join("a.tape"));
}
