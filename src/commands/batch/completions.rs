use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap_complete::Shell;

const EXAMPLES: &str = "\
Examples:
  source <(pagetape completions bash)
  pagetape completions zsh > ~/.zfunc/_pagetape
  pagetape completions fish > ~/.config/fish/completions/pagetape.fish";

/// Print a script that completes pagetape's commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell that will run the script
    shell: Shell,
}

impl Args {
    pub fn run(self, mut cli: clap::Command) -> Result<ExitCode> {
        // The generator panics when a write fails, so it never sees the real output.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut cli, "pagetape", &mut script);
        std::io::stdout().write_all(&script)?;
        Ok(ExitCode::SUCCESS)
    }
}
