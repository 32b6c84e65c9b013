//! From files to names on a tape, and from addresses back to those names.

mod authorship;
mod catalog;
mod debug_files;
mod demangle;
mod elf;
mod layout;
mod lines;
mod namer;
mod perf_map;
mod runtimes;
mod sections;
mod shorten;
mod symbolizer;

pub(crate) use authorship::Authorship;
pub(crate) use catalog::Names;
pub(crate) use layout::{CodePlace, Layout, RegionId};
pub use namer::Namer;
pub(crate) use runtimes::managed_runtimes;
pub(crate) use sections::SectionKind;
pub use shorten::shorten;
pub(crate) use symbolizer::{Frame, FrameId, Label, Symbolizer, line_label};
