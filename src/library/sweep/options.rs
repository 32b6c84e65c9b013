//! How a sweep runs, and what it tells on the way.

use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use super::shard::Shard;
use crate::library::interrupt::Interrupt;

/// How to run a plan. Each `None` leaves the choice to the plan, or else to the default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The folder of results; by default the plan's path, ending in `.store`.
    pub store: Option<PathBuf>,
    /// How many cores to use; by default all.
    pub jobs: Option<NonZeroUsize>,
    /// How many bytes the replays that run at once may take; by default half of what is available.
    pub memory_budget: Option<NonZeroU64>,
    /// The part of the rows to give; by default all.
    pub shard: Option<Shard>,
    /// Other stores, whose results are copied in first.
    pub merge: Vec<PathBuf>,
    /// Which rows to compute.
    pub compute: Compute,
    /// Fails the rows that are left. It is not covered by the promise of stability.
    #[doc(hidden)]
    pub interrupt: Interrupt,
}

/// Which rows a sweep computes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compute {
    /// Those that the store lacks.
    #[default]
    Missing,
    /// All, in place of those stored.
    All,
    /// None: a row that the store lacks fails.
    Nothing,
}

/// What a sweep tells while it runs.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Update<'a> {
    /// Something that a user should know, such as a guess at a trace's format.
    Note(&'a str),
    /// This share of the traces, from 0 to 1, has been identified.
    Reading(f64),
    /// This share of the replays' work is done.
    Replaying(f64),
}

/// Takes updates, from any thread.
pub type Listener<'a> = &'a (dyn Fn(Update) + Sync);
