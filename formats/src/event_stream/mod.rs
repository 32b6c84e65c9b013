//! The stored form of every event but blocks and the contents of runs.
//!
//! An entry depends on no other, so its bytes also serve for the content digest.

mod decode;
mod encode;
mod files;
mod stacks;

pub use decode::{Entry, EventDecoder, status_of};
pub use encode::{EventStream, nanoseconds, status_code};
