//! What to change in a program, and what the change would gain.

mod comparison;
mod huge_pages;
mod misses;
mod order;
mod routes;
mod site_pairs;

pub use comparison::{CompareOptions, Comparison, Difference, Measure};
pub(crate) use huge_pages::Saving;
pub use huge_pages::{HugePageRemedy, Verdict};
pub(crate) use misses::Misses;
pub use order::{FunctionOrder, Linker};
pub(crate) use routes::{Route, best_route};
pub use site_pairs::SiteDifference;
