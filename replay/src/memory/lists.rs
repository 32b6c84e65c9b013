//! What the memory manager asks of those who choose its victims.

use super::page::flag::HELD;
use super::ram::Ram;
use crate::PageId;
use crate::replacement::{Arrival, Policy, Use};

/// What a quota leaves to the current owner.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Allowance {
    /// The frames that it may take without giving one up.
    pub spare: u64,
    /// The pages that it could give up.
    pub evictable: u64,
}

/// The replacement lists of a memory: one [`Policy`] over all pages, or one for each owner.
///
/// The calls are those of a policy, with the machine's page ids and for the current owner.
pub(crate) trait Lists {
    fn on_hit(&mut self, used: Use, ram: &mut Ram);
    fn on_miss(&mut self, used: Use, ram: &mut Ram);
    fn on_insert(&mut self, used: Use, arrival: Arrival, ram: &mut Ram);
    fn on_remove(&mut self, page: PageId, ram: &mut Ram);
    fn on_cleaned(&mut self, page: PageId, ram: &mut Ram);
    fn on_resize(&mut self, frames: usize, ram: &mut Ram);
    fn on_tick(&mut self, ram: &mut Ram);
    fn tick_due(&self, ram: &Ram) -> u64;

    /// Gives up a page. That frees no frame, and gives `None`, if another owner has it too.
    fn victim(&mut self, incoming: Option<PageId>, ram: &mut Ram) -> Option<PageId>;

    /// Whether a resident page is other owners' only, so that this one's policy must take it.
    fn lacks(&self, _page: PageId, _ram: &Ram) -> bool {
        false
    }

    fn allowance(&self, _ram: &Ram) -> Allowance {
        Allowance { spare: u64::MAX, evictable: 0 }
    }
}

impl<P: Policy> Lists for P {
    #[inline(always)]
    fn on_hit(&mut self, used: Use, ram: &mut Ram) {
        if ram.is(used.page, HELD) {
            self.hit(used);
        }
    }

    fn on_miss(&mut self, used: Use, ram: &mut Ram) {
        self.miss(used, ram);
    }

    #[inline(always)]
    fn on_insert(&mut self, used: Use, arrival: Arrival, _: &mut Ram) {
        self.insert(used, arrival);
    }

    fn on_remove(&mut self, page: PageId, _: &mut Ram) {
        self.remove(page);
    }

    fn on_cleaned(&mut self, page: PageId, ram: &mut Ram) {
        if ram.is(page, HELD) {
            self.cleaned(page);
        }
    }

    fn on_resize(&mut self, frames: usize, _: &mut Ram) {
        self.resize(frames);
    }

    fn on_tick(&mut self, ram: &mut Ram) {
        self.tick(ram);
    }

    #[inline(always)]
    fn tick_due(&self, _: &Ram) -> u64 {
        self.next_tick()
    }

    fn victim(&mut self, incoming: Option<PageId>, ram: &mut Ram) -> Option<PageId> {
        Some(self.evict(incoming, ram))
    }
}
