//! From pages back to the addresses at which a TLB has walked to them.

use rustc_hash::FxHashMap;

use crate::PageId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, packed(4))]
struct Address {
    /// An index into [`ReverseMap::spaces`].
    generation: u32,
    number: u64,
}

const NOWHERE: Address = Address { generation: u32::MAX, number: 0 };

/// Nearly every page has at most one address.
///
/// The number of a space is used again after it ends, so addresses name its *generation*. Those of
/// an ended space are dropped when they are next met, and an exit need not visit its pages.
#[derive(Clone, Debug, Default)]
pub(super) struct ReverseMap {
    first: Vec<Address>,
    others: FxHashMap<PageId, Vec<Address>>,
    /// The space of each generation, until it ends.
    spaces: Vec<Option<u32>>,
    generations: FxHashMap<u32, u32>,
    current: u32,
}

impl ReverseMap {
    pub fn pages(&self) -> usize {
        self.first.len()
    }

    pub fn grow(&mut self, pages: usize) {
        self.first.resize(pages, NOWHERE);
    }

    pub fn enter(&mut self, space: u32) {
        self.current = *self.generations.entry(space).or_insert_with(|| {
            self.spaces.push(Some(space));
            self.spaces.len() as u32 - 1
        });
    }

    pub fn end(&mut self, space: u32) {
        if let Some(generation) = self.generations.remove(&space) {
            self.spaces[generation as usize] = None;
        }
    }

    /// Adds an address of the space that was entered last.
    #[inline]
    pub fn add(&mut self, page: PageId, number: u64) {
        let address = Address { generation: self.current, number };
        let first = &mut self.first[page.index()];
        if *first == NOWHERE {
            *first = address;
        } else if *first != address {
            let others = self.others.entry(page).or_default();
            if !others.contains(&address) {
                others.retain(|other| self.spaces[other.generation as usize].is_some());
                others.push(address);
            }
        }
    }

    pub fn remove(&mut self, page: PageId, space: u32, number: u64) {
        self.take_if(page, |found_space, found| (found_space, found) == (space, number));
    }

    /// Offers each space and page number of a page, and forgets those that are taken.
    #[inline]
    pub fn take_if(&mut self, page: PageId, mut take: impl FnMut(u32, u64) -> bool) {
        let mut stays = |address: &Address| {
            let space = self.spaces.get(address.generation as usize).copied().flatten();
            space.is_some_and(|space| !take(space, address.number))
        };
        let first = &mut self.first[page.index()];
        if !stays(first) {
            *first = NOWHERE;
        }
        if !self.others.is_empty()
            && let Some(mut others) = self.others.remove(&page)
        {
            others.retain(stays);
            if *first == NOWHERE {
                *first = others.pop().unwrap_or(NOWHERE);
            }
            if !others.is_empty() {
                self.others.insert(page, others);
            }
        }
    }
}
