//! Runs the `console` blocks of the manual, and holds the output against what they show.
//!
//! After a `$ command`, each line must be found in its output, in order. Spacing does not count,
//! and `...` stands for any text.

use std::path::Path;

use assert_cmd::Command;

use crate::support::{TIME_LIMIT, host_always_gives_huge_pages};

/// Each command, with the lines shown after it.
fn commands(page: &str) -> Vec<(&str, Vec<&str>)> {
    let mut commands: Vec<(&str, Vec<&str>)> = Vec::new();
    for block in page.split("```console\n").skip(1) {
        for line in block.lines().take_while(|line| *line != "```") {
            match line.strip_prefix("$ ") {
                Some(command) => commands.push((command, Vec::new())),
                // The tutorial says that such a host has no walks to find.
                None if line.starts_with("! ") && host_always_gives_huge_pages() => {}
                None => commands.last_mut().unwrap().1.push(line),
            }
        }
    }
    commands
}

/// `text` with one space around each word, so that `12` is not found in `128`.
fn spaced(text: &str) -> String {
    text.split_whitespace().fold(" ".into(), |all: String, word| all + word + " ")
}

fn run_page(page: &str) {
    let folder = tempfile::tempdir().unwrap();
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs");
    std::os::unix::fs::symlink(samples, folder.path().join("sample-programs")).unwrap();
    let binaries = Path::new(env!("CARGO_BIN_EXE_pagetape")).parent().unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let commands = commands(page);
    assert!(!commands.is_empty());
    for (command, shown) in commands {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("exec 2>&1; {command}")]).env("PATH", &path);
        let run = shell.current_dir(&folder).timeout(TIME_LIMIT).assert().success();
        let output = String::from_utf8_lossy(&run.get_output().stdout);
        let (words, mut seen) = (spaced(&output), 0);
        for piece in shown.iter().flat_map(|line| line.split("...")).map(spaced) {
            let found = words[seen..].find(&piece);
            seen += found.unwrap_or_else(|| panic!("`{command}` lacks `{piece}`:\n{output}"));
            seen += piece.len() - 1;
        }
    }
}

#[test]
fn the_tutorial_works_as_it_is_shown() {
    run_page(include_str!("../../../docs/tutorial.md"));
}

#[test]
fn the_teaching_page_gives_its_known_answers() {
    run_page(include_str!("../../../docs/teaching.md"));
}
