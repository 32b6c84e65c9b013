//! A sweep as a Slurm job array, in which each task runs one shard into a shared store.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf, absolute};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};

use super::array::{self, Array};
use super::plan::{Plan, positive};
use super::setting::{Checked, Setting};
use super::store;
use crate::output::OutputArgs;
use crate::text::say;

/// Slurm refuses a larger array unless it is told otherwise.
const MAX_DEFAULT_SHARDS: usize = 1000;
/// The options of `sbatch` that a plan may set. A plan may be a stranger's, so it gets none that
/// runs a command or writes a file.
const OPTIONS: [&str; 11] = [
    "account",
    "constraint",
    "cpus-per-task",
    "exclude",
    "job-name",
    "mem",
    "mem-per-cpu",
    "partition",
    "qos",
    "reservation",
    "time",
];

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Many machines")]
#[group(id = "cluster")]
pub struct Args {
    /// Submit the shards as a Slurm job array, and a job that then writes the table
    #[arg(long)]
    pub slurm: bool,
    /// The tasks in the array [default: one for each trace]
    #[arg(long, value_name = "N", requires = "slurm")]
    shards: Option<NonZeroUsize>,
    /// Wait for the array, and give the table here
    #[arg(long, requires = "slurm")]
    pub wait: bool,
    /// More options for sbatch
    #[arg(last = true, value_name = "SBATCH_OPTION", requires = "slurm")]
    sbatch: Vec<OsString>,
}

/// A plan's `[slurm]` table.
#[derive(Default)]
pub struct Settings {
    shards: Option<NonZeroUsize>,
    options: Vec<String>,
}

impl Settings {
    pub fn read(slurm: &Setting) -> Checked<Self> {
        let table = slurm.value.get_ref().as_table();
        let table = table.ok_or_else(|| slurm.flaw("write it as a table, under [slurm]"))?;
        let mut settings = Self::default();
        for setting in Setting::all(table)? {
            match setting.key.as_str() {
                "shards" => settings.shards = Some(setting.parsed(positive)?),
                key if OPTIONS.contains(&key) => {
                    let option = |value: &str| anyhow::Ok(format!("--{key}={value}"));
                    settings.options.push(setting.parsed(option)?);
                }
                _ => return Err(setting.unknown(["shards"].into_iter().chain(OPTIONS))),
            }
        }
        Ok(settings)
    }
}

pub struct Submission<'a> {
    args: &'a super::Args,
    plan: &'a Plan,
    /// Where the logs and the plan's copy go.
    folder: PathBuf,
    /// The jobs read a copy, so that the plan can be edited while they wait in the queue.
    plan_copy: PathBuf,
    store: PathBuf,
    array: Array,
    /// What the user gave for `sbatch`, less the array.
    sbatch: Vec<OsString>,
    output: Option<(&'a Path, OutputArgs)>,
}

impl<'a> Submission<'a> {
    pub fn new(
        args: &'a super::Args,
        plan: &'a Plan,
        store: &Path,
        output: Option<(&'a Path, OutputArgs)>,
    ) -> Result<Self> {
        let store = absolute(store)?;
        let folder = store.join("slurm");
        let plan_copy = folder.join(format!("plan-{}.toml", &store::sha256(&plan.text)[..16]));
        let asked = args.cluster.shards.or(plan.slurm.shards).map(NonZeroUsize::get);
        let usual = asked.unwrap_or(plan.sources.len().min(MAX_DEFAULT_SHARDS)).min(plan.rows());
        let (given, sbatch) = array::split_off(&args.cluster.sbatch)?;
        let array = Array::new(&given.unwrap_or_default(), asked, usual)?;
        if array.tasks < array.shards {
            let Array { tasks, shards, .. } = array;
            say(format_args!("--array runs {tasks} of the {shards} shards, and leaves the others"));
        }
        Ok(Self { args, plan, folder, plan_copy, store, array, sbatch, output })
    }

    /// Prints the array's script, and says how it would be submitted.
    pub fn show(&self) -> Result<()> {
        let options = self.options(self.array_option(), "%A_%a");
        let options: Result<Vec<_>> = options.iter().map(quoted).collect();
        say(format_args!("this script would go to: sbatch {}", options?.join(" ")));
        Ok(io::stdout().write_all(self.shard_script()?.as_bytes())?)
    }

    pub fn submit(&self) -> Result<()> {
        store::write(&self.plan_copy, &self.plan.text)?;
        let wait = self.args.cluster.wait;
        let mut options = self.options(self.array_option(), "%A_%a");
        options.extend(wait.then(|| "--wait".into()));
        let array = self.sbatch(&options, &self.shard_script()?, |job| {
            let (shards, logs) = (self.array.tasks, self.folder.display());
            say(format_args!("submitted job array {job} of {shards} shards; logs go to {logs}"));
        })?;
        match self.output {
            _ if wait => {}
            None => {
                say("when it has ended, the same command with --merge for --slurm gives the table")
            }
            Some((path, format)) => {
                let flag = if format.json { "--json" } else { "--csv" };
                let script =
                    self.script(&format!("--merge {flag} -o {}", quoted(absolute(path)?)?))?;
                let options = self.options(format!("--dependency=afterany:{array}"), "%j");
                self.sbatch(&options, &script, |job| {
                    say(format_args!("job {job} will then write {}", path.display()));
                })?;
            }
        }
        Ok(())
    }

    fn array_option(&self) -> String {
        format!("--array={}", self.array.indexes)
    }

    /// Of two equal options the later holds, so the user's come after the plan's.
    fn options(&self, role: String, log: &str) -> Vec<OsString> {
        let logs = self.folder.to_string_lossy().replace('%', "%%");
        let defaults = ["--job-name=pagetape".into(), format!("--output={logs}/{log}.log")];
        let cores = self.args.jobs.or(self.plan.jobs).map(|n| format!("--cpus-per-task={n}"));
        let planned = defaults.into_iter().chain(cores).chain(self.plan.slurm.options.clone());
        let mut options: Vec<OsString> = planned.map(OsString::from).collect();
        options.extend_from_slice(&self.sbatch);
        options.extend([role.into(), "--parsable".into()]);
        options
    }

    fn shard_script(&self) -> Result<String> {
        let super::Args { memory_budget, recompute, .. } = *self.args;
        // Not every cluster confines a job to the cores that it was given.
        let mut flags = format!(
            r#"--shard "{}/{}" --jobs "${{SLURM_CPUS_ON_NODE:-1}}""#,
            self.array.shard, self.array.shards
        );
        flags.extend(memory_budget.map(|bytes| format!(" --memory-budget {bytes}")));
        flags.extend(recompute.then_some(" --recompute"));
        self.script(&flags)
    }

    fn script(&self, flags: &str) -> Result<String> {
        Ok(format!(
            "#!/bin/sh\nexec {} sweep {} --base {} --store {} {flags}\n",
            quoted(std::env::current_exe().context("cannot find pagetape's own path")?)?,
            quoted(&self.plan_copy)?,
            quoted(absolute(self.plan.folder.join("."))?)?,
            quoted(&self.store)?,
        ))
    }

    /// Submits a script and gives its job's id. `accepted` learns that at once, even with `--wait`.
    fn sbatch(
        &self,
        options: &[OsString],
        script: &str,
        accepted: impl FnOnce(&str),
    ) -> Result<String> {
        let path = self.folder.join(format!("job-{}.sh", &store::sha256(script)[..16]));
        store::write(&path, script)?;
        let mut sbatch = Command::new("sbatch")
            .args(options)
            .env_remove(array::VARIABLE)
            .arg(&path)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .spawn()
            .context("cannot run sbatch; --slurm needs a login node, and --shard I/N needs none")?;
        let mut lines =
            sbatch.stdout.take().into_iter().flat_map(|out| BufReader::new(out).lines());
        // The line is `ID` or `ID;CLUSTER`, and some sites print notices before it.
        let job = lines.by_ref().map_while(Result::ok).find_map(|line| {
            line.split(';').next()?.trim().parse::<u64>().ok().map(|id| id.to_string())
        });
        if let Some(job) = &job {
            accepted(job);
        }
        lines.map_while(Result::ok).for_each(drop);
        // With `--wait` the status is that of the tasks, whose failures the table shows.
        let status = sbatch.wait()?;
        match job {
            Some(job) => Ok(job),
            None => bail!(
                "sbatch took no job ({status}); check [slurm] in the plan, and what follows --"
            ),
        }
    }
}

/// One word for the shell.
fn quoted(word: impl AsRef<OsStr>) -> Result<String> {
    let word = word.as_ref();
    let text = word.to_str().with_context(|| format!("{} is not UTF-8", word.display()))?;
    Ok(shlex::try_quote(text)?.into_owned())
}
