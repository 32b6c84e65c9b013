//! The subcommands, in groups by subject.

pub mod advise;
pub mod analyse;
pub mod batch;
pub mod capture;
pub mod convert;
pub mod explain;
pub mod simulate;
pub mod tapes;

use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;

const EXAMPLES: &str = "\
Examples:
  pagetape run -- python3 -c 'print(6 * 7)'
  pagetape size -- sort words.txt
  pagetape record -o sort.tape -- sort words.txt
  pagetape replay sort.tape --policy lru,clock,opt --memory 25%,50%
  pagetape replay --refs 7,0,1,2,0,3,0,4 --frames 3 --policy fifo --steps";

/// Record the addresses a Linux program touches and replay them through a paging model
#[derive(Debug, clap::Parser)]
#[command(name = "pagetape", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub enum Command {
    #[command(flatten)]
    Capture(capture::Command),
    #[command(flatten)]
    Simulate(simulate::Command),
    #[command(flatten)]
    Analyse(analyse::Command),
    #[command(flatten)]
    Explain(explain::Command),
    #[command(flatten)]
    Advise(advise::Command),
    #[command(flatten)]
    Tapes(tapes::Command),
    #[command(flatten)]
    Convert(convert::Command),
    #[command(flatten)]
    Batch(batch::Command),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Capture(command) => command.run(),
            Self::Simulate(command) => command.run(),
            Self::Analyse(command) => command.run(),
            Self::Explain(command) => command.run(),
            Self::Advise(command) => command.run(),
            Self::Tapes(command) => command.run(),
            Self::Convert(command) => command.run(),
            Self::Batch(command) => command.run(Cli::command),
        }
    }

    /// The exit status of a failure. Commands that run a program keep the low ones for it.
    pub fn failure_status(&self) -> u8 {
        if matches!(self, Self::Capture(command) if command.records()) { 125 } else { 1 }
    }
}
