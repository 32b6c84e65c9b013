//! `pagetape huge-pages`.

use anyhow::{Context, Result};
use pagetape_report::Options;
use pagetape_report::remedy::{HugePageRemedy, Verdict};

use crate::commands::simulate::{TlbArg, parse_tlb};
use crate::input::{InputArgs, shown};
use crate::output::OutputArgs;
use crate::progress::WithProgress;
use crate::text::{bytes, printable, several};

const EXAMPLES: &str = "\
The gain is over the huge pages that the recording machine gave already. `record --heap` lets it
name the line that makes a mapping.

Examples:
  pagetape huge-pages app.tape
  pagetape huge-pages app.tape --tlb host --json";

/// Predict the time that huge pages would save, and say how to get them
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL, or - for standard input
    trace: String,
    /// The TLB: a preset from `pagetape tlbs`, `host`, or a TOML file [default: skylake]
    #[arg(long, value_name = "SPEC", value_parser = parse_tlb)]
    tlb: Option<TlbArg>,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut options = Options::default();
        options.tlb = self.tlb.map(|tlb| tlb.spec);
        let trace = self.input.open(&self.trace)?;
        let remedy = HugePageRemedy::of(&WithProgress::new(&*trace, "replaying"), &options)
            .with_context(|| shown(&self.trace))?;
        self.output.print(&remedy, || for_people(&remedy))
    }
}

fn for_people(remedy: &HugePageRemedy) -> String {
    let Some(action) = &remedy.action else {
        let why = match remedy.verdict {
            Verdict::AlreadyUsed => "most of the program's memory has them already",
            Verdict::OutOfReach => {
                "the costly walks lie in files, in small mappings, or where the program turns them off"
            }
            _ => "what they save in faults and walks is under 3% of the run",
        };
        return format!("Huge pages would gain little: {why}.");
    };
    let (milliseconds, share) = (|time: f64| time / 1e6, |time: f64| 100.0 * time / remedy.run_ns);
    format!(
        "Huge pages would save about {:.0} ms ({:.0} to {:.0} ms), or roughly {:.0}% of the run.\n\
         {}\n\
         That saves {} and {}, and adds {} of memory.",
        milliseconds(remedy.gain_ns),
        milliseconds(remedy.gain_low_ns),
        milliseconds(remedy.gain_high_ns),
        share(remedy.gain_ns),
        printable(action),
        several(remedy.faults_saved, "fault"),
        several(remedy.walks_saved, "page walk"),
        bytes(remedy.bytes_added),
    )
}
