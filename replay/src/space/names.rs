//! Finding the mappings that a user names.

use std::collections::BTreeSet;

use pagetape_formats::Backing;

use super::areas::{Attributes, Sizing};
use crate::{Error, Pin, Result, View};

/// So many of a trace's names are remembered, for a message.
const LISTED: usize = 24;

enum Setting {
    Pin,
    PageSize(u64),
}

/// What a view asks of mappings by name.
pub(super) struct Names {
    /// Each with whether it has matched.
    settings: Vec<(String, Setting, bool)>,
    seen: BTreeSet<String>,
}

impl Names {
    pub fn new(view: &View) -> Self {
        let pins = view.pins.iter().filter_map(|pin| match pin {
            Pin::Mapping(name) => Some((name.clone(), Setting::Pin, false)),
            _ => None,
        });
        let sizes = view.huge.mappings.iter().rev();
        let sizes = sizes
            .map(|setting| (setting.name.clone(), Setting::PageSize(setting.size.bytes()), false));
        Self { settings: pins.chain(sizes).collect(), seen: BTreeSet::new() }
    }

    /// Grants a new area the settings for its name.
    pub fn apply(&mut self, backing: &Backing, area: &mut Attributes) {
        if self.settings.is_empty() {
            return;
        }
        let name = match backing {
            Backing::File { path, .. } => path.as_str(),
            Backing::Kernel(name) => bare(name),
            Backing::Heap => "heap",
            Backing::Stack => "stack",
            Backing::SharedMemory { .. } => "shared",
            _ => "anon",
        };
        if self.seen.len() < LISTED && !name.is_empty() {
            self.seen.insert(file_name(name).into());
        }
        for (_, setting, matched) in
            self.settings.iter_mut().filter(|setting| matches(&setting.0, name))
        {
            *matched = true;
            match *setting {
                Setting::Pin => area.pinned = true,
                Setting::PageSize(_) if matches!(area.sizing, Sizing::Reserved(_)) => {}
                Setting::PageSize(bytes) => area.sizing = Sizing::Chosen(bytes),
            }
        }
    }

    /// Fails if a name has matched nothing.
    pub fn check(&self) -> Result<()> {
        let Some((name, ..)) = self.settings.iter().find(|setting| !setting.2) else {
            return Ok(());
        };
        Err(Error::Unfit(if self.seen.is_empty() {
            format!("no mapping is named `{name}`: this trace has no mappings, only addresses")
        } else {
            Error::unknown("mapping", name, self.seen.iter().map(String::as_str)).to_string()
        }))
    }
}

fn bare(name: &str) -> &str {
    name.strip_prefix('[').and_then(|name| name.strip_suffix(']')).unwrap_or(name)
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// `libc` names `/usr/lib/libc.so.6`, but not `libcrypto.so.3`.
fn matches(wanted: &str, name: &str) -> bool {
    let wanted = match bare(wanted) {
        "anonymous" => "anon",
        wanted => wanted,
    };
    let rest = file_name(name).strip_prefix(wanted);
    name == wanted || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '-']))
}
