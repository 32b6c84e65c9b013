//! From files to names on a tape, and from addresses back to those names.

mod catalog;
mod debug_files;
mod demangle;
mod elf;
mod layout;
mod lines;
mod namer;
mod perf_map;

pub(crate) use catalog::Names;
pub(crate) use demangle::demangle;
pub(crate) use layout::{CodePlace, Layout, RegionId};
pub(crate) use lines::SourceLines;
pub use namer::Namer;
