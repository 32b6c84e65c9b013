//! Public traces against the results of other simulators.
//!
//! `$PAGETAPE_TRACES` is a folder of them with `expected.tsv`. `$PAGETAPE_PYTHON`, or else
//! `python3`, must have the package `libcachesim`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::Value;

use crate::support::{TIME_LIMIT, json, pagetape, sample};

fn public(name: &str) -> String {
    let folder =
        std::env::var("PAGETAPE_TRACES").expect("PAGETAPE_TRACES names the traces' folder");
    format!("{folder}/{name}")
}

fn joined<'a>(items: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(BTreeSet::from_iter(items)).join(",")
}

fn result<'a>(document: &'a Value, policy: &str, frames: &str) -> &'a Value {
    let frames: u64 = frames.parse().unwrap();
    let mut rows = document["results"].as_array().unwrap().iter();
    rows.find(|row| row["policy"] == policy && row["frames"] == frames).expect("a missing result")
}

#[test]
fn every_expected_result_is_met() {
    let table = std::fs::read_to_string(public("expected.tsv")).unwrap();
    let mut lines = table.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = lines.next().unwrap();
    assert_eq!(header, ["file", "policy", "frames", "references", "faults", "writebacks"]);
    let mut files = BTreeMap::<_, Vec<_>>::new();
    lines.for_each(|row| files.entry(row[0]).or_default().push(row));
    assert!(!files.is_empty());

    let mut wrong = Vec::new();
    for (file, rows) in files {
        let [policies, frames] = [1, 2].map(|column| joined(rows.iter().map(|row| row[column])));
        let document = json(&["replay", &public(file), "--policy", &policies, "--frames", &frames]);
        for row in rows {
            let found = result(&document, row[1], row[2]);
            for (field, expected) in header.iter().zip(&row).skip(3) {
                if !expected.is_empty() && found[field].as_u64() != expected.parse().ok() {
                    wrong.push(format!(
                        "{}: {field} is {}, not {expected}",
                        row[..3].join(" "),
                        found[field]
                    ));
                }
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

fn counts(trace: &str) -> [u64; 3] {
    let info = json(&["info", trace]);
    ["instructions", "loads", "stores"].map(|field| info[field].as_u64().unwrap())
}

#[test]
fn published_counts_are_met_directly_and_after_import() {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("imported.tape").to_str().unwrap().to_owned();
    for (file, expected) in [
        ("champsim/derived-64B.champsimtrace.xz", [2_000_000, 476_108, 176_970]),
        ("drmemtrace/drmemtrace.allasm_x86_64.trace.zip", [133, 0, 0]),
        ("drmemtrace/drmemtrace.small.x64.trace", [173, 42, 14]),
        ("drmemtrace/drmemtrace.simple_app.trace.zip", [136_051, 31_507, 12_338]),
        ("drmemtrace/offline-legacy-trace.gz", [78_753, 26_381, 16_308]),
    ] {
        assert_eq!(counts(&public(file)), expected, "{file}");
        pagetape().args(["import", &public(file), "-o", &tape]).assert().success();
        assert_eq!(counts(&tape), expected, "{file}, imported");
    }
}

#[test]
fn champsim_has_its_published_data_pages() {
    let trace = public("champsim/derived-64B.champsimtrace.xz");
    let args = ["replay", &trace, "--data-only", "--policy", "lru", "--frames", "unlimited"];
    assert_eq!(json(&args)["results"][0]["faults"], 373);
}

#[test]
fn a_fork_of_champsim_is_refused_even_when_named() {
    let trace = public("champsim/fork-72B.trace.xz");
    for flags in [&[][..], &["--format", "champsim"]] {
        let run = pagetape().args(["info", &trace]).args(flags).assert().code(1);
        assert!(String::from_utf8_lossy(&run.get_output().stderr).contains("fork"));
    }
}

fn libcachesim_agrees_on_the_export_of(trace: &str) {
    ["oracle-general", "lcs"].into_iter().for_each(|format| libcachesim_agrees(trace, format));
}

fn libcachesim_agrees(trace: &str, format: &str) {
    let folder = tempfile::tempdir().unwrap();
    let export = folder.path().join("export").with_extension(format);
    let (policies, frames) = ("fifo,lru,clock,opt,lfu,arc,2q,sieve", "8,50");
    pagetape().args(["export", trace, "--to", format, "-o"]).arg(&export).assert().success();
    let ours =
        json(&["replay", trace, "--model", "flat", "--policy", policies, "--frames", frames]);

    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/checks/libcachesim_faults.py");
    let python = std::env::var("PAGETAPE_PYTHON").unwrap_or("python3".into());
    let mut python = assert_cmd::Command::new(python);
    python.timeout(TIME_LIMIT).arg(script).arg(&export).args([policies, frames]);
    let output = python.assert().success().get_output().stdout.clone();
    let theirs: Vec<(String, String, u64)> = serde_json::from_slice(&output).unwrap();
    assert_eq!(theirs.len(), ours["results"].as_array().unwrap().len());
    for (policy, frames, faults) in theirs {
        assert_eq!(result(&ours, &policy, &frames)["faults"], faults, "{trace} {policy} {frames}");
    }
}

#[test]
fn libcachesim_agrees_on_public_traces() {
    libcachesim_agrees_on_the_export_of(&public("lirs/multi1.trace.gz"));
    libcachesim_agrees_on_the_export_of(&public("drmemtrace/offline-legacy-trace.gz"));
}

#[test]
fn libcachesim_agrees_on_a_recording() {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("phases.tape").to_str().unwrap().to_owned();
    let args = ["record", "--limit", "400000", "-o", &tape, "--"];
    pagetape().args(args).arg(sample("phases")).assert().success();
    libcachesim_agrees_on_the_export_of(&tape);
}
