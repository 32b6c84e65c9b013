//! Allocation sites, the memory that they hold, and the sections of binaries.

use pagetape_formats::Trace;
use pagetape_report::{Metric, Options, Study};

use crate::support::causes::{Recorded, count_of, line, source, strings};
use crate::support::recording::verified;
use crate::support::{json, pagetape, sample, static_sample};

const MIB: u64 = 1 << 20;

#[test]
fn every_allocator_of_the_c_library_is_counted_once_at_its_line() {
    for engine in ["translate", "pages"] {
        let flags = format!("--heap --engine {engine}");
        for program in [sample("causes/family"), static_sample("causes/family")] {
            Recorded::of(&flags, &[program]).assert_requests("family.c", 1);
        }
        Recorded::of(&flags, &[sample("causes/handover")]).assert_requests("handover.c", 1);
    }
    let stepped = Recorded::of("--heap --engine step", &[static_sample("causes/family")]);
    stepped.assert_requests("family.c", 1);
}

#[test]
fn a_storm_of_signals_loses_and_repeats_no_allocation() {
    for engine in ["translate", "pages"] {
        let command = [sample("causes/family"), "5000".into()];
        Recorded::of(&format!("--heap --engine {engine}"), &command)
            .assert_requests("family.c", 5000);
    }
}

#[test]
fn the_planted_line_is_first_in_c_though_two_tables_share_their_helpers() {
    for engine in ["translate", "pages"] {
        let recorded =
            Recorded::of(&format!("--heap --engine {engine}"), &[sample("causes/tables")]);
        recorded.assert_culprits("tables.c");
        let top = recorded.top("--by allocation --metric walks");
        assert_eq!(strings(&top["results"][0]["functions"])[..3], ["grab", "new_table", "main"]);
        let replay = json(&["replay", &recorded.tape, "--frames", "unlimited", "--tlb", "skylake"]);
        assert_eq!(top["total"], replay["results"][0]["tlb"]["walks"]);
        assert_eq!(top["elsewhere"], 0);

        // To the page, since the allocator's header shares one.
        let mebibytes = |metric: &str| {
            let rows = recorded.rows(&format!("--by allocation --metric {metric}"));
            ["the idle one", "the culprit", "the untouched one"].map(|mark| {
                let bytes = count_of(&rows, &line("tables.c", mark));
                assert!(bytes % MIB <= 4096, "{mark}: {bytes}");
                bytes / MIB
            })
        };
        assert_eq!(mebibytes("resident"), [24, 16, 0]);
        let idle = recorded.rows("--by allocation --metric idle");
        assert_eq!(idle[0]["name"], line("tables.c", "the idle one"));
        assert_eq!(idle[0]["count"].as_u64().unwrap() / MIB, 24);
        assert_eq!(count_of(&idle, &line("tables.c", "the hot one")), 0);
        assert!(count_of(&idle, &line("tables.c", "the culprit")) < MIB / 16);
        let mapped = idle.iter().find(|row| row["count"] == 2 * MIB).unwrap();
        assert!(strings(&mapped["stack"]).contains(&&*line("tables.c", "the mapped one")));
    }
}

#[test]
fn the_planted_line_is_first_in_rust() {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("maps");
    let mut rustc = assert_cmd::Command::new("rustc");
    rustc.args(["-O", "-g", "-o"]).arg(&program).arg(source("maps.rs")).assert().success();
    Recorded::of("--heap --engine pages", &[program]).assert_culprits("maps.rs");
}

#[test]
fn run_names_the_planted_lines_and_its_report_names_bands_by_them() {
    let folder = tempfile::tempdir().unwrap();
    let (document, page) = (folder.path().join("run.json"), folder.path().join("run.html"));
    let mut run = pagetape();
    run.args(["run", "--engine", "pages", "--json-file"]).arg(&document).arg("--report").arg(&page);
    run.arg("--").arg(sample("causes/tables")).assert().success();
    let document: serde_json::Value =
        serde_json::from_slice(&std::fs::read(document).unwrap()).unwrap();
    for (by, mark) in [("allocation", "the culprit"), ("caller", "the lookup")] {
        let mut tops = document["top"].as_array().unwrap().iter();
        let top = tops.find(|top| top["by"] == by && top["metric"] == "walks").unwrap();
        assert_eq!(top["results"][0]["name"], line("tables.c", mark));
    }
    let band = format!(r#"{{"name":"{}","height""#, line("tables.c", "the culprit"));
    assert!(std::fs::read_to_string(page).unwrap().contains(&band));
}

#[test]
fn a_live_study_blames_the_planted_lines() {
    let recorded = Recorded::of("--heap --engine pages", &[sample("causes/tables")]);
    let tape = verified(recorded.tape.as_ref());
    let ((), study) = Study::live("", tape.metadata(), &Options::default(), |sink| {
        tape.events().unwrap().for_each(|event| sink.push(event.unwrap()).unwrap());
    })
    .unwrap();
    let study = study.unwrap();
    assert_eq!(
        study.code_culprits(Metric::Walks).unwrap().rows[0].name,
        line("tables.c", "the lookup")
    );
    for metric in [Metric::Walks, Metric::Faults] {
        let rows = &study.data_culprits(metric).unwrap().rows;
        assert!(
            rows[..2].iter().any(|row| row.name == line("tables.c", "the culprit")),
            "{rows:?}"
        );
    }
}

#[test]
fn sections_split_a_binarys_references() {
    let recorded = Recorded::of("", &[sample("names/culprit")]);
    let rows = recorded.rows("--by section --metric references");
    let of_program: Vec<_> = rows.into_iter().filter(|row| row["within"] == "culprit").collect();
    let kinds =
        ["text", "data", "rodata", "relocations", "symbols"].map(|it| count_of(&of_program, it));
    assert!(kinds.iter().all(|&count| count > 0), "{kinds:?}");
    // Ten passes over the ledger's 2,000 pages, 300,000 reads of the index, and a few at start-up.
    assert!((320_000..320_100).contains(&kinds[1]), "{kinds:?}");
    let mappings = recorded.rows("--by mapping --metric references");
    let whole = count_of(&mappings, "culprit") + count_of(&mappings, "culprit .bss");
    assert_eq!(kinds.iter().sum::<u64>(), whole);
}
