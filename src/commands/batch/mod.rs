//! Commands for scripts and shells.

mod completions;
mod man;
mod sweep;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Sweep(Box<sweep::Args>),
    Completions(completions::Args),
    Man(man::Args),
}

impl Command {
    /// `cli` builds the definition of the whole command line.
    pub fn run(self, cli: fn() -> clap::Command) -> Result<ExitCode> {
        match self {
            Self::Sweep(args) => args.run(),
            Self::Completions(args) => args.run(cli()),
            Self::Man(args) => args.run(cli()),
        }
    }
}
