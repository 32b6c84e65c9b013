//! A plan's traces.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use pagetape_formats::Trace as _;
use pagetape_formats::bundle::Bundle;
use pagetape_formats::open::{Input, Options};

use super::options::{Listener, Update};
use super::setting::{Checked, PlanError, Setting, Word};
use super::store::{Identity, Store};
use crate::library::error::{Context, Error, Result};
use crate::library::interrupt::Interrupt;
use crate::library::settings::{READER, find};
use crate::library::trace::{Trace, open_with};

/// Some file systems keep times this coarsely, so a younger file could change without a sign.
const TIMESTAMP_GRAIN: Duration = Duration::from_secs(2);
/// Goes up whenever a reader comes to give other events for some file, so that the digests that
/// stores remember are computed again.
const READERS_REVISION: u32 = 2;

#[derive(Clone)]
pub struct Source {
    /// As the plan has it, which is the same on every machine.
    pub name: String,
    /// What to open from here.
    pub location: String,
    /// The settings that say how to read it, and what they come to.
    settings: Vec<String>,
    options: Options,
}

/// A trace as it was found.
pub struct Found<'a> {
    pub source: &'a Source,
    pub identity: Identity,
    /// What shows that its file has changed since.
    stamp: Option<String>,
}

/// The sources that the `traces` key lists. `input` holds the keys that say how to read them all.
pub fn all(traces: &Setting, input: &[Setting], folder: &Path) -> Checked<Vec<Source>> {
    let mut sources = Vec::new();
    for item in traces.items()? {
        let at = item.span().start;
        let mut own = item.get_ref().as_table().map_or(Ok(Vec::new()), Setting::all)?;
        let path = own.extract_if(.., |setting| setting.key == "path").last();
        if path.is_none() && item.get_ref().is_table() {
            return Err(PlanError::new(at, "this trace has no `path`"));
        }
        let name = Word::of("traces", path.map_or(item, |path| path.value))?.text;
        if name.is_empty() || name == "-" {
            return Err(PlanError::new(
                at,
                "a sweep reads a trace many times: give a file or a URL",
            ));
        }
        let inherited = input.iter().filter(|outer| own.iter().all(|own| own.key != outer.key));
        let (mut settings, mut options) = (Vec::new(), Options::default());
        for setting in inherited.chain(&own) {
            let known = ["path"].into_iter().chain(READER.iter().map(|key| key.name));
            let key = find(READER, &setting.key).ok_or_else(|| setting.unknown(known))?;
            settings.push(setting.parsed(|text| {
                (key.set)(&mut options, text).map(|()| format!("{}={text}", key.name))
            })?);
        }
        for name in expand(name, folder).map_err(|error| PlanError::new(at, error))? {
            let location =
                if is_url(&name) { name.clone() } else { folder.join(&name).display().to_string() };
            let source = Source { name, location, settings: settings.clone(), options };
            sources.extend(source.members().unwrap_or_else(|| vec![source]));
        }
    }
    Ok(sources)
}

fn is_url(name: &str) -> bool {
    name.contains("://")
}

/// The names that a pattern matches, in order. With none it stands for itself, and fails later.
fn expand(pattern: String, folder: &Path) -> Result<Vec<String>, String> {
    if is_url(&pattern) || !pattern.contains(['*', '?', '[']) || folder.join(&pattern).exists() {
        return Ok(vec![pattern]);
    }
    let folder = std::path::absolute(folder.join(".")).map_err(|error| error.to_string())?;
    let whole = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(&pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..Default::default() };
    let paths = glob::glob_with(&whole.to_string_lossy(), options)
        .map_err(|error| format!("`{pattern}` is no pattern: {}", error.msg))?;
    let name = |path: &Path| match path.strip_prefix(&folder) {
        Ok(inside) if Path::new(&pattern).is_relative() => inside.display().to_string(),
        _ => path.display().to_string(),
    };
    let names = paths.map(|path| Ok(name(&path.map_err(|error| error.to_string())?)));
    let names = names.collect::<Result<Vec<_>, String>>()?;
    Ok(if names.is_empty() { vec![pattern] } else { names })
}

impl Source {
    /// One source for each tape, if it is a whole bundle.
    fn members(&self) -> Option<Vec<Self>> {
        let (place, check) = self.location.split_once("#sha256=").unzip();
        let (place, name) = (place.unwrap_or(&self.location), self.name.split("#sha256=").next()?);
        place.strip_suffix(".bundle")?;
        let bytes = Input::open(&self.location, &self.options).and_then(Input::into_bytes);
        let bundle = bytes.and_then(Bundle::open).ok()?;
        let check = check.map_or_else(String::new, |sum| format!("&sha256={sum}"));
        let members = bundle.manifest().members.iter().map(|member| Self {
            name: format!("{name}#{}", member.name),
            location: format!("{place}#{}{check}", member.name),
            ..self.clone()
        });
        Some(members.collect())
    }

    /// Learns its digest. That takes a pass over any trace but a tape, so the store remembers it.
    pub fn find(
        &self,
        store: &Store,
        interrupt: &Interrupt,
        listener: Listener,
    ) -> Result<Found<'_>> {
        if fs::metadata(&self.location).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            let reason = "a pipe or a device cannot be read many times; `import` it to a tape";
            return Err(Error::Failed(reason.into()));
        }
        let (stamp, changed) = self.stamp().unzip();
        let age = changed.and_then(|time| time.elapsed().ok());
        let trusted = stamp.as_deref().filter(|_| age.is_some_and(|age| age > TIMESTAMP_GRAIN));
        if let Some(identity) = trusted.and_then(|stamp| store.identity(stamp)) {
            return Ok(Found { source: self, identity, stamp });
        }
        let trace = open_with(&self.location, &self.options)?;
        let summary = interrupt.watch(&trace).summary().context(|| self.location.clone());
        let mut notes = trace.notes();
        let is_ignored = |setting: &&String| !setting.starts_with("http-timeout");
        if let Some(setting) = trace.as_tape().and(self.settings.iter().find(is_ignored)) {
            notes.push(format!("`{setting}` does not apply to a tape"));
        }
        notes.iter().for_each(|note| listener(Update::Note(&format!("{}: {note}", self.location))));
        let summary = summary?;
        let resident = summary.resident_bytes.saturating_add(summary.swapped_bytes) / 4096;
        let touches = summary.logged_touches.unwrap_or(summary.references);
        let [references, pages] = [touches, summary.pages].map(|n| n.saturating_add(resident));
        let identity = Identity {
            digest: summary.digest.to_string(),
            references,
            pages,
            elapsed: summary.elapsed,
            host_huge_pages: trace.metadata().host_settings.as_ref().map(|host| {
                let smaller = host.smaller_huge_pages.iter();
                let smaller = smaller.map(|(bytes, mode)| format!(",{bytes}={}", mode.name()));
                host.huge_pages.name().to_owned() + &smaller.collect::<String>()
            }),
        };
        if let Some(stamp) = trusted.filter(|_| trace.as_tape().is_none()) {
            store.remember(stamp, &identity);
        }
        Ok(Found { source: self, identity, stamp })
    }

    /// All that its digest depends on, if it is one local file, and when that was last written.
    fn stamp(&self) -> Option<(String, SystemTime)> {
        let file = fs::metadata(&self.location).ok().filter(fs::Metadata::is_file)?;
        let (path, modified) = (fs::canonicalize(&self.location).ok()?, file.modified().ok()?);
        // Copies and archives can set the time of modification, but not that of the last change.
        #[cfg(unix)]
        let changed = {
            use std::os::unix::fs::MetadataExt;
            (file.ctime(), file.ctime_nsec())
        };
        #[cfg(not(unix))]
        let changed = file.created().ok();
        let version = (env!("CARGO_PKG_VERSION"), READERS_REVISION);
        let facts = (version, path, &self.settings, file.len(), modified, changed);
        Some((format!("{facts:?}"), modified))
    }
}

impl Found<'_> {
    /// Does `work` on the trace, but gives no result that might be of other content.
    pub fn with_trace<T>(&self, work: impl FnOnce(&Trace) -> Result<T>) -> Result<T> {
        let Source { location, options, .. } = self.source;
        let trace = open_with(location, options)?;
        let result = work(&trace)?;
        let is_same = match self.stamp {
            Some(_) => self.stamp == self.source.stamp().map(|(stamp, _)| stamp),
            None => trace.summary()?.digest.to_string() == self.identity.digest,
        };
        let changed =
            || Error::Failed(format!("{location} changed during the sweep; run it again"));
        is_same.then_some(result).ok_or_else(changed)
    }
}
