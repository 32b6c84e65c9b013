//! Checks that need more than Rust and a C compiler. `.ci/run` installs what they need.

mod browser;
mod causes;
mod public_traces;
mod real_programs;
mod slurm;
#[path = "../support/mod.rs"]
pub mod support;
