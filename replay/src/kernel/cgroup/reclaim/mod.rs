//! Linux's two ways to choose the pages that leave a cgroup.

mod generations;
mod tiers;
mod two_lists;

use super::memory::Memory;
use super::pages::{Page, PageRef};
use crate::kernel::Reclaim;

/// How many pages one round of reclaim aims to free.
const BATCH: u64 = 32;
/// A round first scans one page in 2 to this power, and then twice as many until it is done.
const FIRST_PRIORITY: u32 = 12;
const MOST_SWAPPINESS: u64 = 200;

/// Each reclaim keeps pages that need swap apart from those that do not.
const ANONYMOUS: usize = 0;
const FILE: usize = 1;

pub fn side_of(page: &Page) -> usize {
    page.is_file_backed().into()
}

/// How a page came into memory.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arrival {
    /// At a fault in a mapping that has no advice on its order.
    pub by_fault: bool,
    /// It was read back after an eviction, whose shadow it has.
    pub is_refault: bool,
}

pub trait Reclaimer: Send {
    /// Puts a resident page on a list.
    fn admit(&mut self, memory: &mut Memory, page: PageRef, arrival: Arrival);

    /// A listed page was read by a system call, or unmapped after use.
    fn mark_accessed(&mut self, memory: &mut Memory, page: PageRef);

    /// Makes a resident page one of the next to go.
    fn deactivate(&mut self, memory: &mut Memory, page: PageRef);

    /// Evicts a resident page, whatever its age.
    fn evict(&mut self, memory: &mut Memory, page: PageRef);

    /// Runs one round, and gives how many pages it freed.
    fn reclaim(&mut self, memory: &mut Memory) -> u64;
}

pub fn create(reclaim: Reclaim) -> Box<dyn Reclaimer> {
    match reclaim {
        Reclaim::Mglru => Box::new(generations::Generations::default()),
        Reclaim::TwoList => Box::new(two_lists::TwoLists::default()),
    }
}
