//! Clears the protection of every page, and opens the last few that faulted.
//!
//! A page is open to reading or to writing, so that its first write faults too. The kernel does not
//! fault on a closed page but fails, so pages are also unprotected for the time of a system call or
//! a signal's delivery.

mod classify;
mod hooks;
mod needs;
mod protect;
mod protector;
mod special;
mod unprotections;

pub use hooks::FaultEngine;
