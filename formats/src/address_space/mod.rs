//! Which addresses are mapped, and how, as a trace's [`SpaceChange`](crate::SpaceChange)s go by.
//!
//! This module serves pagetape's own crates. It is not covered by the promise of compatibility.

mod map;
mod processes;
#[cfg(test)]
mod tests;

pub use map::{AddressSpace, Area, Payload};
pub use processes::SpaceTable;
