//! Follows a trace's call stacks and allocations, to tell who made a reference and to what.

mod call_tree;
mod heap;
mod tracker;

pub(crate) use tracker::Tracker;
