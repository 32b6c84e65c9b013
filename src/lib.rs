//! Records the addresses that a Linux program touches, and replays them through a paging model.
//!
//! | To | Call |
//! |---|---|
//! | open a tape, a URL or another tool's trace | [`open`] |
//! | go through its accesses | [`Trace::accesses`] |
//! | record a program | [`record`](mod@record) |
//! | find the memory limit that it needs | [`size`] |
//! | count faults and TLB misses | [`replay()`] |
//! | run many replays and keep their results | [`sweep()`] |
//!
//! ```no_run
//! let trace = pagetape::open("sort.tape")?;
//! for access in trace.accesses()? {
//!     let access = access?;
//!     println!("{:?} at {}", access.kind, access.address);
//! }
//! # Ok::<(), pagetape::Error>(())
//! ```
//!
//! The crates below this one are here as [`formats`], [`replay`](mod@replay) and [`report`], for a
//! policy or an analysis of your own.

#![warn(missing_docs)]

// The commands name the library as its other users do.
extern crate self as pagetape;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
#[doc(hidden)]
pub mod cli;
mod commands;
mod input;
mod library;
mod output;
mod progress;
mod text;

use library::outfile;

pub use library::accesses::{Access, Accesses};
pub use library::error::{Error, Result};
pub use library::page_sizes::PageSizeResult;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub use library::record::recorder::record;
pub use library::simulate::{Row, replay, replay_on, size};
pub use library::sweep::run::sweep;
pub use library::trace::{Trace, open, open_with};
pub use library::{record, sweep};
pub use pagetape_formats::{self as formats, AccessKind, ProcessId, ThreadId, VirtAddr};
pub use pagetape_replay::{self as replay, Config, Counts, Frames, MemorySize};
pub use pagetape_report as report;

/// What the `pagetape` command shares with the library. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::library::interrupt::Interrupt;
    pub use crate::library::page_sizes::compare_page_sizes;
    pub use crate::library::short_trace::{
        unreached_flag, unreached_policy_times, unreached_times,
    };
    pub use crate::library::sweep::slurm::{Request, Submission, set_own_path};
    pub use crate::library::{outfile, settings, words};
}

/// Compiles the manual's examples.
#[cfg(all(doctest, target_os = "linux", target_arch = "x86_64"))]
#[doc = include_str!("../docs/library.md")]
struct Manual;
