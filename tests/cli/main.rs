//! End-to-end tests of the `pagetape` binary.

mod advise;
mod analyse;
mod batch;
mod capture;
mod convert;
mod explain;
mod library;
mod outputs;
mod simulate;
#[path = "../support/mod.rs"]
pub mod support;
mod tapes;
