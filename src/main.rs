//! The `pagetape` command line.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod allocator;
mod commands;
mod input;
mod output;
mod progress;
mod text;

use std::io::ErrorKind;
use std::process::ExitCode;

use clap::Parser;
use pagetape::internal::outfile;

use commands::Cli;

fn main() -> ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    keep_freed_memory();
    outfile::handle_signals();
    let command = Cli::parse().command;
    let failure = command.failure_status();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    allocator::FAILURE_STATUS.store(failure, std::sync::atomic::Ordering::Relaxed);
    match command.run() {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            text::say(format_args!("{error:#}"));
            ExitCode::from(if failure == 1 && is_misuse(&error) { 2 } else { failure })
        }
    }
}

/// Buffers of events come and go all the time, and glibc would give each back to the kernel.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_freed_memory() {
    // SAFETY: these only set the allocator's thresholds, and no other thread runs yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 4 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}

/// A request that makes no sense whatever the input holds exits with status 2.
fn is_misuse(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(pagetape::Error::Invalid(_)))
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
