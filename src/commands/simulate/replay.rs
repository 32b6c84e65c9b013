//! `pagetape replay`.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use pagetape::PageSizeResult;
use pagetape::internal::{compare_page_sizes, unreached_times};
use pagetape_formats::open::ReferenceString;
use pagetape_formats::{Trace, VirtAddr};
use pagetape_replay::policy::PolicySpec;
use pagetape_replay::{Config, MemorySize, Outcome, Pin};
use serde::Serialize;
use serde_json::json;

use super::ReplayArgs;
use super::page_sizes;
use super::steps::{self, MOST_STEPS, Step};
use super::table::{Draw, results_drawn_by};
use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::text::{self, count, printable, say};

const EXAMPLES: &str = "\
Each list gives one result for each combination. Without a policy it is lru, and without a size it
tries a few shares of the trace's footprint. --help shows batches, pools, cleaning and prepaging.

Examples:
  pagetape replay sort.tape --policy lru,clock,opt --memory 25%,50%
  pagetape replay sort.tape --memory 64M --page-size 4K,64K,2M --tlb zen5
  pagetape replay sort.tape --frames unlimited --tlb skylake --huge never,always
  pagetape replay gcc.trace.gz --policy nth-chance:n=3 --frames 64 --cost disk --json
  pagetape replay --refs 7,0,1,2,0,3,0,4 --frames 3 --policy fifo --steps
  pagetape replay --refs 1w,2,3,1,4 --frames 3 --policy clock --steps --markdown";

/// Count a trace's page faults, write-backs and TLB misses
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Tapes, bundles, URLs, other tools' traces, or - for standard input
    #[arg(value_name = "TRACE", required_unless_present = "refs")]
    traces: Vec<String>,
    /// Replay this string of pages instead: 7,0,1w,2 or "A B C"
    #[arg(long, value_name = "PAGES", conflicts_with = "traces")]
    refs: Option<String>,
    /// Show the frames and the policy's state after each reference, as textbooks do
    #[arg(long)]
    steps: bool,
    /// Print the tables in Markdown
    #[arg(long, conflicts_with_all = ["json", "csv"], help_heading = "Output")]
    markdown: bool,
    #[command(flatten)]
    replay: ReplayArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    outcome: &'a Outcome,
    #[serde(flatten)]
    standing: Option<PageSizeResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    steps: Option<&'a Vec<Step>>,
}

/// The parts of all rows.
#[derive(Default)]
struct Results {
    outcomes: Vec<Outcome>,
    standings: Vec<Option<PageSizeResult>>,
    steps: Vec<Vec<Step>>,
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        let configs = self.replay.configs()?;
        let mut results = Results::default();
        if let Some(text) = &self.refs {
            let smallest = self.replay.view.page_size.iter().min().map(|size| size.bytes());
            let string = self.input.references(text, smallest)?;
            self.replay.view.pin.iter_mut().for_each(|pin| resolve_label(pin, &string));
            self.add("refs", &string, Some(&string), &mut results)?;
        }
        let surveys = |config: &Config| {
            config.policy.definition().looks_ahead
                || matches!(config.memory, MemorySize::Percent(_))
        };
        for source in &self.traces {
            let trace = match self.steps || configs.iter().any(surveys) {
                true => self.input.open(source)?,
                false => self.input.open_once(source)?,
            };
            self.add(source, &*trace, None, &mut results)?;
        }
        self.print(&results)
    }

    /// Runs on a trace that is open already. Any `policies` take the place of `--policy`.
    pub fn run_on(
        mut self,
        name: &str,
        trace: &dyn Trace,
        policies: Vec<PolicySpec>,
    ) -> Result<()> {
        if !policies.is_empty() {
            self.replay.policy = policies;
        }
        let mut results = Results::default();
        self.add(name, trace, None, &mut results)?;
        self.print(&results)
    }

    fn add(
        &self,
        name: &str,
        trace: &dyn Trace,
        labels: Option<&ReferenceString>,
        results: &mut Results,
    ) -> Result<()> {
        let (configs, outcomes) = (self.replay.configs()?, self.replay.replay(name, trace)?);
        let standings = compare_page_sizes(trace.metadata(), &configs, &outcomes);
        let (first, chose_sizes) = (results.outcomes.len(), self.replay.sizes().is_empty());
        say_unreached_times(name, &configs, &outcomes);
        for ((config, outcome), standing) in configs.into_iter().zip(outcomes).zip(standings) {
            // Shares of a small footprint come to the same number of frames.
            if chose_sizes && results.outcomes[first..].last() == Some(&outcome) {
                continue;
            }
            if self.steps {
                let steps = steps::record(trace, config, &outcome, labels);
                results.steps.push(steps.with_context(|| shown(name))?);
            }
            results.outcomes.push(outcome);
            results.standings.push(standing);
        }
        let mut counts = results.outcomes[first..].iter().flat_map(|outcome| &outcome.counts);
        if self.steps && counts.any(|counts| counts.references > MOST_STEPS as u64) {
            let name = shown(name);
            say(format_args!(
                "{name}: --steps shows {MOST_STEPS} references; --warmup N starts them later"
            ));
        }
        Ok(())
    }

    fn print(&self, results: &Results) -> Result<()> {
        let Results { outcomes, standings, steps } = results;
        let rows: Vec<_> = if self.steps && self.output.csv {
            let each = outcomes.iter().zip(steps).flat_map(|(row, steps)| {
                let Outcome { trace, policy, page_size, frames, .. } = row;
                steps.iter().map(move |step| {
                    json!({"trace": trace, "policy": policy, "page_size": page_size, "frames": frames, "step": step})
                })
            });
            each.collect()
        } else {
            let row = |(index, outcome)| {
                json!(Row { outcome, standing: standings[index], steps: steps.get(index) })
            };
            outcomes.iter().enumerate().map(row).collect()
        };
        self.output.print(&json!({"results": rows}), || {
            let drawn = outcomes.iter().zip(steps).filter(|(_, steps)| !steps.is_empty());
            let mut parts: Vec<String> = drawn.map(|(row, steps)| self.draw(row, steps)).collect();
            let draw: Draw = if self.markdown { text::markdown_table } else { text::table };
            parts.push(results_drawn_by(draw, outcomes));
            parts.extend(page_sizes::table(draw, outcomes, standings));
            parts.join("\n\n")
        })
    }

    fn draw(&self, outcome: &Outcome, steps: &[Step]) -> String {
        // Addresses that were typed in decimal are shown so.
        let in_hex = self.refs.as_ref().is_none_or(|text| text.to_lowercase().contains("0x"));
        match self.markdown {
            true => format!("{}\n\n{}", title(outcome), steps::in_markdown(steps, in_hex)),
            false => format!("{}\n{}", title(outcome), steps::for_terminal(steps, in_hex)),
        }
    }
}

fn say_unreached_times(name: &str, configs: &[Config], outcomes: &[Outcome]) {
    let counted =
        configs.iter().zip(outcomes).filter_map(|(it, row)| Some((it, row.counts.as_ref()?)));
    let warnings = counted.flat_map(|(config, counts)| unreached_times(config, counts.references));
    for warning in warnings.collect::<BTreeSet<_>>() {
        say(format_args!("warning: {}: {warning}", shown(name)));
    }
}

fn title(outcome: &Outcome) -> String {
    let frames = outcome.frames.map_or("unlimited".into(), count);
    let faults = outcome.counts.as_ref().map_or(0, |counts| counts.faults);
    printable(&format!("{} in {frames} frames: {} faults", outcome.policy, count(faults)))
}

/// Lets `--pin A` name a page of `--refs "A B C"`.
fn resolve_label(pin: &mut Pin, string: &ReferenceString) {
    let Pin::Mapping(name) = pin else { return };
    let unit = string.metadata().address_unit;
    let mut labels = (0u64..).map_while(|page| string.label(VirtAddr(page.checked_mul(unit)?)));
    if let Some(page) = labels.position(|label| label == name) {
        *pin = Pin::Numbers(page as u64..=page as u64);
    }
}
