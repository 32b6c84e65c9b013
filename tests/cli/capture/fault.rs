//! What only the fault engine has: a window, and the kernel's limit on mappings.

use pagetape_formats::AccessKind;

use crate::support::recording::{Recording, native};
use crate::support::{sample, static_sample};

#[test]
fn a_loop_faults_once_if_the_window_holds_it_and_always_if_not() {
    let program = static_sample("loop-scan");
    let command = [program.to_str().unwrap(), "50", "4"];
    let exact = Recording::of(&[], &command).pages();
    let most_frequent = ["100", "20"].map(|window| {
        let recording = Recording::of(&["--engine", "fault", "--window", window], &command);
        assert_eq!(recording.pages(), exact);
        let mut faults = std::collections::BTreeMap::new();
        for (_, access) in recording.accesses() {
            *faults
                .entry((access.address.0 >> 12, access.kind == AccessKind::Fetch))
                .or_insert(0) += 1;
        }
        faults.values().filter(|&&count| count == 4).count()
    });
    assert!(most_frequent[0] < 5 && most_frequent[1] >= 50, "{most_frequent:?}");
}

#[test]
fn a_worker_is_watched_while_its_parent_waits() {
    let recording = Recording::of(&["--engine", "fault"], &[sample("capture/worker")]);
    let first = recording.stderr().trim().parse::<u64>().unwrap() >> 12;
    let pages = recording.pages();
    assert!((0..40).all(|page| pages.contains(&(0, first + page, page % 2 == 1))));
}

#[test]
fn the_smallest_window_still_runs_hard_programs() {
    for name in
        ["memory/buffers", "signals/real-time", "processes/fork-and-spawn", "processes/map-threads"]
    {
        let command = [sample(&format!("capture/{name}"))];
        Recording::like(&native(&command), &["--engine", "fault", "--window", "8"], &command);
    }
}

#[test]
fn the_window_shrinks_at_the_limit_on_mappings() {
    let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
    let program = sample("capture/scattered-pages");
    let command = [program.to_str().unwrap(), limit.trim()];
    // The program fills any usual limit, such as 1,048,576, but two billion would take 400 GB.
    if limit.trim().parse::<u64>().unwrap() > 1 << 22 {
        return eprintln!("vm.max_map_count is out of reach");
    }
    let recording =
        Recording::like(&native(&command), &["--engine", "fault", "--window", "1M"], &command);
    assert!(recording.pages().len() > 2000);
    assert!(recording.stderr().contains("vm.max_map_count"), "{}", recording.stderr());
}
