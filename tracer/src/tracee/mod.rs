//! A stopped thread, and what the core and the engines can do with it.

mod context;
mod inject;
mod mask;
mod stalls;
mod step;
mod thread;

pub use context::Tracee;
pub use inject::Injector;
pub use step::{Execution, Outcome, Step};
pub use thread::{State, StopPoint, Thread};
