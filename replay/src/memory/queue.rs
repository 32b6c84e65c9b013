//! Pages in order of arrival, from which any can leave.

use crate::PageId;

/// A ring in which page `p` is at `p + 1`. It takes no memory until it is used.
#[derive(Debug, Default)]
pub(super) struct Queue {
    /// The places before and after. Place 0 joins the ends, and an absent page points at itself.
    links: Vec<[u32; 2]>,
    length: u64,
}

impl Queue {
    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn first(&self) -> Option<PageId> {
        self.links.first()?[1].checked_sub(1).map(PageId)
    }

    /// Appends a page that is absent.
    pub fn push(&mut self, page: PageId) {
        let place = page.0 + 1;
        self.links.extend((self.links.len() as u32..=place).map(|place| [place; 2]));
        let last = std::mem::replace(&mut self.links[0][0], place);
        self.links[last as usize][1] = place;
        self.links[place as usize] = [last, 0];
        self.length += 1;
    }

    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let place = page.0 + 1;
        if let Some(&[before, after]) = self.links.get(place as usize)
            && before != place
        {
            self.links[before as usize][1] = after;
            self.links[after as usize][0] = before;
            self.links[place as usize] = [place; 2];
            self.length -= 1;
        }
    }
}
