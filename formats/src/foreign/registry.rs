//! The list of formats.

use super::{
    Format, arc, champsim, csv, dinero, dramsim, drmemtrace, gem5, lackey, lcs, list, msr,
    oracle_general, perf_mem, perf_script, pin, qemu, ramulator, rw, ucsd, xdin,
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
    xdin::FORMAT,
    dramsim::FORMAT,
    ramulator::FORMAT,
    gem5::FORMAT,
    qemu::FORMAT,
    msr::FORMAT,
    perf_mem::FORMAT,
    perf_script::FORMAT,
    list::PAGES,
    list::ADDRESSES,
    drmemtrace::FORMAT,
    lcs::FORMAT,
    oracle_general::FORMAT,
    champsim::FORMAT,
    champsim::CLOUDSUITE_FORMAT,
];

impl Format {
    /// The format called `name`, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        FORMATS.iter().find(|format| format.name.eq_ignore_ascii_case(name))
    }
}
