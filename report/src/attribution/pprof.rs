//! Writes a profile in pprof's format: a gzipped protocol buffer.
//!
//! The messages have the fields of pprof's `profile.proto` that a profile with names needs.

use std::io::{self, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use prost::Message;
use rustc_hash::FxHashMap;

use super::profile::Profile;

#[derive(Message)]
struct Document {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    strings: Vec<String>,
    #[prost(uint64, repeated, tag = "13")]
    comments: Vec<u64>,
}

#[derive(Message)]
struct ValueType {
    #[prost(uint64, tag = "1")]
    kind: u64,
    #[prost(uint64, tag = "2")]
    unit: u64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    locations: Vec<u64>,
    #[prost(int64, repeated, tag = "2")]
    values: Vec<i64>,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(bool, tag = "7")]
    has_functions: bool,
    #[prost(bool, tag = "8")]
    has_file_names: bool,
    #[prost(bool, tag = "9")]
    has_line_numbers: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function: u64,
    #[prost(uint32, tag = "2")]
    line: u32,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    name: u64,
    #[prost(uint64, tag = "4")]
    file: u64,
}

impl Profile {
    /// Writes it as pprof, speedscope and Perfetto read it.
    ///
    /// # Errors
    /// If `out` fails.
    pub fn write_pprof<'a>(&'a self, out: impl Write) -> io::Result<()> {
        let (mut document, mut strings) = (Document::default(), FxHashMap::default());
        let mut string = |text: &'a str| {
            *strings.entry(text).or_insert_with(|| {
                document.strings.push(text.into());
                document.strings.len() as u64 - 1
            })
        };
        string("");
        let unit = if self.metric.is_in_bytes() { "bytes" } else { "count" };
        document
            .sample_types
            .push(ValueType { kind: string(self.metric.name()), unit: string(unit) });
        document.comments.push(string(&self.assumes));
        // One mapping that claims every name keeps pprof from seeking binaries.
        let [has_functions, has_file_names, has_line_numbers] = [true; 3];
        document.mappings.push(Mapping { id: 1, has_functions, has_file_names, has_line_numbers });
        let mut functions = FxHashMap::default();
        for (id, frame) in (1..).zip(&self.frames) {
            let (path, line) = frame.line.as_ref().map_or(("", 0), |it| (&it.0, it.1));
            let (name, file) = (string(&frame.function), string(path));
            let function = *functions.entry((name, file)).or_insert_with(|| {
                let id = document.functions.len() as u64 + 1;
                document.functions.push(Function { id, name, file });
                id
            });
            document.locations.push(Location {
                id,
                mapping: 1,
                lines: vec![Line { function, line }],
            });
        }
        document.samples.extend(self.samples.iter().map(|(stack, count)| Sample {
            locations: stack.iter().map(|&place| u64::from(place) + 1).collect(),
            values: vec![i64::try_from(*count).unwrap_or(i64::MAX)],
        }));
        let mut gzip = GzEncoder::new(out, Compression::default());
        gzip.write_all(&document.encode_to_vec())?;
        gzip.finish().map(drop)
    }
}
