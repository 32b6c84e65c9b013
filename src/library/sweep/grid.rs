//! Every combination of a plan's values.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use pagetape_replay::policy::PolicySpec;
use pagetape_replay::tlb::TlbSpec;
use pagetape_replay::{Config, Frames, HugeMode};
use serde_json::{Value, json};

use super::setting::{Checked, MAX_ROWS, PlanError, Setting, Word};
use super::store::Identity;
use crate::library::settings::{Key, REPLAY, Syntax, find};

/// The table's outermost axes. Any others follow in the plan's order.
const ORDER: [&str; 5] = ["policy", "frames", "memory", "page-size", "tlb"];
/// What a plan gets if it names no policy, or no size.
const DEFAULT_POLICY: &str = "lru";
const DEFAULT_MEMORY: [&str; 5] = ["10%", "25%", "50%", "75%", "100%"];

#[derive(Default)]
pub struct Grid {
    pub points: Vec<Point>,
    pub tlb_files: BTreeSet<PathBuf>,
}

/// One configuration.
pub struct Point {
    pub config: Config,
    /// What the plan set, as it was written.
    pub settings: BTreeMap<String, String>,
    /// All that its result depends on besides the trace, as JSON. Stores keep results under this,
    /// so a change to its form would lose them.
    key: String,
}

impl Point {
    fn under(&self, policy: &PolicySpec) -> Self {
        let (mut config, mut settings) = (self.config.clone(), self.settings.clone());
        let mut key: Value = self.key.parse().expect("a key is JSON");
        key["policy"] = policy.to_string().into();
        settings.insert("policy".into(), policy.to_string());
        config.policy = policy.clone();
        Self { config, settings, key: key.to_string() }
    }

    /// What its result on a trace is stored under, beside the trace's digest.
    pub fn key(&self, trace: &Identity) -> Cow<'_, str> {
        // A digest leaves out the wall clock, on which a warm-up by time depends, and the host.
        let view = &self.config.view;
        let elapsed = view.warmup_time.and(trace.elapsed);
        let elapsed = elapsed.map(|time| ("elapsed_ns", json!(time.as_nanos().to_string())));
        let host =
            (view.huge.mode == HugeMode::Host).then(|| ("host", json!(trace.host_huge_pages)));
        let mut more = elapsed.into_iter().chain(host).peekable();
        if more.peek().is_none() {
            return self.key.as_str().into();
        }
        let mut key: Value = self.key.parse().expect("a key is JSON");
        more.for_each(|(name, value)| key[name] = value);
        key.sort_all_objects();
        key.to_string().into()
    }
}

/// One of the values that an axis takes.
struct Choice {
    key: &'static Key<Config>,
    word: Word,
    /// What it sets the key to: nothing for no TLB or a switch that is off, and each item of a
    /// cumulative list.
    values: Vec<String>,
}

impl Grid {
    /// Relative paths start at `folder`.
    pub fn new(settings: &[(&'static Key<Config>, Setting)], folder: &Path) -> Checked<Self> {
        let (mut grid, mut axes) = (Self::default(), Vec::new());
        for (key, setting) in settings {
            axes.push(grid.axis(key, setting, folder)?);
        }
        let is_set = |name: &str| settings.iter().any(|(key, _)| key.name == name);
        let default = |name: &str, text: &str| Choice {
            key: find(REPLAY, name).expect("it is a key"),
            word: Word { text: text.into(), at: 0 },
            values: vec![text.into()],
        };
        if !is_set("policy") {
            axes.push(vec![default("policy", DEFAULT_POLICY)]);
        }
        if !is_set("frames") && !is_set("memory") {
            axes.push(DEFAULT_MEMORY.map(|size| default("memory", size)).into());
        }
        let rank = |name| ORDER.iter().position(|&outer| outer == name).unwrap_or(usize::MAX);
        axes.sort_by_key(|axis| rank(axis[0].key.name));
        if is_set("frames") && is_set("memory") {
            let memory = axes.remove(2);
            axes[1].extend(memory);
        }
        if let Some((_, setting)) = settings.iter().find(|(key, _)| key.name == "clean-pages")
            && !is_set("clean-every")
        {
            return Err(setting.error("it needs `clean-every` too"));
        }

        let mut combinations = vec![Vec::new()];
        for axis in &axes {
            if combinations.len() * axis.len() > MAX_ROWS {
                return Err(PlanError::too_many_rows(axis[0].word.at));
            }
            combinations = (combinations.iter())
                .flat_map(|start| axis.iter().map(move |choice| [start, &[choice][..]].concat()))
                .collect();
        }
        grid.points = combinations.into_iter().map(point).collect::<Checked<_>>()?;
        Ok(grid)
    }

    /// Each of `policies` with every combination of the other axes.
    pub fn under(&self, policies: &[PolicySpec]) -> Vec<Point> {
        let mut seen = BTreeSet::new();
        let is_new = |point: &&Point| {
            seen.insert(Vec::from_iter(
                point.settings.clone().into_iter().filter(|it| it.0 != "policy"),
            ))
        };
        let combinations: Vec<&Point> = self.points.iter().filter(is_new).collect();
        let under = |policy| combinations.iter().map(move |point| point.under(policy));
        policies.iter().flat_map(under).collect()
    }

    fn axis(
        &mut self,
        key: &'static Key<Config>,
        setting: &Setting,
        folder: &Path,
    ) -> Checked<Vec<Choice>> {
        let has_commas = matches!(key.syntax, Syntax::List | Syntax::Cumulative);
        let mut choices = Vec::new();
        for item in setting.items()? {
            let Word { text, at } = Word::of(key.name, item)?;
            for text in text.split(|c| has_commas && c == ',').map(str::trim) {
                let values = match key.name {
                    "tlb" if text.eq_ignore_ascii_case("none") => vec![],
                    "tlb" => vec![self.locate_tlb(text, folder)],
                    _ if key.syntax == Syntax::Switch && text == "false" => vec![],
                    _ => vec![text.into()],
                };
                let choice = Choice { key, word: Word { text: text.into(), at }, values };
                apply(&[&choice])
                    .map_err(|reason| PlanError::new(at, format!("`{}`: {reason}", key.name)))?;
                choices.push(choice);
            }
        }
        if key.syntax == Syntax::Cumulative {
            let all = choices.into_iter().reduce(|mut all, next| {
                all.word.text += &format!(",{}", next.word.text);
                all.values.extend(next.values);
                all
            });
            return Ok(Vec::from_iter(all));
        }
        Ok(choices)
    }

    /// The same TLB, but if it is a file, with the path from here.
    fn locate_tlb(&mut self, text: &str, folder: &Path) -> String {
        let mut located = text.to_owned();
        let _ = TlbSpec::resolve(text, |path| {
            if folder.join(path).exists() || Path::new(path).exists() {
                self.tlb_files.insert(folder.join(path));
                located = folder.join(text).to_string_lossy().into_owned();
            }
            Ok(String::new())
        });
        located
    }
}

fn apply(choices: &[&Choice]) -> Result<Config, String> {
    let policy = DEFAULT_POLICY.parse::<PolicySpec>().map_err(|error| error.to_string())?;
    let mut config = Config::new(policy, Frames::UNLIMITED);
    for Choice { key, values, .. } in choices {
        values.iter().try_for_each(|value| (key.set)(&mut config, value))?;
    }
    Ok(config)
}

/// A size that holds no page of its page size passes, and later fails its rows but not the plan.
fn configure(choices: &[&Choice]) -> Result<Config, String> {
    let config = apply(choices)?;
    config.check().map(|()| config).map_err(|error| error.to_string())
}

fn point(mut choices: Vec<&Choice>) -> Checked<Point> {
    let mut config = configure(&choices).map_err(|message| {
        // The line to blame is the first by which the plan has this very fault.
        choices.sort_by_key(|choice| choice.word.at);
        let has_fault = |last| configure(&choices[..=last]).err().as_ref() == Some(&message);
        let last = (0..choices.len()).find(|&last| has_fault(last));
        PlanError::new(last.map_or(0, |last| choices[last].word.at), &message)
    })?;
    let pair = |choice: &&Choice| (choice.key.name.to_owned(), choice.word.text.clone());
    let settings: BTreeMap<_, _> = choices.iter().map(pair).collect();
    // A file's path differs from machine to machine, but the plan's name for it does not.
    if let (Some(tlb), Some(name)) = (&mut config.tlb, settings.get("tlb")) {
        tlb.name.clone_from(name);
    }
    choices.retain(|choice| !choice.values.is_empty() && !ORDER.contains(&choice.key.name));
    let key = store_key(&config, choices.iter().map(pair).collect());
    Ok(Point { config, settings, key })
}

/// The main axes go by their meaning, so `4K` and `4096` share a result and an edited TLB file
/// does not. Other settings go by their text, so one that `replay` gains is never overlooked.
fn store_key(config: &Config, flags: BTreeMap<String, String>) -> String {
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
