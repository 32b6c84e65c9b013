//! The list of formats.

use super::{
    Format, arc, champsim, csv, dinero, drmemtrace, lackey, list, oracle_general, pin, rw, ucsd,
};

/// Every format that is read. Where two fit a file equally well, the earlier is taken.
pub static FORMATS: &[Format] = &[
    csv::FORMAT,
    rw::FORMAT,
    lackey::FORMAT,
    ucsd::FORMAT,
    pin::FORMAT,
    arc::FORMAT,
    dinero::FORMAT,
    list::PAGES,
    list::ADDRESSES,
    drmemtrace::FORMAT,
    oracle_general::FORMAT,
    champsim::FORMAT,
];

impl Format {
    /// The format called `name`, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        FORMATS.iter().find(|format| format.name.eq_ignore_ascii_case(name))
    }
}
