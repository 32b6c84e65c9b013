//! The multi-generational LRU.
//!
//! Each side has two to four generations. Aging opens a new one, and moves the pages with an
//! accessed bit into it. Eviction takes the oldest, which [`Tiers`] steer.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::tiers::{Choice, Tiers};
use super::{ANONYMOUS, Arrival, BATCH, FILE, FIRST_PRIORITY, Reclaimer, side_of};
use crate::kernel::cgroup::memory::Memory;
use crate::kernel::cgroup::pages::{Flags, NONE, Page, PageRef};
use crate::kernel::cgroup::tables::{Bits, EntryRef, entries_of, table_of};

const FEWEST: u32 = 2;
const MOST: u32 = 4;
/// Pages that a scan takes at once, and entries that it looks at around an accessed one.
const SCAN_BATCH: u32 = 64;
const LONGEST_SCAN: u64 = 4096;
/// What a page's own counter holds.
const MOST_USES: u8 = 3;

pub struct Generations {
    youngest: u32,
    /// By side.
    oldest: [u32; 2],
    tiers: Tiers,
    /// The page tables that were dense in accessed entries. Aging passes over the others, except
    /// the first time.
    dense_tables: Option<FxHashSet<u32>>,
}

impl Default for Generations {
    fn default() -> Self {
        Self { youngest: MOST - 1, oldest: [0; 2], tiers: Tiers::default(), dense_tables: None }
    }
}

fn list(side: usize, generation: u32) -> usize {
    side * MOST as usize + (generation % MOST) as usize
}

fn uses_of(page: &Page) -> u8 {
    page.uses + u8::from(page.has(Flags::WORKING_SET))
}

fn forget_uses(page: &mut Page) {
    page.uses = 0;
    page.flags.remove(Flags::REFERENCED | Flags::WORKING_SET);
}

fn move_to(memory: &mut Memory, id: PageRef, generation: u32) {
    forget_uses(&mut memory.pages[id]);
    let list = list(side_of(&memory.pages[id]), generation);
    if memory.pages[id].list() != Some(list) {
        memory.pages.put_newest(list, id);
    }
}

impl Generations {
    fn count(&self, side: usize) -> u32 {
        self.youngest - self.oldest[side] + 1
    }

    /// Promotes the accessed pages among these entries, and gives how many there were.
    fn harvest(&self, memory: &mut Memory, entries: Range<EntryRef>, first_side: usize) -> u32 {
        let mut wanted = Bits::ACCESSED;
        wanted.set(Bits::FILE_BACKED, first_side == FILE);
        let mut found = 0;
        for id in entries {
            let entry = memory.tables[id];
            if entry.bits.contains(wanted) && entry.page != NONE {
                memory.tables.take_accessed(id);
                found += 1;
                if memory.pages[entry.page].list().is_some() {
                    move_to(memory, entry.page, self.youngest);
                }
            }
        }
        found
    }

    fn age(&mut self, memory: &mut Memory, first_side: usize) {
        let tables =
            self.dense_tables.take().unwrap_or_else(|| (0..memory.tables.count()).collect());
        let mut tables = Vec::from_iter(tables);
        tables.sort_unstable();
        tables.retain(|&table| {
            let is_used = |&id: &EntryRef| !memory.tables[id].is_empty();
            let (first, last) = (entries_of(table).find(is_used), entries_of(table).rfind(is_used));
            let span = first.zip(last).map_or(0..0, |(first, last)| first..last + 1);
            8 * self.harvest(memory, span.clone(), first_side) >= span.len().max(8) as u32
        });
        self.dense_tables = Some(tables.into_iter().collect());
        for side in [ANONYMOUS, FILE]
            .into_iter()
            .filter(|&side| self.count(side) == MOST)
            .collect::<Vec<_>>()
        {
            let oldest = self.oldest[side];
            // Without swap no one looks at anonymous pages, so their age is of no account.
            while let Some(id) =
                memory.pages.oldest(list(side, oldest)).filter(|_| side >= first_side)
            {
                forget_uses(&mut memory.pages[id]);
                memory.pages.put_oldest(list(side, oldest + 1), id);
            }
            self.tiers.end_generation(side);
            self.oldest[side] += 1;
        }
        self.youngest += 1;
    }

    /// The pages that could be evicted, and whether they should be aged first.
    fn survey(&self, memory: &Memory, first_side: usize) -> (u64, bool) {
        if self.count(first_side) == FEWEST {
            return (0, true);
        }
        let in_generation = |generation| -> u64 {
            let sides = (first_side..2).filter(|&side| generation >= self.oldest[side]);
            sides.map(|side| memory.pages.length(list(side, generation))).sum()
        };
        let total = (self.oldest[first_side]..=self.youngest).map(in_generation).sum();
        let (young, old) = (in_generation(self.youngest), in_generation(self.youngest - FEWEST));
        (total, self.count(first_side) == FEWEST + 1 && (2 * young > total || 4 * old < total))
    }

    /// Takes pages off the oldest list, and gives how many it looked at.
    fn isolate(&mut self, memory: &mut Memory, choice: Choice, taken: &mut Vec<PageRef>) -> u64 {
        let (side, oldest, mut scanned) = (choice.side, self.oldest[choice.side], 0);
        while self.count(side) > FEWEST
            && scanned < LONGEST_SCAN
            && taken.len() < SCAN_BATCH as usize
            && let Some(id) = memory.pages.oldest(list(side, oldest))
        {
            scanned += 1;
            let page = &mut memory.pages[id];
            if choice.spares(uses_of(page)) {
                self.tiers.note_scanned(side, uses_of(page));
                forget_uses(page);
                memory.pages.put_oldest(list(side, oldest + 1), id);
                continue;
            }
            if !page.has(Flags::REFERENCED) {
                forget_uses(page);
            }
            memory.pages.unlist(id);
            taken.push(id);
        }
        if taken.is_empty() && scanned < LONGEST_SCAN { 0 } else { scanned }
    }

    /// Drops the oldest generations that are empty, and says whether there were any.
    fn retire(&mut self, memory: &Memory, first_side: usize) -> bool {
        let mut oldest = self.oldest;
        for (side, oldest) in oldest.iter_mut().enumerate().skip(first_side) {
            while *oldest + FEWEST <= self.youngest && memory.pages.length(list(side, *oldest)) == 0
            {
                *oldest += 1;
            }
        }
        if first_side == ANONYMOUS {
            // With swap, the two sides grow old together.
            oldest[ANONYMOUS] = oldest[ANONYMOUS].min(oldest[FILE]);
            oldest[FILE] = oldest[ANONYMOUS].max(self.oldest[FILE]);
        }
        let changed = (0..2).filter(|&side| oldest[side] != self.oldest[side]);
        changed.for_each(|side| self.tiers.end_generation(side));
        std::mem::replace(&mut self.oldest, oldest) != oldest
    }

    /// Whether any entry of the page is accessed. The neighbours of such an entry are promoted too.
    fn look_around(&mut self, memory: &mut Memory, id: PageRef) -> bool {
        let mut accessed = Vec::new();
        memory.tables.each_from(memory.pages[id].first_entry, |tables, entry| {
            accessed.extend(tables.take_accessed(entry).then_some(entry));
        });
        for &entry in &accessed {
            let all = entries_of(table_of(entry));
            let start = entry.saturating_sub(SCAN_BATCH / 2).clamp(all.start, all.end - SCAN_BATCH);
            let found =
                1 + self.harvest(memory, start..start + SCAN_BATCH, side_of(&memory.pages[id]));
            if let Some(dense) = self.dense_tables.as_mut().filter(|_| 8 * found >= SCAN_BATCH) {
                dense.insert(table_of(entry));
            }
        }
        !accessed.is_empty()
    }

    /// Evicts a batch. Gives the progress that it made, and the pages that it freed.
    fn evict_batch(&mut self, memory: &mut Memory, swappiness: u64) -> (u64, u64) {
        let first_side = usize::from(swappiness == 0);
        let choice = match swappiness {
            0 => self.tiers.within(FILE),
            _ if self.oldest[ANONYMOUS] < self.oldest[FILE] => self.tiers.within(ANONYMOUS),
            _ => self.tiers.between_sides(swappiness),
        };
        let mut taken = Vec::with_capacity(SCAN_BATCH as usize);
        let mut scanned = self.isolate(memory, choice, &mut taken);
        if scanned == 0 && first_side == ANONYMOUS {
            scanned = self.isolate(memory, self.tiers.within(1 - choice.side), &mut taken);
        }
        scanned += u64::from(self.retire(memory, first_side));
        // A look around clears the bits of pages that are off their lists, so all are read first.
        let is_accessed = |memory: &mut Memory, id: PageRef| {
            let mut found = false;
            memory.tables.each_from(memory.pages[id].first_entry, |tables, entry| {
                found |= tables[entry].bits.contains(Bits::ACCESSED);
            });
            found
        };
        let taken: Vec<_> = taken.into_iter().map(|id| (id, is_accessed(memory, id))).collect();
        let mut freed = 0;
        for (id, was_accessed) in taken {
            if self.look_around(memory, id) || was_accessed || !memory.can_evict(id) {
                move_to(memory, id, self.youngest);
            } else {
                self.evict(memory, id);
                freed += 1;
            }
        }
        (if self.count(first_side) == FEWEST { 0 } else { scanned }, freed)
    }
}

impl Reclaimer for Generations {
    fn admit(&mut self, memory: &mut Memory, id: PageRef, arrival: Arrival) {
        let page = &mut memory.pages[id];
        let (side, uses) = (side_of(page), uses_of(page));
        forget_uses(page);
        if arrival.is_refault && page.shadow == self.oldest[side] {
            self.tiers.note_refault(side, uses);
            if arrival.by_fault || uses >= MOST_USES {
                page.flags.insert(Flags::WORKING_SET);
                page.uses = if arrival.by_fault { 0 } else { MOST_USES };
            }
        }
        let generation = match () {
            () if arrival.by_fault => self.youngest,
            () if side == ANONYMOUS && !page.has(Flags::IN_SWAP) => self.youngest - 1,
            () => self.oldest[side] + u32::from(self.count(side) == MOST),
        };
        memory.pages.put_newest(list(side, generation), id);
    }

    fn mark_accessed(&mut self, memory: &mut Memory, id: PageRef) {
        let page = &mut memory.pages[id];
        match [Flags::REFERENCED, Flags::WORKING_SET].into_iter().find(|&flag| !page.has(flag)) {
            Some(flag) => page.flags.insert(flag),
            None => page.uses = (page.uses + 1).min(MOST_USES),
        }
    }

    fn deactivate(&mut self, memory: &mut Memory, id: PageRef) {
        move_to(memory, id, self.oldest[side_of(&memory.pages[id])]);
    }

    fn evict(&mut self, memory: &mut Memory, id: PageRef) {
        let side = side_of(&memory.pages[id]);
        self.tiers.note_scanned(side, uses_of(&memory.pages[id]));
        memory.evict(id, self.oldest[side]);
    }

    fn reclaim(&mut self, memory: &mut Memory) -> u64 {
        let mut freed = 0;
        for priority in (0..=FIRST_PRIORITY).rev() {
            let can_swap = memory.free_swap() >= SCAN_BATCH.into();
            let swappiness = if can_swap { memory.machine.swappiness } else { 0 };
            let (first_side, mut scanned) = (usize::from(swappiness == 0), 0);
            while freed < BATCH {
                let (total, must_age) = self.survey(memory, first_side);
                if must_age && priority < FIRST_PRIORITY {
                    self.age(memory, first_side);
                    break;
                }
                if total >> priority == 0 {
                    break;
                }
                let (progress, more) = self.evict_batch(memory, swappiness);
                (scanned, freed) = (scanned + progress, freed + more);
                if progress == 0 || scanned >= total >> priority {
                    break;
                }
            }
        }
        freed
    }
}
