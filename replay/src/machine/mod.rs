//! Simulated machines: the memory manager with its policies and TLBs.
//!
//! A [`Machine`] takes the batches of one trace. A [`SharedMachine`] takes those of several, a step
//! at a time, in the order that a scheduler chooses.

mod partitions;
mod reverse_map;
mod shared;
mod shared_changes;
mod single;
mod translation;
mod watch;

pub(crate) use shared::SharedMachine;
pub(crate) use shared_changes::{File, Request};
pub(crate) use single::Machine;
pub(crate) use translation::OWNER_BITS;
