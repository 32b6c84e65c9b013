use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use pagetape::Error::Invalid;

const EXAMPLES: &str = "\
Examples:
  pagetape man replay | man -l -
  pagetape man -o ~/.local/share/man/man1";

/// Print a manual page, or write them all to a folder
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The command whose page to print [default: pagetape itself]
    command: Option<String>,
    /// Write every page to this folder
    #[arg(short, long, value_name = "DIR", conflicts_with = "command")]
    output: Option<PathBuf>,
}

impl Args {
    pub fn run(self, cli: clap::Command) -> Result<ExitCode> {
        let mut root = cli.disable_help_subcommand(true);
        root.build();
        let commands: Vec<_> = root.get_subcommands().filter(|c| !c.is_hide_set()).collect();
        if let Some(folder) = &self.output {
            let cannot_write = || format!("cannot write to {}", folder.display());
            fs::create_dir_all(folder).with_context(cannot_write)?;
            for command in commands.into_iter().chain([&root]) {
                let (name, text) = page(command)?;
                fs::write(folder.join(name), text).with_context(cannot_write)?;
            }
            return Ok(ExitCode::SUCCESS);
        }
        let command = match &self.command {
            None => &root,
            Some(name) => root.find_subcommand(name).ok_or_else(|| {
                let names: Vec<_> = commands.iter().map(|command| command.get_name()).collect();
                Invalid(format!("no command is called `{name}`; choose from {}", names.join(", ")))
            })?,
        };
        io::stdout().write_all(&page(command)?.1)?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The file name and the text of a command's page.
fn page(command: &clap::Command) -> io::Result<(String, Vec<u8>)> {
    // The generator would run the examples' lines together, so they are set here.
    let man = Man::new(command.clone().after_help(None).after_long_help(None))
        .source(concat!("pagetape ", env!("CARGO_PKG_VERSION")));
    let mut text = Vec::new();
    man.render(&mut text)?;
    if let Some(help) = command.get_after_long_help().or(command.get_after_help()) {
        let mut roff = Roff::new();
        roff.control("nf", []);
        for line in help.to_string().lines() {
            match line.strip_suffix(':').filter(|_| !line.starts_with(' ')) {
                Some(heading) => {
                    roff.control("SH", [heading.to_uppercase().as_str()]).control("nf", [])
                }
                None => roff.text([roman(line.strip_prefix("  ").unwrap_or(line))]),
            };
        }
        roff.control("fi", []).to_writer(&mut text)?;
    }
    Ok((man.get_filename(), text))
}
