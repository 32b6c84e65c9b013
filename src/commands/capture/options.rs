//! The flags that `record` and `run` share.

use std::ffi::OsString;
use std::fmt;
use std::time::Duration;

use pagetape::internal::settings::{parse_count, parse_time};
use pagetape_replay::parse_size;

use crate::outfile::Files;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Engine {
    /// Run instrumented copies of the code: exact
    #[default]
    Translate,
    /// The same, but log only each page's first touches in a phase: several times faster, and small
    Pages,
    /// Single-step every instruction: exact, and thousands of times slower
    Step,
    /// Record protection faults: exact pages, but approximate order
    Fault,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Recording")]
pub struct CaptureArgs {
    /// How to watch the program [default: translate; `run` takes the fastest that will do]
    #[arg(long, value_enum, ignore_case = true)]
    pub engine: Option<Engine>,
    /// Pages in a phase of the pages engine [default: 256], or that the fault engine keeps open
    /// [default: 1024]
    #[arg(long, value_name = "PAGES", value_parser = parse_count)]
    pub window: Option<u64>,
    /// Record call stacks, for `top --by caller` and flame graphs
    #[arg(long)]
    pub stacks: bool,
    /// Record allocations and call stacks, for `top --by allocation` [default for `run`]
    #[arg(long)]
    pub heap: bool,
    /// Record no call stacks or allocations, which makes `run` a little faster
    #[arg(long, conflicts_with_all = ["stacks", "heap"])]
    pub no_stacks: bool,
    /// Keep the instructions' bytes, for `export --to champsim`
    #[arg(long)]
    pub code: bool,
    /// Leave address randomisation on
    #[arg(long)]
    pub aslr: bool,
    /// Let the program run natively for this long first, such as 30s
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    pub start_after: Option<Duration>,
    /// Let the program run natively until the recorder gets SIGUSR1
    #[arg(long)]
    pub start_on_signal: bool,
    /// Leave out the first N instructions, such as 500M
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub skip: Option<u64>,
    /// Record N instructions, then let the program run on natively
    #[arg(long, value_name = "N", value_parser = parse_count)]
    pub limit: Option<u64>,
    /// Start another window of --limit instructions every N
    #[arg(long, value_name = "N", value_parser = parse_count, requires = "limit")]
    pub every: Option<u64>,
    /// Stop after this many windows
    #[arg(long, value_name = "N", value_parser = parse_count, requires = "every")]
    pub windows: Option<u64>,
    /// Stop after this time, such as 500ms, 10s or 2m
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    pub duration: Option<Duration>,
    /// Stop when the tape reaches about this size, such as 100M
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    pub max_size: Option<u64>,
    /// Keep arguments, paths, the host's name, symbols and code off the tape
    #[arg(long)]
    pub redact: bool,
    /// Room for translated code [default: 256M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, hide_short_help = true)]
    pub code_cache: Option<u64>,
    /// Attach to this running process, until it ends, a limit is met, or Ctrl-C
    #[arg(long, conflicts_with_all = ["command", "aslr"])]
    pub pid: Option<u32>,
    /// The program and its arguments
    #[arg(
        value_name = "CMD",
        required_unless_present = "pid",
        trailing_var_arg = true,
        help_heading = "Arguments"
    )]
    pub command: Vec<OsString>,
}

impl Engine {
    /// Whether it sees every reference.
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Translate | Self::Step)
    }
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        clap::ValueEnum::to_possible_value(self).map_or(Ok(()), |it| f.write_str(it.get_name()))
    }
}

impl CaptureArgs {
    pub fn engine(&self) -> Engine {
        self.engine.unwrap_or_default()
    }

    /// Turns stacks and allocations on, unless a flag or the engine says otherwise.
    pub fn prefer_heap(&mut self) {
        self.heap |= !(self.stacks || self.no_stacks || self.engine == Some(Engine::Fault));
    }

    /// What the program uses, which no output may replace.
    pub fn files(&self) -> Files {
        let mut files = Files::default();
        files.command(&self.command);
        self.pid.inspect(|&pid| files.process(pid));
        files.prints();
        files
    }
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    parse_time(text)
        .ok()
        .filter(|it| !it.is_zero())
        .ok_or("expected a time above zero, such as 500ms, 10s or 2m")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_units() {
        let millis = |text| parse_duration(text).ok().map(|time| time.as_millis());
        assert_eq!(["250ms", "1.5", "2s", "2m"].map(millis), [250, 1500, 2000, 120_000].map(Some));
        assert_eq!(["", "0", "-1s", "3 days", "1e99"].map(millis), [None; 5]);
    }
}
