//! The simulator, held against naive models and against answers worked out by hand.

mod filtered;
mod flat;
mod huge;
mod huge_lives;
mod kernel;
mod linux;
mod loops;
mod pipelines;
pub(crate) mod programs;
mod properties;
pub(crate) mod script;
mod windows;

use pagetape_formats::Trace;

use crate::{Config, Counts, Frames, replay};

fn config(policy: &str, frames: u64) -> Config {
    Config::new(policy.parse().unwrap(), Frames::new(frames).unwrap())
}

fn unlimited() -> Config {
    config("lru", u64::MAX)
}

fn changed(mut config: Config, change: impl FnOnce(&mut Config)) -> Config {
    change(&mut config);
    config
}

fn counts(trace: &dyn Trace, config: Config) -> Counts {
    let outcome = replay(trace, &[config], 1).unwrap().remove(0);
    outcome.counts.unwrap_or_else(|| panic!("{:?}", outcome.error))
}
