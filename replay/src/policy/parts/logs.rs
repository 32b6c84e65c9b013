use std::ops::{Index, IndexMut};

use prefetch_index::prefetch_index;

use super::AHEAD;
use crate::PageId;
use crate::policy::Memory;

const NOWHERE: u32 = u32::MAX;
/// A log is compacted when it has this many entries for each page in it, and `SLACK` more.
const SPREAD: usize = 3;
const SLACK: usize = 4096;

/// `N` lists, at most 2, of pages in the order in which they were last pushed, and a `T` for each
/// page. A page is in at most one list.
///
/// A push only appends an entry, and the page's earlier one goes stale. Unlike in a linked list, no
/// neighbour is touched and the next victims are known early, which matters once the pages outgrow
/// the processor's caches.
pub struct Logs<const N: usize, T = ()> {
    logs: [Log; N],
    /// Each page's entry, as its index times `N` plus its list, and the page's value.
    pages: Vec<(u32, T)>,
}

#[derive(Default)]
struct Log {
    /// Those from `front` up to `back` may be live, and the rest is room.
    entries: Vec<PageId>,
    front: usize,
    back: usize,
    live: usize,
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
        let entries = &log.entries[..log.back];
        loop {
            if let Some(&later) = entries.get(log.front + AHEAD) {
                prefetch_index(&self.pages, later.index());
                memory.prefetch(later);
            }
            let page = *entries.get(log.front)?;
            if self.pages[page.index()].0 == (log.front * N + list) as u32 {
                return Some(page);
            }
            log.front += 1;
        }
    }

    /// Moves a page, from wherever it is, to the back of `list`.
    #[inline(always)]
    pub fn push(&mut self, list: usize, page: PageId) {
        if self.logs[list].back >= self.logs[list].entries.len() {
            self.compact(list);
        }
        let log = &mut self.logs[list];
        log.entries[log.back] = page;
        let old = std::mem::replace(&mut self.pages[page.index()].0, (log.back * N + list) as u32);
        log.back += 1;
        if old == NOWHERE || old as usize % N != list {
            log.live += 1;
            self.logs[old as usize % N].live -= usize::from(old != NOWHERE);
        }
    }

    /// Takes a page out of its list, if it is in one. Its value stays.
    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let old = std::mem::replace(&mut self.pages[page.index()].0, NOWHERE);
        self.logs[old as usize % N].live -= usize::from(old != NOWHERE);
    }

    /// Drops the stale entries, and makes room in proportion to the others.
    #[cold]
    fn compact(&mut self, list: usize) {
        let Log { entries, front, back, .. } = &mut self.logs[list];
        let mut kept = 0;
        for index in *front..*back {
            if let Some(later) = entries.get(index + AHEAD) {
                prefetch_index(&self.pages, later.index());
            }
            let page = entries[index];
            entries[kept] = page;
            kept += usize::from(self.pages[page.index()].0 == (index * N + list) as u32);
        }
        for (index, page) in entries[..kept].iter().enumerate() {
            self.pages[page.index()].0 = (index * N + list) as u32;
        }
        (*front, *back) = (0, kept);
        let room = kept.saturating_mul(SPREAD).saturating_add(SLACK);
        entries.resize(room.min(NOWHERE as usize / N), PageId::default());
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
                plain.iter_mut().for_each(|list| list.retain(|&other| other != page));
                if random.u32(..4) == 0 {
                    logs.remove(page);
                } else {
                    logs.push(list, page);
                    plain[list].push(page);
                }
                assert_eq!([0, 1].map(|list| logs.len(list)), plain.each_ref().map(Vec::len));
                assert_eq!(logs.front(list, &Ram::default()), plain[list].first().copied());
            }
        }
    }
}
