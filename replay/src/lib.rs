//! Replays traces through a paging model.
//!
//! A [`Config`] describes a machine: a [`policy`], an amount of memory, a [`View`] that says what a
//! page is, and perhaps a [`tlb`]. [`replay`] runs any number of them over one decoding of a trace,
//! and gives an [`Outcome`] for each. An [`Observer`] can watch single faults and walks. The
//! [`analysis`] module answers questions about all memory sizes at once, from the same [`stream`].
//!
//! Each of those is an [`Analysis`], and you can write your own. [`analyse`] feeds any number of
//! them from one decoding of a stored trace, and a [`Pipeline`] from a program while it runs.
//!
//! ```
//! use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};
//! use pagetape_replay::{Config, Frames, replay};
//!
//! let pages = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];
//! let load = |page: u64| Access::new(AccessKind::Load, VirtAddr(page * 4096), 8);
//! let trace = MemoryTrace::of_accesses(pages.map(load));
//! let configs = [
//!     Config::new("fifo".parse()?, Frames::new(3)?),
//!     Config::new("fifo".parse()?, Frames::new(4)?),
//! ];
//! let outcomes = replay(&trace, &configs, 0)?;
//! let faults: Vec<u64> = outcomes.iter().flat_map(|o| &o.counts).map(|c| c.faults).collect();
//! assert_eq!(faults, [9, 10]);
//! # Ok::<(), pagetape_replay::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod analysis;
#[doc(hidden)]
pub mod budget;
mod config;
mod cost;
mod coverage;
mod deprecated;
mod error;
mod instance;
pub mod kernel;
mod machine;
mod memory;
mod observer;
mod outcome;
mod paging;
mod pipeline;
pub mod policy;
mod replacement;
mod simulate;
mod space;
pub mod stream;
#[cfg(test)]
mod tests;
pub mod tlb;
mod units;
mod view;

pub use config::{Config, MemorySize};
pub use cost::{Cost, CostModel};
#[allow(deprecated)]
pub use deprecated::{Agenda, Answers, Listener, Passes};
pub use error::{Error, Result};
pub use observer::{Observed, Observer};
pub use outcome::{Counts, FaultCauses, HugeCounts, Outcome, Transfers};
pub use paging::Paging;
pub use pipeline::{Analysis, Needs, Pipeline, Start, analyse};
pub use simulate::{Replay, observe, replay, replay_observed};
pub use units::{Frames, PageId, PageSize, parse_size};
pub use view::{HugeMode, HugePages, MappingPageSize, Model, Pin, SmallerSize, View};

/// What pagetape's own crates need. It is no part of the public interface, and may change in any
/// release.
#[doc(hidden)]
pub mod internal {
    pub use crate::coverage::Coverage;
    pub use crate::pipeline::{Lookahead, analyse_knowing};
    pub use crate::stream::sites::{BlockReference, Site, Source};
}
