//! `slice`.

use serde_json::json;
use tempfile::tempdir;

use super::{TURNS, looping_tape, path_in, stderr, stdout};
use crate::support::json;

#[test]
fn a_range_may_start_and_end_inside_blocks() {
    let folder = tempdir().unwrap();
    let (tape, part) = (looping_tape(folder.path(), "a.tape"), path_in(folder.path(), "b.tape"));
    stdout(&["slice", &tape, "--instructions", "4501..4507", "-o", &part]);
    stdout(&["verify", &part]);
    let info = json(&["info", &part]);
    let fields = ["instructions", "loads", "stores", "skipped_instructions", "symbols"];
    assert_eq!(fields.map(|field| info[field].as_u64().unwrap()), [6, 4, 2, 4501, 1]);
    assert!(stdout(&["dump", &part]).contains(&format!("{:#014x}", 0x1_0000 + 8 * 1500)));
    assert!(stderr(1, &["slice", &tape, "--skip", "9k", "-o", &part]).contains("past the trace's"));
    stderr(2, &["slice", &tape, "--instructions", "9..3", "-o", &part]);
}

#[test]
fn a_reduced_tape_is_short_and_states_its_guarantee() {
    let folder = tempdir().unwrap();
    let (tape, small) = (looping_tape(folder.path(), "a.tape"), path_in(folder.path(), "b.tape"));
    stdout(&["slice", &tape, "--reduce", "4", "-o", &small]);
    let info = json(&["info", &small]);
    assert_eq!(info["reduction"], json!({"frames": 4, "page_size": 4096, "references": 5 * TURNS}));
    assert!(info["references"].as_u64().unwrap() < 40);
    assert_eq!(info["pages"], json(&["info", &tape])["pages"]);
}

#[test]
fn replay_of_a_reduced_recording_gives_the_original_results() {
    let folder = tempdir().unwrap();
    let tape = format!("{}/tests/cli/tapes/version1/matrix.tape", env!("CARGO_MANIFEST_DIR"));
    let small = path_in(folder.path(), "small.tape");
    stdout(&["slice", &tape, "--reduce", "6", "-o", &small]);
    let results = |trace: &str| {
        let flags = ["--model", "flat", "--policy", "lru,opt", "--frames", "6,7,10,30"];
        let rows = json(&[&["replay", trace], &flags[..]].concat())["results"].take();
        let counts = |row: &serde_json::Value| {
            [row["references"].as_u64().unwrap(), row["faults"].as_u64().unwrap()]
        };
        rows.as_array().unwrap().iter().map(counts).collect::<Vec<_>>()
    };
    assert_eq!(results(&small), results(&tape));
    assert_eq!(stderr(0, &["replay", &small, "--policy", "lru", "--frames", "6"]), "");
    for [policy, frames] in [["lru", "5"], ["fifo", "6"]] {
        let warning = stderr(0, &["replay", &small, "--policy", policy, "--frames", frames]);
        assert!(warning.contains("reduced"), "{warning}");
    }
}

#[test]
fn a_slice_without_fetches_keeps_the_count_of_instructions() {
    let folder = tempdir().unwrap();
    let (tape, part) = (looping_tape(folder.path(), "a.tape"), path_in(folder.path(), "b.tape"));
    for flags in [["--kind", "data"], ["--reduce", "4"]] {
        stdout(&[&["slice", &tape, "-o", &part], &flags[..]].concat());
        assert_eq!(json(&["info", &part])["instructions"], 3 * TURNS, "{flags:?}");
        let replayed = json(&["replay", &part, "--frames", "8"]);
        assert_eq!(replayed["results"][0]["instructions"], 3 * TURNS, "{flags:?}");
    }
}

#[test]
fn pages_written_before_a_slice_come_back_from_swap() {
    let folder = tempdir().unwrap();
    let (tape, part) = (looping_tape(folder.path(), "a.tape"), path_in(folder.path(), "b.tape"));
    let causes = |flags: &[&str]| {
        // The last turn touches the code, the constant and the array's last page.
        stdout(&[&["slice", &tape, "--skip", "8997", "-o", &part], flags].concat());
        let row = json(&["replay", &part, "--frames", "1"])["results"][0].take();
        ["swap_in", "cow"].map(|cause| row[cause].as_u64().unwrap())
    };
    assert_eq!(causes(&[]), [1, 0]);
    assert_eq!(causes(&["--cold"]), [0, 1]);
}
