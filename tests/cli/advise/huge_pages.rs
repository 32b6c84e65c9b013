//! The verdict on huge pages, and whether the printed action gets them.

use assert_cmd::Command;
use serde_json::Value;

use super::{record, said};
use crate::support::{TIME_LIMIT, json, sample};

const TABLE_KIB: u64 = 32 << 10;

fn remedy(flags: &[&str], args: &[&str]) -> Value {
    let folder = tempfile::tempdir().unwrap();
    json(&["huge-pages", &record(folder.path(), flags, "model/table", args)])
}

/// The KiB of huge pages in a native run, with the variables that `action` sets.
fn huge_kib(way: &str, action: &str) -> u64 {
    let variables = action.trim_end_matches('.').split(' ').filter_map(|word| word.split_once('='));
    let mut table = Command::new(sample("model/table"));
    let run = table.arg(way).envs(variables).timeout(TIME_LIMIT).assert().success();
    String::from_utf8_lossy(&run.get_output().stdout).trim().parse().unwrap()
}

/// Whether this machine gives huge pages on request, and only then. Its tapes then say so too.
fn gives_on_request() -> bool {
    huge_kib("advised", "") > 0 && huge_kib("mmap", "") == 0
}

#[test]
fn the_tunables_that_are_printed_put_mallocs_memory_in_huge_pages() {
    let has_tunable = huge_kib("malloc", "GLIBC_TUNABLES=glibc.malloc.hugetlb=1 LD_BIND_NOW=1") > 0;
    for way in ["malloc", "nodes", "thread-nodes"] {
        let remedy = remedy(&["--engine", "pages"], &[way]);
        if huge_kib(way, "") > 0 {
            assert_eq!(remedy["verdict"], "already-used", "{way}: {remedy}");
            continue;
        }
        let action = remedy["action"].as_str().unwrap_or_else(|| panic!("{way}: {remedy}"));
        assert!(action.contains("GLIBC_TUNABLES="), "{way}: {action}");
        if gives_on_request() && has_tunable {
            let huge = huge_kib(way, action);
            assert!(huge > TABLE_KIB * 3 / 4, "{way}: {action} gives {huge} KiB");
        }
    }
}

#[test]
fn a_mapping_of_the_programs_own_is_named_by_its_line() {
    let remedy = remedy(&["--engine", "pages", "--heap"], &["mmap"]);
    if huge_kib("mmap", "") > 0 {
        return assert_eq!(remedy["verdict"], "already-used");
    }
    let source = include_str!("../../../sample-programs/model/table.c");
    let line = source.lines().position(|line| line.contains("= mmap(")).unwrap() + 1;
    let expected = format!("Call madvise(MADV_HUGEPAGE) on the memory mapped at table.c:{line}");
    assert!(remedy["action"].as_str().unwrap().starts_with(&expected), "{remedy}");
    // Of 8,192 pages all but an unaligned end fault no more, and a TLB of 1,536 missed four fifths.
    let number = |name: &str| remedy[name].as_f64().unwrap();
    assert!((7600.0..8192.0).contains(&number("faults_saved")), "{remedy}");
    assert!((72_000.0..84_000.0).contains(&number("walks_saved")), "{remedy}");
    assert!([0.0, number("gain_low_ns"), number("gain_ns"), number("gain_high_ns")].is_sorted());
}

#[test]
fn the_gain_is_over_what_the_host_gives_already() {
    let verdict = &remedy(&["--engine", "pages"], &["advised"])["verdict"];
    assert_eq!(verdict, if huge_kib("advised", "") > 0 { "already-used" } else { "gain" });
}

#[test]
fn there_is_no_action_for_a_small_table_or_a_program_that_refuses() {
    for (args, verdict) in [(["mmap", "100"], "no-gain"), (["disabled", "8192"], "out-of-reach")] {
        let remedy = remedy(&["--engine", "pages"], &args);
        assert_eq!((&remedy["verdict"], &remedy["action"]), (&verdict.into(), &Value::Null));
    }
}

#[test]
fn a_trace_that_cannot_tell_is_refused_with_what_to_do() {
    let folder = tempfile::tempdir().unwrap();
    let tape = record(folder.path(), &["--engine", "fault"], "loop-scan", &["10", "1"]);
    assert!(said(&["huge-pages", &tape], 1).1.contains("--engine translate"));
    let pages = folder.path().join("pages.txt");
    std::fs::write(&pages, "1\n2\n3\n").unwrap();
    assert!(said(&["huge-pages", pages.to_str().unwrap()], 1).1.contains("pagetape record"));
}
