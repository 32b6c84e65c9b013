//! Follows each thread's calls and returns, and its calls of allocators.
//!
//! No frame pointers or unwind tables are needed. A frame is known by where its return address lies,
//! so the stack pointer tells which frames a `longjmp`, an exception or a coroutine has left.

mod allocators;
mod call_stack;
mod numbering;
mod tracker;

pub use allocators::{AllocatorSymbols, Signature};
pub use call_stack::{Ending, StackEffect};
pub use tracker::StackTracker;
