//! The `pagetape` command.

use std::process::ExitCode;

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[global_allocator]
static ALLOCATOR: pagetape::cli::Guarded = pagetape::cli::Guarded;

fn main() -> ExitCode {
    pagetape::cli::main(std::env::args_os()).into()
}
