//! A model of Linux in a cgroup, and the memory limit that it comes to.
//!
//! The [`Model`](crate::Model)s of a replay compare policies on a program's own pages. This one
//! stands for a real kernel, version 6.12: it also charges for the page cache, for what is read
//! ahead and for the kernel's own memory, and reclaims as that kernel does. [`size`] tries it at
//! many limits.
//!
//! ```no_run
//! # fn main() -> pagetape_replay::Result<()> {
//! # let trace = pagetape_formats::MemoryTrace::of_accesses([]);
//! use pagetape_replay::kernel::{SizeOptions, size};
//!
//! let sizing = size(&trace, &SizeOptions::default())?;
//! println!("give it {} bytes; under {} it is killed", sizing.recommended_bytes, sizing.least_bytes);
//! # Ok(()) }
//! ```

mod cgroup;
mod gaps;
mod intake;
mod journal;
mod options;
mod result;
mod search;
#[cfg(test)]
mod tests;

pub use intake::{SizeAnalysis, size};
pub use options::{Cache, Reclaim, SizeOptions, Swap};
pub use result::{Assumptions, LimitOutcome, LimitSettings, Sizing};
