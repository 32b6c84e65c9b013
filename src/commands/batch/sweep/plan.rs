//! A plan file.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::fs::File;
use std::io::Read;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml::de::DeTable;

use super::grid::{self, Point};
use super::setting::{Checked, Flags, Flaw, Setting};
use super::source::{self, Source};
use super::{budget, slurm};
use crate::commands::Misuse;
use crate::commands::simulate::ReplayArgs;
use crate::input::InputArgs;
use crate::outfile::Files;

/// Each row takes a kilobyte or two of memory.
pub const MAX_ROWS: usize = 1_000_000;
const MAX_BYTES: u64 = 16 << 20;
const OWN_KEYS: [&str; 6] = ["traces", "store", "output", "jobs", "memory-budget", "slurm"];

#[derive(Default)]
pub struct Plan {
    pub text: String,
    /// Where its relative paths start.
    pub folder: PathBuf,
    pub sources: Vec<Source>,
    pub grid: Vec<Point>,
    pub store: PathBuf,
    pub output: Option<PathBuf>,
    pub jobs: Option<NonZeroUsize>,
    pub memory_budget: Option<u64>,
    pub slurm: slurm::Settings,
}

impl Plan {
    pub fn read(path: &Path, base: Option<&Path>) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the plan {}", path.display()))?;
        let text = decode(&bytes).ok_or_else(|| {
            Misuse(format!(
                "{} is no plan: a plan is a short TOML file in UTF-8, as `sweep --help` shows",
                path.display()
            ))
        })?;
        let folder = base.or(path.parent()).unwrap_or(Path::new("")).into();
        let mut plan = Self { folder, store: path.with_extension("store"), ..Self::default() };
        plan.fill(&text).map_err(|flaw| Misuse(located(path, &text, &flaw)))?;
        Ok(Self { text, ..plan })
    }

    /// The traces and TLB files that it names.
    pub fn files(&self) -> Files {
        let mut files = Files::of_traces(self.sources.iter().map(|source| &source.location));
        let tlbs: BTreeSet<_> = self.grid.iter().flat_map(|point| &point.tlb_file).collect();
        tlbs.into_iter().for_each(|file| files.input("the TLB file", file));
        files
    }

    /// Rows go by trace, and then by the grid's order.
    pub fn source(&self, row: usize) -> &Source {
        &self.sources[row / self.grid.len()]
    }

    pub fn point(&self, row: usize) -> &Point {
        &self.grid[row % self.grid.len()]
    }

    pub fn rows(&self) -> usize {
        self.sources.len() * self.grid.len()
    }

    fn fill(&mut self, text: &str) -> Checked<()> {
        let document = DeTable::parse(text).map_err(|error| {
            Flaw::new(error.span().map_or(0, |span| span.start), error.message())
        })?;
        let (replay_flags, input_flags) = (Flags::of::<ReplayArgs>(), Flags::of::<InputArgs>());
        let (mut traces, mut replay, mut input) = (None, Vec::new(), Vec::new());
        for setting in Setting::all(document.get_ref())? {
            let path = || setting.parsed(|path| Ok::<_, Infallible>(self.folder.join(path)));
            match setting.key.as_str() {
                "trace" => traces = Some(setting),
                "store" => self.store = path()?,
                "output" => self.output = Some(path()?),
                "jobs" => self.jobs = Some(setting.parsed(positive)?),
                "memory-budget" => self.memory_budget = Some(setting.parsed(budget::parse_memory)?),
                "slurm" => self.slurm = slurm::Settings::read(&setting)?,
                key if replay_flags.find(key).is_some() => replay.push(setting),
                key if input_flags.find(key).is_some() => input.push(setting),
                _ => {
                    let flags = replay_flags.names().chain(input_flags.names());
                    return Err(setting.unknown(OWN_KEYS.into_iter().chain(flags)));
                }
            }
        }
        self.grid = grid::points(&replay, &self.folder)?;
        let traces = traces.ok_or_else(|| {
            Flaw::new(0, r#"it names no trace; add a line such as traces = ["sort.tape"]"#)
        })?;
        self.sources = source::all(&traces, &input, &self.folder)?;
        if self.rows() > MAX_ROWS {
            return Err(traces.flaw(too_many_rows()));
        }
        Ok(())
    }
}

pub fn too_many_rows() -> String {
    format!("this makes over {MAX_ROWS} rows; split the plan into several that share a store")
}

pub fn positive(text: &str) -> Result<NonZeroUsize, String> {
    text.parse().map_err(|_| format!("give a whole number from 1, not `{text}`"))
}

/// The text of a file, which Windows may have saved with a byte-order mark or as UTF-16.
fn decode(bytes: &[u8]) -> Option<String> {
    let (encoding, mark) = encoding_rs::Encoding::for_bom(bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    (bytes.len() as u64 <= MAX_BYTES && !text.contains('\0')).then(|| text.into_owned())
}

fn located(path: &Path, text: &str, Flaw { at, message }: &Flaw) -> String {
    let before = &text[..text.floor_char_boundary(*at)];
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let number = before.matches('\n').count() + 1;
    let line = text[start..].lines().next().unwrap_or_default().replace('\t', " ");
    let line: String = line.chars().take(200).collect();
    format!("{}, line {number}: {message}\n  {number} | {line}", path.display())
}
