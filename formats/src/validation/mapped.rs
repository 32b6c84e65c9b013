//! A cache of the pages that are mapped.

use crate::address_space::AddressSpace;

const PAGE: u64 = 4096;
const CACHED: usize = 1 << 13;
/// No page has this number.
const NONE: u64 = u64::MAX;

/// Pages of one space that were lately found to be mapped, each at the place of its low bits.
pub struct MappedPages {
    pages: Box<[u64; CACHED]>,
    /// The places in use, so that forgetting costs little.
    filled: Vec<u16>,
    epoch: u64,
}

impl MappedPages {
    pub fn new() -> Self {
        Self { pages: Box::new([NONE; _]), filled: Vec::new(), epoch: 1 }
    }

    /// It is never 0, and rises whenever the pages are forgotten.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn forget(&mut self) {
        self.filled.drain(..).for_each(|place| self.pages[usize::from(place)] = NONE);
        self.epoch += 1;
    }

    /// Whether two pages that are equal or neighbours are one page, and a known one. The place of
    /// a page never holds its neighbour, so one comparison tells both.
    #[inline]
    pub fn knows(&self, (first, last): (u64, u64)) -> bool {
        self.pages[first as usize % CACHED] == last
    }

    /// Whether all bytes from `first` to `last` are mapped.
    #[inline]
    pub fn holds(&mut self, space: &AddressSpace<()>, first: u64, last: u64) -> bool {
        let page = first / PAGE;
        last / PAGE == page && self.knows((page, page)) || self.look_up(space, first, last)
    }

    fn look_up(&mut self, space: &AddressSpace<()>, first: u64, last: u64) -> bool {
        let Some((area, _)) = space.find(first) else { return false };
        let (page, place) = (first / PAGE, (first / PAGE) as usize % CACHED);
        if area.start <= page * PAGE
            && (first | (PAGE - 1)) < area.end
            && std::mem::replace(&mut self.pages[place], page) == NONE
        {
            self.filled.push(place as u16);
        }
        last < area.end || last < u64::MAX && space.covers(area.end..last + 1)
    }
}
