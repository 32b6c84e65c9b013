//! Active and inactive lists, for anonymous and for file pages.
//!
//! A page is evicted from the end of an inactive list unless it has been used. The two sides are
//! scanned in proportion to what their refaults have lately cost.

use super::{ANONYMOUS, Arrival, BATCH, FILE, FIRST_PRIORITY, MOST_SWAPPINESS, Reclaimer, side_of};
use crate::kernel::cgroup::memory::Memory;
use crate::kernel::cgroup::pages::{Flags, PageRef, Pages};
use crate::kernel::cgroup::tables::Bits;

const SIDES: [usize; 2] = [ANONYMOUS, FILE];

fn inactive(side: usize) -> usize {
    2 * side
}

fn active(side: usize) -> usize {
    2 * side + 1
}

#[derive(Default)]
pub struct TwoLists {
    /// By side: recent I/O and fruitless scanning.
    cost: [u64; 2],
    /// Counts evictions and activations, so that a refault can tell how far it missed.
    age: u32,
    /// By side: a refault was activated since the last round, so the working set is changing.
    has_refaults: [bool; 2],
}

/// One round of reclaim.
#[derive(Default)]
struct Round {
    freed: u64,
    may_deactivate: [bool; 2],
    skipped_active: bool,
}

/// Large lists keep a smaller share of their pages inactive.
fn inactive_is_low(pages: &Pages, side: usize) -> bool {
    let (inactive, active) = (pages.length(inactive(side)), pages.length(active(side)));
    let gibibytes = (inactive + active) >> 18;
    inactive * (10 * gibibytes).isqrt().max(1) < active
}

/// Clears a page's accessed bits. Gives how many were set, and whether one maps it as code.
fn take_references(memory: &mut Memory, page: PageRef) -> (u32, bool) {
    let (mut references, mut is_code) = (0, false);
    memory.tables.each_from(memory.pages[page].first_entry, |tables, entry| {
        if tables.take_accessed(entry) {
            references += 1;
            is_code |= tables[entry].bits.contains(Bits::EXECUTABLE | Bits::FILE_BACKED);
        }
    });
    (references, is_code)
}

impl TwoLists {
    fn note_cost(&mut self, pages: &Pages, side: usize, transfers: u64, rotated: u64) {
        self.cost[side] += transfers * BATCH + rotated;
        if self.cost.iter().sum::<u64>() > (0..4).map(|list| pages.length(list)).sum::<u64>() / 4 {
            self.cost = self.cost.map(|cost| cost / 2);
        }
    }

    fn tick(&mut self) -> u32 {
        self.age = self.age.wrapping_add(1);
        self.age
    }

    /// Whether the page would have stayed, had it been given the room of the pages it competes with.
    fn is_recent(&self, memory: &Memory, page: PageRef) -> bool {
        let own = inactive(side_of(&memory.pages[page]));
        let rivals =
            (0..4).filter(|&list| list != own && (list / 2 == FILE || memory.free_swap() > 0));
        let distance = self.age.wrapping_sub(memory.pages[page].shadow);
        u64::from(distance) <= rivals.map(|list| memory.pages.length(list)).sum()
    }

    fn scan_inactive(&mut self, memory: &mut Memory, side: usize, count: u64) -> u64 {
        let (count, mut freed, mut written) =
            (count.min(memory.pages.length(inactive(side))), 0, 0);
        for _ in 0..count {
            let Some(id) = memory.pages.oldest(inactive(side)) else { break };
            let (references, is_code) = take_references(memory, id);
            let was_referenced = memory.pages[id].has(Flags::REFERENCED);
            memory.pages[id].flags.set(Flags::REFERENCED, references > 0);
            if references == 0 && memory.can_evict(id) {
                written += u64::from(memory.evict(id, self.tick()));
                freed += 1;
            } else {
                let is_hot = references != 1 || was_referenced || is_code;
                memory.pages.put_newest(if is_hot { active(side) } else { inactive(side) }, id);
            }
        }
        // The kernel frees a page that it wrote only when it meets it again.
        self.note_cost(&memory.pages, side, written, count - freed + written);
        freed
    }

    fn scan_active(&mut self, memory: &mut Memory, side: usize, count: u64) {
        let mut rotated = 0;
        for _ in 0..count.min(memory.pages.length(active(side))) {
            let Some(id) = memory.pages.oldest(active(side)) else { break };
            if take_references(memory, id).1 {
                memory.pages.put_newest(active(side), id);
                rotated += 1;
            } else {
                memory.pages[id].flags.insert(Flags::WORKING_SET);
                memory.pages.put_newest(inactive(side), id);
            }
        }
        if rotated > 0 {
            self.note_cost(&memory.pages, side, 0, rotated);
        }
    }

    /// How many pages of each list to scan at this priority.
    fn scan_counts(&self, memory: &Memory, priority: u32, round: &Round) -> [u64; 4] {
        let swappiness = memory.machine.swappiness;
        let has_spare_cache =
            memory.pages.length(inactive(FILE)) >> priority > 0 && !round.may_deactivate[FILE];
        let (shares, whole) = if memory.free_swap() == 0 || swappiness == 0 {
            ([0, 1], 1)
        } else if priority == 0 {
            ([1, 1], 1)
        } else if has_spare_cache {
            ([0, 1], 1)
        } else {
            // Adding the total to each cost leaves a side at least a third of the pressure.
            let total = self.cost[ANONYMOUS] + self.cost[FILE];
            let weights = [swappiness, MOST_SWAPPINESS - swappiness];
            let share =
                |side: usize| weights[side] * (3 * total + 1) / (total + self.cost[side] + 1);
            (SIDES.map(share), SIDES.map(share).iter().sum())
        };
        std::array::from_fn(|list| {
            (memory.pages.length(list) >> priority) * shares[list / 2] / whole
        })
    }

    fn scan(&mut self, memory: &mut Memory, priority: u32, round: &mut Round) {
        let targets = self.scan_counts(memory, priority, round);
        let (mut left, mut freed) = (targets, 0);
        let of_side = |counts: &[u64; 4], side| counts[inactive(side)] + counts[active(side)];
        while left[inactive(ANONYMOUS)] + of_side(&left, FILE) > 0 {
            for (list, left) in left.iter_mut().enumerate().filter(|(_, left)| **left > 0) {
                let (count, side) = (BATCH.min(*left), list / 2);
                *left -= count;
                match list == inactive(side) {
                    true => freed += self.scan_inactive(memory, side, count),
                    false if round.may_deactivate[side] => self.scan_active(memory, side, count),
                    false => round.skipped_active = true,
                }
            }
            if freed < BATCH {
                continue;
            }
            // The side with less left is done, and the other scans as large a share of its target.
            let done =
                if of_side(&left, FILE) > of_side(&left, ANONYMOUS) { ANONYMOUS } else { FILE };
            if of_side(&left, done) == 0 {
                break;
            }
            let percent = 100 - of_side(&left, done) * 100 / (of_side(&targets, done) + 1);
            left = std::array::from_fn(|list| match list / 2 == done {
                true => 0,
                false => (targets[list] * percent / 100).saturating_sub(targets[list] - left[list]),
            });
        }
        round.freed += freed;
        if memory.machine.swap_pages > 0 && inactive_is_low(&memory.pages, ANONYMOUS) {
            self.scan_active(memory, ANONYMOUS, BATCH);
        }
    }
}

impl Reclaimer for TwoLists {
    fn admit(&mut self, memory: &mut Memory, id: PageRef, arrival: Arrival) {
        let side = side_of(&memory.pages[id]);
        if !(arrival.is_refault && self.is_recent(memory, id)) {
            memory.pages[id].flags.remove(Flags::WORKING_SET);
            return memory.pages.put_newest(inactive(side), id);
        }
        self.tick();
        self.has_refaults[side] = true;
        if memory.pages[id].has(Flags::WORKING_SET) {
            self.note_cost(&memory.pages, side, 1, 0);
        }
        memory.pages.put_newest(active(side), id);
    }

    fn mark_accessed(&mut self, memory: &mut Memory, id: PageRef) {
        let page = &mut memory.pages[id];
        let side = side_of(page);
        if !page.has(Flags::REFERENCED) {
            page.flags.insert(Flags::REFERENCED);
        } else if page.list() == Some(inactive(side)) {
            page.flags.remove(Flags::REFERENCED);
            memory.pages.put_newest(active(side), id);
            self.tick();
        }
    }

    fn deactivate(&mut self, memory: &mut Memory, id: PageRef) {
        memory.pages[id].flags.remove(Flags::REFERENCED);
        memory.pages.put_newest(inactive(side_of(&memory.pages[id])), id);
    }

    fn evict(&mut self, memory: &mut Memory, id: PageRef) {
        memory.evict(id, self.tick());
    }

    fn reclaim(&mut self, memory: &mut Memory) -> u64 {
        let mut round = Round::default();
        for must_deactivate in [false, false, true] {
            for priority in (0..=FIRST_PRIORITY).rev() {
                round.may_deactivate = SIDES.map(|side| {
                    must_deactivate
                        || self.has_refaults[side]
                        || inactive_is_low(&memory.pages, side)
                });
                self.scan(memory, priority, &mut round);
                if round.freed >= BATCH {
                    break;
                }
            }
            self.has_refaults = [false; 2];
            if round.freed > 0 || !round.skipped_active {
                break;
            }
        }
        round.freed
    }
}
