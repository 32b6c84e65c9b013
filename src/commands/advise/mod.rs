//! Commands that say what to change, and whether a change has helped.

mod diff;
mod huge_pages;
mod order;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    HugePages(huge_pages::Args),
    Order(order::Args),
    Diff(diff::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::HugePages(args) => args.run()?,
            Self::Order(args) => args.run()?,
            Self::Diff(args) => return args.run(),
        }
        Ok(ExitCode::SUCCESS)
    }
}
