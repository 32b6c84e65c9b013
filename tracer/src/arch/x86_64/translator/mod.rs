//! Writes instrumented copies of code.
//!
//! Between copies the program's R9, R10 and R11 lie in the thread's slot, at which GS points. R9 and
//! R10 are then scratch registers. R11 is the log's cursor in exact mode, and the counter in pages
//! mode. The same source and plan always give the same copy, so nothing about a copy is stored that
//! writing it again would tell.

mod assembler;
mod calls;
mod emitter;
mod fragment;
mod glue;
mod guards;
mod masked;
mod outline;
mod point;
mod routines;
mod service;
mod slots;
mod state;
mod writer;

pub use calls::{entry_tag, logged_pointer};
pub use outline::{ALL_FLAGS, Kind, MAX_SOURCE_BYTES, Outline};
pub use point::{Point, Progress};
pub use routines::{DoorbellStage, FIRST_PIECE};
pub use state::*;
pub use writer::{Exit, Plan, Translator};
