use std::path::Path;

use super::{assert_fails, column, shown};
use crate::support::json;

/// A text trace that goes three times over so many pages.
fn loop_over(folder: &Path, pages: u64) -> String {
    let path = folder.join(format!("{pages}.txt"));
    let lines = (0..3 * pages).map(|step| format!("R {:#x}\n", (1 + step % pages) << 12));
    std::fs::write(&path, lines.collect::<String>()).unwrap();
    path.to_str().unwrap().into()
}

#[test]
fn proportional_allocation_gives_the_textbook_shares() {
    let folder = tempfile::tempdir().unwrap();
    let (small, large) = (loop_over(folder.path(), 10), loop_over(folder.path(), 127));
    let mix =
        json(&["mix", &small, &large, "--frames", "62", "--allocation", "equal,proportional"]);
    assert_eq!(column(&mix["results"], "degree"), [2, 2]);
    assert_eq!(column(&mix["results"][0]["processes"], "faults"), [10, 3 * 127]);
    assert_eq!(column(&mix["results"][1]["processes"], "frames"), [4, 57]);
}

#[test]
fn bad_requests_say_what_would_do() {
    let folder = tempfile::tempdir().unwrap();
    let trace = loop_over(folder.path(), 10);
    let fails = |more: &[&str], status, message| {
        assert_fails(&[&["mix", &trace, &trace, "--frames", "8"], more].concat(), status, message);
    };
    fails(&["--min-frames", "5"], 1, "2 jobs can never fit in 8 frames");
    fails(&["--pin", "0x1000+32K"], 1, "can never fit in 8 frames, since it locks 8 pages");
    fails(&["--window", "0"], 2, "a whole number from 1");
    fails(&["--degree", "0..4"], 2, "a range such as 1..8");
    fails(&["--degree", "1"], 2, "would never run");
    fails(&["--policy", "opt"], 2, "needs the future");
    fails(&["--allocation", "priority", "--priority", "3"], 2, "give one each");
    fails(&["--tlb", "64:cores=2"], 2, "one CPU");
    fails(&["--cluster", "0"], 2, "cluster must be from 1");
    fails(&["--huge", "always", "--huge-size", "12K"], 2, "cannot be made of");
    assert_fails(&["mix", &trace], 2, "--frames");
}

#[test]
fn it_takes_tlbs_huge_pages_and_prepaging() {
    let folder = tempfile::tempdir().unwrap();
    let trace = loop_over(folder.path(), 511);
    let args = ["mix", &trace, &trace, "--frames", "1024", "--tlb", "16", "--huge", "never,always"];
    let rows = &json(&args)["results"];
    assert_eq!(column(rows, "faults"), [2 * 511, 2]);
    assert_eq!([0, 1].map(|row| rows[row]["tlb"]["walks"].as_u64().unwrap()), [6 * 511, 2]);
    assert!(shown(&args).contains("huge pages always"));
    let clustered = json(&["mix", &trace, "--frames", "1024", "--cluster", "8"]);
    assert_eq!(column(&clustered["results"], "faults"), [512 / 8]);
}

#[test]
fn a_range_of_degrees_is_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let text = shown(&["mix", &loop_over(folder.path(), 10), "--frames", "25", "--degree", "1..4"]);
    assert!(
        text.contains("CPU utilisation") && text.contains("With 3 jobs the system thrashes"),
        "{text}"
    );
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod programs {
    use super::*;
    use crate::support::record_sample;

    fn utilisations(args: &[&str]) -> Vec<(f64, bool)> {
        let row = |row: &serde_json::Value| {
            (row["cpu_utilization"].as_f64().unwrap(), row["thrashing"].as_bool().unwrap())
        };
        json(args)["results"].as_array().unwrap().iter().map(row).collect()
    }

    #[test]
    fn utilisation_rises_and_collapses_unless_load_is_controlled() {
        let folder = tempfile::tempdir().unwrap();
        let tape = record_sample(folder.path(), "random-access", &["200", "40000"]);
        let args = ["mix", &tape, "--frames", "1000", "--degree", "1,3,10"];
        let [one, three, ten] = utilisations(&args)[..] else { panic!("three degrees") };
        assert!(three.0 > 1.5 * one.0 && ten.0 < three.0 / 10.0, "{one:?} {three:?} {ten:?}");
        assert_eq!([one.1, three.1, ten.1], [false, false, true]);
        for control in ["working-set", "pff"] {
            let held = utilisations(&[&args[..], &["--load-control", control]].concat())[2];
            assert!(held.0 >= 0.8 * three.0 && !held.1, "{control}: {held:?}");
        }
    }

    /// Gives the neighbour's faults beyond those that it has alone in half the memory.
    fn harm(neighbour: &str, hog: &str, frames: u64, machine: &[&str]) -> [u64; 2] {
        let faults = |args: &[&str]| {
            let mix = json(&[&["mix", neighbour], args, machine].concat());
            column(&mix["results"][0]["processes"], "faults")[0]
        };
        let (all, half) = (frames.to_string(), (frames / 2).to_string());
        let alone = faults(&["--frames", &half]);
        ["global", "equal"].map(|kind| {
            faults(&[hog, "--frames", &all, "--allocation", kind]).saturating_sub(alone)
        })
    }

    #[test]
    fn a_hog_hurts_its_neighbour_only_under_global_replacement() {
        let folder = tempfile::tempdir().unwrap();
        let hog = record_sample(folder.path(), "loop-scan", &["2000", "40"]);
        // FIFO lets the hog push out a whole loop, again and again.
        let looping = record_sample(folder.path(), "loop-scan", &["250", "2000"]);
        let [global, local] = harm(&looping, &hog, 520, &["--policy", "fifo"]);
        assert!(global > 2 * 250 && local == 0, "{global} and {local}");
        // LRU lets it take only pages that lie idle for long: here, most of a matrix's 512 rows.
        let slow = record_sample(folder.path(), "transpose", &["blocked", "512", "16"]);
        let [global, local] =
            harm(&slow, &hog, 2200, &["--cost", "zram:access=100ns", "--quantum", "1k"]);
        assert!(global > 512 / 2 && local == 0, "{global} and {local}");
    }
}
