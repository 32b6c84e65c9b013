//! Many replays from one plan.
//!
//! A [`Plan`] gives traces and a grid of configurations, and each pair is a row of the table. A
//! [`Sweep`] takes the rows that the [`Store`] has, and computes the others in batches that share
//! one reading of their trace.

mod array;
mod budget;
mod destination;
mod grid;
mod plan;
mod run;
mod schedule;
mod setting;
mod shard;
mod slurm;
mod source;
mod store;
mod table;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;

use crate::outfile::OutFile;
use crate::output::OutputArgs;
use crate::text::{count, say};
use budget::Budget;
use destination::Destination;
use plan::Plan;
use run::{Missing, Sweep};
use shard::Shard;
use store::Store;

const EXAMPLES: &str = r#"A plan:
  traces = ["sort.tape", "course/*.trace.gz"]
  policies = ["lru", "clock", "arc", "opt"]
  memory = ["10%", "50%", "64M"]
  page_sizes = ["4K", "2M"]
  tlbs = ["none", "64", "skylake"]
  # Any other flag of `replay` is a key too, and a list tries each value.
  read_ahead = [0, 32]

Examples:
  pagetape sweep plan.toml -o results.csv
  pagetape sweep plan.toml --shard 2/8
  pagetape sweep plan.toml --merge other-machine.store --json
  pagetape sweep plan.toml --slurm --shards 32 -o results.csv -- --partition=short"#;

/// Replay every combination in a plan, and keep the results so that none is computed twice
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A TOML file that lists traces, policies, sizes, page sizes and TLBs
    plan: PathBuf,
    /// Write the table to this file: JSON if it ends in .json, and otherwise CSV
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Keep the results in this folder [default: the plan's path, ending in .store]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Use this many cores [default: all]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run only as much at once as fits in this memory [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = budget::parse_memory)]
    memory_budget: Option<u64>,
    /// Compute rows again even if they are stored
    #[arg(long, conflicts_with = "merge")]
    recompute: bool,
    /// Check the plan and count its rows, but run and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Take the plan's relative paths from this folder [default: the plan's own]
    #[arg(long, value_name = "DIR", hide_short_help = true)]
    base: Option<PathBuf>,
    /// Run only the Ith of N equal parts, counting from 1
    #[arg(long, value_name = "I/N", help_heading = "Many machines")]
    #[arg(conflicts_with_all = ["merge", "slurm"])]
    shard: Option<Shard>,
    /// Compute nothing: copy in the results of these stores, if any, and give the whole table
    #[arg(long, value_name = "STORE", num_args = 0.., help_heading = "Many machines")]
    #[arg(conflicts_with = "slurm")]
    merge: Option<Vec<PathBuf>>,
    #[command(flatten)]
    cluster: slurm::Args,
    #[command(flatten)]
    format: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<ExitCode> {
        let plan = Plan::read(&self.plan, self.base.as_deref())?;
        let store = self.store.as_ref().unwrap_or(&plan.store);
        let rows = self.shard.unwrap_or(Shard::WHOLE).of(plan.rows());
        // Shards that run side by side must not each write their part over the plan's table.
        let planned_file = plan.output.as_deref().filter(|_| self.shard.is_none());
        let destination = Destination::new(self.output.as_deref(), planned_file, self.format);
        let mut files = plan.files();
        files.input("the plan", &self.plan);
        for folder in self.merge.iter().flatten().chain([store]) {
            store::add_files(folder, &mut files);
        }
        destination.check(&mut files)?;
        if self.dry_run {
            say(format_args!(
                "{} of {} traces x {} configurations would run",
                table::rows(rows.len()),
                count(plan.sources.len() as u64),
                count(plan.grid.len() as u64)
            ));
            if self.cluster.slurm {
                slurm::Submission::new(&self, &plan, store, destination.file())?.show()?;
            }
            return Ok(ExitCode::SUCCESS);
        }
        destination.file().map_or(Ok(()), |(path, _)| OutFile::probe(path))?;
        let store = Store::create(store)?;
        let mut missing = if self.recompute { Missing::ComputeAll } else { Missing::Compute };
        if self.cluster.slurm {
            slurm::Submission::new(&self, &plan, store.folder(), destination.file())?.submit()?;
            if !self.cluster.wait {
                return Ok(ExitCode::SUCCESS);
            }
            missing = Missing::Report;
        }
        if let Some(others) = &self.merge {
            others.iter().try_for_each(|other| store.absorb(&Store::open(other)?))?;
            missing = Missing::Report;
        }
        let budget =
            Budget::new(self.jobs.or(plan.jobs), self.memory_budget.or(plan.memory_budget));
        let table = Sweep { plan: &plan, store: &store, budget, missing }.run(rows)?;
        table.summarise();
        destination.write(&table)?;
        Ok(if table.is_whole() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}
