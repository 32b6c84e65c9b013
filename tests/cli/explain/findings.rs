//! The screenful with which `run` ends.

use serde_json::Value;

use crate::support::{json, pagetape, record_sample, sample};

fn run(flags: &[&str], name: &str, arguments: &[&str]) -> String {
    let mut command = pagetape();
    let run = command.arg("run").args(flags).arg("--").arg(sample(name)).args(arguments).assert();
    String::from_utf8(run.success().stdout("").get_output().stderr.clone()).unwrap()
}

fn summary(flags: &[&str], name: &str, arguments: &[&str]) -> Value {
    serde_json::from_str(&run(&[&["--json"], flags].concat(), name, arguments)).unwrap()
}

/// Whether there is something to gain on `topic`, and the sentences about it.
fn finding(summary: &Value, topic: &str) -> (bool, String) {
    let findings = summary["findings"].as_array().unwrap();
    let found = findings.iter().find(|finding| finding["topic"] == topic).unwrap();
    assert_ne!(found["assumes"], "");
    (found["gain"] == true, format!("{} {}", found["headline"], found["detail"]))
}

#[test]
fn huge_pages_help_random_access_to_a_large_table() {
    let summary = summary(&[], "random-access", &["8192", "100000"]);
    let (gain, reach) = finding(&summary, "tlb-reach");
    assert!(gain && reach.contains("beyond the TLB's reach of 6 MiB"), "{reach}");
    let (gain, huge) = finding(&summary, "huge-pages");
    assert!(gain && huge.contains(", 34 MiB]: ") && huge.contains("MADV_HUGEPAGE"), "{huge}");
}

#[test]
fn huge_pages_help_neither_a_small_table_nor_a_single_scan() {
    for (name, arguments) in [("random-access", ["256", "100000"]), ("loop-scan", ["8192", "1"])] {
        let summary = summary(&[], name, &arguments);
        assert!(!finding(&summary, "tlb-reach").0, "{name}");
        let (gain, huge) = finding(&summary, "huge-pages");
        assert!(!gain && huge.contains("gain nothing"), "{name}: {huge}");
    }
}

#[test]
fn a_loop_is_blamed_on_its_function_and_gains_from_a_policy_that_resists_it() {
    let summary = summary(&[], "loop-scan", &["1000", "30"]);
    assert!(finding(&summary, "memory").0);
    let (gain, policy) = finding(&summary, "policy");
    assert!(gain && policy.contains("best practical policy is lirs"), "{policy}");
    let (gain, functions) = finding(&summary, "functions");
    assert!(gain && functions.starts_with("\"scan causes"), "{functions}");
}

#[test]
fn the_memory_that_is_enough_is_the_least_in_which_replay_has_only_cold_faults() {
    let folder = tempfile::tempdir().unwrap();
    let tape = record_sample(folder.path(), "known-counts", &[]);
    let summary = summary(&[], "known-counts", &[]);
    assert_eq!(summary["footprint_bytes"], 12 * 4096);
    let results = summary["results"].as_array().unwrap();
    let enough = results.iter().filter_map(|row| row["frames"].as_u64()).max().unwrap();
    let rows = json(&[
        "replay",
        &tape,
        "--policy",
        "lru",
        "--frames",
        &format!("{},{enough}", enough - 1),
    ]);
    let [less, exact] = [0, 1].map(|index| &rows["results"][index]);
    assert!(less["faults"].as_u64() > less["cold_faults"].as_u64());
    assert_eq!(exact["faults"], exact["cold_faults"]);
    let expected = format!("{} cold ones in {} KiB", exact["faults"], 4 * enough);
    assert!(finding(&summary, "memory").1.contains(&expected));
}

#[test]
fn replay_options_add_their_rows_and_set_the_assumptions() {
    let summary =
        summary(&["--policy", "fifo", "--frames", "64", "--tlb", "32"], "matrix", &["columns"]);
    let first = &summary["results"][0];
    assert_eq!((&first["policy"], &first["frames"]), (&"fifo".into(), &64.into()));
    assert!(first["faults"].as_u64() > Some(128 * 128));
    assert!(finding(&summary, "tlb-reach").1.contains("reach of 128 KiB"));
}

#[test]
fn the_text_fits_a_screen_and_ends_with_commands() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("report.html");
    let text = run(&["--report", page.to_str().unwrap()], "matrix", &["columns"]);
    assert!(text.lines().count() <= 40, "{text}");
    for expected in ["footprint", "4K pages", "2M pages", "fill_by_columns", "pagetape top "] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
    assert!(std::fs::read_to_string(page).unwrap().contains("fill_by_columns"));
}

#[test]
fn the_fault_engine_gives_no_finding_about_the_tlb_and_needs_no_tape() {
    let mut command = pagetape();
    command
        .env("TMPDIR", "/nonexistent")
        .args(["run", "--engine", "fault", "--window", "64", "--"]);
    let run = command.arg(sample("loop-scan")).args(["400", "3"]).assert().success();
    let text = String::from_utf8_lossy(&run.get_output().stderr);
    assert!(text.contains("the fault engine recorded") && text.contains("Half of that"), "{text}");
    assert!(!text.contains("TLB's reach") && !text.contains("Huge pages"), "{text}");
}
