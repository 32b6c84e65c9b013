//! `pagetape top`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pagetape::Error::Invalid;
use pagetape_replay::{Config, Frames, MemorySize};
use pagetape_report::{By, DEFAULT_TLB, Metric, Profile, Query, Top, TopRow, shorten};

use super::study::DebugArgs;
use crate::commands::simulate::ReplayArgs;
use crate::input::{InputArgs, shown};
use crate::outfile::Files;
use crate::output::{OutputArgs, table_width, write_file};
use crate::progress::WithProgress;
use crate::text::{bytes, count, printable, say, table};

const EXAMPLES: &str = "\
Without replay options, faults are those of lru in half the footprint, and walks those of the
skylake TLB over unlimited memory. Callers, stacks, --inclusive and profiles need a tape recorded
with --stacks, and allocations one recorded with --heap.

Examples:
  pagetape top app.tape
  pagetape top app.tape --by line --metric faults --memory 64M
  pagetape top app.tape --by mapping --metric walks --tlb host
  pagetape top app.tape --by allocation --metric idle
  pagetape top app.tape --by caller --metric walks --pprof walks.pb.gz";

/// The rows of a table for people, unless more are asked for.
const ROWS: usize = 20;
const STACKS: usize = 5;

/// Name the code or the data that causes the most faults or walks, or holds the most memory
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL, another tool's trace, or - for standard input
    trace: String,
    /// What to name: the code that made the references, or the data that they touched [default: function]
    #[arg(long, value_parser = one_of(By::ALL, By::name))]
    by: Option<By>,
    /// What to count
    #[arg(long, default_value = "faults", value_parser = one_of(Metric::ALL, Metric::name))]
    metric: Metric,
    /// Count for each function or line all that it calls, too
    #[arg(long)]
    inclusive: bool,
    /// Write the count by call stack for pprof, speedscope and Perfetto
    #[arg(long, value_name = "FILE")]
    pprof: Option<PathBuf>,
    /// Write it as folded stacks, for flame-graph tools
    #[arg(long, value_name = "FILE")]
    folded: Option<PathBuf>,
    /// How many rows to print; 0 for all [default: 20, or all with --json and --csv]
    #[arg(long, short = 'n', value_name = "N")]
    rows: Option<usize>,
    #[command(flatten)]
    debug: DebugArgs,
    #[command(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn one_of<T>(all: &[T], name: fn(T) -> &'static str) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Copy + Send + Sync + std::str::FromStr<Err = pagetape_report::Error> + 'static,
{
    PossibleValuesParser::new(all.iter().copied().map(name)).try_map(|text| text.parse())
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (config, folders) = (self.config()?, self.debug.folders()?);
        let outputs = [("--pprof", &self.pprof), ("--folded", &self.folded)];
        let outputs: Vec<_> =
            outputs.iter().filter_map(|it| Some((it.0, it.1.as_deref()?))).collect();
        let mut files = Files::of_traces([&self.trace]);
        files.tlbs(&self.replay.tlb);
        self.debug.add_inputs(&mut files);
        let prints_table = outputs.iter().all(|output| output.1 != "-");
        if prints_table {
            files.prints();
        }
        outputs.iter().try_for_each(|(flag, path)| files.output(flag, path))?;
        let trace = self.input.open(&self.trace)?;
        // Lines of source are read from the recorded program.
        let mut programs = Files::default();
        trace.metadata().command.first().inspect(|name| programs.program(name.as_ref()));
        outputs.iter().try_for_each(|(flag, path)| programs.claim(flag, path))?;

        let (trace, query) = (WithProgress::new(&*trace, "counting"), self.query(folders));
        let mut top = if outputs.is_empty() {
            query.top(&trace, &config).with_context(|| shown(&self.trace))?
        } else {
            let found = query.top_and_profile(&trace, &config);
            let (top, profile) = found.with_context(|| shown(&self.trace))?;
            self.write(&profile)?;
            top
        };
        top.notes.iter().for_each(say);
        if self.output.csv {
            // One cell each, and not a column for every frame.
            for frames in top.rows.iter_mut().flat_map(|row| [&mut row.stack, &mut row.functions]) {
                *frames = (!frames.is_empty()).then(|| frames.join(";")).into_iter().collect();
            }
        }
        if prints_table {
            self.output.print(&top, || for_people(&top, table_width()))
        } else {
            Ok(())
        }
    }

    fn query(&self, debug_folders: Vec<PathBuf>) -> Query {
        let counts_allocations = matches!(self.metric, Metric::Allocations | Metric::Allocated);
        let by = self.by.unwrap_or(if counts_allocations { By::Allocation } else { By::Function });
        let usual = match by {
            _ if self.output.json || self.output.csv => 0,
            By::Stack => STACKS,
            _ => ROWS,
        };
        let mut query = Query::new(by, self.metric);
        query.rows = Some(self.rows.unwrap_or(usual)).filter(|&rows| rows > 0);
        (query.inclusive, query.debug_folders) = (self.inclusive, debug_folders);
        query
    }

    fn write(&self, profile: &Profile) -> Result<()> {
        if let Some(path) = &self.pprof {
            let mut bytes = Vec::new();
            profile.write_pprof(&mut bytes)?;
            write_file(path, &bytes)?;
        }
        self.folded.as_ref().map_or(Ok(()), |path| write_file(path, profile.to_folded().as_bytes()))
    }

    fn config(&self) -> Result<Config> {
        let mut replay = self.replay.clone();
        let is_replayed =
            matches!(self.metric, Metric::Faults | Metric::Walks | Metric::References);
        if !is_replayed && !replay.sizes().is_empty() {
            let metric = self.metric.name();
            return Err(Invalid(format!(
                "--metric {metric} assumes unlimited memory: give no size"
            ))
            .into());
        }
        if replay.sizes().is_empty() {
            replay.memory.push(match self.metric {
                Metric::Faults => MemorySize::Percent(50.0),
                _ => Frames::UNLIMITED.into(),
            });
        }
        let [mut config] = <[Config; 1]>::try_from(replay.configs()?).map_err(|_| {
            Invalid("top replays on one machine: give one value for each replay option".into())
        })?;
        if self.metric == Metric::Walks && config.tlb.is_none() {
            config.tlb = Some(DEFAULT_TLB.parse()?);
        }
        Ok(config)
    }
}

fn amount(top: &Top, number: u64) -> String {
    if top.metric.is_in_bytes() { bytes(number) } else { count(number) }
}

fn for_people(top: &Top, width: usize) -> String {
    let mut heading =
        format!("{} {} with {}", amount(top, top.total), top.metric.name(), top.assumes);
    if top.elsewhere > 0 && !top.inclusive {
        let place = if top.by == By::Section { "binary" } else { "global variable" };
        let elsewhere = amount(top, top.elsewhere);
        heading += &format!("\n{elsewhere} fell on no {place}; --by mapping places them");
    }
    let mut text = wrapped(&heading, width);
    if !top.rows.is_empty() {
        text += &format!("\n\n{}", fitted_table(top, width));
    }
    if top.all_rows > top.rows.len() {
        let rest = count((top.all_rows - top.rows.len()) as u64);
        text += &format!("\n\nand {rest} more; --rows 0 prints all");
    }
    text
}

fn wrapped(text: &str, width: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for line in text.lines() {
        let first = lines.len();
        for word in line.split(' ') {
            match lines[first..].last_mut().filter(|last| last.len() + word.len() < width) {
                Some(last) => *last += &format!(" {word}"),
                None => lines.push(word.into()),
            }
        }
    }
    lines.join("\n")
}

/// A row's lines: its two numbers, its name, and what holds that. A stack has a line for each frame.
fn cells(top: &Top, row: &TopRow) -> Vec<[String; 4]> {
    // Rounded down, so that only all is 100%.
    let mut numbers =
        [amount(top, row.count), format!("{:.1}%", (1000.0 * row.share).floor() / 10.0)];
    let mut line = |name: &str, within: &str| {
        let [number, share] = std::mem::take(&mut numbers);
        [
            number,
            share,
            printable(name),
            if within == name { String::new() } else { printable(within) },
        ]
    };
    match top.by {
        By::Stack => row.stack.iter().zip(&row.functions).map(|it| line(it.0, it.1)).collect(),
        _ => vec![line(&row.name, row.within.as_deref().unwrap_or_default())],
    }
}

fn fitted_table(top: &Top, width: usize) -> String {
    /// The space after a column.
    const GAP: usize = 2;
    const LEAST_NAME: usize = 12;
    let rows: Vec<[String; 4]> = top.rows.iter().flat_map(|row| cells(top, row)).collect();
    let has_within = rows.iter().any(|row| !row[3].is_empty());
    let header = [top.metric.name(), "share", top.by.name(), if has_within { "in" } else { "" }];
    let [numbers, shares, names, holders] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).fold(header[column].len(), usize::max)
    });
    let room = width.saturating_sub(numbers + shares + GAP * (2 + usize::from(has_within)));
    let for_names =
        names.min(room.saturating_sub(holders.min(LEAST_NAME.max(room / 3)))).max(LEAST_NAME);
    let for_holders = room.saturating_sub(for_names.min(names)).max(LEAST_NAME);
    let rows = rows.into_iter().map(|[number, share, name, within]| {
        // The words after an allocation's function tell rows apart, so they are kept.
        let words = [", via ", ", from "].iter().filter_map(|it| within.find(it)).min();
        let words = words.filter(|&at| within.len() - at + LEAST_NAME <= for_holders);
        let (holder, words) = within.split_at(words.unwrap_or(within.len()));
        vec![
            number,
            share,
            shorten(&name, for_names),
            shorten(holder, for_holders - words.len()) + words,
        ]
    });
    table(&header, &rows.collect::<Vec<_>>())
}
