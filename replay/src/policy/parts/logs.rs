use std::ops::{Index, IndexMut};

use prefetch_index::prefetch_index;

use super::AHEAD;
use crate::PageId;
use crate::policy::Memory;
use crate::stream::CACHED_PAGES;

const NOWHERE: u32 = u32::MAX;
/// A log is compacted when it has this many entries for each page in it, and `SLACK` more.
const SPREAD: usize = 3;
const SLACK: usize = 4096;
/// The marks of this many entries are read at once.
const WORD: usize = 16;

/// `N` lists, at most 2, of pages in the order in which they were last pushed, and a `T` for each
/// page. A page is in at most one list.
///
/// A push only appends an entry, and the page's earlier one goes stale. Unlike in a linked list, no
/// neighbour is touched and the next victims are known early, which matters once the pages outgrow
/// the processor's caches.
pub struct Logs<const N: usize, T = ()> {
    logs: [Log; N],
    /// Each page's entry, or one that it has lost, as its index times `N` plus its list, and the page's value.
    pages: Vec<(u32, T)>,
}

#[derive(Default)]
struct Log {
    /// Those from `front` up to `back` may be live, and the rest is room.
    entries: Vec<PageId>,
    /// For each of them and `WORD` more, 0 if it is stale. The search for the front reads nothing else.
    marks: Vec<u8>,
    front: usize,
    back: usize,
    live: usize,
    /// The entry up to which likely victims have been prefetched.
    scout: usize,
}

impl Log {
    /// How many entries from `index` on are stale, up to `WORD`.
    #[inline(always)]
    fn stale_from(&self, index: usize) -> usize {
        let word = self.marks.get(index..).and_then(<[u8]>::first_chunk::<WORD>);
        word.map_or(0, |&word| u128::from_le_bytes(word).trailing_zeros() as usize / 8)
    }
}

impl<const N: usize, T> Default for Logs<N, T> {
    fn default() -> Self {
        const { assert!(N <= 2) };
        Self { logs: std::array::from_fn(|_| Log::default()), pages: Vec::new() }
    }
}

impl<const N: usize, T: Copy + Default> Logs<N, T> {
    pub fn grow(&mut self, pages: usize) {
        self.pages.resize(pages, (NOWHERE, T::default()));
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.pages, page.index());
    }

    #[inline]
    pub fn len(&self, list: usize) -> usize {
        self.logs[list].live
    }

    /// The pages of a list, from its front.
    pub fn pages(&self, list: usize) -> impl Iterator<Item = PageId> {
        let log = &self.logs[list];
        (log.front..log.back).filter_map(move |index| {
            let page = log.entries[index];
            (self.pages[page.index()].0 == (index * N + list) as u32).then_some(page)
        })
    }

    /// The value of every page, in a list or not.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.pages.iter_mut().map(|page| &mut page.1)
    }

    /// The page that was pushed longest ago.
    #[inline(always)]
    pub fn front(&mut self, list: usize, memory: &dyn Memory) -> Option<PageId> {
        let log = &mut self.logs[list];
        let mut stale = WORD;
        while stale == WORD {
            stale = log.stale_from(log.front);
            log.front += stale;
        }
        if self.pages.len() > CACHED_PAGES {
            log.scout = log.scout.max(log.front + AHEAD).min(log.front + 8 * AHEAD);
            log.scout += log.stale_from(log.scout) + 1;
            if let Some(&likely) = log.entries.get(log.scout - 1) {
                if size_of::<T>() > 0 {
                    prefetch_index(&self.pages, likely.index());
                }
                memory.prefetch(likely);
            }
        }
        log.entries.get(log.front).filter(|_| log.front < log.back).copied()
    }

    /// Takes that page out.
    #[inline(always)]
    pub fn pop(&mut self, list: usize, memory: &dyn Memory) -> Option<PageId> {
        let page = self.front(list, memory)?;
        let log = &mut self.logs[list];
        (log.front, log.live) = (log.front + 1, log.live - 1);
        // Without a value to change, the page's state is not worth a miss in the cache.
        if size_of::<T>() > 0 {
            self.pages[page.index()].0 = NOWHERE;
        }
        Some(page)
    }

    /// Moves a page, from wherever it is, to the back of `list`.
    #[inline(always)]
    pub fn push(&mut self, list: usize, page: PageId) {
        self.remove(page);
        self.append(list, page);
    }

    /// The same for a page that is in no list.
    #[inline(always)]
    pub fn append(&mut self, list: usize, page: PageId) {
        if self.logs[list].back >= self.logs[list].entries.len() {
            self.compact(list, 1);
        }
        let log = &mut self.logs[list];
        let back = log.back;
        (log.entries[back], log.back, log.live) = (page, back + 1, log.live + 1);
        self.pages[page.index()].0 = (back * N + list) as u32;
    }

    /// Moves pages that are in a list to the back of the last one, and says how many. Their number
    /// must have a known bound. The loop has no call, and so keeps all that it needs in registers.
    #[inline(always)]
    pub fn renew(&mut self, pages: impl Iterator<Item = PageId>) -> usize {
        let most = pages.size_hint().1.expect("hits come from a list");
        if self.logs[N - 1].back + most > self.logs[N - 1].entries.len() {
            self.compact(N - 1, most);
        }
        let (others, [log]) = self.logs.split_last_chunk_mut().expect("there is a list");
        let (entries, marks, states) =
            (&mut log.entries[..], &mut log.marks[..], &mut self.pages[..]);
        let (first, mut back) = (log.back, log.back);
        for page in pages {
            entries[back] = page;
            let old =
                std::mem::replace(&mut states[page.index()].0, (back * N + N - 1) as u32) as usize;
            back += 1;
            match others.get_mut(old % N) {
                None => marks[old / N] = 0,
                Some(other) => {
                    (other.marks[old / N], other.live, log.live) =
                        (0, other.live - 1, log.live + 1);
                }
            }
        }
        log.back = back;
        back - first
    }

    /// Takes a page out of its list, if it is in one. Its value stays.
    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let old = std::mem::replace(&mut self.pages[page.index()].0, NOWHERE) as usize;
        let (log, index) = (&mut self.logs[old % N], old / N);
        if (log.front..log.back).contains(&index) && log.entries[index] == page {
            log.live -= usize::from(std::mem::take(&mut log.marks[index]));
        }
    }

    /// Drops the stale entries, and makes room in proportion to the others.
    #[cold]
    #[inline(never)]
    fn compact(&mut self, list: usize, wanted: usize) {
        let (log, mut kept) = (&mut self.logs[list], 0);
        for start in (log.front..log.back).step_by(WORD) {
            if log.stale_from(start) < WORD {
                for index in start..log.back.min(start + WORD) {
                    log.entries[kept] = log.entries[index];
                    kept += usize::from(log.marks[index]);
                }
            }
        }
        for (index, page) in log.entries[..kept].iter().enumerate() {
            self.pages[page.index()].0 = (index * N + list) as u32;
        }
        (log.front, log.back, log.scout) = (0, kept, 0);
        let room = kept
            .saturating_mul(SPREAD)
            .saturating_add(SLACK + wanted)
            .min(NOWHERE as usize / N - WORD);
        log.entries.resize(room, PageId::default());
        log.marks.clear();
        log.marks.resize(room + WORD, 1);
    }
}

impl<const N: usize, T> Index<PageId> for Logs<N, T> {
    type Output = T;

    #[inline]
    fn index(&self, page: PageId) -> &T {
        &self.pages[page.index()].1
    }
}

impl<const N: usize, T> IndexMut<PageId> for Logs<N, T> {
    #[inline]
    fn index_mut(&mut self, page: PageId) -> &mut T {
        &mut self.pages[page.index()].1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::tests::machine::Ram;

    #[test]
    fn it_keeps_the_order_that_plain_lists_keep() {
        let mut random = fastrand::Rng::with_seed(1);
        for pages in [1, 5, 200] {
            let (mut logs, mut plain) = (Logs::<2>::default(), [Vec::new(), Vec::new()]);
            logs.grow(pages as usize);
            // Each log is compacted several times.
            for _ in 0..10 * SLACK {
                let (page, list) = (PageId(random.u32(..pages)), random.usize(..2));
                let is_listed = plain.iter().any(|list| list.contains(&page));
                plain.iter_mut().for_each(|list| list.retain(|&other| other != page));
                if is_listed && list == 1 {
                    assert_eq!(logs.renew([page; 2].into_iter()), 2);
                    plain[list].push(page);
                } else if random.u32(..4) == 0 {
                    logs.remove(page);
                } else {
                    logs.push(list, page);
                    plain[list].push(page);
                }
                if random.u32(..8) == 0 {
                    let first = (!plain[list].is_empty()).then(|| plain[list].remove(0));
                    assert_eq!(logs.pop(list, &Ram::default()), first);
                }
                assert_eq!([0, 1].map(|list| logs.len(list)), plain.each_ref().map(Vec::len));
                assert_eq!(logs.front(list, &Ram::default()), plain[list].first().copied());
            }
        }
    }
}
