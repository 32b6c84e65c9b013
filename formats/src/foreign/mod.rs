//! Other tools' traces. [`crate::open`] detects and reads them, and [`export()`] writes them.
//!
//! A format is one file here and one line in [`FORMATS`].

mod arc;
mod batch;
mod champsim;
mod csv;
mod detect;
mod dinero;
mod drmemtrace;
mod export;
mod format;
mod lackey;
mod list;
mod oracle_general;
mod overrides;
mod pin;
mod records;
mod registry;
mod rw;
mod text;
mod trace;
mod ucsd;

pub(crate) use detect::{open_file, open_folder};
pub use export::{ExportOptions, export};
pub use format::{Format, Hints};
pub(crate) use overrides::PAGE;
pub use overrides::{Radix, Unit};
pub use registry::FORMATS;
