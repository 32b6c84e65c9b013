//! Whole commands. They take over signals and children, so each needs a process of its own.

use std::ffi::OsString;
use std::path::PathBuf;

use pagetape::cli;
use pyo3::prelude::*;

use crate::errors::exception;

/// A command's JSON document, and what it said.
pub type Answer = (String, Vec<String>);

pub fn answer(captured: cli::Captured) -> Answer {
    (captured.document, captured.messages)
}

/// The `pagetape` command. `program` is what Slurm's jobs should run.
#[pyfunction]
pub fn main(py: Python<'_>, arguments: Vec<OsString>, program: PathBuf) -> u8 {
    pagetape::internal::set_own_path(program);
    py.detach(|| cli::main(arguments))
}

/// Runs a command, and gives what it would print.
#[pyfunction]
pub fn run(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<Answer> {
    py.detach(|| cli::run(arguments)).map(answer).map_err(exception)
}
