//! Many replays from one plan, whose results are stored so that none is computed twice.
//!
//! A [`Plan`] gives traces and a grid of configurations, and each pair is a [`Row`] of the
//! [`Table`]. [`sweep()`](crate::sweep()) takes the rows that the store has, and computes the others
//! in batches that share one reading of their trace.

mod array;
mod budget;
mod grid;
mod options;
mod plan;
pub(crate) mod run;
mod schedule;
mod setting;
mod shard;
pub(crate) mod slurm;
mod source;
mod store;
mod table;

pub use options::{Compute, Options, Update};
pub use plan::Plan;
pub use shard::Shard;
pub use table::{Row, Table};
