//! One conclusion.

use serde::Serialize;
use serde_json::{Map, Value};

/// What a [`Finding`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Topic {
    /// How much memory the trace touches.
    Footprint,
    /// How much of that LRU needs, and what less would cost.
    Memory,
    /// Which replacement policy does best.
    Policy,
    /// Whether the TLB covers the working set.
    TlbReach,
    /// What huge pages would gain, and how to get them.
    HugePages,
    /// Which functions cause the faults and walks.
    Functions,
    /// What the trace lacks.
    Missing,
    /// How much of the memory that a window found it never touched.
    Untouched,
    /// The memory limit to give the program in a cgroup.
    Limit,
    /// Which data takes the page walks.
    Data,
}

/// One conclusion from computed results.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What it is about.
    pub topic: Topic,
    /// Whether there is something to gain here.
    pub gain: bool,
    /// The conclusion, in a short sentence.
    pub headline: String,
    /// The numbers behind it.
    pub detail: String,
    /// The machine for which it holds.
    pub assumes: String,
    /// The one thing to do about it, if there is one.
    pub action: Option<String>,
    /// The time that this would save, where it can be told. It decides the order.
    pub gain_ns: Option<f64>,
    /// It is shown only to a reader who asks for more.
    pub folded: bool,
    #[serde(flatten)]
    fields: Map<String, Value>,
}

impl Finding {
    /// One of the numbers that its sentences give, by the name of its JSON field.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.fields.get(name)?.as_f64()
    }

    /// Whether a reader's eye should be drawn to it: it is shown, and its action would gain.
    pub fn is_urgent(&self) -> bool {
        self.gain && !self.folded && self.action.is_some()
    }

    /// It starts folded, with nothing to gain.
    pub(super) fn new(
        topic: Topic,
        headline: impl Into<String>,
        detail: impl Into<String>,
        assumes: &str,
    ) -> Self {
        Self {
            topic,
            gain: false,
            headline: headline.into(),
            detail: detail.into(),
            assumes: assumes.into(),
            action: None,
            gain_ns: None,
            folded: true,
            fields: Map::new(),
        }
    }

    pub(super) fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(name.into(), value.into());
        self
    }

    pub(super) fn gaining(self, gain: bool) -> Self {
        Self { gain, ..self }
    }

    pub(super) fn shown_if(self, is_shown: bool) -> Self {
        Self { folded: !is_shown, ..self }
    }

    pub(super) fn acting(self, action: impl Into<Option<String>>) -> Self {
        Self { action: action.into(), ..self }
    }
}
