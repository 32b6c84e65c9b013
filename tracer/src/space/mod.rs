//! The address spaces of the traced processes.

mod changes;
mod code;
mod files;
mod huge;
mod layout;
mod pages;
mod residency;
mod traced;

pub use files::Files;
pub use layout::{Image, Layout, RegionKind, loses_addresses, replaced_ranges, stale_code};
pub use pages::{EVERYWHERE, PAGE, overlap, page_of, pages_of};
pub use residency::residency;
pub use traced::{Space, SpaceId, Spaces};
