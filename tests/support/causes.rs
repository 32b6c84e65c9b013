//! Holds `top` against what the comments in `sample-programs/causes/` say.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{json, pagetape};

pub fn source(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("sample-programs/causes").join(file)
}

/// `file:line` for each line with a comment that starts with `mark`, and the rest of that comment.
pub fn marked(file: &str, mark: &str) -> Vec<(String, String)> {
    let text = std::fs::read_to_string(source(file)).unwrap();
    let lines = (1..).zip(text.lines()).filter_map(|(number, line)| {
        let rest = line.split_once(&format!("; // {mark}"))?.1;
        Some((format!("{file}:{number}"), rest.trim().to_owned()))
    });
    let lines: Vec<_> = lines.collect();
    assert!(!lines.is_empty(), "{file} has no `{mark}`");
    lines
}

pub fn line(file: &str, mark: &str) -> String {
    marked(file, mark).remove(0).0
}

/// A verified tape that goes with its folder.
pub struct Recorded {
    pub folder: tempfile::TempDir,
    pub tape: String,
}

impl Recorded {
    pub fn of(flags: &str, command: &[impl AsRef<OsStr>]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let tape = folder.path().join("a.tape").to_str().unwrap().to_owned();
        let mut record = pagetape();
        record.args(["record", "-q", "-o", &tape]).args(flags.split_whitespace());
        record.arg("--").args(command).assert().success().stderr("");
        pagetape().args(["verify", &tape]).assert().success();
        Self { folder, tape }
    }

    pub fn top(&self, flags: &str) -> Value {
        json(&["top", &self.tape].into_iter().chain(flags.split_whitespace()).collect::<Vec<_>>())
    }

    pub fn rows(&self, flags: &str) -> Vec<Value> {
        self.top(flags)["results"].as_array().unwrap().clone()
    }

    /// Each line of `file` marked `on:` faults on 100 pages, with the functions that it lists.
    pub fn assert_stacks(&self, file: &str) {
        let rows = self.rows("--by stack --frames unlimited");
        for (line, expected) in marked(file, "on:") {
            let of_line =
                |row: &&Value| row["stack"][0] == line && row["count"].as_u64() >= Some(99);
            let row = rows.iter().find(of_line).unwrap_or_else(|| panic!("no stack at {line}"));
            let frames = strings(&row["stack"]).into_iter().zip(strings(&row["functions"]));
            let own: Vec<_> = frames.filter(|it| it.0.starts_with(file)).map(|it| it.1).collect();
            assert_eq!(own.join(" "), expected, "{row}");
        }
    }

    /// Each line of `file` marked `asks:` makes its calls for its bytes, `rounds` times.
    pub fn assert_requests(&self, file: &str, rounds: u64) {
        let tables = ["allocations", "allocated"].map(|it| self.rows(&format!("--metric {it}")));
        for (line, expected) in marked(file, "asks:") {
            let expected = expected.split(' ').map(|it| rounds * it.parse::<u64>().unwrap());
            let found = tables.each_ref().map(|rows| count_of(rows, &line));
            assert_eq!(found[..], expected.collect::<Vec<_>>(), "{line}");
        }
    }

    /// The planted lines of `file` have most of the walks, and its hot structure has few.
    pub fn assert_culprits(&self, file: &str) {
        for (by, mark) in [("allocation", "the culprit"), ("caller", "the lookup")] {
            let rows = self.rows(&format!("--by {by} --metric walks"));
            assert_eq!(rows[0]["name"], line(file, mark), "{}", rows[0]);
            assert!(rows[0]["share"].as_f64() > Some(0.5), "{}", rows[0]);
        }
        let rows = self.rows("--by allocation --metric walks");
        let [hot, culprit] =
            ["the hot one", "the culprit"].map(|it| count_of(&rows, &line(file, it)));
        assert!((1..culprit / 10).contains(&hot), "{hot} and {culprit}");
    }
}

pub fn strings(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item.as_str().unwrap()).collect()
}

/// The sum of the rows with this name.
pub fn count_of(rows: &[Value], name: &str) -> u64 {
    rows.iter().filter(|row| row["name"] == name).map(|row| row["count"].as_u64().unwrap()).sum()
}
