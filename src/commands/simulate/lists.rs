//! `pagetape policies` and `pagetape tlbs`.

use anyhow::Result;
use pagetape_replay::policy::{Definition, Parameter, REGISTRY};
use pagetape_replay::tlb::{Tlb, TlbSpec, presets};
use serde_json::{Value, json};

use super::{TlbArg, parse_tlb};
use crate::output::OutputArgs;
use crate::text::{bytes, printable, table};

/// List the replacement policies and their parameters
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:\n  pagetape policies\n  pagetape policies --json")]
pub struct Policies {
    #[command(flatten)]
    output: OutputArgs,
}

/// A whole number without its `.0`.
fn number(value: f64) -> Value {
    if value.fract() == 0.0 && value >= 0.0 { json!(value as u64) } else { json!(value) }
}

fn describe(parameter: &Parameter) -> String {
    let Parameter { name, summary, min, max, default, .. } = *parameter;
    let default = default.map(|value| format!("={value}")).unwrap_or_default();
    let range = if max < 1e9 { format!("{min} to {max}") } else { format!("from {min}") };
    format!("  :{name}{default}  {summary} ({range})")
}

impl Policies {
    pub fn run(self) -> Result<()> {
        let entry = |policy: &&Definition| {
            let parameters = policy.parameters.iter().map(|parameter| {
                json!({
                    "name": parameter.name,
                    "summary": parameter.summary,
                    "min": number(parameter.min),
                    "max": number(parameter.max),
                    "default": parameter.default.map(number),
                })
            });
            json!({
                "name": policy.name,
                "summary": policy.summary,
                "looks_ahead": policy.looks_ahead,
                "variable_space": policy.variable_space,
                "parameters": parameters.collect::<Vec<_>>(),
            })
        };
        let document = json!({"results": REGISTRY.iter().map(entry).collect::<Vec<_>>()});
        self.output.print(&document, || {
            let mut rows = Vec::new();
            for policy in REGISTRY {
                rows.push(vec![policy.name.into(), policy.summary.into()]);
                rows.extend(policy.parameters.iter().map(|it| vec![String::new(), describe(it)]));
            }
            let usage = "Parameters follow the name, as in --policy lru,nth-chance:n=3:dirty=4";
            format!("{}\n\n{usage}", table::<&str>(&[], &rows))
        })
    }
}

const TLB_EXAMPLES: &str = "\
Examples:
  pagetape tlbs
  pagetape tlbs host
  pagetape tlbs my.toml --json";

/// List the TLB presets, or show what a --tlb value means
#[derive(Debug, clap::Args)]
#[command(after_help = TLB_EXAMPLES)]
pub struct Tlbs {
    /// Presets, `host`, geometries such as 1536x12, or TOML files [default: every preset]
    #[arg(value_name = "SPEC", value_parser = parse_tlb)]
    specs: Vec<TlbArg>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Tlbs {
    pub fn run(self) -> Result<()> {
        let specs: Vec<_> = self.specs.into_iter().map(|tlb| tlb.spec).collect();
        let specs = if specs.is_empty() { presets() } else { specs };
        let (mut entries, mut paragraphs) = (Vec::new(), Vec::new());
        for spec in &specs {
            let TlbSpec { name, description, source, notes, table_bytes, .. } = spec;
            let reach = Tlb::new(spec, *table_bytes)?.stats(0).reach_bytes;
            let arrays: Vec<String> = spec.arrays.iter().map(ToString::to_string).collect();
            entries.push(json!({
                "name": name,
                "description": description,
                "source": source,
                "page_size": table_bytes,
                "reach_bytes": reach,
                "arrays": arrays,
                "notes": notes,
            }));
            let mut lines = arrays;
            lines.push(format!("reach: {} in {} pages", bytes(reach), bytes(*table_bytes)));
            lines.extend((!source.is_empty()).then(|| format!("source: {source}")));
            lines.extend(notes.iter().map(|note| format!("note: {note}")));
            let heading = printable(format!("{name}  {description}").trim_end());
            let indent = |text: String, line: &String| format!("{text}\n    {}", printable(line));
            paragraphs.push(lines.iter().fold(heading, indent));
        }
        self.output.print(&json!({"results": entries}), || paragraphs.join("\n\n"))
    }
}
