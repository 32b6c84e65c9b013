//! Runs the replays and analyses from which findings and the report are made.

mod detail;
mod live;
mod memory;
mod passes;
mod setup;
#[cfg(test)]
mod tests;
mod translation;
mod whole;

pub use setup::{DEFAULT_TLB, Options};
pub(crate) use translation::Translated;
pub use whole::Study;
