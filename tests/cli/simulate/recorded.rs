//! Replays of sample programs, against the running kernel and against counts known by reading.

use assert_cmd::Command;

use super::{column, output, rows};
use crate::support::{TIME_LIMIT, pagetape, record_sample, sample};

#[test]
fn the_linux_model_counts_the_faults_that_the_kernel_counts() {
    let folder = tempfile::tempdir().unwrap();
    let both = |scene: &str, pages: &str| {
        let mut native = Command::new(sample("model/faults"));
        let native = native.args([scene, pages]).timeout(TIME_LIMIT).assert().success();
        let kernel = String::from_utf8_lossy(&native.get_output().stdout).trim().parse::<f64>();
        let tape = record_sample(folder.path(), "model/faults", &[scene, pages]);
        let model = rows(&format!("{tape} --frames unlimited"))[0]["faults"].as_f64();
        (kernel.unwrap(), model.unwrap())
    };
    let start_up = both("touch", "1");
    let scenes = "touch read-first unmap discard lazy-free move heap fork-and-read fork-and-write \
                  read-into populate private-file shared discard-over-hole discard-up-to-lock \
                  guard discard-by-pidfd";
    for scene in scenes.split(' ') {
        let start_up = if scene.starts_with("fork") { both(scene, "1") } else { start_up };
        let (kernel, model) = both(scene, "4000");
        let (kernel, model) = (kernel - start_up.0, model - start_up.1);
        assert!(
            kernel > 3900.0 && (model / kernel - 1.0).abs() < 0.01,
            "{scene}: {model} for {kernel}"
        );
    }
}

#[test]
fn a_matrix_by_columns_faults_on_every_element() {
    let folder = tempfile::tempdir().unwrap();
    let faults = |order| {
        let tape = record_sample(folder.path(), "matrix", &[order, "128", "1024"]);
        rows(&format!("{tape} --frames 100 --model flat"))[0]["faults"].as_u64().unwrap()
    };
    // Start-up takes the same few faults in both.
    let (columns, by_rows) = (faults("columns"), faults("rows"));
    assert!((columns - by_rows).abs_diff(128 * 1024 - 128) < 10, "{columns} and {by_rows}");
}

#[test]
fn a_recorded_mlock_pins_under_both_models() {
    let folder = tempfile::tempdir().unwrap();
    // Any user may lock 64 KiB.
    let tape = record_sample(folder.path(), "model/faults", &["lock", "16"]);
    let peaks = column(&format!("{tape} --frames 40 --model flat,linux"), "pinned_peak");
    assert!(peaks[0] == 16 && (16..=18).contains(&peaks[1].as_u64().unwrap()), "{peaks}");
    assert!(output(&format!("replay {tape} --frames 12"), 1).1.contains("17 frames are needed"));
}

#[test]
fn madvise_gives_a_random_walk_huge_pages() {
    let folder = tempfile::tempdir().unwrap();
    let tape = record_sample(folder.path(), "random-access", &["2048", "20000", "huge"]);
    let found = rows(&format!("{tape} --frames unlimited --tlb 64 --huge never,madvise"));
    let walks = |row: usize| found[row]["tlb"]["walks"].as_u64().unwrap();
    assert!(walks(0) > 19_000 && walks(1) < 500);
    assert_eq!(found[1]["huge_pages"]["promotions"], 4);
    assert_eq!(found[1]["huge_pages"]["walks_saved"], walks(0) - walks(1));
}

#[test]
fn traces_that_lack_references_say_where_they_mislead() {
    let folder = tempfile::tempdir().unwrap();
    let tape = folder.path().join("fault.tape").to_str().unwrap().to_owned();
    let record = ["record", "--engine", "fault", "--window", "32", "-o", &tape, "--"];
    pagetape().args(record).arg(sample("loop-scan")).args(["40", "2"]).assert().success();
    assert!(output(&format!("replay {tape} --frames 100"), 0).1.contains("approximate"));
    assert!(output(&format!("replay {tape} --frames 8"), 0).1.contains("its counts are unusable"));
}

#[test]
fn a_slice_knows_the_data_that_was_written_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let tape = record_sample(folder.path(), "random-access", &["2000", "1000000"]);
    output(&format!("slice {tape} --instructions 1M.. -o {tape}.slice"), 0);
    let rows = rows(&format!("{tape}.slice --frames unlimited,1000"));
    let count = |row: usize, name: &str| rows[row][name].as_u64().unwrap();
    // Half of the table fits, and the slice has over four fifths of the updates.
    assert!((400_000..510_000).contains(&count(1, "swap_in")), "{rows:?}");
    assert!(count(0, "swap_in") == 0 && count(1, "zero_fill") < 20, "{rows:?}");
    assert!(count(0, "preloaded_pages") - count(0, "untouched_pages") >= 2000, "{rows:?}");
    let (table, _) = output(&format!("replay {tape}.slice --frames 1000"), 0);
    assert!(table.contains("The window opened with"), "{table}");
}
