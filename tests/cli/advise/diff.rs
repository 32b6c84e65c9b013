//! Two traces side by side, and the gate.

use std::path::Path;

use assert_cmd::Command;
use serde_json::Value;

use super::{record, said};
use crate::support::{json, pagetape};

fn row<'a>(found: &'a Value, measure: &str) -> Option<&'a Value> {
    found["results"].as_array().unwrap().iter().find(|row| row["measure"] == measure)
}

/// A text trace that loops 200 times over so many pages.
fn looping(folder: &Path, pages: u64) -> String {
    let path = folder.join(format!("loop-{pages}.txt"));
    let lines = (0..200 * pages).map(|turn| format!("R {:#x}\n", (100 + turn % pages) * 4096));
    std::fs::write(&path, lines.collect::<String>()).unwrap();
    path.to_str().unwrap().into()
}

#[test]
fn the_measures_of_a_loop_are_those_of_the_textbook() {
    let folder = tempfile::tempdir().unwrap();
    let (before, after) = (looping(folder.path(), 10), looping(folder.path(), 11));
    let found = json(&["diff", &before, &after, "--memory", "100%"]);
    let values = |measure| {
        row(&found, measure).map(|row| ["before", "after"].map(|it| row[it].as_u64().unwrap()))
    };
    assert_eq!(values("footprint"), Some([10 * 4096, 11 * 4096]));
    assert_eq!(values("working-set"), Some([10 * 4096, 11 * 4096]));
    // One page too many makes LRU fault at every reference.
    assert_eq!(values("faults"), Some([10, 2200]));
    assert_eq!((values("walks"), values("limit")), (Some([10, 11]), None));
    assert_eq!(row(&found, "footprint").unwrap()["change"], 0.1);
    let (csv, _) = said(&["diff", &before, &after, "--csv"], 0);
    assert!(csv.starts_with("measure,before,after,change\nfootprint,40960,45056,0.1\n"), "{csv}");
}

#[test]
fn the_gate_closes_only_on_growth_past_the_threshold() {
    let folder = tempfile::tempdir().unwrap();
    let (small, large) = (looping(folder.path(), 10), looping(folder.path(), 11));
    let gate = |before, after, threshold, status| {
        said(&["diff", before, after, "--fail-over", threshold], status).1
    };
    gate(&small, &large, "10%", 0);
    gate(&large, &small, "0%", 0);
    gate(&small, &small, "0%", 0);
    assert!(gate(&small, &large, "9.9%", 3).contains("footprint grew from 40 KiB to 44 KiB"));
    let only_walks = gate(&small, &large, "walks=5%,50%", 3);
    assert!(
        only_walks.contains("walks grew") && !only_walks.contains("faults grew"),
        "{only_walks}"
    );
    assert!(gate(&small, &large, "limit=5%", 1).contains("do not tell"));
    for wrong in ["10", "-5%", "nan%", "size=5%"] {
        gate(&small, &large, wrong, 2);
    }
}

#[test]
fn each_measure_is_that_of_the_command_that_gives_it() {
    let folder = tempfile::tempdir().unwrap();
    let tapes = ["2000", "3000"].map(|pages| record(folder.path(), &[], "random-access", &[pages]));
    let found = json(&["diff", &tapes[0], &tapes[1], "--memory", "4M"]);
    assert_eq!(found["by"], "function");
    for (tape, side) in tapes.iter().zip(["before", "after"]) {
        let value = |measure| &row(&found, measure).unwrap()[side];
        let faults = &json(&["replay", tape, "--memory", "4M"])["results"][0];
        let walks =
            json(&["replay", tape, "--frames", "unlimited", "--tlb", "skylake", "--huge", "host"]);
        assert_eq!(value("footprint"), faults["footprint_pages"].as_u64().unwrap() * 4096);
        assert_eq!(value("faults"), &faults["faults"]);
        assert_eq!(value("walks"), &walks["results"][0]["tlb"]["walks"]);
        assert_eq!(value("limit"), &json(&["size", tape])["recommended_bytes"]);
    }
}

#[test]
fn the_allocation_that_grew_comes_first_though_its_line_has_moved() {
    let folder = tempfile::tempdir().unwrap();
    let version = |name: &str, preface: &str, mebibytes: u32| {
        let folder = folder.path().join(name);
        std::fs::create_dir(&folder).unwrap();
        let source = format!(
            "#include <stdlib.h>\n#include <string.h>\n{preface}int main(void) {{\n\
             memset(malloc(8 << 20), 1, 8 << 20);\n\
             memset(malloc({mebibytes} << 20), 1, {mebibytes} << 20);\n}}\n"
        );
        std::fs::write(folder.join("app.c"), source).unwrap();
        Command::new("cc")
            .current_dir(&folder)
            .args(["-g", "-fno-builtin", "-o", "app", "app.c"])
            .assert()
            .success();
        let record = ["record", "--engine", "pages", "--heap", "-o", "app.tape", "--", "./app"];
        pagetape().current_dir(&folder).args(record).assert().success();
        folder.join("app.tape").to_str().unwrap().to_owned()
    };
    // The first allocation moves to the line that the second had.
    let (old, new) = (version("old", "", 1), version("new", "\n", 4));
    let found = json(&["diff", &old, &new]);
    assert_eq!(found["by"], "allocation");
    let sites = found["sites"].as_array().unwrap();
    let sites: Vec<_> = sites.iter().filter(|site| site["measure"] == "footprint").collect();
    let mebibytes = |site: &Value, side: &str| (site[side].as_u64().unwrap() + (1 << 19)) >> 20;
    assert_eq!(
        (&sites[0]["name"], &sites[0]["name_before"]),
        (&"app.c:6".into(), &"app.c:5".into())
    );
    assert_eq!((mebibytes(sites[0], "before"), mebibytes(sites[0], "after")), (1, 4));
    assert!(sites[1..].iter().all(|site| mebibytes(site, "before") == mebibytes(site, "after")));

    // Without the old binary only one side has lines, so the function stands for both.
    std::fs::remove_file(folder.path().join("old/app")).unwrap();
    let first = &json(&["diff", &old, &new])["sites"][0];
    assert_eq!(first["name"], "main");
    assert_eq!((mebibytes(first, "before"), mebibytes(first, "after")), (9, 12));
}

#[test]
fn sites_that_a_tape_cannot_tell_are_refused_with_what_to_do() {
    let folder = tempfile::tempdir().unwrap();
    let tape = record(folder.path(), &[], "loop-scan", &["10", "1"]);
    assert!(said(&["diff", &tape, &tape, "--by", "allocation"], 1).1.contains("--heap"));
    said(&["diff", "-", "-"], 2);
}
