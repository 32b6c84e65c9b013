//! A user's own `--array` for `sbatch`, and which shard each of its tasks runs.

use std::collections::BTreeSet;
use std::ffi::OsString;

use crate::library::error::{Error, Result};

/// `sbatch` takes this as `--array`.
pub const VARIABLE: &str = "SBATCH_ARRAY_INX";
/// The highest that Slurm can be set to allow.
const MAX_INDEX: usize = 4_000_000;
/// The short options of `sbatch` that take no value, and so may come before an `a` in one word.
const SWITCHES: [char; 8] = ['H', 'h', 'O', 'Q', 's', 'V', 'v', 'W'];

pub struct Array {
    /// The value of `--array`.
    pub indexes: String,
    pub tasks: usize,
    /// The parts into which the rows are cut.
    pub shards: usize,
    /// A task's shard, in the shell's words.
    pub shard: &'static str,
}

impl Array {
    /// `given` is the user's, or empty. With a number of shards `asked` for, it may run a part of
    /// them. Without, its tasks are the shards. If it has no indexes, there are `usual` shards.
    pub fn new(given: &str, asked: Option<usize>, usual: usize) -> Result<Self> {
        let refuse = |reason: &str| Error::Invalid(format!("--array={given}: {reason}"));
        let (list, throttle) = given.split_at(given.find('%').unwrap_or(given.len()));
        if !throttle.is_empty() && throttle[1..].parse::<u32>().is_err() {
            return Err(refuse("`%` takes the most tasks that may run at once, as in 1-8%2"));
        }
        let (list, asked) = match list {
            "" => (format!("1-{usual}"), None),
            list => (list.into(), asked),
        };
        let tasks = parse(&list).ok_or_else(|| refuse("write indexes as in 1-8, 1,3 or 1-7:2"))?;
        let shards = asked.unwrap_or(tasks.len());
        let shard = if tasks.iter().copied().eq(0..shards) {
            "$((SLURM_ARRAY_TASK_ID + 1))"
        } else if tasks.iter().all(|task| (1..=shards).contains(task)) {
            "$SLURM_ARRAY_TASK_ID"
        } else if asked.is_some() {
            return Err(refuse(&format!("the shards are numbered from 1 to {shards}")));
        } else {
            return Err(refuse("give 1-N for N shards, or say with --shards how many there are"));
        };
        Ok(Self { indexes: list + throttle, tasks: tasks.len(), shards, shard })
    }
}

fn parse(list: &str) -> Option<BTreeSet<usize>> {
    let mut indexes = BTreeSet::new();
    for item in list.trim_matches(['[', ']']).split(',') {
        let (range, step) = item.split_once(':').unwrap_or((item, "1"));
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let [first, last, step] = [first, last, step].map(str::parse::<usize>);
        let (first, last, step) = (first.ok()?, last.ok()?, step.ok()?);
        (first <= last && last <= MAX_INDEX && step > 0).then_some(())?;
        indexes.extend((first..=last).step_by(step));
    }
    Some(indexes)
}

/// The array that `sbatch` would take from these options or its variable, and the other options.
pub fn split_off(options: &[OsString]) -> Result<(Option<String>, Vec<OsString>)> {
    let (mut array, mut others) = (std::env::var(VARIABLE).ok(), Vec::new());
    let mut words = options.iter();
    while let Some(word) = words.next() {
        let text = word.to_str().unwrap_or_default();
        let (name, value) = text.split_once('=').unwrap_or((text, ""));
        let letters = text.strip_prefix('-').map(|letters| letters.trim_start_matches(SWITCHES));
        // A long option may be cut short, as long as no other starts the same way.
        let value = if name.len() >= "--ar".len() && "--array".starts_with(name) {
            value
        } else if let Some(value) = letters.and_then(|letters| letters.strip_prefix('a')) {
            let switches = &text[..text.len() - value.len() - 1];
            others.extend((switches != "-").then(|| switches.into()));
            value
        } else {
            others.push(word.clone());
            continue;
        };
        let value = match value {
            "" if name == text => words.next().and_then(|next| next.to_str()).unwrap_or_default(),
            value => value,
        };
        if value.is_empty() {
            return Err(Error::Invalid(format!("{text} needs indexes, such as 1-8%2")));
        }
        array = Some(value.into());
    }
    Ok((array, others))
}
