//! Gets hold of a program, or says exactly why that cannot be done.

mod attach;
mod inspect;
mod launch;
mod refusal;

pub use attach::attach;
pub use inspect::gains_privileges;
pub use launch::launch;
