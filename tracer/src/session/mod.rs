//! The ptrace core: follows every thread from stop to stop.
//!
//! Each stop takes the same way. The thread is first synchronised: what it ran is recorded, and its
//! registers are put in the program's own terms. Then the stop's cause is dealt with, and the thread
//! is resumed in whichever way its engine allows at that address.

mod affinity;
mod begin;
mod calls;
mod catch_up;
mod changes;
mod clock;
mod leave;
mod lives;
mod resume;
mod rseq;
mod signals;
mod state;
mod stops;
mod syscalls;
mod tick;

pub use state::Session;
