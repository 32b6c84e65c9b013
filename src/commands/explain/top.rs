//! `pagetape top`.

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pagetape::Error::Invalid;
use pagetape_replay::{Config, Frames, MemorySize};
use pagetape_report::{By, DEFAULT_TLB, Metric, Top};

use super::study::DebugArgs;
use crate::commands::simulate::ReplayArgs;
use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::progress::WithProgress;
use crate::text::{count, say, table};

const EXAMPLES: &str = "\
Without replay options, faults are those of lru in half the footprint, and walks those of the
skylake TLB over unlimited memory.

Examples:
  pagetape top app.tape
  pagetape top app.tape --by line --metric faults --memory 64M
  pagetape top app.tape --by mapping --metric walks --tlb host";

/// The rows of a table for people, unless more are asked for.
const ROWS: usize = 20;

/// Name the functions, lines, mappings or variables that cause the most faults or walks
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL, another tool's trace, or - for standard input
    trace: String,
    /// What to name: the code that made the references, or the data that they touched
    #[arg(long, default_value = "function", value_parser = one_of(By::ALL, By::name))]
    by: By,
    /// What to count
    #[arg(long, default_value = "faults", value_parser = one_of(Metric::ALL, Metric::name))]
    metric: Metric,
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
        let trace = self.input.open(&self.trace)?;
        let trace = WithProgress::new(&*trace, "counting");
        let mut top = pagetape_report::top(&trace, &config, self.by, self.metric, &folders)
            .with_context(|| shown(&self.trace))?;
        top.notes.iter().for_each(say);
        let for_scripts = self.output.json || self.output.csv;
        let rows = self.rows.unwrap_or(if for_scripts { 0 } else { ROWS });
        let all = top.rows.len();
        top.rows.truncate(if rows == 0 { all } else { rows });
        self.output.print(&top, || for_people(&top, all))
    }

    fn config(&self) -> Result<Config> {
        let mut replay = self.replay.clone();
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

fn for_people(top: &Top, all_rows: usize) -> String {
    let mut heading = format!("{} {} with {}", count(top.total), top.metric.name(), top.assumes);
    if top.elsewhere > 0 {
        let elsewhere = count(top.elsewhere);
        heading += &format!("\n{elsewhere} fell on no global variable; --by mapping places them");
    }
    if top.rows.is_empty() {
        return heading;
    }
    let has_within = top.rows.iter().any(|row| row.within.is_some());
    let header = [top.metric.name(), "share", top.by.name(), if has_within { "in" } else { "" }];
    let rows = top.rows.iter().map(|row| {
        // Rounded down, so that only all is 100%.
        let share = format!("{:.1}%", (1000.0 * row.share).floor() / 10.0);
        vec![count(row.count), share, row.name.clone(), row.within.clone().unwrap_or_default()]
    });
    let mut text = format!("{heading}\n\n{}", table(&header, &rows.collect::<Vec<_>>()));
    if all_rows > top.rows.len() {
        let rest = count((all_rows - top.rows.len()) as u64);
        text += &format!("\n\nand {rest} more; --rows 0 prints all");
    }
    text
}
