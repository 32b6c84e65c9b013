//! Commands that inspect, mend, cut and pack tapes.

mod dump;
mod info;
mod named;
mod pack;
mod repair;
mod slice;
mod unpack;
mod verify;

use std::process::ExitCode;

use anyhow::Result;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    Info(info::Args),
    Dump(dump::Args),
    Verify(verify::Args),
    Repair(repair::Args),
    Slice(slice::Args),
    Pack(pack::Args),
    Unpack(unpack::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Info(args) => args.run(),
            Self::Dump(args) => args.run(),
            Self::Verify(args) => args.run(),
            Self::Repair(args) => args.run(),
            Self::Slice(args) => args.run(),
            Self::Pack(args) => args.run(),
            Self::Unpack(args) => args.run(),
        }
        .map(|()| ExitCode::SUCCESS)
    }
}
