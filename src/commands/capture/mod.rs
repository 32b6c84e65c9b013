//! Commands that run a program.

mod hints;
#[cfg_attr(not(all(target_os = "linux", target_arch = "x86_64")), path = "elsewhere.rs")]
mod native;
mod options;
mod record;
mod run;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub enum Command {
    Run(run::Args),
    Record(record::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Run(args) => args.run(),
            Self::Record(args) => args.run(),
        }
        .or_else(|error| {
            // As `env` does, and never quietly: a closed pipe here is a lost tape.
            crate::text::say(format_args!("{error:#}"));
            Ok(native::failure_status(&error))
        })
        .map(ExitCode::from)
    }
}
