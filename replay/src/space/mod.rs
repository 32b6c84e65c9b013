//! Address spaces: which page an address means, as mappings come and go.
//!
//! Nothing here depends on the amount of memory or on the policy, so the work is done once for
//! all configurations. Under the flat model mappings are followed too, but only for their locks,
//! names and huge pages: a process keeps its pages for ever.

mod aligned_heap;
mod areas;
mod changes;
mod entry;
mod faults;
mod huge;
mod leaves;
mod names;
mod pages;
mod processes;
mod region;
mod regions;
mod residency;
mod spaces;
mod table;
mod thp;

pub(crate) use region::Region;
pub(crate) use spaces::Spaces;
pub(crate) use table::PageTable;
