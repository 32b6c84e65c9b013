//! The arguments that these commands share.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use pagetape_formats::Trace;
use pagetape_formats::open::ReferenceString;
use pagetape_replay::{CostModel, Model, PageSize, View};

use crate::input::{self, InputArgs};
use crate::outfile::Files;

/// One trace, or a reference string in its place.
#[derive(Debug, clap::Args)]
pub struct Source {
    /// A tape, a bundle, a URL, another tool's trace, or - for standard input
    #[arg(required_unless_present = "refs")]
    trace: Option<String>,
    /// A string of page references instead, such as 7,0,1,2
    #[arg(long, value_name = "PAGES", conflicts_with = "trace")]
    refs: Option<String>,
}

pub struct Opened {
    pub trace: Arc<dyn Trace>,
    pub name: String,
    /// The same trace, if it was typed: it knows its pages' names.
    pub string: Option<Arc<ReferenceString>>,
}

impl Source {
    pub fn check_chart(&self, chart: Option<&Path>) -> Result<()> {
        let mut files = Files::of_traces(&self.trace);
        files.prints();
        Ok(chart.map_or(Ok(()), |path| files.output("--chart", path))?)
    }

    pub fn open(&self, input: &InputArgs, page_sizes: &[PageSize]) -> Result<Opened> {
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
pub struct PageArgs {
    /// What a page is: flat or linux [default: linux for recordings, flat for others]
    #[arg(long)]
    model: Option<Model>,
    /// Leave out instruction fetches
    #[arg(long)]
    data_only: bool,
}

impl PageArgs {
    pub fn view(&self, page_size: PageSize) -> View {
        let mut view = View::default();
        (view.model, view.page_size, view.data_only) = (self.model, page_size, self.data_only);
        view
    }
}

#[derive(Debug, clap::Args)]
pub struct CostArgs {
    /// The paging device and other costs: disk, ssd, nvme or zram, as in ssd:latency=50us
    #[arg(long, value_name = "DEVICE", default_value = "nvme")]
    pub cost: CostModel,
}
