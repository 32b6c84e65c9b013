//! `top`, `report`, the findings of `run`, and the commands in the manual.

mod allocations;
mod findings;
mod manual;
mod names;
mod page;
mod stacks;
mod top;

use crate::support::json;

/// The names and counts that `top` gives with `flags`.
fn top(tape: &str, flags: &str) -> Vec<(String, u64)> {
    let arguments: Vec<&str> = ["top", tape].into_iter().chain(flags.split_whitespace()).collect();
    let row = |row: &serde_json::Value| {
        (row["name"].as_str().unwrap().to_owned(), row["count"].as_u64().unwrap())
    };
    json(&arguments)["results"].as_array().unwrap().iter().map(row).collect()
}

/// `culprit.cc:N`, for the line of that sample which is marked as the culprit.
fn culprit_line() -> String {
    let source = include_str!("../../../sample-programs/names/culprit.cc");
    let index = source.lines().position(|line| line.ends_with("// the culprit")).unwrap();
    format!("culprit.cc:{}", index + 1)
}
