//! Commands that run a program.

mod hints;
#[cfg_attr(not(all(target_os = "linux", target_arch = "x86_64")), path = "elsewhere.rs")]
mod native;
mod options;
mod record;
mod run;
mod size;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub enum Command {
    Run(run::Args),
    Size(size::Args),
    Record(record::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Run(args) => Ok(status_or_failure(args.run())),
            Self::Size(args) => args.run(),
            Self::Record(args) => Ok(status_or_failure(args.run())),
        }
    }

    /// Whether it runs a program, whose own exit statuses it must leave free.
    pub fn records(&self) -> bool {
        !matches!(self, Self::Size(args) if !args.records())
    }
}

/// A failure ends as it does under `env`, and never quietly: a closed pipe here is a lost tape.
fn status_or_failure(status: Result<u8>) -> ExitCode {
    ExitCode::from(status.unwrap_or_else(|error| {
        crate::cli::transcript::fail(&error);
        native::failure_status(&error)
    }))
}
