//! Commands that tell how much memory programs need.

mod curve;
mod mix;
mod numbers;
mod options;
pub mod plot;
mod working_set;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub enum Command {
    Curve(curve::Args),
    WorkingSet(working_set::Args),
    Mix(mix::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Curve(args) => args.run(),
            Self::WorkingSet(args) => args.run(),
            Self::Mix(args) => args.run(),
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
