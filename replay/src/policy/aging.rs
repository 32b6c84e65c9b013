//! Aging, or additional reference bits: Tanenbaum and Bos, "Modern Operating Systems".
//!
//! Every tick shifts each page's reference bit into the top of its register, and clears the bit.
//! The victim has the lowest register among the pages whose bit is clear, if there are any. Ties
//! go to the page that was loaded first.
//!
//! Shifting every register alike keeps their order, so none is really shifted. A page changes
//! place only when its bit is set, and when a 1 falls off the end of its register.

use super::parts::{HOLDS_A_PAGE, Heap, Lists};
use super::{
    Arrival, Definition, Instance, MAX_TIME, Memory, PageValue, Parameter, Policy, Repeats, State,
    Use,
};
use crate::PageId;

pub(super) static DEFINITION: Definition = Definition::new(
    "aging",
    "Evicts the lowest register of past reference bits, which each tick shifts",
    |setup| Instance::new(Aging::new(setup.whole("tick"), setup.whole("bits"))),
)
.with(&[
    Parameter::whole("tick", "references between two shifts", 1, MAX_TIME).or(1000.0),
    Parameter::whole("bits", "the width of a register", 1, 64).or(8.0),
]);

/// How many ticks ahead a 1 can fall off.
const HORIZON: usize = 65;

/// A reference bit and a register, in a form that time does not change and that sorts as they do.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Age {
    /// The interval of the highest 1, or 0 if there is none.
    latest: u64,
    /// The bits below that one.
    earlier: u64,
    load: u64,
}

#[derive(Default)]
struct Aging {
    ages: Heap<Age>,
    /// Pages by the interval, modulo the horizon, at whose start their lowest 1 falls off.
    falling: Lists<HORIZON>,
    /// The time between two ticks that it is now, counted from 1.
    interval: u64,
    loads: u64,
    period: u64,
    bits: u64,
}

impl Aging {
    fn new(period: u64, bits: u64) -> Self {
        Self { interval: 1, period, bits, ..Self::default() }
    }

    fn set(&mut self, page: PageId, age: Age) {
        self.ages.set(page, age);
        if age.latest == 0 {
            self.falling.remove(page);
        } else {
            let lowest = age.latest - u64::from(64 - age.earlier.trailing_zeros());
            self.falling.push(((lowest + self.bits + 1) % HORIZON as u64) as usize, page);
        }
    }

    /// The register that `age` stands for, at the top of a word.
    fn register(&self, age: Age) -> u64 {
        match self.interval - age.latest {
            _ if age.latest == 0 => 0,
            0 => age.earlier,
            ticks => (1 << 63 | age.earlier >> 1) >> (ticks - 1),
        }
    }

    fn shift(&mut self) {
        self.interval += 1;
        while let Some(page) = self.falling.pop((self.interval % HORIZON as u64) as usize) {
            match self.ages.key(page).unwrap_or_default() {
                age @ Age { earlier: 0, .. } => self.set(page, Age { latest: 0, ..age }),
                age => self.set(page, Age { earlier: age.earlier & (age.earlier - 1), ..age }),
            }
        }
    }
}

impl Policy for Aging {
    fn grow(&mut self, pages: usize) {
        self.ages.grow(pages);
        self.falling.grow(pages);
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        self.ages.prefetch(page);
        self.falling.prefetch(page);
    }

    #[inline]
    fn hit(&mut self, used: Use) {
        let mut age = self.ages.key(used.page).unwrap_or_default();
        if age.latest != self.interval {
            if age.latest != 0 {
                age.earlier = (1 << 63 | age.earlier >> 1) >> (self.interval - age.latest - 1);
            }
            self.set(used.page, Age { latest: self.interval, ..age });
        }
    }

    fn evict(&mut self, _: Option<PageId>, _: &mut dyn Memory) -> PageId {
        let victim = self.ages.pop().expect(HOLDS_A_PAGE);
        self.falling.remove(victim);
        victim
    }

    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.loads += 1;
        let latest = if arrival == Arrival::Prepaged { 0 } else { self.interval };
        self.set(used.page, Age { latest, earlier: 0, load: self.loads });
    }

    fn remove(&mut self, page: PageId) {
        self.ages.remove(page);
        self.falling.remove(page);
    }

    fn next_tick(&self) -> u64 {
        self.interval * self.period
    }

    fn tick(&mut self, memory: &mut dyn Memory) {
        let due = memory.now() / self.period + 1;
        // After as many shifts as the horizon, no bit is left to fall.
        for _ in (self.interval..due).take(HORIZON) {
            self.shift();
        }
        self.interval = self.interval.max(due);
    }

    fn repeats(&self) -> Repeats {
        Repeats::LastOnly
    }

    fn show(&self, state: &mut State) {
        let age = |page| self.ages.key(page).unwrap_or_default();
        state.bits("referenced", |page| age(page).latest == self.interval);
        state.per_page("register", |page| {
            let value = self.register(age(page)) >> (64 - self.bits);
            PageValue::Register { value, bits: self.bits as u32 }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The register after shifting in the bits of `register` from its lowest, and then `bit`.
    fn shifted(bit: u16, register: u16) -> u8 {
        let page = Use::new(PageId(0), 0);
        let mut aging = Aging::new(1, 8);
        aging.grow(1);
        aging.insert(page, Arrival::Prepaged);
        for place in 0..=8 {
            if (bit << 8 | register) >> place & 1 == 1 {
                aging.hit(page);
            }
            aging.shift();
        }
        let whole = aging.register(aging.ages.key(page.page).unwrap());
        assert_eq!(whole << 8, 0, "a bit outlived the register");
        (whole >> 56) as u8
    }

    #[test]
    fn the_bit_is_shifted_in_at_the_top() {
        assert_eq!(shifted(1, 0b1001_0001), 0b1100_1000);
        assert_eq!(shifted(0, 0b0110_0011), 0b0011_0001);
    }
}
