//! All that the commands do, apart from parsing flags and printing.

pub mod accesses;
pub mod error;
pub mod interrupt;
pub mod outfile;
pub mod page_sizes;
pub mod record;
pub mod settings;
pub mod short_trace;
pub mod simulate;
pub mod sweep;
pub mod trace;
pub mod words;
