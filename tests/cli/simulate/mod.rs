//! `replay`, `policies` and `tlbs`.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod huge_pages;
mod out_of_memory;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod recorded;
mod steps;

use serde_json::{Value, json};

use crate::support::{self, pagetape};

const STRING: &str = "7,0,1,2,0,3,0,4,2,3,0,3,2,1,2,0,1,7,0,1";

/// The rows of `pagetape replay`, whose arguments hold no spaces.
fn rows(arguments: &str) -> Vec<Value> {
    let arguments: Vec<&str> = ["replay"].into_iter().chain(arguments.split(' ')).collect();
    support::json(&arguments)["results"].as_array().unwrap().clone()
}

fn column(arguments: &str, field: &str) -> Value {
    rows(arguments).iter().map(|row| row.pointer(&format!("/{field}")).cloned()).collect()
}

/// What a command that exits with `status` prints on stdout and on stderr.
fn output(arguments: &str, status: i32) -> (String, String) {
    let run = pagetape().args(arguments.split(' ')).assert().code(status);
    let text = |bytes: &[u8]| String::from_utf8(bytes.to_vec()).unwrap();
    (text(&run.get_output().stdout), text(&run.get_output().stderr))
}

#[test]
fn lists_give_a_row_for_each_combination() {
    let arguments = format!("--refs {STRING} --policy fifo,lru,opt --frames 3,unlimited");
    assert_eq!(column(&arguments, "faults"), json!([15, 6, 12, 6, 9, 6]));
    let row = &rows(&arguments)[2];
    let expected = json!({
        "trace": "refs", "policy": "lru", "model": "flat", "page_size": 4096, "frames": 3,
        "references": 20, "cold_faults": 6, "evictions": 9, "writebacks": 0, "pinned_peak": 0,
    });
    expected.as_object().unwrap().iter().for_each(|(field, value)| assert_eq!(row[field], *value));
    assert_eq!(column(&format!("--refs {STRING}"), "frames"), json!([1, 3, 4, 6]));
    assert_eq!(column(&format!("--refs {STRING} --memory 9K,50%"), "frames"), json!([2, 3]));
}

#[test]
fn a_warm_up_in_seconds_needs_clock_marks() {
    for time in ["2s", "1.5min", "500ms"] {
        let (_, said) = output(&format!("replay --refs {STRING} --warmup {time}"), 1);
        assert!(said.contains("no clock marks: give a number of references"), "{said}");
    }
    assert!(output("replay --refs 1 --warmup 2m", 1).1.contains("2000000 references"));
    assert!(output("replay --refs 1 --warmup 1.5", 2).1.contains("or a time, such as"));
}

#[test]
fn steps_draw_the_textbook_s_table() {
    let (table, _) = output("replay --refs 1w,2,3,1,4 --frames 2 --policy fifo --steps", 0);
    let expected = "\
reference  1w   2   3   1   4
frame 0     1   1   3   3   4
frame 1     .   2   2   1   1
fault       F   F   F   F   F
evicted             1   2   3
written             1
";
    assert!(table.contains(expected), "{table}");
    let steps = &rows("--refs 750,21,35,420,590 --page-size 100 --frames 3 --steps")[0]["steps"];
    let pages: Vec<&Value> = steps.as_array().unwrap().iter().map(|step| &step["page"]).collect();
    assert_eq!(pages, ["7", "0", "0", "4", "5"]);
    assert_eq!(output("replay --refs A,B,A --frames 1 --steps --csv", 0).0.lines().count(), 4);
}

#[test]
fn a_row_that_pins_fill_fails_alone() {
    let arguments = "--refs A,B,C,A --pin A,B --frames 2,3";
    assert_eq!(column(arguments, "faults"), json!([null, 3]));
    assert_eq!(column(arguments, "frames_needed"), json!([3, null]));
    assert!(output(&format!("replay {arguments}"), 0).0.contains("needs 3"));
    assert!(
        output("replay --refs 1,2,3 --pin 1-2 --frames 2", 1).1.contains("3 frames are needed")
    );
}

#[test]
fn page_sizes_are_compared_at_equal_memory() {
    let dense: Vec<String> = (0..64).map(|page| (page * 4096).to_string()).collect();
    let arguments = format!("--refs {} --page-size 4K,64K,1G --memory 1M --tlb 8", dense.join(","));
    assert_eq!(column(&arguments, "faults"), json!([64, 4, null]));
    assert_eq!(column(&arguments, "tlb/reach_bytes"), json!([32768, 524_288, null]));
    assert_eq!(rows(&arguments)[0]["best_page_size"], 65536);
    let sparse = "--refs 0,1000000,2000000 --page-size 4K,64K --memory 1M";
    assert_eq!(column(sparse, "fragmentation_bytes"), json!([0, 3 * 61440]));
    assert_eq!(rows(sparse)[1]["best_page_size"], 4096);
}

#[test]
fn misuse_says_what_would_be_valid() {
    for (arguments, advice) in [
        ("--frames 0", "at least 1"),
        ("--policy lur", "did you mean `lru`"),
        ("--policy nth-chance:n=0", "`n` must be a whole number from 1"),
        ("--memory 100", "give at least 4K"),
        ("--memory 0%", "more than 0%"),
        ("--page-size 0", "from 1 to 1T"),
        ("--tlb 100x7", "divide"),
        ("--model unix", "flat, linux"),
        ("--huge always --page-size 3000", "cannot be made of"),
        ("--huge always --huge-threshold 513", "from 1 to 512"),
        ("--pin 0x20-0x10", "start first"),
        ("--pool 9:3", "no greater"),
        ("--cluster 0", "from 1 to 4096"),
        ("--evict-batch 0", "at least 1"),
        ("--cost tape", "disk, ssd, nvme, zram"),
        ("--cost disk:latency=5", "with its unit"),
    ] {
        let (results, error) = output(&format!("replay --refs 1,2 {arguments}"), 2);
        assert!(results.is_empty() && error.contains(advice), "{arguments}: {error}");
    }
    assert!(output("replay no-such.tape", 1).1.contains("no-such.tape"));
    assert!(output("replay --refs 1,2 --pin heap", 1).1.contains("no mappings"));
}

#[test]
fn a_pipe_can_be_read_twice_for_opt() {
    let mut command = pagetape();
    command.args(["replay", "-", "--policy", "opt", "--memory", "50%", "--csv"]);
    let run = command.write_stdin(STRING.replace(',', "\n")).assert().success();
    let text = String::from_utf8_lossy(&run.get_output().stdout).into_owned();
    assert!(text.contains("\n-,opt,flat,4096,3,never,20,9,6,"), "{text}");
}

#[test]
fn every_listed_policy_and_tlb_runs() {
    let names = |command| {
        let list = support::json(&[command])["results"].as_array().unwrap().clone();
        list.iter().map(|entry| entry["name"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    let (policies, tlbs) = (names("policies"), names("tlbs"));
    let arguments = format!(
        "--refs {STRING} --frames 6 --policy {} --tlb {}",
        policies.join(","),
        tlbs.join(",")
    );
    let found = rows(&arguments);
    assert_eq!(found.len(), policies.len() * tlbs.len());
    assert!(found.iter().all(|row| row["faults"] == 6 && row["tlb"]["walks"] == 6));
    assert!(output("policies", 0).0.contains("nth-chance") && output("tlbs", 0).0.contains("1536"));
}
