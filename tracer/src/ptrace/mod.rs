//! The kernel's tracing interface. A tracee can die at any time, and then a request fails with an
//! error that [`is_gone`].

mod memory;
mod tid;
mod wait;

pub use memory::Memory;
pub use tid::{DOORBELL, FOLLOW_EVERYTHING, Plain, Resume, SignalInfo, Tid, is_gone, signal_bit};
pub use wait::{Stop, Waiter, exit_status};
