//! Pages of HTML that need no network.

mod charts;
mod document;
mod flame;
mod limit;
mod plot;
mod report;
mod sweep;
mod tables;

pub use charts::{curve_page, mix_page, working_set_page};
pub(crate) use flame::Flame;
pub use limit::size_page;
pub use report::report_page;
pub use sweep::{SweepPoint, sweep_page};
