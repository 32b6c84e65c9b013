//! The model's huge pages, against those that the running kernel gives.

use pagetape_formats::{Backing, Event, SpaceChange};

use super::rows;
use crate::support::recording::{Recording, native};
use crate::support::{record_sample, sample};

/// The sample's memory in huge pages of 2 MiB, and how often it reads all of that at its end.
const RANGES: u64 = 4;
const PASSES: u64 = 32;

fn printed_by(scene: &str) -> u64 {
    let output = native(&[sample("model/huge-pages").to_str().unwrap(), scene]);
    String::from_utf8_lossy(&output.stdout).trim().parse().unwrap()
}

/// Each scene with the huge pages that Linux 6.12 leaves it, under `madvise` and `always` alike.
const SCENES: [(&str, u64); 13] = [
    ("stay", 4),
    ("move", 4),
    ("move-askew", 0),
    ("late-advice", 2),
    ("protect-part", 3),
    ("stack", 0),
    ("disable", 0),
    ("disable-and-exec", 0),
    ("enable-again", 4),
    ("collapse", 3),
    ("grow-heap", 0),
    ("write-after-child", 4),
    ("outlive-parent", 4),
];

#[test]
fn each_scene_ends_with_the_huge_pages_that_the_kernel_gives() {
    let folder = tempfile::tempdir().unwrap();
    // A kernel may have them turned off, or no free 2 MiB. Only the table is then left to go by.
    let has_huge_pages = printed_by("stay") > 0 && printed_by("collapse") > 0;
    for (scene, expected) in SCENES {
        if scene.contains("disable") || expected > 0 && has_huge_pages {
            assert_eq!(printed_by(scene), expected * 2048, "the kernel in {scene}");
        }
        let tape = record_sample(folder.path(), "model/huge-pages", &[scene]);
        let modes = if has_huge_pages { "madvise,always,host" } else { "madvise,always" };
        if scene == "collapse" && !has_huge_pages {
            continue;
        }
        for row in rows(&format!("{tape} --frames unlimited --tlb 64 --huge {modes}")) {
            // Each base page walks once in every pass, and up to twice before the first.
            let walks = row["tlb"]["walks"].as_u64().unwrap() as f64;
            let base_ranges = (walks / 512.0 / (PASSES + 1) as f64).round() as u64;
            assert_eq!(RANGES - base_ranges, expected, "{scene} under {}: {walks}", row["huge"]);
        }
    }
}

#[test]
fn hugetlb_is_recorded_from_flags_files_and_segments() {
    let program = sample("model/huge-pages");
    let command = [program.to_str().unwrap(), "map-hugetlb"];
    let recording = Recording::like(&native(&command), &[], &command);
    let mut found = 0;
    for event in recording.events() {
        if let Event::Space { change: SpaceChange::Map(mapping), .. } = event
            && let Some(size) = mapping.huge_page_size
        {
            assert_eq!(mapping.range.end.0 - mapping.range.start.0, size);
            assert_eq!(matches!(mapping.backing, Backing::SharedMemory { .. }), mapping.shared);
            found += 1;
        }
    }
    assert_eq!(found, printed_by("map-hugetlb"));
}
