//! The keys of a plan with the lines that they stand on.

use std::fmt::Display;
use std::num::NonZeroUsize;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// Each row takes a kilobyte or two of memory.
pub const MAX_ROWS: usize = 1_000_000;

/// What is wrong with a plan.
#[derive(Debug, PartialEq)]
pub struct PlanError {
    /// Where, as an offset in its text.
    pub at: usize,
    pub message: String,
}

pub type Checked<T> = Result<T, PlanError>;

impl PlanError {
    pub fn new(at: usize, message: impl Display) -> Self {
        Self { at, message: message.to_string() }
    }

    pub fn too_many_rows(at: usize) -> Self {
        let advice = "split the plan into several that share a store";
        Self::new(at, format_args!("this makes over {MAX_ROWS} rows; {advice}"))
    }
}

/// A key and what it is set to.
pub struct Setting<'a> {
    /// Spelled as a flag: singular, with dashes.
    pub key: String,
    pub at: usize,
    pub value: &'a Spanned<DeValue<'a>>,
}

/// A plain value, as it would be typed after a flag.
#[derive(Clone)]
pub struct Word {
    pub text: String,
    pub at: usize,
}

impl Word {
    pub fn of(key: &str, value: &Spanned<DeValue>) -> Checked<Self> {
        let at = value.span().start;
        let text = match value.get_ref() {
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
                .map_err(|error| PlanError::new(at, format_args!("`{key}`: {error}")))?
                .to_string(),
            DeValue::Float(number) => number.as_str().into(),
            DeValue::Boolean(switch) => switch.to_string(),
            other => {
                let kind = other.type_str();
                let message =
                    format!("`{key}` takes strings or numbers, and this {kind} is neither");
                return Err(PlanError::new(at, message));
            }
        };
        Ok(Self { text, at })
    }
}

impl<'a> Setting<'a> {
    /// The settings of a table, in the order that they were written.
    pub fn all(table: &'a DeTable<'a>) -> Checked<Vec<Self>> {
        let mut settings: Vec<_> = (table.iter())
            .map(|(key, value)| Self { key: as_flag(key.get_ref()), at: key.span().start, value })
            .collect();
        settings.sort_by_key(|setting| setting.at);
        for (index, setting) in settings.iter().enumerate() {
            if settings[..index].iter().any(|earlier| earlier.key == setting.key) {
                return Err(setting.error("it is set twice, in two spellings"));
            }
        }
        Ok(settings)
    }

    pub fn error(&self, message: impl Display) -> PlanError {
        PlanError::new(self.at, format_args!("`{}`: {message}", self.key))
    }

    /// Refuses it as none of `known`.
    pub fn unknown<'k>(&self, known: impl IntoIterator<Item = &'k str>) -> PlanError {
        let known: Vec<_> = known.into_iter().collect();
        let likeness = |name: &str| strsim::jaro_winkler(name, &self.key);
        let nearest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let advice = match nearest.filter(|name| likeness(name) > 0.8) {
            Some(name) => format!("did you mean `{name}`?"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        PlanError::new(self.at, format_args!("unknown key `{}`; {advice}", self.key))
    }

    /// The items of a list, or else the one value.
    pub fn items(&self) -> Checked<&'a [Spanned<DeValue<'a>>]> {
        match self.value.get_ref() {
            DeValue::Array(items) if items.is_empty() => {
                Err(self.error("the list is empty; give a value, or leave the key out"))
            }
            DeValue::Array(items) => Ok(items),
            _ => Ok(std::slice::from_ref(self.value)),
        }
    }

    /// Its one value, read by `parse`.
    pub fn parsed<T, E: Display>(&self, parse: impl FnOnce(&str) -> Result<T, E>) -> Checked<T> {
        if self.value.get_ref().is_array() {
            return Err(self.error("it takes one value, not a list"));
        }
        parse(&Word::of(&self.key, self.value)?.text).map_err(|error| self.error(error))
    }
}

pub fn positive(text: &str) -> Result<NonZeroUsize, String> {
    text.parse().map_err(|_| format!("give a whole number from 1, not `{text}`"))
}

fn as_flag(key: &str) -> String {
    match key.to_lowercase().replace('_', "-").as_str() {
        "policies" => "policy",
        "traces" => "trace",
        "page-sizes" => "page-size",
        "tlbs" => "tlb",
        "models" => "model",
        "pins" => "pin",
        other => other,
    }
    .into()
}
