//! One reference and what came of it.

use pagetape_replay::policy::PageValue;
use serde::{Serialize, Serializer};

/// One reference, and memory after it.
#[derive(Debug, Serialize)]
pub struct Step {
    pub time: u64,
    pub page: String,
    pub write: bool,
    pub fault: bool,
    pub evicted: Vec<String>,
    pub written_back: Vec<String>,
    /// Null for an empty frame.
    pub frames: Vec<Option<String>>,
    /// The frame that the page is in.
    pub frame: Option<u32>,
    #[serde(flatten)]
    pub translation: Option<Translation>,
    /// Whether any level of the TLB had the page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tlb_hit: Option<bool>,
    #[serde(serialize_with = "as_object")]
    pub state: Vec<(String, Part)>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Translation {
    pub address: u64,
    pub offset: u64,
    pub physical_address: Option<u64>,
}

/// A part of the policy's state, in terms of frames and the names of pages.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Part {
    ByFrame(Vec<Option<Value>>),
    List(Vec<String>),
    /// Its frame.
    Hand(Option<u32>),
    Number(f64),
}

#[derive(Clone, Debug)]
pub struct Value(pub PageValue);

impl Value {
    pub fn text(&self) -> String {
        match self.0 {
            PageValue::Bit(bit) => u8::from(bit).to_string(),
            PageValue::Count(number) | PageValue::Time(Some(number)) => number.to_string(),
            PageValue::Register { value, bits } => format!("{value:00$b}", bits as usize),
            _ => "never".into(),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            PageValue::Bit(bit) => serializer.serialize_u8(bit.into()),
            PageValue::Count(number) => serializer.serialize_u64(number),
            PageValue::Time(time) => time.serialize(serializer),
            _ => serializer.serialize_str(&self.text()),
        }
    }
}

fn as_object<S: Serializer>(parts: &[(String, Part)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(parts.iter().map(|(name, part)| (name, part)))
}
