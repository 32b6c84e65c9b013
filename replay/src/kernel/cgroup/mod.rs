//! One cgroup under one limit, as Linux 6.12 would run it.
//!
//! [`Memory`](memory::Memory) holds the pages and says what they cost, a
//! [`Reclaimer`](reclaim::Reclaimer) chooses among them, and [`Cgroup`] follows the program: its
//! faults, its system calls on files, and the changes to its address spaces.

mod cache;
mod changes;
mod charge;
mod faults;
mod file_faults;
mod file_io;
mod files;
mod memory;
pub mod overhead;
mod pages;
mod read_ahead;
mod reclaim;
mod spaces;
mod swap;
mod tables;

pub use charge::{Cgroup, Peaks};
pub use faults::Touched;
pub use memory::Activity;
