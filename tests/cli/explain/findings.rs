//! The screenful with which `run` ends.

use serde_json::Value;

use crate::support::{host_always_gives_huge_pages, json, pagetape, record_sample, sample};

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
    (
        found["gain"] == true,
        format!("{} {} {}", found["headline"], found["detail"], found["action"]),
    )
}

#[test]
fn huge_pages_help_random_access_to_a_large_table() {
    let summary = summary(&[], "random-access", &["8192", "100000"]);
    if host_always_gives_huge_pages() {
        return assert!(finding(&summary, "huge-pages").1.contains("has huge pages already"));
    }
    let (gain, reach) = finding(&summary, "tlb-reach");
    assert!(gain && reach.contains("beyond the TLB's reach of 6 MiB"), "{reach}");
    let (gain, huge) = finding(&summary, "huge-pages");
    assert!(
        gain && huge.contains(", 34 MiB] gains most") && huge.contains("MADV_HUGEPAGE"),
        "{huge}"
    );
}

#[test]
fn huge_pages_do_not_help_a_small_table_and_save_a_single_scan_only_its_faults() {
    let small = summary(&[], "random-access", &["256", "100000"]);
    let scan = summary(&[], "loop-scan", &["8192", "1"]);
    assert!(!finding(&small, "tlb-reach").0 && !finding(&scan, "tlb-reach").0);
    let (gain, huge) = finding(&small, "huge-pages");
    assert!(!gain && huge.contains("gain nothing"), "{huge}");
    let mut findings = scan["findings"].as_array().unwrap().iter();
    let huge = findings.find(|finding| finding["topic"] == "huge-pages").unwrap();
    assert!(huge["walks_saved"].as_u64().unwrap() < 100, "{huge}");
    // A host that always gives huge pages has saved those already.
    assert!(huge["faults_saved"].as_u64() > Some(7000) || huge["gain"] == false, "{huge}");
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
fn the_limit_comes_first_and_then_what_gains_most_each_with_its_numbers() {
    let summary = summary(&[], "random-access", &["8192", "400000"]);
    let findings = summary["findings"].as_array().unwrap();
    assert_eq!(findings[0]["topic"], "limit");
    assert_eq!(findings[0]["recommended_bytes"], summary["size"]["recommended_bytes"]);
    let shown = findings.iter().skip(1).take_while(|it| it["folded"] == false);
    let shown: Vec<_> = shown.filter(|it| it["gain"] == true).collect();
    assert!(shown.len() <= 2 && shown.is_empty() == host_always_gives_huge_pages(), "{shown:?}");
    assert!(shown.iter().all(|it| it["action"].is_string()), "{shown:?}");
    assert!(shown.is_sorted_by_key(|it| -it["gain_ns"].as_f64().unwrap()), "{shown:?}");
    for finding in findings {
        assert!(finding.as_object().unwrap().values().any(Value::is_number), "{finding}");
    }
}

#[test]
fn the_text_is_a_few_lines_that_lead_with_the_limit_and_end_with_commands() {
    let text = run(&[], "matrix", &["columns", "2048", "256"]);
    let first = text.lines().find(|line| line.starts_with(['-', '!'])).unwrap();
    assert!(first.starts_with("- It needs ") && text.contains("pagetape size "), "{text}");
    assert!(text.lines().count() <= 20 && !text.contains("footprint"), "{text}");
}

#[test]
fn the_details_fit_a_screen() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("report.html");
    let text = run(&["--details", "--report", page.to_str().unwrap()], "matrix", &["columns"]);
    assert!(text.lines().count() <= 60, "{text}");
    for expected in ["footprint", "4K pages", "2M pages", "fill_by_columns", "pagetape top "] {
        assert!(text.contains(expected), "{expected}: {text}");
    }
    assert!(std::fs::read_to_string(page).unwrap().contains("fill_by_columns"));
}

#[test]
fn the_fault_engine_gives_no_finding_about_the_tlb_and_needs_no_tape() {
    let mut command = pagetape();
    command.env("TMPDIR", "/nonexistent").args([
        "run",
        "--details",
        "--engine",
        "fault",
        "--window",
        "64",
        "--",
    ]);
    let run = command.arg(sample("loop-scan")).args(["400", "3"]).assert().success();
    let text = String::from_utf8_lossy(&run.get_output().stderr);
    assert!(text.contains("the fault engine recorded") && text.contains("Half of that"), "{text}");
    assert!(!text.contains("TLB's reach") && !text.contains("Huge pages"), "{text}");
}
