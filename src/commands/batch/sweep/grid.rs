//! Every combination of a plan's values.

use std::collections::BTreeMap;
use std::path::Path;

use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Config, Frames};
use serde_json::{Value, json};

use super::plan::{MAX_ROWS, too_many_rows};
use super::setting::{Checked, Flags, Flaw, Setting, Word};
use crate::commands::simulate::ReplayArgs;

/// The table's outermost axes. Any others follow in the plan's order.
const ORDER: [&str; 5] = ["policy", "frames", "memory", "page-size", "tlb"];
/// Keys whose list is one value, since its items add up.
const CUMULATIVE: [&str; 2] = ["pin", "huge-mapping"];
/// What a plan gets if it names no policy, or no size.
const DEFAULT_POLICY: &str = "lru";
const DEFAULT_MEMORY: [&str; 5] = ["10%", "25%", "50%", "75%", "100%"];

/// One configuration.
pub struct Point {
    pub config: Config,
    pub tlb_file: Option<String>,
    /// What the plan set, as it was written.
    pub settings: BTreeMap<String, String>,
    /// All that its result depends on besides the trace, as JSON. Stores keep results under this,
    /// so a change to its form would lose them.
    pub key: String,
}

/// One of the values that an axis takes.
struct Choice {
    key: String,
    word: Word,
    arguments: Vec<String>,
}

pub fn points(settings: &[Setting], folder: &Path) -> Checked<Vec<Point>> {
    let mut flags = Flags::of::<ReplayArgs>();
    let mut axes = Vec::new();
    for setting in settings {
        axes.push(axis(&mut flags, setting, folder)?);
    }
    let is_set = |key: &str| settings.iter().any(|setting| setting.key == key);
    let default = |key: &str, text: &str| Choice {
        key: key.into(),
        word: Word { text: text.into(), at: 0 },
        arguments: vec![format!("--{key}={text}")],
    };
    if !is_set("policy") {
        axes.push(vec![default("policy", DEFAULT_POLICY)]);
    }
    if !is_set("frames") && !is_set("memory") {
        axes.push(DEFAULT_MEMORY.map(|size| default("memory", size)).into());
    }
    axes.sort_by_key(|axis| ORDER.iter().position(|key| *key == axis[0].key).unwrap_or(usize::MAX));
    if is_set("frames") && is_set("memory") {
        let memory = axes.remove(2);
        axes[1].extend(memory);
    }

    let mut combinations = vec![Vec::new()];
    for axis in &axes {
        if combinations.len() * axis.len() > MAX_ROWS {
            return Err(Flaw::new(axis[0].word.at, too_many_rows()));
        }
        combinations = (combinations.iter())
            .flat_map(|start| axis.iter().map(move |choice| [start, &[choice][..]].concat()))
            .collect();
    }
    combinations.into_iter().map(|choices| point(&mut flags, choices)).collect()
}

fn axis(flags: &mut Flags, setting: &Setting, folder: &Path) -> Checked<Vec<Choice>> {
    let key = &setting.key;
    let delimiter = flags.find(key).and_then(clap::Arg::get_value_delimiter);
    let mut choices = Vec::new();
    for item in setting.items()? {
        let Word { text, at } = Word::of(key, item)?;
        for text in text.split(|c| Some(c) == delimiter).map(str::trim) {
            let word = Word { text: text.into(), at };
            let argument = match key.as_str() {
                "tlb" if text.eq_ignore_ascii_case("none") => None,
                "tlb" => flags.argument(key, &Word { text: find_tlb(text, folder), at })?,
                _ => flags.argument(key, &word)?,
            };
            choices.push(Choice { key: key.clone(), word, arguments: Vec::from_iter(argument) });
        }
    }
    if CUMULATIVE.contains(&key.as_str()) {
        let all = choices.into_iter().reduce(|mut all, next| {
            all.word.text += &format!(",{}", next.word.text);
            all.arguments.extend(next.arguments);
            all
        });
        return Ok(Vec::from_iter(all));
    }
    Ok(choices)
}

/// The same TLB, but if it is a file, with the path from here.
fn find_tlb(text: &str, folder: &Path) -> String {
    let mut is_file = false;
    let _ = TlbSpec::resolve(text, |path| {
        is_file = folder.join(path).exists() || Path::new(path).exists();
        Ok(String::new())
    });
    if is_file { folder.join(text).to_string_lossy().into_owned() } else { text.into() }
}

fn configure(flags: &mut Flags, choices: &[&Choice]) -> Result<(Config, Option<String>), String> {
    let arguments = choices.iter().flat_map(|choice| &choice.arguments);
    let mut replay: ReplayArgs = flags.parse(&arguments.map(String::as_str).collect::<Vec<_>>())?;
    // Set aside, a size that holds no page of this page size fails its rows and not the plan.
    let size = replay.sizes().pop();
    (replay.frames, replay.memory) = (vec![Frames::UNLIMITED], Vec::new());
    let mut config = replay.configs().map_err(|error| format!("{error:#}"))?.swap_remove(0);
    config.memory = size.unwrap_or(config.memory);
    Ok((config, replay.tlb.pop().and_then(|tlb| tlb.file)))
}

fn point(flags: &mut Flags, mut choices: Vec<&Choice>) -> Checked<Point> {
    let (mut config, tlb_file) = match configure(flags, &choices) {
        Ok(config) => config,
        Err(message) => {
            // The line to blame is the first by which the plan has this very fault.
            choices.sort_by_key(|choice| choice.word.at);
            let mut has_fault =
                |last| configure(flags, &choices[..=last]).err().as_ref() == Some(&message);
            let last = (0..choices.len()).find(|&last| has_fault(last));
            return Err(Flaw::new(last.map_or(0, |last| choices[last].word.at), message));
        }
    };
    let pair = |choice: &&Choice| (choice.key.clone(), choice.word.text.clone());
    let settings: BTreeMap<_, _> = choices.iter().map(pair).collect();
    // A file's path differs from machine to machine, but the plan's name for it does not.
    if let (Some(tlb), Some(name)) = (&mut config.tlb, settings.get("tlb")) {
        tlb.name.clone_from(name);
    }
    choices.retain(|choice| !choice.arguments.is_empty() && !ORDER.contains(&choice.key.as_str()));
    let key = key(&config, choices.iter().map(pair).collect());
    Ok(Point { config, tlb_file, settings, key })
}

/// The main axes go by their meaning, so `4K` and `4096` share a result and an edited TLB file
/// does not. Other flags go by their text, so one that `replay` gains is never overlooked.
fn key(config: &Config, flags: BTreeMap<String, String>) -> String {
    let mut tlb = json!(config.tlb);
    if let Value::Object(fields) = &mut tlb {
        fields.retain(|name, _| !["description", "source", "notes"].contains(&name.as_str()));
    }
    let mut key = json!({
        "policy": config.policy.to_string(),
        "memory": config.memory.to_string(),
        "page_size": config.view.page_size,
        "tlb": tlb,
        "flags": flags,
    });
    key.sort_all_objects();
    key.to_string()
}
