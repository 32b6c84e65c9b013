//! Which pages to read along with a faulting one: its cluster, and those ahead of a reader.

use rustc_hash::FxHashMap;

use super::owners::Owner;
use crate::PageId;
use crate::stream::Place;

/// The pages read ahead at the first sequential fault.
const FIRST_WINDOW: u64 = 4;
/// How many sequential readers of one owner are told apart.
const READERS: usize = 16;

/// Where pages lie, and who reads them in sequence.
#[derive(Debug, Default)]
pub(super) struct ReadAhead {
    pages: FxHashMap<Place, PageId>,
    places: Vec<Option<Place>>,
    /// By owner: where each reader would fault next, and its window; the latest last.
    readers: FxHashMap<Owner, Vec<(Place, u64)>>,
}

impl ReadAhead {
    pub fn place(&mut self, page: PageId, place: Place) {
        self.forget(page);
        self.places.resize(self.places.len().max(page.index() + 1), None);
        self.places[page.index()] = Some(place);
        self.pages.insert(place, page);
    }

    pub fn forget(&mut self, page: PageId) {
        if let Some(place) = self.places.get_mut(page.index()).and_then(Option::take)
            && self.pages.get(&place) == Some(&page)
        {
            self.pages.remove(&place);
        }
    }

    /// The pages that a fault at `page` should read too, the likeliest first.
    pub fn neighbours(
        &mut self,
        (owner, page): (Owner, PageId),
        cluster: u64,
        most_ahead: u64,
        room: u64,
    ) -> Vec<PageId> {
        let Some(&Some(place)) = self.places.get(page.index()) else { return Vec::new() };
        let readers = self.readers.entry(owner).or_default();
        let reader = readers.iter().position(|reader| reader.0 == place);
        let window = reader.map_or(0, |reader| (2 * readers.remove(reader).1).max(FIRST_WINDOW));
        let window = window.min(most_ahead);
        let before = place.index % cluster;
        let ahead = window.max(cluster - 1 - before).min(room);
        if readers.len() == READERS {
            readers.remove(0);
        }
        readers.push((Place { index: place.index.wrapping_add(ahead + 1), ..place }, window));
        let after = (1..=ahead).filter_map(|distance| place.index.checked_add(distance));
        let indices = after.chain((1..=before).map(|distance| place.index - distance));
        indices.filter_map(|index| self.pages.get(&Place { index, ..place }).copied()).collect()
    }
}
