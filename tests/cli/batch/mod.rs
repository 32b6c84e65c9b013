//! Sweeps, completions and manual pages.

mod chart;
mod generated;
mod plans;
mod shards;
mod store;
mod sweep;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::pagetape;

/// In 3 frames, fifo has 15 faults, lru 12 and opt 9.
const TEXTBOOK: [u64; 20] = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];
/// In 1 to 5 frames, fifo has 12, 12, 9, 10 and 5 faults.
const ANOMALY: [u64; 12] = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];
const PLAN: &str = r#"
traces = ["textbook.trace", "anomaly.trace"]
policies = ["fifo", "lru", "opt"]
frames = [3, 4]
"#;

/// A folder with two traces and `plan.toml`.
struct Folder(TempDir);

/// What a command printed.
struct Printed {
    stdout: String,
    stderr: String,
}

impl Folder {
    fn with_plan(plan: &str) -> Self {
        let folder = Self(tempfile::Builder::new().prefix("a [sweep's] ").tempdir().unwrap());
        folder.write_trace("textbook.trace", &TEXTBOOK);
        folder.write_trace("anomaly.trace", &ANOMALY);
        folder.write("plan.toml", plan);
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn write_trace(&self, name: &str, pages: &[u64]) {
        self.write(
            name,
            pages.iter().map(|page| format!("0x{page:05x}000 R\n")).collect::<String>(),
        );
    }

    /// Runs a command in the folder, which must end with `status`.
    fn run(&self, args: &[&str], status: i32) -> Printed {
        Printed::of(pagetape().current_dir(&self.0).args(args), status)
    }

    fn sweep(&self, args: &[&str], status: i32) -> Printed {
        self.run(&[&["sweep", "plan.toml"], args].concat(), status)
    }
}

impl Printed {
    fn of(command: &mut assert_cmd::Command, status: i32) -> Self {
        let run = command.assert().code(status);
        let text = |bytes: &[u8]| String::from_utf8(bytes.into()).unwrap();
        Self { stdout: text(&run.get_output().stdout), stderr: text(&run.get_output().stderr) }
    }

    #[track_caller]
    fn saying(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "`{words}` is not in: {}", self.stderr);
        self
    }

    fn rows(&self) -> Vec<Value> {
        let document: Value = self.stdout.parse().unwrap();
        assert_eq!(document["schema"], 1);
        document["results"].as_array().unwrap().clone()
    }

    fn column(&self, name: &str) -> Vec<Value> {
        self.rows().iter().map(|row| row[name].clone()).collect()
    }
}

/// The files of the results in a store.
fn stored(store: &Path) -> Vec<PathBuf> {
    let inside = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    let files = inside(store.join("results")).flat_map(|trace| inside(trace.path()));
    let paths = files.map(|file| file.path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "jsonl")).collect()
}
