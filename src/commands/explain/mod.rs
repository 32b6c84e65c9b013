//! Commands that name causes and draw them.

mod report;
mod screen;
mod study;
mod summary;
mod top;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::outfile::{OutFile, failed};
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

/// Writes a page or a document whole, or leaves `path` as it was.
pub fn write_page(path: &Path, html: &str) -> Result<()> {
    if path == Path::new("-") {
        return Ok(std::io::stdout().write_all(html.as_bytes())?);
    }
    let (pending, mut file) = OutFile::create(path)?;
    file.write_all(html.as_bytes()).with_context(|| failed(path))?;
    Ok(pending.commit()?)
}
