//! Merging that keeps count of each page's references.

use std::ops::Range;

use super::touch::{Key, Merged, Stretch, TABLE, Touch};

const VACANT: Merged = Merged { number: 0, key: Key(u32::MAX), count: 0, place: 0, at: 0 };

pub(super) struct Counter {
    table: Table,
    /// The touches that are fetches.
    fetches: Vec<u32>,
    /// A bit for each place that has a merged reference, and the index of that.
    places: Vec<u64>,
    by_place: Vec<u32>,
}

/// Merged references by key. A slot whose count is 0 is vacant.
struct Table {
    slots: Box<[Merged; TABLE]>,
    used: Box<[u16; 2 * TABLE]>,
    /// Those that have left their slots.
    done: Vec<Merged>,
}

impl Table {
    /// Counts references to a touch's page. `used` is the number of slots in use.
    #[inline(always)]
    fn add(&mut self, touch: &Touch, count: u32, used: &mut usize) -> &mut Merged {
        let index = touch.key.0 as usize % TABLE;
        let slot = &mut self.slots[index];
        // A vacant slot keeps its key, so that taking it up again needs no branch.
        self.used[*used % (2 * TABLE)] = index as u16;
        *used += usize::from(slot.count == 0);
        if slot.key != touch.key || slot.number != touch.number {
            self.done.extend((slot.count > 0).then_some(*slot));
            *slot = Merged { number: touch.number, key: touch.key, ..VACANT };
        }
        slot.count += count;
        slot
    }

    /// Adds the gaps before the touches in `range`, which all belong to the fetch `code`.
    #[inline(always)]
    fn add_gaps(&mut self, all: &[Touch], code: usize, range: Range<usize>, used: &mut usize) {
        if range.is_empty() {
            return;
        }
        let mut last = range.end - 1;
        let count = all[last].at - all[range.start - 1].at - range.len() as u32;
        if count > 0 {
            last -= usize::from(all[last].at == all[last - 1].at + 1);
            while all[last].at == all[last - 1].at + 1 {
                last -= 1;
            }
            let slot = self.add(&all[code], count, used);
            slot.place = slot.place.max(2 * last as u32);
        }
    }
}

impl Counter {
    pub fn new() -> Self {
        let (slots, used) = (Box::new([VACANT; _]), Box::new([0; _]));
        let (done, fetches, places, by_place) = Default::default();
        Self { table: Table { slots, used, done }, fetches, places, by_place }
    }

    /// A stretch's merged references in order, and its latest fetch.
    pub fn merge(&mut self, all: &[Touch], stretch: &Stretch) -> (Vec<Merged>, usize) {
        let (code, mut merged) = (self.count(all, stretch), Vec::new());
        self.sort(all, 2 * stretch.touches.start..2 * stretch.touches.end, &mut merged);
        (merged, code)
    }

    fn count(&mut self, all: &[Touch], stretch: &Stretch) -> usize {
        let Stretch { touches: Range { start, end }, mut code } = *stretch;
        let Self { table, fetches, .. } = self;
        fetches.resize(fetches.len().max(end - start), 0);
        let (fetches, mut found, mut used) = (&mut fetches[..], 0, 0);
        for (index, touch) in (start..end).zip(&all[start..end]) {
            table.add(touch, 1, &mut used).place = 2 * index as u32 + 1;
            // A branch here would be mispredicted at most calls and returns.
            fetches[found] = index as u32;
            found += usize::from(touch.key.is_fetch());
        }
        let mut gaps = start.max(1);
        for index in fetches[..found].iter().map(|&index| index as usize) {
            table.add_gaps(all, code, gaps..index + 1, &mut used);
            (code, gaps) = (index, index + 1);
        }
        table.add_gaps(all, code, gaps..end, &mut used);
        table.done.extend(table.used[..used].iter().map(|&index| {
            let slot = &mut table.slots[usize::from(index)];
            std::mem::replace(slot, Merged { count: 0, place: 0, ..*slot })
        }));
        code
    }

    /// Moves the merged references out in order of their places, which all differ.
    fn sort(&mut self, all: &[Touch], places: Range<usize>, out: &mut Vec<Merged>) {
        self.places.resize(places.len().div_ceil(64), 0);
        self.by_place.resize(self.by_place.len().max(places.len()), 0);
        for (index, merged) in self.table.done.iter().enumerate() {
            let place = merged.place as usize - places.start;
            self.places[place / 64] |= 1 << (place % 64);
            self.by_place[place] = index as u32;
        }
        out.reserve(self.table.done.len());
        for (word, mut bits) in self.places.drain(..).enumerate() {
            while bits != 0 {
                let index = self.by_place[64 * word + bits.trailing_zeros() as usize];
                let merged = self.table.done[index as usize];
                let at = all[merged.place as usize / 2].at - (1 - merged.place % 2);
                out.push(Merged { at, ..merged });
                bits &= bits - 1;
            }
        }
        self.table.done.clear();
    }
}
