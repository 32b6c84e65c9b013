//! `pagetape order`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use pagetape::Error::Invalid;
use pagetape_report::remedy::{FunctionOrder, Linker};

use crate::input::{InputArgs, shown};
use crate::outfile::Files;
use crate::output::{OutputArgs, write_page};
use crate::progress::WithProgress;
use crate::text::{bytes, count, printable, say, several};

const EXAMPLES: &str = "\
Compile with -ffunction-sections and keep the symbols. Record the start-up with the default engine,
and link again with the file.

Examples:
  pagetape order app.tape -o app.order
  cc -fuse-ld=lld -Wl,--symbol-ordering-file=app.order -o app *.o
  pagetape order app.tape -o app.order --linker gold --module libapp.so
  cc -fuse-ld=gold -Wl,--section-ordering-file=app.order -shared -o libapp.so *.o";

/// Write the order in which to link a program's functions, so that it starts with fewer pages
#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A tape, a bundle, a URL, or - for standard input
    trace: String,
    /// The file for the linker, or - for standard output
    #[arg(short, long = "output", value_name = "FILE")]
    output_file: PathBuf,
    /// The executable or library, by its name or path [default: the program]
    #[arg(long, value_name = "NAME")]
    module: Option<String>,
    /// The linker that will read the file
    #[arg(long, value_enum, default_value = "lld", ignore_case = true)]
    linker: LinkerArg,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LinkerArg {
    Lld,
    Gold,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let is_piped = self.output_file == Path::new("-");
        if is_piped && (self.output.json || self.output.csv) {
            let why = "standard output cannot hold both the order and the results: give -o a file";
            return Err(Invalid(why.into()).into());
        }
        Files::of_traces([&self.trace]).output("-o", &self.output_file)?;
        let trace = self.input.open(&self.trace)?;
        let trace = WithProgress::new(&*trace, "ordering");
        let order = FunctionOrder::of(&trace, self.module.as_deref(), &[])
            .with_context(|| shown(&self.trace))?;
        let (linker, flag) = match self.linker {
            LinkerArg::Lld => (Linker::Lld, "-fuse-ld=lld -Wl,--symbol-ordering-file"),
            LinkerArg::Gold => (Linker::Gold, "-fuse-ld=gold -Wl,--section-ordering-file"),
        };
        write_page(&self.output_file, &order.file_for(linker))?;
        order.notes.iter().for_each(say);
        if is_piped {
            say(prediction(&order));
            return Ok(());
        }
        self.output.print(&order, || {
            let flag = printable(&format!("{flag}={}", self.output_file.display()));
            format!(
                "{}\nCompile with -ffunction-sections, and link with {flag}",
                prediction(&order)
            )
        })
    }
}

fn prediction(order: &FunctionOrder) -> String {
    let gain = match order.pages_saved {
        0 => format!("This order saves none of its {}.", several(order.pages_before, "text page")),
        saved => format!(
            "In this order they take {} in place of {}, which saves {}.\n\
             The faults that map them fall from {} to {}.",
            several(order.pages_after, "text page"),
            count(order.pages_before),
            bytes(saved * 4096),
            count(order.faults_before),
            count(order.faults_after),
        ),
    };
    let (functions, size) = (several(order.functions, "function"), bytes(order.function_bytes));
    format!("{functions} of {} ran, {size} in all.\n{gain}", printable(&order.module))
}
