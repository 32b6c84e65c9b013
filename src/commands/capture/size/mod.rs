//! `pagetape size`

mod flags;
mod text;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use pagetape::record::Destination;
use pagetape_formats::ExitStatus;
use pagetape_replay::Pipeline;
use pagetape_replay::kernel::{self, SizeAnalysis, SizeOptions, Sizing};

use super::options::{CaptureArgs, Engine};
use super::record::status_of;
use super::{native, status_or_failure};
use crate::cli::transcript;
use crate::input::{self, InputArgs};
use crate::outfile::Files;
use crate::output::{OutputArgs, write_page};
use crate::progress::WithProgress;
use crate::text::say;
use flags::KernelArgs;

const EXAMPLES: &str = "\
A command keeps stdin and stdout, and the answer then goes to stderr. It is recorded with the fast
`pages` engine, and no tape is kept.

Examples:
  pagetape size -- sqlite3 shop.db 'select count(*) from orders'
  pagetape size build.tape --memory 256M,512M,1G
  pagetape size build.tape --swap unlimited --reclaim mglru --target 1.2x
  pagetape size --pid 4242 --duration 30s";

/// Find the memory limit that a program needs in a container, as Linux would charge it
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(override_usage = "pagetape size [OPTIONS] <TRACE | -- CMD [ARG]... | --pid PID>")]
#[command(mut_arg("command", |it| it.trailing_var_arg(false).last(true).required_unless_present("trace")))]
#[command(mut_arg("engine", |it| it.help("How to watch the program [default: pages]")))]
pub struct Args {
    /// A tape, a bundle, a URL, or - for standard input
    #[arg(conflicts_with = "CaptureArgs")]
    trace: Option<String>,
    #[command(flatten)]
    kernel: KernelArgs,
    #[command(flatten)]
    capture: CaptureArgs,
    /// Write the chart as a page of HTML
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    chart: Option<PathBuf>,
    /// Write the results as JSON to this file, apart from what the program prints
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json_file: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn records(&self) -> bool {
        self.trace.is_none()
    }

    pub fn run(mut self) -> Result<ExitCode> {
        let options = self.kernel.options()?;
        let Some(source) = &self.trace else {
            self.capture.engine.get_or_insert(Engine::Pages);
            return Ok(status_or_failure(self.size_program(&options)));
        };
        let mut files = Files::of_traces(&self.trace);
        files.prints();
        self.check_outputs(files)?;
        let (trace, name) = (InputArgs::default().open_once(source)?, input::shown(source));
        let sizing = kernel::size(&WithProgress::new(&*trace, "sizing"), &options);
        self.show(&name, &sizing.with_context(|| name.clone())?).map(|()| ExitCode::SUCCESS)
    }

    fn check_outputs(&self, mut files: Files) -> Result<()> {
        for (flag, path) in [("--chart", &self.chart), ("--json-file", &self.json_file)] {
            path.as_ref().map_or(Ok(()), |path| files.output(flag, path))?;
        }
        Ok(())
    }

    fn size_program(&self, options: &SizeOptions) -> Result<u8> {
        self.check_outputs(self.capture.files())?;
        let (metadata, mut analysis) =
            (native::metadata(&self.capture)?, SizeAnalysis::new(options)?);
        let mut pipeline = Pipeline::new(&metadata, vec![&mut analysis], options.jobs)?;
        // Only a tape has a size to limit.
        let tape = self.capture.max_size.map_or(Destination::Nowhere, |_| Destination::Temporary);
        let status = native::record(&self.capture, tape, Some(&mut pipeline))?.wait();
        pipeline.finish()?;
        let failure =
            status.filter(|&it| it != ExitStatus::Code(0) && !self.output.json && !self.output.csv);
        if let Some(status) = failure.map(ExitStatus::as_shell) {
            say(format_args!(
                "the program ended with status {status}, so this may not be its whole work"
            ));
        }
        self.show(&metadata.command.join(" "), &analysis.finish()?)?;
        Ok(status_of(status, &self.capture))
    }

    fn show(&self, title: &str, sizing: &Sizing) -> Result<()> {
        if let Some(path) = &self.chart {
            write_page(path, &pagetape_report::size_page(title, sizing)?)?;
        }
        if let Some(path) = &self.json_file {
            let mut json = Vec::new();
            OutputArgs { json: true, csv: false }.write(&mut json, sizing, String::new)?;
            write_page(path, str::from_utf8(&json)?)?;
        }
        if self.output.csv || self.output.json && !self.records() {
            sizing.missing.iter().for_each(say);
        }
        let for_people = || text::answer(sizing, self.kernel.names_limits());
        match self.capture.command.is_empty() || transcript::is_capturing() {
            _ if self.json_file.is_some() && self.output.json => Ok(()),
            true => self.output.print(sizing, for_people),
            // The program's own output may not have ended its line.
            false => self.output.write(&mut io::stderr(), sizing, || format!("\n{}", for_people())),
        }
    }
}
