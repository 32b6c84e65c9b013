//! Output files: each appears whole or not at all, and none takes the place of a file in use.

mod check;
mod drafts;
mod writing;

pub use check::Files;
pub use drafts::handle_signals;
#[cfg(unix)]
pub use drafts::remove_drafts;
pub use writing::{OutFile, failed, is_stream};
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub(crate) use writing::{inherit_mode, link_target, open_stream, partial_path};
