//! Not recently used: Tanenbaum and Bos, "Modern Operating Systems".
//!
//! A hit sets its page's reference bit, and every tick clears them all. The victim is from the
//! lowest class of (referenced, modified): the first one after the frame of the last victim.

use super::parts::{BitSet, Dial, HOLDS_A_PAGE};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, Parameter, Policy, Repeats, State, Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "nru",
    "Evicts from the lowest class of (referenced, modified); ticks clear the bits",
    |setup| {
        let period = setup.whole("tick");
        Instance::new(Nru { period, next_tick: period, ..Nru::default() })
    },
)
.with(&[Parameter::whole("tick", "references between two clearings", 1, MAX_TIME).or(1000.0)]);

#[derive(Default)]
struct Nru {
    dial: Dial,
    referenced: BitSet,
    /// For each of the three lowest classes, a set that includes its frames. A page that rises to
    /// a higher class is dropped when a search meets it, so no search and no tick scans memory.
    maybe: [BitSet; 3],
    period: u64,
    next_tick: u64,
}

impl Nru {
    fn may_have_fallen(maybe: &mut [BitSet; 3], frame: usize) {
        maybe.iter_mut().for_each(|class| class.insert(frame));
    }

    /// The first frame of `class`, given that the classes below it are empty.
    fn first_of(&mut self, class: usize, memory: &dyn Memory) -> Option<usize> {
        loop {
            let (frame, _) = self.dial.find(&self.maybe[class], 0)?;
            let modified = memory.is_dirty(self.dial.page(frame));
            if 2 * usize::from(self.referenced.contains(frame)) + usize::from(modified) == class {
                return Some(frame);
            }
            self.maybe[class].remove(frame);
        }
    }
}

impl Policy for Nru {
    fn grow(&mut self, pages: usize) {
        self.dial.grow(pages);
        self.referenced.grow(pages);
        self.maybe.iter_mut().for_each(|class| class.grow(pages));
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.dial.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        self.referenced.insert(self.dial.frame(used.page));
    }

    fn evict(&mut self, _: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        let frame = (0..3)
            .find_map(|class| self.first_of(class, memory))
            .or_else(|| Some(self.dial.find(self.dial.occupied(), 0)?.0));
        let victim = self.dial.stop_after(frame.expect(HOLDS_A_PAGE));
        self.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        Self::may_have_fallen(&mut self.maybe, self.dial.insert(used.page));
        if arrival != Arrival::Prepaged {
            self.hit(used);
        }
    }

    fn remove(&mut self, page: PageId) {
        if let Some(frame) = self.dial.remove(page) {
            self.referenced.remove(frame);
            self.maybe.iter_mut().for_each(|class| class.remove(frame));
        }
    }

    fn cleaned(&mut self, page: PageId) {
        Self::may_have_fallen(&mut self.maybe, self.dial.frame(page));
    }

    fn next_tick(&self) -> u64 {
        self.next_tick
    }

    fn tick(&mut self, memory: &mut dyn Memory) {
        self.referenced.drain(|frame| Self::may_have_fallen(&mut self.maybe, frame));
        self.next_tick = (memory.now() / self.period + 1) * self.period;
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        state.bits("referenced", |page| self.referenced.contains(self.dial.frame(page)));
        state.hand("hand", self.dial.at_hand());
    }
}
