//! Stored files must open for ever. Never regenerate those in `version1/` and `version2/`.
//!
//! In `version1/`, `matrix.tape` is a redacted recording of `sample-programs/matrix.c`. `all.bundle`
//! holds the same under `--best`, and under each codec a made-up trace with every kind of event and
//! operand. `expected.json` comes from a separate reader that was written from `docs/tape-format.md`.
//!
//! In `version2/`, the tapes and `expected.json` come from a separate writer that was written from
//! that page. They have every event that version 2 adds, and unknown additions in every place that
//! allows them. `best.bundle` holds both under `--best`.

use serde_json::{Map, Value};
use sha2::{Digest as _, Sha256};

use super::{path_in, stderr, stdout};
use crate::support::json;

fn fixture(name: &str) -> String {
    format!("{}/tests/cli/tapes/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn check_fixtures(folder: &str) {
    let expected = std::fs::read(fixture(&format!("{folder}/expected.json"))).unwrap();
    let expected: Map<_, Value> = serde_json::from_slice(&expected).unwrap();
    assert_eq!(expected.len(), 4);
    for (name, expected) in expected {
        let trace = fixture(&format!("{folder}/{name}"));
        stdout(&["verify", &trace]);
        let info = json(&["info", &trace]);
        for (field, value) in expected["info"].as_object().unwrap() {
            assert_eq!(&info[field], value, "{name}: {field}");
        }

        let mut hash = Sha256::new();
        for line in stdout(&["dump", &trace, "--csv"]).lines() {
            let cells: Vec<_> = line.split(',').take(5).collect();
            if ["fetch", "load", "store", "modify"].contains(&cells[2]) {
                hash.update(cells.join(",") + "\n");
            }
        }
        let accesses = pagetape_formats::Digest(hash.finalize().into()).to_string();
        assert_eq!(accesses, expected["accesses_sha256"], "{name}");

        if let Some(faults) = expected.get("lru_faults_in_8_frames") {
            let replayed =
                json(&["replay", &trace, "--model", "flat", "--policy", "lru", "--frames", "8"]);
            assert_eq!(&replayed["results"][0]["faults"], faults, "{name}");
        }
    }
}

#[test]
fn version_1_files_give_their_expected_results() {
    check_fixtures("version1");
}

#[test]
fn version_2_files_give_their_expected_results() {
    check_fixtures("version2");
}

#[test]
fn a_copy_in_todays_version_has_the_digest_of_its_original() {
    let folder = tempfile::tempdir().unwrap();
    let copy = path_in(folder.path(), "copy");
    for name in [
        "version1/matrix.tape",
        "version1/all.bundle#every-event",
        "version2/every-event.tape",
        "version2/pages.tape",
    ] {
        let (trace, digest) =
            (fixture(name), |trace: &str| json(&["info", trace])["digest"].take());
        for command in [&["import"][..], &["repair"], &["pack"], &["pack", "--best"]] {
            stdout(&[command, &[&trace, "-o", &copy]].concat());
            assert_eq!(digest(&copy), digest(&trace), "{command:?} {name}");
        }
    }
}

#[test]
fn the_events_of_version_2_are_shown() {
    let tape = fixture("version2/every-event.tape");
    let words = |text: String| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let (info, dump) = (words(stdout(&["info", &tape])), words(stdout(&["dump", &tape])));
    for line in [
        "elapsed 2.50 s",
        "lost process 1 ran on unrecorded: it made a call",
        "resident at start 20 KiB, of which 16 KiB is private; 8 KiB more in swap",
    ] {
        assert!(info.contains(line), "{line}: {info}");
    }
    for line in [
        "private rw- grows-down map-stack anonymous",
        "0.- resident 0x000010014000 8192 swapped",
        "-.- clock seconds 1.000000",
        "-.- unknown code 902",
        "0.0 counts instructions 7,",
        "1.- process-lost cause it made a call",
    ] {
        assert!(dump.contains(line), "{line}: {dump}");
    }
    for command in ["verify", "replay"] {
        assert!(stderr(0, &[command, &tape]).contains("lost process 1"), "{command}");
    }
}

#[test]
fn every_command_tells_what_a_pages_tape_lacks() {
    let (folder, tape) = (tempfile::tempdir().unwrap(), fixture("version2/pages.tape"));
    assert!(stdout(&["info", &tape]).contains("faults in under 64 KiB"));
    assert_eq!(json(&["verify", &tape])["results"][0]["instructions"], 5010);
    let part = path_in(folder.path(), "part.tape");
    for command in [&["dump", &tape][..], &["export", &tape, "--to", "pages"]] {
        assert!(stderr(0, command).contains("logs only a page's first touch"), "{command:?}");
    }
    assert!(stderr(1, &["slice", &tape, "--kind", "load", "-o", &part]).contains("first touches"));

    let plan = path_in(folder.path(), "plan.toml");
    std::fs::write(&plan, format!("traces = '{tape}'\nframes = 4")).unwrap();
    let row = json(&["sweep", &plan])["results"][0].take();
    assert_eq!([&row["instructions"], &row["references"]], [5010, 7510]);
    assert!(row["warning"].is_string(), "{row}");
}

#[test]
fn a_slice_takes_times_and_keeps_what_was_resident() {
    let (folder, tape) = (tempfile::tempdir().unwrap(), fixture("version2/pages.tape"));
    let part = path_in(folder.path(), "part.tape");
    let slice = |flags: &str| {
        stdout(&[vec!["slice", &tape, "-o", &part], flags.split(' ').collect()].concat());
        stdout(&["verify", &part]);
        json(&["info", &part])
    };
    // Its phases last 0.4 s, and the nth has 1,000 + n instructions. The first writes three pages.
    for flags in ["--time 0.5..1.2", "--skip 400ms --limit 0.7s", "--range 1000..3003"] {
        let info = slice(flags);
        assert_eq!([&info["skipped_instructions"], &info["instructions"]], [1000, 2003], "{flags}");
        assert_eq!(info["elapsed_seconds"], 0.8, "{flags}");
        assert_eq!(
            [&info["resident"]["bytes"], &info["resident"]["private_bytes"]],
            [5 * 4096, 3 * 4096]
        );
    }
    assert!(slice("--skip 1s --cold")["resident"].is_null());
    stderr(2, &["slice", &tape, "--skip", "1s", "--limit", "5k", "-o", &part]);
    let unmarked = fixture("version1/matrix.tape");
    assert!(
        stderr(1, &["slice", &unmarked, "--skip", "1s", "-o", &part]).contains("no wall-clock")
    );
}

#[test]
fn a_sweep_tells_apart_tapes_that_differ_only_in_their_clocks() {
    use pagetape::formats::tape::TapeWriter;
    use pagetape::formats::{Ending, Event, EventSink, Trace};

    let (folder, tape) = (tempfile::tempdir().unwrap(), fixture("version2/pages.tape"));
    let (original, slow) = (pagetape::open(&tape).unwrap(), path_in(folder.path(), "slow.tape"));
    let file = std::fs::File::create(&slow).unwrap();
    let mut writer = TapeWriter::new(file, original.metadata()).unwrap();
    for event in original.events().unwrap().map(Result::unwrap) {
        let slowed = if let Event::Clock(time) = event { Event::Clock(2 * time) } else { event };
        writer.push(slowed).unwrap();
    }
    writer.finish(Ending::default()).unwrap();
    let plan = path_in(folder.path(), "plan.toml");
    let text = format!("traces = ['{tape}', '{slow}']\nframes = 64\nwarmup = '0.8s'");
    std::fs::write(&plan, text).unwrap();
    for flags in [&[][..], &["--merge"]] {
        let rows = json(&[&["sweep", &plan], flags].concat())["results"].take();
        assert_eq!(rows[0]["digest"], rows[1]["digest"]);
        // Two of the five phases pass in that time, or one. The nth has 1,500 + n references.
        assert_eq!([&rows[0]["references"], &rows[1]["references"]], [4509, 6010]);
    }
}
