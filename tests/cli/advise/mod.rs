//! `huge-pages`, `order` and `diff`.

mod diff;
mod huge_pages;
mod order;

use std::path::Path;

use crate::support::{pagetape, sample};

/// Records a sample with some flags, and gives the path of its tape.
fn record(folder: &Path, flags: &[&str], name: &str, args: &[&str]) -> String {
    let label = [flags, &[name], args].concat().join("-").replace('/', "-");
    let tape = folder.join(format!("a{label}.tape")).to_str().unwrap().to_owned();
    let mut recorder = pagetape();
    recorder.args(["record", "-o", &tape]).args(flags).arg("--").arg(sample(name)).args(args);
    recorder.assert().success();
    tape
}

/// What a command that exits with `status` prints: on stdout, and on stderr.
fn said(args: &[&str], status: i32) -> (String, String) {
    let run = pagetape().args(args).assert().code(status);
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    (text(&run.get_output().stdout), text(&run.get_output().stderr))
}
