//! `pagetape diff`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use pagetape::Error::Invalid;
use pagetape_replay::MemorySize;
use pagetape_report::remedy::{CompareOptions, Comparison, Difference, Measure};
use pagetape_report::{By, shorten};

use crate::commands::simulate::{TlbArg, parse_tlb};
use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::progress::WithProgress;
use crate::text::{bytes, count, printable, say, table};

const EXAMPLES: &str = "\
The exit status is 3 if a measure grew by more than --fail-over allows.

Examples:
  pagetape diff before.tape after.tape
  pagetape diff main.tape branch.tape --fail-over 10%
  pagetape diff main.tape branch.tape --fail-over 5%,walks=50% --by caller --json";

const GREW: u8 = 3;
/// The sites that are shown for each measure, unless more are asked for.
const ROWS: usize = 5;
const LONGEST_NAME: usize = 36;

/// Compare two traces by footprint, limit, working set, faults and walks, and by site
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The trace to compare with: a tape, a URL, another tool's trace, or - for standard input
    before: String,
    /// The trace after the change
    after: String,
    /// Exit with 3 if a measure grew by more than this: 10%, or for one measure, as in faults=20%
    #[arg(long, value_name = "[MEASURE=]PERCENT,...", value_delimiter = ',')]
    #[arg(value_parser = parse_threshold, allow_hyphen_values = true)]
    fail_over: Vec<Threshold>,
    /// What a site is [default: allocation, caller or function, as both traces allow]
    #[arg(long, value_parser = site_parser())]
    by: Option<By>,
    /// How many sites to print for each measure; 0 for all [default: 5, or all with --json]
    #[arg(long, short = 'n', value_name = "N")]
    rows: Option<usize>,
    /// The memory in which faults are counted; a share is of the first footprint [default: 50%]
    #[arg(long, value_name = "SIZE")]
    memory: Option<MemorySize>,
    /// The TLB: a preset from `pagetape tlbs`, `host`, or a TOML file [default: skylake]
    #[arg(long, value_name = "SPEC", value_parser = parse_tlb)]
    tlb: Option<TlbArg>,
    /// Look here too for binaries and separate debug files; only the traced builds are used
    #[arg(long, value_name = "DIR")]
    debug_dir: Vec<PathBuf>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

/// How much one measure may grow, or else all that have no threshold of their own.
#[derive(Clone, Copy, Debug)]
struct Threshold {
    measure: Option<Measure>,
    percent: f64,
}

fn parse_threshold(text: &str) -> Result<Threshold, String> {
    let (name, share) = text.split_once('=').map_or((None, text), |it| (Some(it.0.trim()), it.1));
    let find = |name: &str| {
        let found = Measure::ALL.iter().find(|it| it.name() == name.replace('_', "-"));
        found.copied().ok_or_else(|| {
            let names: Vec<_> = Measure::ALL.iter().map(|it| it.name()).collect();
            format!("`{name}` is no measure: there are {}", names.join(", "))
        })
    };
    let percent = share.trim().strip_suffix('%').and_then(|number| number.trim().parse().ok());
    let percent = percent.filter(|percent: &f64| percent.is_finite() && *percent >= 0.0);
    let percent = percent.ok_or("write a share from 0% up, such as 10% or faults=25%")?;
    Ok(Threshold { measure: name.map(find).transpose()?, percent })
}

fn site_parser() -> impl TypedValueParser<Value = By> {
    let sites = [By::Allocation, By::Caller, By::Function, By::Line, By::Mapping];
    PossibleValuesParser::new(sites.map(By::name)).try_map(|text| text.parse())
}

impl Args {
    pub fn run(self) -> Result<ExitCode> {
        let mut comparison = self.compare()?;
        comparison.notes.iter().for_each(say);
        let rows = self.rows.unwrap_or(if self.output.json { 0 } else { ROWS });
        let mut shown = [0; Measure::ALL.len()];
        comparison.sites.retain(|site| {
            shown[site.difference.measure as usize] += 1;
            rows == 0 || shown[site.difference.measure as usize] <= rows
        });
        let printed = self.output.print(&comparison, || for_people(&comparison));
        let excesses: Vec<_> =
            comparison.differences.iter().filter_map(|it| self.excess(it)).collect();
        if !excesses.is_empty() {
            // A reader that stops early, such as `head`, must not open the gate.
            excesses.iter().for_each(say);
            return Ok(ExitCode::from(GREW));
        }
        let is_missing =
            |measure: &Measure| comparison.differences.iter().all(|it| it.measure != *measure);
        if let Some(measure) = self.fail_over.iter().filter_map(|it| it.measure).find(is_missing) {
            anyhow::bail!("--fail-over names `{}`, which these traces do not tell", measure.name());
        }
        printed.map(|()| ExitCode::SUCCESS)
    }

    fn compare(&self) -> Result<Comparison> {
        if self.before == "-" && self.after == "-" {
            return Err(Invalid("only one of the traces can be standard input".into()).into());
        }
        for folder in &self.debug_dir {
            ensure!(folder.is_dir(), "--debug-dir: {} is no folder", folder.display());
        }
        let mut options = CompareOptions::default();
        (options.memory, options.by) = (self.memory, self.by);
        options.tlb = self.tlb.as_ref().map(|tlb| tlb.spec.clone());
        options.debug_folders.clone_from(&self.debug_dir);
        let (before, after) = (self.input.open(&self.before)?, self.input.open(&self.after)?);
        let (before, after) =
            (WithProgress::new(&*before, "before"), WithProgress::new(&*after, "after"));
        Comparison::of(&before, &after, &options)
            .with_context(|| format!("{} against {}", shown(&self.before), shown(&self.after)))
    }

    /// What to say of a measure that grew past its threshold.
    fn excess(&self, difference: &Difference) -> Option<String> {
        let of = |measure| self.fail_over.iter().rfind(|it| it.measure == measure);
        let percent = of(Some(difference.measure)).or_else(|| of(None))?.percent;
        let Difference { measure, before, after, .. } = *difference;
        (100.0 * after.saturating_sub(before) as f64 > percent * before as f64).then(|| {
            let [before, after, change] = cells(difference);
            format!(
                "{} grew from {before} to {after} ({change}), which is over {percent}%",
                measure.name()
            )
        })
    }
}

fn cells(difference: &Difference) -> [String; 3] {
    let show = if difference.measure.is_in_bytes() { bytes } else { count };
    let change = match difference.change {
        None => "new".into(),
        Some(0.0) => "0%".into(),
        // Only all is -100%.
        Some(change) if change < -0.99 && difference.after > 0 => {
            format!("{:.1}%", (1000.0 * change).ceil() / 10.0)
        }
        Some(change) if change.abs() < 0.1 => format!("{:+.1}%", 100.0 * change),
        Some(change) => format!("{:+.0}%", 100.0 * change),
    };
    [show(difference.before), show(difference.after), change]
}

fn for_people(comparison: &Comparison) -> String {
    let row = |it: &Difference| [it.measure.name().into()].into_iter().chain(cells(it)).collect();
    let rows: Vec<Vec<String>> = comparison.differences.iter().map(row).collect();
    let mut parts = vec![table(&["measure", "before", "after", "change"], &rows)];
    for sites in comparison.sites.chunk_by(|a, b| a.difference.measure == b.difference.measure) {
        let rows = sites.iter().map(|site| {
            let within = shorten(site.within.as_deref().unwrap_or_default(), LONGEST_NAME);
            [shorten(&site.name, LONGEST_NAME)]
                .into_iter()
                .chain(cells(&site.difference))
                .chain([within])
                .collect()
        });
        let title = format!("{} by {}", sites[0].difference.measure.name(), comparison.by.name());
        parts.push(table(&[&title, "before", "after", "change", "in"], &rows.collect::<Vec<_>>()));
    }
    let assumes = comparison.assumes.iter().map(|it| format!("Counts {}.", printable(it)));
    parts.push(assumes.collect::<Vec<_>>().join("\n"));
    parts.join("\n\n")
}
