//! Commands that tell how much memory programs need.

mod curve;
mod mix;
mod plot;
mod working_set;

use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use pagetape_formats::Trace;
use pagetape_formats::open::ReferenceString;
use pagetape_replay::{CostModel, Model, PageSize, View};

use crate::input::{self, InputArgs};
use crate::outfile::Files;

#[derive(Debug, clap::Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is one, for the life of the process")]
pub enum Command {
    Curve(curve::Args),
    WorkingSet(working_set::Args),
    Mix(mix::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Curve(args) => args.run(),
            Self::WorkingSet(args) => args.run(),
            Self::Mix(args) => args.run(),
        }
        .map(|()| ExitCode::SUCCESS)
    }
}

/// One trace, or a reference string in its place.
#[derive(Debug, clap::Args)]
struct Source {
    /// A tape, a bundle, a URL, another tool's trace, or - for standard input
    #[arg(required_unless_present = "refs")]
    trace: Option<String>,
    /// A string of page references instead, such as 7,0,1,2
    #[arg(long, value_name = "PAGES", conflicts_with = "trace")]
    refs: Option<String>,
}

struct Opened {
    trace: Arc<dyn Trace>,
    name: String,
    /// The same trace, if it was typed: it knows its pages' names.
    string: Option<Arc<ReferenceString>>,
}

impl Source {
    fn check_chart(&self, chart: Option<&Path>) -> Result<()> {
        let mut files = Files::of_traces(&self.trace);
        files.prints();
        Ok(chart.map_or(Ok(()), |path| files.output("--chart", path))?)
    }

    fn open(&self, input: &InputArgs, page_sizes: &[PageSize]) -> Result<Opened> {
        let Some(refs) = &self.refs else {
            let source = self.trace.as_deref().unwrap_or("-");
            let trace = Arc::from(input.open(source)?);
            return Ok(Opened { trace, name: input::shown(source), string: None });
        };
        let smallest = page_sizes.iter().min().map(|size| size.bytes());
        let string = Arc::new(input.references(refs, smallest)?);
        Ok(Opened { trace: string.clone(), name: "refs".into(), string: Some(string) })
    }
}

/// The flags that say what a page is, where a warm-up plays no part.
#[derive(Debug, clap::Args)]
struct PageArgs {
    /// What a page is: flat or linux [default: linux for recordings, flat for others]
    #[arg(long)]
    model: Option<Model>,
    /// Leave out instruction fetches
    #[arg(long)]
    data_only: bool,
}

impl PageArgs {
    fn view(&self, page_size: PageSize) -> View {
        let mut view = View::default();
        (view.model, view.page_size, view.data_only) = (self.model, page_size, self.data_only);
        view
    }
}

#[derive(Debug, clap::Args)]
struct CostArgs {
    /// The paging device and other costs: disk, ssd, nvme or zram, as in ssd:latency=50us
    #[arg(long, value_name = "DEVICE", default_value = "nvme")]
    cost: CostModel,
}

/// A share in percent, to about three digits.
fn percent(share: f64) -> String {
    let percent = 100.0 * share;
    if percent == 0.0 || percent >= 0.1 {
        return format!("{}%", plot::short(percent));
    }
    let decimals = (1.0 - percent.log10().floor()).min(12.0) as usize;
    format!("{}%", format!("{percent:.decimals$}").trim_end_matches('0'))
}

/// A number of pages with the memory that they take: `256 frames (1 MiB)`.
fn with_bytes(pages: u64, unit: &str, page_size: u64) -> String {
    let (count, bytes) = (crate::text::count(pages), pages.saturating_mul(page_size));
    format!("{count} {unit}{} ({})", if pages == 1 { "" } else { "s" }, crate::text::bytes(bytes))
}
