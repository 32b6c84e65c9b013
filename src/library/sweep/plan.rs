//! A plan file.

use std::convert::Infallible;
use std::fs::File;
use std::io::Read;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::{Path, PathBuf};

use pagetape_replay::policy::PolicySpec;
use toml::de::DeTable;

use super::grid::{Grid, Point};
use super::options::Options;
use super::setting::{Checked, MAX_ROWS, PlanError, Setting, positive};
use super::source::{self, Source};
use super::store;
use crate::library::error::{Context, Error, Result};
use crate::library::outfile::Files;
use crate::library::settings::{READER, REPLAY, find, parse_budget};

const MAX_BYTES: u64 = 16 << 20;
const OWN_KEYS: [&str; 6] = ["traces", "store", "output", "jobs", "memory-budget", "slurm"];
/// The options of `sbatch` that a plan may set. A plan may be a stranger's, so it gets none that
/// runs a command or writes a file.
const SBATCH_OPTIONS: [&str; 11] = [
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

/// Traces and configurations, each pair of which is a row. `docs/sweeps.md` describes its TOML.
#[derive(Default)]
pub struct Plan {
    pub(super) text: String,
    /// Where its relative paths start.
    pub(super) folder: PathBuf,
    pub(super) sources: Vec<Source>,
    pub(super) grid: Grid,
    pub(super) store: PathBuf,
    output: Option<PathBuf>,
    pub(super) jobs: Option<NonZeroUsize>,
    pub(super) memory_budget: Option<NonZeroU64>,
    /// From its `[slurm]` table.
    pub(super) shards: Option<NonZeroUsize>,
    pub(super) sbatch_options: Vec<String>,
}

impl Plan {
    /// Reads a plan, whose relative paths start at its own folder.
    ///
    /// # Errors
    /// If it cannot be read, or a setting is wrong. The message shows the line.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::read_in(path, path.parent().unwrap_or(Path::new("")))
    }

    /// Reads a plan whose relative paths start at `folder`.
    ///
    /// # Errors
    /// As [`Self::read`].
    pub fn read_in(path: impl AsRef<Path>, folder: impl AsRef<Path>) -> Result<Self> {
        let (path, mut bytes) = (path.as_ref(), Vec::new());
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .context(|| format!("cannot read the plan {}", path.display()))?;
        let text = decode(&bytes).ok_or_else(|| {
            Error::Invalid(format!(
                "{} is no plan: a plan is a short TOML file in UTF-8, as `sweep --help` shows",
                path.display()
            ))
        })?;
        Self::new(text, path, folder.as_ref())
    }

    /// Takes the text of a plan, as if it were `plan.toml` in `folder`.
    ///
    /// # Errors
    /// If a setting is wrong. The message shows the line.
    pub fn parse(text: &str, folder: impl AsRef<Path>) -> Result<Self> {
        Self::new(text.into(), &folder.as_ref().join("plan.toml"), folder.as_ref())
    }

    fn new(text: String, path: &Path, folder: &Path) -> Result<Self> {
        let (folder, store) = (folder.into(), path.with_extension("store"));
        let mut plan = Self { folder, store, ..Self::default() };
        plan.fill(&text).map_err(|error| Error::Invalid(located(path, &text, &error)))?;
        Ok(Self { text, ..plan })
    }

    /// Adds policies, such as [custom](PolicySpec::custom) ones, which its text cannot name. The rows
    /// of a custom policy are computed each time, and never stored.
    ///
    /// # Errors
    /// If that makes too many rows.
    pub fn add_policies(&mut self, policies: &[PolicySpec]) -> Result<()> {
        self.extend(self.configurations(), policies)
    }

    /// As [`Self::add_policies`], in the place of its own if there are any.
    #[doc(hidden)]
    pub fn replace_policies(&mut self, policies: &[PolicySpec]) -> Result<()> {
        self.extend(if policies.is_empty() { self.configurations() } else { 0 }, policies)
    }

    fn extend(&mut self, kept: usize, policies: &[PolicySpec]) -> Result<()> {
        let each = self.grid.under(&policies[..policies.len().min(1)]).len();
        if (kept + each * policies.len()) * self.traces() > MAX_ROWS {
            return Err(Error::Invalid(PlanError::too_many_rows(0).message));
        }
        let points = self.grid.under(policies);
        self.grid.points.splice(kept.., points);
        Ok(())
    }

    /// How many traces it has, once patterns and bundles are expanded.
    pub fn traces(&self) -> usize {
        self.sources.len()
    }

    /// How many configurations each trace is replayed under.
    pub fn configurations(&self) -> usize {
        self.grid.points.len()
    }

    /// The product of those two.
    pub fn rows(&self) -> usize {
        self.traces() * self.configurations()
    }

    /// The file that its `output` key names. Only `pagetape sweep` writes it.
    pub fn output(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    /// The traces, TLB files and stores that a sweep of it uses.
    #[doc(hidden)]
    pub fn files(&self, options: &Options) -> Files {
        let mut files = Files::of_traces(self.sources.iter().map(|source| &source.location));
        self.grid.tlb_files.iter().for_each(|file| files.input("the TLB file", file));
        for folder in options.merge.iter().chain([options.store.as_ref().unwrap_or(&self.store)]) {
            store::add_files(folder, &mut files);
        }
        files
    }

    /// Rows go by trace, and then by the grid's order.
    pub(super) fn source(&self, row: usize) -> &Source {
        &self.sources[row / self.configurations()]
    }

    pub(super) fn point(&self, row: usize) -> &Point {
        &self.grid.points[row % self.configurations()]
    }

    fn fill(&mut self, text: &str) -> Checked<()> {
        let document = DeTable::parse(text).map_err(|error| {
            PlanError::new(error.span().map_or(0, |span| span.start), error.message())
        })?;
        let (mut traces, mut replay, mut reader) = (None, Vec::new(), Vec::new());
        for setting in Setting::all(document.get_ref())? {
            let path = || setting.parsed(|path| Ok::<_, Infallible>(self.folder.join(path)));
            match setting.key.as_str() {
                "trace" => traces = Some(setting),
                "store" => self.store = path()?,
                "output" => self.output = Some(path()?),
                "jobs" => self.jobs = Some(setting.parsed(positive)?),
                "memory-budget" => self.memory_budget = Some(setting.parsed(parse_budget)?),
                "slurm" => self.fill_slurm(&setting)?,
                name if let Some(key) = find(REPLAY, name) => replay.push((key, setting)),
                name if find(READER, name).is_some() => reader.push(setting),
                _ => {
                    let others = REPLAY.iter().map(|key| key.name);
                    let others = others.chain(READER.iter().map(|key| key.name));
                    return Err(setting.unknown(OWN_KEYS.into_iter().chain(others)));
                }
            }
        }
        self.grid = Grid::new(&replay, &self.folder)?;
        let traces = traces.ok_or_else(|| {
            PlanError::new(0, r#"it names no trace; add a line such as traces = ["sort.tape"]"#)
        })?;
        self.sources = source::all(&traces, &reader, &self.folder)?;
        if self.rows() > MAX_ROWS { Err(PlanError::too_many_rows(traces.at)) } else { Ok(()) }
    }

    fn fill_slurm(&mut self, slurm: &Setting) -> Checked<()> {
        let table = slurm.value.get_ref().as_table();
        let table = table.ok_or_else(|| slurm.error("write it as a table, under [slurm]"))?;
        for setting in Setting::all(table)? {
            match setting.key.as_str() {
                "shards" => self.shards = Some(setting.parsed(positive)?),
                key if SBATCH_OPTIONS.contains(&key) => {
                    let option = |value: &str| Ok::<_, Infallible>(format!("--{key}={value}"));
                    self.sbatch_options.push(setting.parsed(option)?);
                }
                _ => return Err(setting.unknown(["shards"].into_iter().chain(SBATCH_OPTIONS))),
            }
        }
        Ok(())
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Plan").field("text", &self.text).finish_non_exhaustive()
    }
}

/// The text of a file, which Windows may have saved with a byte-order mark or as UTF-16.
fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    (bytes.len() as u64 <= MAX_BYTES && !text.contains('\0')).then(|| text.into_owned())
}

fn located(path: &Path, text: &str, PlanError { at, message }: &PlanError) -> String {
    let before = &text[..text.floor_char_boundary(*at)];
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let number = before.matches('\n').count() + 1;
    let line = text[start..].lines().next().unwrap_or_default().replace('\t', " ");
    let line: String = line.chars().take(200).collect();
    format!("{}, line {number}: {message}\n  {number} | {line}", path.display())
}
