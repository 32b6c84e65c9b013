//! The pages that exist, in memory or not, and the lists that reclaim keeps them on.

use std::ops::{Index, IndexMut};

/// Stands for no page, no entry and no slot.
pub const NONE: u32 = u32::MAX;
const LISTS: usize = 8;
const OFF_LIST: u8 = u8::MAX;

pub type PageRef = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Anonymous,
    /// Of tmpfs, a `memfd` or shared anonymous memory. Like anonymous pages, only swap can take it.
    Shared,
    File,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u16 {
        const RESIDENT = 1;
        /// Newer than its file or its place in swap.
        const DIRTY = 1 << 1;
        const REFERENCED = 1 << 2;
        /// It was once active, or under MGLRU read more than once.
        const WORKING_SET = 1 << 3;
        /// Its first use starts the next read-ahead, or counts as a hit of swap's.
        const READ_AHEAD = 1 << 4;
        const IN_SWAP = 1 << 5;
        /// Its place in swap is zswap's pool.
        const COMPRESSED = 1 << 6;
        /// `MADV_FREE` lets reclaim drop it.
        const LAZY = 1 << 7;
        const LOCKED = 1 << 8;
        /// Another cgroup is charged for it.
        const FOREIGN = 1 << 9;
        /// Writing has given it a buffer head.
        const BUFFERS = 1 << 10;
        /// It was evicted, and its `shadow` tells when.
        const SHADOW = 1 << 11;
        /// It came with a huge page, and holds only zeros so far.
        const UNTOUCHED = 1 << 12;
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub kind: Kind,
    pub flags: Flags,
    /// MGLRU's count of reads, beyond those that two of the flags count.
    pub uses: u8,
    list: u8,
    pub shadow: u32,
    /// The first page-table entry that leads to it.
    pub first_entry: u32,
    /// Its place in the page cache.
    pub slot: u32,
    older: PageRef,
    newer: PageRef,
}

impl Page {
    pub fn has(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// Whether reclaim can take it without swap.
    pub fn is_file_backed(&self) -> bool {
        self.kind == Kind::File || self.has(Flags::LAZY)
    }

    pub fn list(&self) -> Option<usize> {
        (self.list != OFF_LIST).then_some(self.list.into())
    }
}

#[derive(Clone, Copy)]
struct List {
    oldest: PageRef,
    newest: PageRef,
    length: u64,
}

pub struct Pages {
    all: Vec<Page>,
    vacant: Vec<PageRef>,
    lists: [List; LISTS],
}

impl Default for Pages {
    fn default() -> Self {
        let lists = [List { oldest: NONE, newest: NONE, length: 0 }; LISTS];
        Self { all: Vec::new(), vacant: Vec::new(), lists }
    }
}

impl Pages {
    pub fn create(&mut self, kind: Kind) -> PageRef {
        let [first_entry, slot, older, newer] = [NONE; 4];
        let (flags, list) = (Flags::empty(), OFF_LIST);
        let page = Page { kind, flags, uses: 0, list, shadow: 0, first_entry, slot, older, newer };
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.all.push(page);
            (self.all.len() - 1) as PageRef
        });
        self[id] = page;
        id
    }

    pub fn destroy(&mut self, id: PageRef) {
        self.unlist(id);
        self.vacant.push(id);
    }

    pub fn length(&self, list: usize) -> u64 {
        self.lists[list].length
    }

    pub fn oldest(&self, list: usize) -> Option<PageRef> {
        Some(self.lists[list].oldest).filter(|&id| id != NONE)
    }

    /// Moves a page to the end of `list` that reclaim comes to last.
    pub fn put_newest(&mut self, list: usize, id: PageRef) {
        self.unlist(id);
        self.insert(list, id, self.lists[list].newest, NONE);
    }

    pub fn put_oldest(&mut self, list: usize, id: PageRef) {
        self.unlist(id);
        self.insert(list, id, NONE, self.lists[list].oldest);
    }

    pub fn unlist(&mut self, id: PageRef) {
        let Some(list) = self[id].list() else { return };
        let Page { older, newer, .. } = self[id];
        self.join(list, older, newer);
        self.lists[list].length -= 1;
        self[id].list = OFF_LIST;
    }

    fn insert(&mut self, list: usize, id: PageRef, older: PageRef, newer: PageRef) {
        self.join(list, older, id);
        self.join(list, id, newer);
        self.lists[list].length += 1;
        self[id].list = list as u8;
    }

    fn join(&mut self, list: usize, older: PageRef, newer: PageRef) {
        match older {
            NONE => self.lists[list].oldest = newer,
            _ => self[older].newer = newer,
        }
        match newer {
            NONE => self.lists[list].newest = older,
            _ => self[newer].older = older,
        }
    }
}

impl Index<PageRef> for Pages {
    type Output = Page;

    #[inline]
    fn index(&self, id: PageRef) -> &Page {
        &self.all[id as usize]
    }
}

impl IndexMut<PageRef> for Pages {
    #[inline]
    fn index_mut(&mut self, id: PageRef) -> &mut Page {
        &mut self.all[id as usize]
    }
}
