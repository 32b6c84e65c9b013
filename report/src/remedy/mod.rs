//! What to change in a program, and what the change would gain.

#[allow(dead_code)]
mod misses;

pub(crate) use misses::Misses;
