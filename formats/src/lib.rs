//! The events that describe a program's use of memory, and the files that hold them.
//!
//! A trace is a sequence of [`Event`]s. Most of them are [`Run`]s: lists of [`Block`]s that a
//! thread executed, with the few addresses that the blocks themselves do not determine. A
//! [`Walker`] expands runs into plain [`Access`]es. Whatever produces events pushes them into an
//! [`EventSink`]; whatever consumes them reads a [`Trace`].

#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[doc(hidden)]
pub mod address_space;
pub mod bundle;
mod error;
mod event;
mod event_stream;
#[doc(hidden)]
pub mod filter;
pub mod foreign;
mod host;
pub mod limits;
mod metadata;
pub mod open;
#[doc(hidden)]
pub mod packed;
#[doc(hidden)]
pub mod pages;
mod record;
mod redact;
mod salvage;
mod sink;
pub mod slice;
mod source;
mod summary;
mod table;
pub mod tape;
#[cfg(test)]
mod testing;
mod trace;
mod validation;
mod wire;

pub use error::{Error, Result};
pub use event::*;
pub use host::{HostSettings, HugePageMode};
pub use metadata::{Ending, Engine, Metadata, Reduction};
pub use redact::Redacting;
pub use sink::{EventSink, Events};
pub use source::{ByteSource, FileSource};
pub use summary::{Digest, Summary};
pub use trace::{MemoryTrace, Trace};
