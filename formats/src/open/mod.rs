//! Opens a path, a URL or a pipe as a trace, whatever its format.
//!
//! A source is a file, a drmemtrace folder, an `http` or `https` URL, or `-` for standard input.
//! After a `#` it may name a bundle's member, give the SHA-256 that the file must have, or both:
//! `course.bundle#sort`, `https://example.org/course.bundle#sort&sha256=9f86d0...`.
//!
//! ```no_run
//! use pagetape_formats::open::{Input, Options};
//!
//! let trace = Input::open("gcc.trace.gz", &Options::default())?.into_trace()?;
//! for note in trace.notes() {
//!     eprintln!("{note}");
//! }
//! # Ok::<(), pagetape_formats::Error>(())
//! ```

mod headers;
mod http;
pub(crate) mod local;
mod location;
mod proxy;
mod reader;
mod references;
mod remote;
mod spool;
pub(crate) mod stream;
mod zip;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest as _, Sha256};

pub use references::ReferenceString;

use crate::bundle::{self, Bundle};
use crate::foreign::{self, Hints};
use crate::tape::{self, Tape};
use crate::{ByteSource, Error, Result, Trace};
use location::{Location, Place};
use stream::{Meter, Stream};

/// How to open a source.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What the user knows of another tool's file. Tapes and bundles describe themselves.
    pub hints: Hints,
    /// How long a web server may stay silent.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { hints: Hints::default(), timeout: Duration::from_secs(30) }
    }
}

/// What a source holds, by its first bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// A tape, sound or damaged.
    Tape,
    /// A bundle, sound or damaged.
    Bundle,
    /// Anything else: another tool's trace, or no trace at all.
    Other,
}

/// A source that has been found and freed of its compression, but not yet interpreted.
pub struct Input {
    content: Content,
    kind: Kind,
    member: Option<String>,
    hints: Hints,
}

enum Content {
    File(Stream),
    Folder(local::Folder),
}

impl Input {
    /// Finds `source`. What comes from a pipe or a server is kept in a nameless temporary file as
    /// it is read, so that the trace can be read again.
    ///
    /// # Errors
    /// If it cannot be read, fails its SHA-256, or names a member but is no bundle.
    pub fn open(source: &str, options: &Options) -> Result<Self> {
        let Location { place, member, sha256 } = Location::parse(source)?;
        let stored = match place {
            Place::StandardInput => local::standard_input()?,
            Place::Url(url) => remote::open(url, options.timeout)?,
            Place::Path(path) if Path::new(path).is_dir() => {
                if member.is_some() || sha256.is_some() {
                    return Err(Error::Refused("it is a folder, so no `#` may follow it".into()));
                }
                let content = Content::Folder(local::folder(Path::new(path))?);
                return Ok(Self { content, kind: Kind::Other, member, hints: options.hints });
            }
            Place::Path(path) => local::file(File::open(path)?)?,
        };
        if let Some(expected) = sha256 {
            check_sha256(&stored, expected)?;
        }
        let input = Self::of_stream(stored, options)?;
        match member {
            Some(name) if input.kind != Kind::Bundle => {
                Err(Error::Refused(format!("it is not a bundle, so it has no member `{name}`")))
            }
            member => Ok(Self { member, ..input }),
        }
    }

    /// Takes the bytes of a file.
    ///
    /// # Errors
    /// If their compression is damaged.
    pub fn of_bytes(bytes: Arc<dyn ByteSource>, options: &Options) -> Result<Self> {
        Self::of_stream(Stream::of_source(bytes), options)
    }

    fn of_stream(stored: Stream, options: &Options) -> Result<Self> {
        let file = stored.unwrapped()?;
        let kind = match file.head(8)? {
            head if tape::is_tape(&head) => Kind::Tape,
            head if bundle::is_bundle(&head) => Kind::Bundle,
            _ => Kind::Other,
        };
        Ok(Self { content: Content::File(file), kind, member: None, hints: options.hints })
    }

    /// Promises that the trace will be read at most once, so that little of a pipe is kept on disk.
    /// A second pass may then fail.
    #[must_use]
    pub fn for_one_pass(self) -> Self {
        if let (Content::File(file), Kind::Other) = (&self.content, self.kind) {
            file.expect_one_pass();
        }
        self
    }

    /// What it holds.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The bundle's member that the source named.
    pub fn member(&self) -> Option<&str> {
        self.member.as_deref()
    }

    /// Its decompressed bytes, for [`Tape::open`] or [`Bundle::open`]. This waits for a pipe's end.
    ///
    /// # Errors
    /// If it is a folder, or cannot be read.
    pub fn into_bytes(self) -> Result<Arc<dyn ByteSource>> {
        match self.content {
            Content::File(file) => file.into_source(),
            Content::Folder(_) => Err(Error::Refused("it is a folder, not a file".into())),
        }
    }

    /// The trace that it holds. [`Trace::notes`] tells of each guess that was made, and may tell
    /// more after a pass.
    ///
    /// # Errors
    /// If its format is unknown, or it is a bundle of several tapes and none was named.
    pub fn into_trace(self) -> Result<Box<dyn Trace>> {
        match (self.content, self.kind) {
            (Content::Folder(folder), _) => foreign::open_folder(folder, &self.hints),
            (Content::File(file), Kind::Other) => foreign::open_file(file, &self.hints),
            (Content::File(file), Kind::Tape) => Ok(Box::new(Tape::open(file.into_source()?)?)),
            (Content::File(file), Kind::Bundle) => {
                let bundle = Bundle::open(file.into_source()?)?;
                Ok(Box::new(bundle.member(self.member.as_deref())?))
            }
        }
    }
}

impl std::fmt::Debug for Input {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Input");
        fields.field("kind", &self.kind).field("member", &self.member).finish_non_exhaustive()
    }
}

fn check_sha256(stored: &Stream, expected: &str) -> Result<()> {
    let (mut reader, mut hash) = (stored.reader(&Meter::default())?, Sha256::new());
    let mut buffer = Vec::new();
    while io::copy(&mut reader.by_ref().take(256 << 10), &mut buffer)? > 0 {
        hash.update(&buffer);
        buffer.clear();
    }
    let found: String = hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect();
    if found.eq_ignore_ascii_case(expected) {
        return Ok(());
    }
    Err(Error::Refused(format!("it is damaged or has changed: its SHA-256 is {found}")))
}
