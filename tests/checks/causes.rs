//! Stacks and allocations in C++, under other allocators, and against heaptrack and pprof.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use assert_cmd::Command;
use pagetape_formats::{Event, Note, Trace};

use crate::support::causes::{Recorded, count_of, line, source};
use crate::support::recording::verified;
use crate::support::{TIME_LIMIT, sample};

fn output_of(command: &mut Command) -> String {
    String::from_utf8_lossy(&command.timeout(TIME_LIMIT).assert().success().get_output().stdout)
        .into()
}

fn build(folder: &Path, compiler: &str, file: &str, flags: &str) -> PathBuf {
    let (program, mut build) = (folder.join(file).with_extension(""), Command::new(compiler));
    build.args(["-g", "-pthread", "-o"]).arg(&program).arg(source(file));
    output_of(build.args(flags.split_whitespace()));
    program
}

#[test]
fn the_planted_line_is_first_in_cpp_and_an_exception_unwinds_the_stack() {
    let folder = tempfile::tempdir().unwrap();
    for (engine, flags) in [("translate", "-O2"), ("pages", "-O2 -static"), ("pages", "-O0")] {
        let program = build(folder.path(), "g++", "containers.cc", flags);
        let recorded = Recorded::of(&format!("--heap --engine {engine}"), &[program]);
        recorded.assert_culprits("containers.cc");
        recorded.assert_stacks("containers.cc");
    }
}

#[test]
fn jemalloc_mimalloc_and_tcmalloc_are_followed_however_they_are_linked() {
    let folder = tempfile::tempdir().unwrap();
    for library in ["-l:libjemalloc_pic.a -lm", "-lmimalloc", "-l:libtcmalloc_minimal.a"] {
        let program = build(folder.path(), "g++", "containers.cc", &format!("-O2 {library}"));
        let recorded = Recorded::of("--heap --engine pages", &[program]);
        recorded.assert_culprits("containers.cc");
        // A node for each element, and a few tables of buckets.
        let calls =
            count_of(&recorded.rows("--metric allocations"), &line("containers.cc", "the culprit"));
        assert!((100_001..100_030).contains(&calls), "{library}: {calls}");
    }
}

/// How many allocations of each size heaptrack sees.
fn heaptrack(command: &[&str]) -> BTreeMap<u64, u64> {
    let folder = tempfile::tempdir().unwrap();
    output_of(Command::new("heaptrack").arg("-o").arg(folder.path().join("heap")).args(command));
    let data = std::fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
    let sizes = folder.path().join("sizes");
    output_of(Command::new("heaptrack_print").arg(data).arg("--print-histogram").arg(&sizes));
    let sizes = std::fs::read_to_string(sizes).unwrap();
    let rows = sizes.lines().map(|line| line.split_once('\t').unwrap());
    rows.map(|(size, calls)| (size.parse().unwrap(), calls.parse().unwrap())).collect()
}

#[test]
fn counts_and_sizes_equal_heaptracks_on_sqlite() {
    const SQL: &str = "create table t(k, v); with recursive n(i) as (select 1 union all select i + 1 \
        from n where i < 20000) insert into t select i * 7919 % 10007, printf('%020d', i) from n; \
        create index by_k on t(k); select count(*), length(group_concat(v)) from t;";
    let command = ["sqlite3", "-init", "/dev/null", ":memory:", SQL];
    let recorded = Recorded::of("--heap --engine pages", &command);
    let (expected, tape) = (heaptrack(&command), verified(recorded.tape.as_ref()));
    let mut found = BTreeMap::<u64, u64>::new();
    for event in tape.outline().unwrap() {
        let Event::Annotations(annotations) = event.unwrap() else { continue };
        for (_, note) in annotations.notes {
            if let Note::Allocate { size, .. } = note {
                *found.entry(size).or_default() += 1;
            }
        }
    }
    // heaptrack brings the C++ library into any program, and that allocates as it starts.
    let mut with_heaptracks_own = heaptrack(&["/bin/true"]);
    found.iter().for_each(|(&size, calls)| *with_heaptracks_own.entry(size).or_default() += calls);
    assert_eq!(with_heaptracks_own, expected);
    assert!(found.values().sum::<u64>() > 20_000);
    assert_eq!(recorded.top("--metric allocations")["total"], found.values().sum::<u64>());
    let bytes: u64 = found.iter().map(|(size, calls)| size * calls).sum();
    assert_eq!(recorded.top("--metric allocated")["total"], bytes);
}

#[test]
fn pprof_reads_the_same_counts_from_a_profile() {
    let recorded = Recorded::of("--heap --engine pages", &[sample("causes/tables")]);
    let profile = recorded.folder.path().join("profile.pb.gz");
    for (flags, mark) in [
        ("--by caller --metric walks", "the lookup"),
        ("--by allocation --metric resident", "the culprit"),
    ] {
        let top = recorded.top(&format!("{flags} --pprof {}", profile.display()));
        let (place, mut pprof) = (line("tables.c", mark), Command::new("go"));
        // In this unit no number is rounded.
        pprof.args(["tool", "pprof", "-top", "-lines", "-unit=B"]).arg(&profile);
        let text = output_of(&mut pprof);
        assert!(text.contains(&format!("of {}B total", top["total"])), "{text}");
        let row =
            text.lines().find(|row| row.ends_with(&place)).unwrap_or_else(|| panic!("{text}"));
        let count = count_of(top["results"].as_array().unwrap(), &place);
        assert_eq!(row.split_whitespace().nth(3).unwrap(), format!("{count}B"), "{text}");
    }
}

#[test]
fn a_heap_that_a_runtime_manages_is_said_to_be_so_and_listed_by_mapping() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("work");
    output_of(
        Command::new("go").args(["build", "-o"]).arg(&program).arg(source("../real/work.go")),
    );
    let python = ["/usr/bin/python3", "-c", "keep = [(i, i) for i in range(200000)]"];
    for (command, objects) in
        [(&python[..], "Python's small objects"), (&[program.to_str().unwrap()], "Go's objects")]
    {
        let top =
            Recorded::of("--heap --engine pages", command).top("--by allocation --metric resident");
        assert!(top["notes"][0].as_str().unwrap().starts_with(objects), "{}", top["notes"]);
        let rows = top["results"].as_array().unwrap().iter();
        let mapped = rows.filter(|row| row["name"].as_str().unwrap().starts_with("[anon 0x"));
        assert!(mapped.map(|row| row["share"].as_f64().unwrap()).sum::<f64>() > 0.3, "{objects}");
    }
}
