//! Whether a recording makes sense: every access lies in a live mapping, and every thread and
//! process starts once, acts only while it lives, and ends.

mod error;
mod mapped;
mod processes;
mod repair;
mod runs;
#[cfg(test)]
mod tests;
mod validator;

pub(crate) use processes::ProcessTable;
pub(crate) use repair::Repairing;
pub(crate) use validator::Validator;
