//! Commands that name causes and draw them.

mod report;
mod screen;
mod study;
mod summary;
mod top;

use std::process::ExitCode;

use anyhow::Result;

pub use summary::SummaryArgs;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Top(top::Args),
    Report(report::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Top(args) => args.run()?,
            Self::Report(args) => args.run()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}
