//! Random replacement.
//!
//! Every page is as likely a victim as any other. It is the baseline of Belady, "A study of
//! replacement algorithms for a virtual-storage computer", IBM Systems Journal 1966.

use prefetch_index::prefetch_index;

use super::{Arrival, Definition, Instance, Memory, Parameter, Policy, Repeats, Use};
use crate::PageId;

pub(super) static DEFINITION: Definition =
    Definition::new("random", "Evicts any page with equal chance", |setup| {
        let state = setup.whole("seed");
        Instance::new(Random { state, pages: Vec::new(), places: Vec::new() })
    })
    .with(&[Parameter::whole("seed", "starts the generator", 0, (1 << 53) - 1).or(0.0)])
    .tolerating_filtering();

struct Random {
    state: u64,
    pages: Vec<PageId>,
    places: Vec<Option<u32>>,
}

/// SplitMix64. It is spelled out because a seed must give the same result in every release.
pub(super) fn draw(state: &mut u64, limit: usize) -> usize {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mut mixed = *state;
    mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((u128::from(mixed ^ mixed >> 31) * limit as u128) >> 64) as usize
}

impl Policy for Random {
    fn grow(&mut self, pages: usize) {
        self.places.resize(pages, None);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        prefetch_index(&self.places, page.index());
    }

    #[inline]
    fn hit(&mut self, _: Use) {}

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        let victim = self.pages[draw(&mut self.state, self.pages.len())];
        self.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, _: Arrival) {
        self.places[used.page.index()] = Some(self.pages.len() as u32);
        self.pages.push(used.page);
    }

    fn remove(&mut self, page: PageId) {
        if let Some(place) = self.places[page.index()].take() {
            self.pages.swap_remove(place as usize);
            if let Some(moved) = self.pages.get(place as usize) {
                self.places[moved.index()] = Some(place);
            }
        }
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn only_marks_hits(&self) -> bool {
        true
    }
}
