//! Times in a configuration that a trace is too short to reach.

use pagetape_replay::Config;
use pagetape_replay::policy::PolicySpec;

use super::words::{count, several};

/// A warning for each time of `policy` that lies beyond a trace of `length` references.
pub fn unreached_policy_times(policy: &PolicySpec, length: u64) -> Vec<String> {
    let name = policy.definition().name;
    let warning = |(parameter, time)| {
        unreached(
            &format!("`{parameter}` of {name}"),
            time,
            length,
            &format!("{name}:{parameter}="),
        )
    };
    policy.times().filter_map(warning).collect()
}

/// The same for all times of `config`, whose replay counted `references`.
pub fn unreached_times(config: &Config, references: u64) -> Vec<String> {
    // The references of a warm-up by time are not known here.
    if config.view.warmup_time.is_some() {
        return Vec::new();
    }
    let length = references.saturating_add(config.view.warmup);
    let default_flush = pagetape_replay::Paging::default().flush_every;
    let periods = [
        ("--clean-every", config.paging.clean_every),
        ("--flush-every", config.paging.flush_every.filter(|&time| Some(time) != default_flush)),
    ];
    let periods =
        periods.into_iter().filter_map(|(flag, time)| unreached_flag(flag, time?, length));
    unreached_policy_times(&config.policy, length).into_iter().chain(periods).collect()
}

/// A warning if the time given with `flag` lies beyond a trace of `length` references.
pub fn unreached_flag(flag: &str, time: u64, length: u64) -> Option<String> {
    unreached(flag, time, length, &format!("{flag} "))
}

fn unreached(what: &str, time: u64, length: u64, setting: &str) -> Option<String> {
    (length > 0 && time >= length).then(|| {
        format!(
            "{what} is {}, and the trace has only {}, so that time never passes; try {setting}{}",
            several(time, "reference"),
            count(length),
            (length / 5).max(1)
        )
    })
}
