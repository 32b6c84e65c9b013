//! Other tools' traces. [`crate::open`] detects and reads them, and [`export()`] writes them.
//!
//! A format is one file here and one line in [`FORMATS`].

mod arc;
mod batch;
mod champsim;
mod columns;
mod csv;
mod detect;
mod dinero;
mod dramsim;
mod drmemtrace;
mod export;
mod format;
mod gem5;
mod lackey;
mod lcs;
mod list;
mod msr;
mod objects;
mod oracle_general;
mod overrides;
mod perf_mem;
mod perf_script;
mod pin;
mod qemu;
mod ramulator;
mod records;
mod registry;
mod rw;
mod text;
mod trace;
mod ucsd;
mod xdin;

pub use columns::Columns;
pub(crate) use detect::{open_file, open_folder};
pub use export::{ExportOptions, export};
pub use format::{Format, Hints};
pub(crate) use overrides::PAGE;
pub use overrides::{Radix, Unit};
pub use registry::FORMATS;
