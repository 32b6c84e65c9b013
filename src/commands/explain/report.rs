//! `pagetape report`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use pagetape_formats::{MemoryTrace, Trace};
use pagetape_report::{Study, report_page};

use super::study::{self, DebugArgs};
use crate::commands::simulate::ReplayArgs;
use crate::input::{InputArgs, shown};
use crate::outfile::Files;
use crate::output::write_page;
use crate::progress::WithProgress;
use crate::text::say;

const EXAMPLES: &str = "\
Examples:
  pagetape report app.tape -o report.html
  pagetape report before.tape after.tape -o change.html
  pagetape report app.tape --tlb host --memory 64M -o report.html";

/// Write findings and charts as one HTML file that works offline
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Tapes, bundles, URLs or other tools' traces; several are compared side by side
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<String>,
    /// The HTML file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    debug: DebugArgs,
    #[command(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    input: InputArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let options = study::options(&self.replay, &self.debug, true)?;
        let mut files = Files::of_traces(&self.traces);
        files.tlbs(&self.replay.tlb);
        self.debug.add_inputs(&mut files);
        files.output("-o", &self.output)?;
        let traces = self.traces.iter().map(|source| self.open(source));
        let traces = traces.collect::<Result<Vec<_>>>()?;
        // Lines of source are read from the recorded program.
        let mut programs = Files::default();
        let names = traces.iter().filter_map(|trace| trace.metadata().command.first());
        names.for_each(|name| programs.program(name.as_ref()));
        programs.claim("-o", &self.output)?;
        let mut studies = Vec::new();
        for (source, trace) in self.traces.iter().zip(&traces) {
            let trace = WithProgress::new(&**trace, "analysing");
            studies.push(Study::of(source, &trace, &options).with_context(|| shown(source))?);
        }
        write_page(&self.output, &report_page(&studies, &[])?)
    }

    /// Other commands refuse an empty file, but a report has room to say what it lacks.
    fn open(&self, source: &str) -> Result<Box<dyn Trace>> {
        match std::fs::metadata(source) {
            Ok(file) if source != "-" && file.is_file() && file.len() == 0 => {
                say(format_args!("{source}: it is empty"));
                Ok(Box::new(MemoryTrace::default()))
            }
            _ => self.input.open(source),
        }
    }
}
