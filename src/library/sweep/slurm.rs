//! A sweep as a Slurm job array, in which each task runs one shard into a shared store.

use std::ffi::{OsStr, OsString};
use std::io::{BufRead, BufReader};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use super::array::{self, Array};
use super::options::{Compute, Options};
use super::plan::Plan;
use super::store::{self, Store};
use crate::library::error::{Context, Error, Result};

/// Slurm refuses a larger array unless it is told otherwise.
const MAX_DEFAULT_SHARDS: usize = 1000;

/// What a user asks of Slurm, beside the plan's `[slurm]` table.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The parts into which the rows are cut.
    pub shards: Option<NonZeroUsize>,
    /// `submit` returns only when the array has ended.
    pub wait: bool,
    /// More options for `sbatch`.
    pub sbatch: &'a [OsString],
    /// The table's file, and the flag for its format.
    pub output: Option<(&'a Path, &'a str)>,
}

/// Its jobs run this process's own executable, so it serves only the `pagetape` command.
pub struct Submission<'a> {
    plan: &'a Plan,
    options: &'a Options,
    request: Request<'a>,
    say: &'a dyn Fn(&str),
    /// Where the logs and the plan's copy go.
    folder: PathBuf,
    /// The jobs read a copy, so that the plan can be edited while they wait in the queue.
    plan_copy: PathBuf,
    store: PathBuf,
    array: Array,
    /// What the user gave for `sbatch`, less the array.
    sbatch: Vec<OsString>,
}

impl<'a> Submission<'a> {
    /// Checks the request. `say` is told what is submitted.
    pub fn new(
        plan: &'a Plan,
        options: &'a Options,
        request: Request<'a>,
        say: &'a dyn Fn(&str),
    ) -> Result<Self> {
        let store = absolute(options.store.as_ref().unwrap_or(&plan.store))?;
        let folder = store.join("slurm");
        let plan_copy = folder.join(format!("plan-{}.toml", &store::sha256(&plan.text)[..16]));
        let asked = request.shards.or(plan.shards).map(NonZeroUsize::get);
        let usual = asked.unwrap_or(plan.sources.len().min(MAX_DEFAULT_SHARDS)).min(plan.rows());
        let (given, sbatch) = array::split_off(request.sbatch)?;
        let array = Array::new(&given.unwrap_or_default(), asked, usual)?;
        if array.tasks < array.shards {
            let Array { tasks, shards, .. } = array;
            say(&format!("--array runs {tasks} of the {shards} shards, and leaves the others"));
        }
        Ok(Self { plan, options, request, say, folder, plan_copy, store, array, sbatch })
    }

    /// Gives the array's script, and says how it would be submitted.
    pub fn dry_run(&self) -> Result<String> {
        let options = self.sbatch_options(self.array_option(), "%A_%a");
        let options: Result<Vec<_>> = options.iter().map(quoted).collect();
        (self.say)(&format!("this script would go to: sbatch {}", options?.join(" ")));
        self.shard_script()
    }

    /// Submits the array and, unless it waits for that, a job that then writes the table.
    pub fn submit(&self) -> Result<()> {
        Store::create(&self.store, &|_| {})?;
        store::write(&self.plan_copy, &self.plan.text)?;
        let wait = self.request.wait;
        let mut options = self.sbatch_options(self.array_option(), "%A_%a");
        options.extend(wait.then(|| "--wait".into()));
        let array = self.sbatch(&options, &self.shard_script()?, |job| {
            let (shards, logs) = (self.array.tasks, self.folder.display());
            (self.say)(&format!("submitted job array {job} of {shards} shards; logs go to {logs}"));
        })?;
        match self.request.output {
            _ if wait => {}
            None => (self.say)(
                "when it has ended, the same command with --merge for --slurm gives the table",
            ),
            Some((path, flag)) => {
                let script =
                    self.script(&format!("--merge {flag} -o {}", quoted(absolute(path)?)?))?;
                let options = self.sbatch_options(format!("--dependency=afterany:{array}"), "%j");
                self.sbatch(&options, &script, |job| {
                    (self.say)(&format!("job {job} will then write {}", path.display()));
                })?;
            }
        }
        Ok(())
    }

    fn array_option(&self) -> String {
        format!("--array={}", self.array.indexes)
    }

    /// Of two equal options the later holds, so the user's come after the plan's.
    fn sbatch_options(&self, role: String, log: &str) -> Vec<OsString> {
        let logs = self.folder.to_string_lossy().replace('%', "%%");
        let defaults = ["--job-name=pagetape".into(), format!("--output={logs}/{log}.log")];
        let cores = self.options.jobs.or(self.plan.jobs).map(|n| format!("--cpus-per-task={n}"));
        let planned = defaults.into_iter().chain(cores).chain(self.plan.sbatch_options.clone());
        let mut options: Vec<OsString> = planned.map(OsString::from).collect();
        options.extend_from_slice(&self.sbatch);
        options.extend([role.into(), "--parsable".into()]);
        options
    }

    fn shard_script(&self) -> Result<String> {
        let Options { memory_budget, compute, .. } = *self.options;
        // Not every cluster confines a job to the cores that it was given.
        let mut flags = format!(
            r#"--shard "{}/{}" --jobs "${{SLURM_CPUS_ON_NODE:-1}}""#,
            self.array.shard, self.array.shards
        );
        flags.extend(memory_budget.map(|bytes| format!(" --memory-budget {bytes}")));
        flags.extend((compute == Compute::All).then_some(" --recompute"));
        self.script(&flags)
    }

    fn script(&self, flags: &str) -> Result<String> {
        Ok(format!(
            "#!/bin/sh\nexec {} sweep {} --base {} --store {} {flags}\n",
            quoted(own_path()?)?,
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
            .context(|| {
                "cannot run sbatch; --slurm needs a login node, and --shard I/N needs none".into()
            })?;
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
        let status = sbatch.wait().context(|| "cannot wait for sbatch".into())?;
        let advice = "check [slurm] in the plan, and what follows --";
        job.ok_or_else(|| Error::Failed(format!("sbatch took no job ({status}); {advice}")))
    }
}

fn absolute(path: impl AsRef<Path>) -> Result<PathBuf> {
    std::path::absolute(&path).context(|| format!("cannot find {}", path.as_ref().display()))
}

/// One word for the shell.
fn quoted(word: impl AsRef<OsStr>) -> Result<String> {
    let word = word.as_ref();
    let quoted = word.to_str().and_then(|text| shlex::try_quote(text).ok());
    let unfit = || Error::Failed(format!("{} is not UTF-8, or holds a NUL", word.display()));
    quoted.map(Into::into).ok_or_else(unfit)
}

static OWN_PATH: OnceLock<PathBuf> = OnceLock::new();

/// Names the `pagetape` command that jobs run, if this process's executable is not that.
pub fn set_own_path(path: PathBuf) {
    OWN_PATH.get_or_init(|| path);
}

fn own_path() -> Result<PathBuf> {
    let path = OWN_PATH.get().cloned().map_or_else(std::env::current_exe, Ok);
    path.context(|| "cannot find pagetape's own path".into())
}
