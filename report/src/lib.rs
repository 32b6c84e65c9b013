//! Names, findings and the HTML report for pagetape.
//!
//! While a program is recorded, a [`Namer`] puts the names of its functions and variables on the
//! tape. With them, [`top`] shares out a replay's faults, walks or references, and a [`Query`]
//! adds call stacks and [`Profile`]s. A [`Study`] replays
//! a trace on many machines and draws [`Finding`]s from the results, and [`report_page`] shows
//! studies as one page of HTML.
//!
//! ```
//! use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};
//! use pagetape_report::{Options, Study};
//!
//! let load = |page: u64| Access::new(AccessKind::Load, VirtAddr(page * 4096), 8);
//! let trace = MemoryTrace::of_accesses([1, 2, 3, 1, 2, 3].map(load));
//! let study = Study::of("loop", &trace, &Options::default())?;
//! assert_eq!(study.findings()[0].headline, "The footprint is 12 KiB.");
//! # Ok::<(), pagetape_report::Error>(())
//! ```

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod attribution;
mod causes;
mod error;
mod findings;
mod limit;
mod names;
mod next;
mod page;
pub mod remedy;
mod study;
mod survey;
mod tally;
mod words;

pub use attribution::{By, Metric, Profile, Query, Top, TopRow, top};
pub use error::{Error, Result};
pub use findings::{Finding, Topic};
#[doc(hidden)]
pub use limit::LimitWords;
pub use names::{Namer, shorten};
pub use page::{
    SweepPoint, curve_page, mix_page, report_page, size_page, sweep_page, working_set_page,
};
pub use study::{DEFAULT_TLB, Options, Study};
