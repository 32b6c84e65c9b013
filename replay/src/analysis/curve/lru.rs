//! LRU's stack distances (Mattson, Gecsei, Slutz and Traiger, 1970).
//!
//! A memory of `m` frames holds the top `m` entries of one stack. A freed page leaves a hole
//! there, which stands for a free frame in every memory that reaches it. A miss fills the
//! highest hole above the page, and the memories that hit keep theirs, so the hole sinks to
//! where the page was.
//!
//! Nearly all of a program's references are to the top few entries, so those are kept apart, in one
//! word. There are no holes among them.

use std::collections::BinaryHeap;
use std::hint::select_unpredictable;

use multiversion::multiversion;
use prefetch_index::prefetch_index;

use super::recency::Recency;
use super::stack::Stack;
use crate::stream::Segment;

const ABSENT: u32 = u32::MAX;
pub(super) const TOP: usize = 16;
/// The slots from this one up stand for the seats of the top.
const FIRST_SEAT: u32 = ABSENT - TOP as u32;
/// Slots beyond those in use. Renumbering visits every page, so there are more when pages are many.
const SPARE_SLOTS: usize = 12_000;
/// How many touches ahead their slots are asked for, once those outgrow a core's cache.
const AHEAD: usize = 16;
const CACHED_PAGES: usize = 1 << 15;

/// The seats of the top, four bits each, the latest used lowest.
#[derive(Clone, Copy, Debug)]
struct Order(u64);

impl Order {
    /// Moves a seat to the front, and says how many were before it.
    #[inline(always)]
    fn raise(&mut self, seat: u32) -> usize {
        const ONES: u64 = u64::MAX / 15;
        let others = self.0 ^ (u64::from(seat) * ONES);
        // The lowest bit that this sets is the highest of the four that are all 0.
        let found = others.wrapping_sub(ONES) & !others & (8 * ONES);
        let passed = found ^ found.wrapping_sub(1);
        self.0 ^= (self.0 ^ (self.0 << 4 | u64::from(seat))) & passed;
        found.trailing_zeros() as usize / 4 % TOP
    }

    fn seat(self, depth: usize) -> u32 {
        (self.0 >> (4 * depth)) as u32 % TOP as u32
    }
}

/// A reference to a page below the top.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deep {
    pub page: u32,
    /// 0 if the page was not in the stack.
    pub distance: u32,
    /// Its time in its batch.
    pub at: u32,
}

#[derive(Debug)]
pub(super) struct LruStack {
    order: Order,
    /// By seat. The first `seated` of the order are taken.
    seats: [usize; TOP],
    seated: usize,
    /// The rest of the stack.
    recency: Recency,
    /// For each page, its seat or the slot of its mark.
    slots: Vec<u32>,
    holes: BinaryHeap<u32>,
    /// Those of the latest segment. Counting them together overlaps their cache misses.
    deep: Vec<Deep>,
}

impl Default for LruStack {
    fn default() -> Self {
        let (seats, seated, slots, holes, deep) = Default::default();
        let (order, recency) = (Order(0xfedc_ba98_7654_3210), Recency::new(SPARE_SLOTS, 0));
        Self { order, seats, seated, recency, slots, holes, deep }
    }
}

impl LruStack {
    pub fn deep(&self) -> &[Deep] {
        &self.deep
    }

    /// The least frames that hold a page now, if any do.
    pub fn depth(&self, page: usize) -> Option<u32> {
        match self.slots[page] {
            ABSENT => None,
            slot @ FIRST_SEAT.. => Some({ self.order }.raise(slot - FIRST_SEAT) as u32 + 1),
            slot => Some(self.seated as u32 + self.recency.depth(slot)),
        }
    }

    /// Closes the gaps between the marks.
    #[cold]
    fn renumber(&mut self) {
        let (marks, recency) = (self.recency.depth(0), &self.recency);
        let ranks = recency.ranks();
        for slot in self.slots.iter_mut().filter(|slot| **slot < FIRST_SEAT) {
            *slot = ranks(*slot);
        }
        self.holes = self.holes.iter().map(|&slot| ranks(slot)).collect();
        drop(ranks);
        self.recency = Recency::new(3 * self.slots.len() + SPARE_SLOTS, marks);
    }

    #[inline(never)]
    fn sink_hole(&mut self, slot: u32) {
        if let Some(mut highest) = self.holes.peek_mut() {
            self.recency.clear(std::mem::replace(&mut *highest, slot));
        }
    }

    /// Moves the last page of the top to the rest.
    #[inline(always)]
    fn unseat(&mut self, order: Order) {
        self.seated -= 1;
        self.slots[self.seats[order.seat(self.seated) as usize]] = self.recency.push();
        if self.recency.is_full() {
            self.renumber();
        }
    }

    /// Gives a page the last seat, and says what its distance was, or 0 if it had none.
    #[inline(always)]
    fn seat(&mut self, page: usize, order: Order) -> u32 {
        let slot = std::mem::replace(&mut self.slots[page], ABSENT);
        let mut distance = 0;
        if slot == ABSENT {
            if let Some(hole) = self.holes.pop() {
                self.recency.clear(hole);
            }
        } else {
            distance = self.seated as u32 + self.recency.depth(slot);
            if self.holes.peek().is_some_and(|&hole| hole > slot) {
                self.sink_hole(slot);
            } else {
                self.recency.clear(slot);
            }
        }
        if self.seated == TOP {
            self.unseat(order);
        }
        let seat = order.seat(TOP - 1);
        (self.seats[seat as usize], self.slots[page]) = (page, FIRST_SEAT + seat);
        self.seated += 1;
        distance
    }
}

/// Seats a page, and notes its distance.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn take_deep(stack: &mut LruStack, page: usize, order: Order, at: u32) {
    let distance = stack.seat(page, order);
    stack.deep.push(Deep { page: page as u32, distance, at });
}

/// Gives how many references had each depth in the top. All that are from below count as the last.
#[multiversion(targets("x86_64+avx2+bmi1+bmi2+popcnt"))]
fn take_segment(stack: &mut LruStack, segment: &Segment) -> [[u32; TOP]; 2] {
    let (mut order, mut depths, touches) = (stack.order, [[0; TOP]; 2], segment.touches);
    let Some(first) = touches.first() else { return depths };
    let is_large = stack.slots.len() > CACHED_PAGES;
    let (mut code, mut next) = (first.key.page().index(), first.at);
    let seat_of = |stack: &mut LruStack, page: usize, order: Order, at: u32| {
        let seat = stack.slots[page].wrapping_sub(FIRST_SEAT);
        if seat < TOP as u32 {
            return seat;
        }
        take_deep(stack, page, order, at);
        order.seat(TOP - 1)
    };
    for (index, touch) in touches.iter().enumerate() {
        if is_large && let Some(later) = touches.get(index + AHEAD) {
            prefetch_index(&stack.slots, later.key.page().index());
        }
        // Where there is no gap, the page comes twice, which is faster than to guess.
        let page = touch.key.page().index();
        let before = select_unpredictable(touch.at == next, page, code);
        let before = seat_of(stack, before, order, next);
        depths[0][order.raise(before)] += 1;
        let seat = seat_of(stack, page, order, touch.at);
        depths[1][order.raise(seat)] += 1;
        (code, next) = (select_unpredictable(touch.key.is_fetch(), page, code), touch.at + 1);
    }
    stack.order = order;
    depths
}

impl Stack for LruStack {
    const EVICTS_RECENT_PAGES: bool = false;

    fn grow(&mut self, pages: usize) {
        self.slots.resize(pages, ABSENT);
    }

    fn touch(&mut self, page: usize) -> Option<u32> {
        let seat = self.slots[page].wrapping_sub(FIRST_SEAT);
        if seat < TOP as u32 {
            return Some(self.order.raise(seat) as u32 + 1);
        }
        let distance = self.seat(page, self.order);
        self.order.raise(self.order.seat(TOP - 1));
        (distance > 0).then_some(distance)
    }

    fn count(&mut self, segment: &Segment, counts: &mut [u64]) {
        self.deep.clear();
        let mut depths = take_segment(self, segment);
        depths[0][TOP - 1] += std::mem::take(&mut depths[1][TOP - 1]);
        depths[0][TOP - 1] -= self.deep.len() as u32;
        for depths in depths {
            counts[1..].iter_mut().zip(depths).for_each(|(count, more)| *count += u64::from(more));
        }
        for (index, deep) in self.deep.iter().enumerate() {
            if let Some(later) = self.deep.get(index + 2 * AHEAD) {
                prefetch_index(&*counts, later.distance as usize);
            }
            counts[deep.distance as usize] += 1;
        }
    }

    fn free(&mut self, page: usize) {
        while (FIRST_SEAT..ABSENT).contains(&self.slots[page]) {
            self.unseat(self.order);
        }
        let slot = std::mem::replace(&mut self.slots[page], ABSENT);
        if slot != ABSENT {
            self.holes.push(slot);
        }
    }
}
