//! What `pagetape run` says once the program has ended.

use std::path::PathBuf;

use anyhow::Result;
use pagetape_replay::Outcome;
use pagetape_replay::kernel::Sizing;
use pagetape_report::{Finding, Options, Study, Top, report_page};
use serde::Serialize;

use super::screen;
use super::study::{self, DebugArgs};
use crate::commands::simulate::ReplayArgs;
use crate::outfile::Files;
use crate::output::{OutputArgs, write_page};

#[derive(Debug, clap::Args)]
pub struct SummaryArgs {
    /// Write findings and charts to this HTML file too
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// Write the results as JSON to this file, apart from what the program prints
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json_file: Option<PathBuf>,
    /// Print every finding with its numbers, and the tables behind them
    #[arg(long, help_heading = "Output")]
    details: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    debug: DebugArgs,
    #[command(flatten)]
    replay: ReplayArgs,
}

#[derive(Serialize)]
struct Document<'a> {
    engine: &'a str,
    references: u64,
    footprint_bytes: u64,
    findings: Vec<Finding>,
    size: Option<&'a Sizing>,
    results: Vec<&'a Outcome>,
    top: &'a [Top],
    next: Vec<String>,
}

impl SummaryArgs {
    /// Refuses bad flags and outputs before the program runs.
    pub fn check(&self, files: &mut Files) -> Result<()> {
        self.options()?;
        files.tlbs(&self.replay.tlb);
        self.debug.add_inputs(files);
        for (flag, path) in [("--report", &self.report), ("--json-file", &self.json_file)] {
            path.as_ref().map_or(Ok(()), |path| files.output(flag, path))?;
        }
        Ok(())
    }

    /// Whether stderr should hold nothing but the document.
    pub fn is_for_scripts(&self) -> bool {
        self.output.json || self.output.csv
    }

    /// Whether the results are wanted as JSON or CSV, whose rows have every count.
    pub fn has_document(&self) -> bool {
        self.is_for_scripts() || self.json_file.is_some()
    }

    pub fn options(&self) -> Result<Options> {
        study::options(&self.replay, &self.debug, self.report.is_some())
    }

    /// Prints the findings on stderr, and writes the files that were asked for.
    pub fn show(&self, study: Study, engine: &str) -> Result<()> {
        let document = Document {
            engine,
            references: study.references(),
            footprint_bytes: study.footprint_bytes(),
            findings: study.findings(),
            size: study.sizing(),
            results: [study.asked(), study.policies(), study.tlbs()]
                .into_iter()
                .flatten()
                .collect(),
            top: study.tops(),
            next: study.next_commands(),
        };
        let tables = screen::Tables {
            policies: self.details || !self.replay.policy.is_empty(),
            tlbs: self.details || !self.replay.tlb.is_empty(),
        };
        let for_people = || screen::text(&study, tables, self.details);
        let printed = match (&self.json_file, self.output.json) {
            (Some(_), true) => Ok(()),
            _ => self.output.write(&mut std::io::stderr(), &document, for_people),
        };
        if let Some(path) = &self.json_file {
            let mut json = Vec::new();
            OutputArgs { json: true, csv: false }.write(&mut json, &document, String::new)?;
            write_page(path, str::from_utf8(&json)?)?;
        }
        if let Some(path) = &self.report {
            write_page(path, &report_page(&[study], &[])?)?;
            if !self.is_for_scripts() {
                crate::text::say(format_args!("wrote {}", path.display()));
            }
        }
        printed
    }
}
