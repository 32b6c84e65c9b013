//! `pagetape sweep`

mod chart;
mod destination;

use std::ffi::OsString;
use std::io::Write;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Mutex, PoisonError};

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use pagetape::Error::Invalid;
use pagetape::internal::settings::parse_budget;
use pagetape::internal::{Request, Submission};
use pagetape::sweep::{Compute, Options, Plan, Shard, Table, Update};

use crate::outfile::OutFile;
use crate::output::OutputArgs;
use crate::progress::bar;
use crate::text::{count, say, several};
use destination::Destination;

const EXAMPLES: &str = r#"A plan:
  traces = ["sort.tape", "course/*.trace.gz"]
  policies = ["lru", "clock", "arc", "opt"]
  memory = ["10%", "50%", "64M"]
  page_sizes = ["4K", "2M"]
  tlbs = ["none", "64", "skylake"]
  # Any other flag of `replay` is a key too, and a list tries each value.
  read_ahead = [0, 32]

Examples:
  pagetape sweep plan.toml -o results.csv --chart results.html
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
    /// Draw the table on a page of HTML: faults and page walks against memory, for each trace
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Keep the results in this folder [default: the plan's path, ending in .store]
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Use this many cores [default: all]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run only as much at once as fits in this memory [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = parse_budget)]
    memory_budget: Option<NonZeroU64>,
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
    cluster: ClusterArgs,
    #[command(flatten)]
    format: OutputArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Many machines")]
struct ClusterArgs {
    /// Submit the shards as a Slurm job array, and a job that then writes the table
    #[arg(long)]
    slurm: bool,
    /// The tasks in the array [default: one for each trace]
    #[arg(long, value_name = "N", requires = "slurm")]
    shards: Option<NonZeroUsize>,
    /// Wait for the array, and give the table here
    #[arg(long, requires = "slurm")]
    wait: bool,
    /// More options for sbatch
    #[arg(last = true, value_name = "SBATCH_OPTION", requires = "slurm")]
    sbatch: Vec<OsString>,
}

impl Args {
    fn options(&self) -> Options {
        let mut options = Options::default();
        (options.store, options.shard) = (self.store.clone(), self.shard);
        (options.jobs, options.memory_budget) = (self.jobs, self.memory_budget);
        options.merge = self.merge.clone().unwrap_or_default();
        options.compute = match (&self.merge, self.recompute) {
            (Some(_), _) => Compute::Nothing,
            (None, true) => Compute::All,
            (None, false) => Compute::Missing,
        };
        options
    }

    pub fn run(self) -> Result<ExitCode> {
        let plan = match &self.base {
            Some(folder) => Plan::read_in(&self.plan, folder)?,
            None => Plan::read(&self.plan)?,
        };
        let mut options = self.options();
        // Shards that run side by side must not each write their part over the plan's table.
        let planned_file = plan.output().filter(|_| self.shard.is_none());
        let destination = Destination::new(self.output.as_deref(), planned_file, self.format);
        let mut files = plan.files(&options);
        files.input("the plan", &self.plan);
        destination.check(&mut files)?;
        if let Some(path) = &self.chart {
            if self.cluster.slurm && !self.cluster.wait {
                bail!(Invalid(
                    "--chart needs the table: add --wait, or draw it later with --merge".into()
                ));
            }
            files.output("--chart", path)?;
        }
        if self.dry_run {
            let rows = self.shard.map_or(plan.rows(), |shard| shard.of(plan.rows()).len());
            say(format_args!(
                "{} of {} traces x {} configurations would run",
                several(rows as u64, "row"),
                count(plan.traces() as u64),
                count(plan.configurations() as u64)
            ));
        } else if let Some((path, _)) = destination.file() {
            OutFile::probe(path)?;
        }
        if self.cluster.slurm {
            self.submit(&plan, &options, &destination)?;
            options.compute = Compute::Nothing;
        }
        if self.dry_run || self.cluster.slurm && !self.cluster.wait {
            return Ok(ExitCode::SUCCESS);
        }
        let table = sweep_with_progress(&plan, &options)?;
        table.notes().iter().for_each(say);
        if let Some(path) = &self.chart {
            chart::write(&table, &self.plan.to_string_lossy(), path)?;
        }
        destination.write(&table)?;
        Ok(if table.is_whole() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn submit(&self, plan: &Plan, options: &Options, destination: &Destination) -> Result<()> {
        let ClusterArgs { shards, wait, ref sbatch, .. } = self.cluster;
        let flag = |format: OutputArgs| if format.json { "--json" } else { "--csv" };
        let output = destination.file().map(|(path, format)| (path, flag(format)));
        let request = Request { shards, wait, sbatch, output };
        let submission = Submission::new(plan, options, request, &|line| say(line))?;
        if self.dry_run {
            return Ok(std::io::stdout().write_all(submission.dry_run()?.as_bytes())?);
        }
        Ok(submission.submit()?)
    }
}

fn sweep_with_progress<'a>(plan: &'a Plan, options: &Options) -> pagetape::Result<Table<'a>> {
    const STEPS: u64 = 1000;
    let shown = Mutex::new(None::<ProgressBar>);
    pagetape::sweep(plan, options, |update| {
        let (activity, done) = match update {
            Update::Reading(done) => ("reading traces", done),
            Update::Replaying(done) => ("sweeping", done),
            Update::Note(note) => return say(note),
        };
        let mut shown = shown.lock().unwrap_or_else(PoisonError::into_inner);
        shown.take_if(|bar| bar.message() != activity);
        let bar = shown.get_or_insert_with(|| bar(activity, Some(STEPS)));
        bar.set_position((done * STEPS as f64) as u64);
    })
}

#[cfg(test)]
mod tests {
    use pagetape::internal::settings::{READER, REPLAY};

    use crate::commands::simulate::ReplayArgs;
    use crate::input::InputArgs;

    fn flags<A: clap::Args>() -> Vec<String> {
        let command = A::augment_args(clap::Command::new("flags"));
        let names = command.get_arguments().filter_map(clap::Arg::get_long);
        sorted(names.filter(|&name| name != "jobs"))
    }

    fn sorted<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
        let mut names: Vec<_> = names.map(String::from).collect();
        names.sort();
        names
    }

    #[test]
    fn every_flag_of_a_replay_and_of_a_reader_is_a_key_of_a_plan() {
        assert_eq!(flags::<ReplayArgs>(), sorted(REPLAY.iter().map(|key| key.name)));
        assert_eq!(flags::<InputArgs>(), sorted(READER.iter().map(|key| key.name)));
    }
}
