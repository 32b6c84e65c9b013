//! Commands that convert to and from other tools' formats.

mod export;
mod import;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Import(import::Import),
    Export(export::Export),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
