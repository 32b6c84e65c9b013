//! The command line as functions, for the `pagetape` binary and the Python module.
//!
//! It is no part of the public interface, and may change in any release.

mod embedded;
mod failure;
pub(crate) mod transcript;

use std::ffi::OsString;
use std::io::ErrorKind;
use std::process::ExitCode;

use clap::Parser;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub use crate::allocator::Guarded;
use crate::commands::Cli;
pub use embedded::{open, run, run_on};
pub use failure::{Failure, FailureKind};
pub use transcript::Captured;

/// Runs a command line, which starts with the program's name, and gives the status to exit with.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    prepare_process();
    let command = Cli::parse_from(arguments).command;
    let failure = command.failure_status();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    crate::allocator::FAILURE_STATUS.store(failure, std::sync::atomic::Ordering::Relaxed);
    let status = match command.run() {
        Ok(status) => (0..=u8::MAX).find(|&it| ExitCode::from(it) == status).unwrap_or(failure),
        Err(error) if is_closed_pipe(&error) => 0,
        Err(error) => {
            transcript::fail(&error);
            if failure == 1 && FailureKind::of(&error) == FailureKind::Misuse { 2 } else { failure }
        }
    };
    // Python's exit does not do this.
    let _ = std::io::Write::flush(&mut std::io::stdout());
    status
}

fn prepare_process() {
    // Buffers of events come and go all the time, and glibc would give each back to the kernel.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these only set the allocator's thresholds, and no other thread runs yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
    crate::outfile::handle_signals();
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let io = match cause.downcast_ref() {
            Some(pagetape_formats::Error::Io(io)) => Some(io),
            _ => cause.downcast_ref::<std::io::Error>(),
        };
        io.is_some_and(|io| io.kind() == ErrorKind::BrokenPipe)
    })
}
