//! The memory manager: which pages are in frames, and what it takes to bring one in.
//!
//! A replay drives it with one trace and one policy. A mix drives it with several
//! [owners](owners::Owners), who have one policy among them or one each.

mod changes;
mod exchange;
mod faults;
mod hits;
mod huge;
mod lists;
mod loops;
mod manager;
mod owners;
mod page;
mod preload;
mod prepage;
mod queue;
mod ram;
mod read_ahead;
mod reclaim;
mod regions;
mod transfer;

pub(crate) use lists::{Allowance, Lists};
pub(crate) use manager::MemoryManager;
pub(crate) use owners::{Departure, Owner, Owners};
pub(crate) use page::{Class, Page, flag};
pub(crate) use ram::{Note, Ram};
