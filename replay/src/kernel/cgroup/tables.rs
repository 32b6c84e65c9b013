//! The last level of every page table, and the reverse map from a page to its entries.

use std::ops::{Index, IndexMut, Range};

use super::pages::{NONE, PageRef, Pages};

/// Entries in a table, and so base pages in a huge page.
pub const ENTRIES: u64 = 512;

/// A table's number times [`ENTRIES`], plus a place in it.
pub type EntryRef = u32;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Bits: u8 {
        const PRESENT = 1;
        /// It is set only once the page is dirty, so that a write need not look at the page.
        const WRITABLE = 1 << 1;
        const ACCESSED = 1 << 2;
        const EXECUTABLE = 1 << 3;
        const LOCKED = 1 << 4;
        /// It leads to a page that reclaim can take without swap.
        const FILE_BACKED = 1 << 5;
    }
}

/// An entry that is present without a page shows the zero page. One with an anonymous page keeps it
/// while that is in swap.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub page: PageRef,
    pub bits: Bits,
    /// The page's other entries.
    next: EntryRef,
    previous: EntryRef,
}

const EMPTY: Entry = Entry { page: NONE, bits: Bits::empty(), next: NONE, previous: NONE };

impl Entry {
    pub fn is_empty(&self) -> bool {
        self.page == NONE && self.bits.is_empty()
    }
}

#[derive(Default)]
pub struct Tables {
    entries: Vec<Entry>,
    vacant: Vec<u32>,
}

pub fn entries_of(table: u32) -> Range<EntryRef> {
    table * ENTRIES as u32..(table + 1) * ENTRIES as u32
}

pub fn table_of(entry: EntryRef) -> u32 {
    entry / ENTRIES as u32
}

impl Tables {
    pub fn create(&mut self) -> u32 {
        self.vacant.pop().unwrap_or_else(|| {
            self.entries.extend([EMPTY; ENTRIES as usize]);
            self.count() - 1
        })
    }

    /// Its entries must be empty.
    pub fn destroy(&mut self, table: u32) {
        self.vacant.push(table);
    }

    /// Every table's number is below this.
    pub fn count(&self) -> u32 {
        (self.entries.len() / ENTRIES as usize) as u32
    }

    /// Makes an empty entry lead to `page`.
    pub fn link(&mut self, id: EntryRef, page: PageRef, bits: Bits, pages: &mut Pages) {
        let next = std::mem::replace(&mut pages[page].first_entry, id);
        self[id] = Entry { page, bits, next, previous: NONE };
        if next != NONE {
            self[next].previous = id;
        }
    }

    /// Empties an entry, and gives what it held.
    pub fn clear(&mut self, id: EntryRef, pages: &mut Pages) -> Entry {
        let entry = std::mem::replace(&mut self[id], EMPTY);
        match entry.previous {
            NONE if entry.page == NONE => {}
            NONE => pages[entry.page].first_entry = entry.next,
            previous => self[previous].next = entry.next,
        }
        if entry.next != NONE {
            self[entry.next].previous = entry.previous;
        }
        entry
    }

    pub fn is_only_entry(&self, id: EntryRef) -> bool {
        self[id].next == NONE && self[id].previous == NONE
    }

    /// Visits a page's entries, from its first. `visit` must not unlink any.
    pub fn each_from(&mut self, first: EntryRef, mut visit: impl FnMut(&mut Self, EntryRef)) {
        let mut id = first;
        while id != NONE {
            visit(self, id);
            id = self[id].next;
        }
    }

    /// Clears an entry's accessed bit, and says whether it was set.
    pub fn take_accessed(&mut self, id: EntryRef) -> bool {
        let was_set = self[id].bits.contains(Bits::ACCESSED);
        self[id].bits.remove(Bits::ACCESSED);
        was_set
    }
}

impl Index<EntryRef> for Tables {
    type Output = Entry;

    #[inline]
    fn index(&self, id: EntryRef) -> &Entry {
        &self.entries[id as usize]
    }
}

impl IndexMut<EntryRef> for Tables {
    #[inline]
    fn index_mut(&mut self, id: EntryRef) -> &mut Entry {
        &mut self.entries[id as usize]
    }
}
