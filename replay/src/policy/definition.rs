//! Names and parameters of policies.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

use super::{Instance, MAX_TIME, REGISTRY};
use crate::{Error, Frames, PageId, Result};

/// A number that tunes a policy.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its key in `policy:key=value`.
    pub name: &'static str,
    /// What it sets, and its default if that is no constant.
    pub summary: &'static str,
    /// Its least value.
    pub min: f64,
    /// Its greatest value.
    pub max: f64,
    /// Whether it must be a whole number.
    pub whole: bool,
    /// Its value when none is given, unless the policy works that out.
    pub default: Option<f64>,
}

impl Parameter {
    /// A whole number from `min` to `max`, which is at most 2^53.
    pub const fn whole(name: &'static str, summary: &'static str, min: u64, max: u64) -> Self {
        Self { name, summary, min: min as f64, max: max as f64, whole: true, default: None }
    }

    /// A real number from `min` to `max`.
    pub const fn real(name: &'static str, summary: &'static str, min: f64, max: f64) -> Self {
        Self { name, summary, min, max, whole: false, default: None }
    }

    /// The same with a default.
    pub const fn or(self, default: f64) -> Self {
        Self { default: Some(default), ..self }
    }

    fn parse(&self, policy: &str, text: &str) -> Result<f64> {
        let Self { name, min, max, whole, .. } = *self;
        let fits = |value: &f64| (min..=max).contains(value) && (!whole || value.fract() == 0.0);
        text.trim().parse().ok().filter(fits).ok_or_else(|| {
            let kind = if whole { "a whole number" } else { "a number" };
            Error::Invalid(format!(
                "{policy}: `{name}` must be {kind} from {min} to {max}, not `{text}`"
            ))
        })
    }
}

/// A policy's entry in the registry.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Definition {
    /// Its name on the command line.
    pub name: &'static str,
    /// Its rule, in a line.
    pub summary: &'static str,
    /// What tunes it.
    pub parameters: &'static [Parameter],
    /// It needs [`Use::next_use`](super::Use::next_use), which costs a pass over the trace.
    pub looks_ahead: bool,
    /// It chooses how many pages to keep.
    pub variable_space: bool,
    /// Other names that it goes by.
    pub aliases: &'static [&'static str],
    /// It faults nearly alike on a trace that leaves out the hits within a small window of pages.
    tolerates_filtering: bool,
    pub(super) build: fn(&Setup) -> Instance,
}

impl Definition {
    /// A fixed-space policy with no parameters and no look-ahead.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        build: fn(&Setup) -> Instance,
    ) -> Self {
        Self {
            name,
            summary,
            parameters: &[],
            looks_ahead: false,
            variable_space: false,
            aliases: &[],
            tolerates_filtering: false,
            build,
        }
    }

    /// The same with parameters.
    pub const fn with(self, parameters: &'static [Parameter]) -> Self {
        Self { parameters, ..self }
    }

    /// The same with look-ahead.
    pub const fn looking_ahead(self) -> Self {
        Self { looks_ahead: true, ..self }
    }

    /// The same as a variable-space policy.
    pub const fn of_variable_space(self) -> Self {
        Self { variable_space: true, ..self }
    }

    /// The same with other names.
    pub const fn also_called(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// The same, for a policy whose error on filtered traces has been measured to be small.
    pub(super) const fn tolerating_filtering(self) -> Self {
        Self { tolerates_filtering: true, ..self }
    }

    /// Case and separators are ignored, since papers and tools differ in them.
    fn is_called(&self, typed: &str) -> bool {
        let plain = |name: &str| name.to_lowercase().replace(['-', '_', ' '], "");
        [self.name].iter().chain(self.aliases).any(|name| plain(name) == plain(typed))
    }
}

/// What a policy is built from.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup<'a> {
    /// Its share of memory, from 1 to [`PageId::LIMIT`]. Size arrays by pages, never by this.
    pub frames: usize,
    pub(super) spec: &'a PolicySpec,
}

impl Setup<'_> {
    /// A parameter's value, or else its default, if it has one.
    pub fn get(&self, name: &str) -> Option<f64> {
        let mut pairs = self.spec.definition.parameters.iter().zip(&self.spec.values);
        let (parameter, value) = pairs.find(|(parameter, _)| parameter.name == name)?;
        value.or(parameter.default)
    }

    /// The value of a parameter that has a default.
    pub(super) fn real(&self, name: &str) -> f64 {
        self.get(name).expect("a built-in policy declares its parameters")
    }

    /// The value of a whole parameter that has a default.
    pub(super) fn whole(&self, name: &str) -> u64 {
        self.real(name) as u64
    }
}

/// A policy with values for its parameters. It parses from, and prints as, `name:key=value:...`.
#[derive(Clone, Debug)]
pub struct PolicySpec {
    definition: &'static Definition,
    values: Vec<Option<f64>>,
    /// These take the place of the definition's.
    name: Option<Arc<str>>,
    builder: Option<Builder>,
}

type Build = dyn Fn(Frames) -> Instance + Send + Sync;

#[derive(Clone)]
struct Builder(Arc<AssertUnwindSafe<Box<Build>>>);

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Builder")
    }
}

const CUSTOM: Definition = Definition::new("custom", "A policy that was made at run time", |_| {
    unreachable!("a custom policy has its own builder")
});

impl PolicySpec {
    /// A policy with its defaults.
    pub fn new(definition: &'static Definition) -> Self {
        Self {
            definition,
            values: vec![None; definition.parameters.len()],
            name: None,
            builder: None,
        }
    }

    /// A fixed-space policy that is made at run time, and so has no static [`Definition`]. Results
    /// call it `name`, and `build` makes it once for each replay.
    pub fn custom(
        name: &str,
        looks_ahead: bool,
        build: impl Fn(Frames) -> Instance + Send + Sync + 'static,
    ) -> Self {
        let definition = if looks_ahead { &const { CUSTOM.looking_ahead() } } else { &CUSTOM };
        Self { name: Some(name.into()), ..Self::new(definition) }.built_by(build)
    }

    pub(super) fn built_by(
        self,
        build: impl Fn(Frames) -> Instance + Send + Sync + 'static,
    ) -> Self {
        Self { builder: Some(Builder(Arc::new(AssertUnwindSafe(Box::new(build))))), ..self }
    }

    /// Whether it is [custom](Self::custom), so that its name does not tell what it does.
    pub fn is_custom(&self) -> bool {
        self.name.is_some()
    }

    /// Its parameters that are times in references, with their values or defaults.
    pub fn times(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let pairs = self.definition.parameters.iter().zip(&self.values);
        let times = pairs.filter(|(parameter, _)| parameter.max == MAX_TIME as f64);
        times.filter_map(|(time, value)| Some((time.name, value.or(time.default)? as u64)))
    }

    /// Reads `name:key=value:...`, where the name is one of `known`.
    ///
    /// # Errors
    /// If the name or a key is unknown, or a value is out of its range.
    pub fn parse(text: &str, known: &[&'static Definition]) -> Result<Self> {
        let mut parts = text.split(':').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let definition = known.iter().find(|known| known.is_called(name));
        let unknown = || Error::unknown("policy", name, known.iter().map(|known| known.name));
        let mut spec = Self::new(definition.ok_or_else(unknown)?);
        let Definition { name, parameters, .. } = *spec.definition;
        for part in parts {
            let (key, value) = part.split_once('=').unwrap_or((part, ""));
            let is_key = |known: &Parameter| known.name.eq_ignore_ascii_case(key.trim());
            let index = parameters.iter().position(is_key).ok_or_else(|| {
                let keys = parameters.iter().map(|known| known.name);
                Error::unknown(&format!("{name} parameter"), key, keys)
            })?;
            if spec.values[index].replace(parameters[index].parse(name, value)?).is_some() {
                return Err(Error::Invalid(format!("{name}: `{key}` is given twice")));
            }
        }
        Ok(spec)
    }

    /// Its entry in the registry.
    pub fn definition(&self) -> &'static Definition {
        self.definition
    }

    /// Whether it is known to fault nearly alike on a filtered trace. A parameter can change that.
    pub(crate) fn tolerates_filtering(&self) -> bool {
        self.definition.tolerates_filtering && self.values.iter().all(Option::is_none)
    }

    /// A fresh policy for this much memory.
    pub fn build(&self, frames: Frames) -> Instance {
        if let Some(Builder(build)) = &self.builder {
            return (build.0)(frames);
        }
        let frames = frames.get().min(PageId::LIMIT.into()) as usize;
        (self.definition.build)(&Setup { frames, spec: self })
    }
}

impl FromStr for PolicySpec {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, REGISTRY)
    }
}

impl fmt::Display for PolicySpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name.as_deref().unwrap_or(self.definition.name))?;
        for (parameter, value) in self.definition.parameters.iter().zip(&self.values) {
            if let Some(value) = value {
                write!(f, ":{}={value}", parameter.name)?;
            }
        }
        Ok(())
    }
}
