//! Whose pages are whose, when several traces share one memory.
//!
//! Each owner knows pages by ids of its own. An id is *bound* to a page of the machine when it is
//! first needed. A file's page may have many owners, and any other has one.

use rustc_hash::FxHashMap;

use super::page::Page;
use crate::PageId;
use crate::stream::Place;

/// The index of a trace among those that share the memory.
pub(crate) type Owner = usize;

/// A page as one owner sees it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Mapping {
    pub page: Option<PageId>,
    /// What is known of the page until it is bound.
    pub initial: Page,
    /// The owner can reference it without a fault.
    pub present: bool,
    /// The owner's own policy holds it, if owners have one each.
    pub held: bool,
    /// It is to be locked whenever it is present.
    pub pinned: bool,
    pub locked: bool,
}

/// One owner's pages, and the frames that it is charged for them.
#[derive(Debug, Default)]
pub(crate) struct Account {
    /// By id.
    pub mappings: Vec<Mapping>,
    /// Where the file pages lie that are not bound yet.
    pub places: FxHashMap<PageId, Place>,
    /// Its present pages, and its filler.
    pub frames: u64,
    pub peak: u64,
    pub locked: u64,
    pub filler: u64,
    /// `frames`, summed over the clock up to `since`.
    integral: f64,
    since: f64,
}

/// Why a page last left memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Departure {
    /// It never did, or nobody had a use for it.
    #[default]
    None,
    Replaced,
    SwappedOut,
}

/// What the owners of a page have in common.
#[derive(Debug, Default)]
pub(crate) struct Ownership {
    /// Each owner, with its id for the page.
    pub owners: Vec<(Owner, PageId)>,
    /// How many of them have it present, and how many have it locked.
    pub map_count: u32,
    pub lock_count: u32,
    pub departure: Departure,
    /// When its latest read is done, on the clock.
    pub ready_at: f64,
}

/// It is empty where there is one trace, whose ids are the machine's.
#[derive(Debug, Default)]
pub(crate) struct Owners {
    pub accounts: Vec<Account>,
    pub pages: Vec<Ownership>,
    /// On whose behalf the manager works now.
    pub current: Owner,
    /// The scheduler's time.
    pub clock: f64,
    vacant: Vec<PageId>,
    page_cache: FxHashMap<Place, PageId>,
}

impl Owners {
    /// About the memory that a page of one owner takes here.
    pub const BYTES_PER_PAGE: u64 = (size_of::<Mapping>() + size_of::<Ownership>() + 32) as u64;

    pub fn new(owners: usize) -> Self {
        Self { accounts: (0..owners).map(|_| Account::default()).collect(), ..Self::default() }
    }

    /// One of the current owner's mappings.
    #[inline]
    pub fn mapping(&mut self, id: PageId) -> &mut Mapping {
        &mut self.accounts[self.current].mappings[id.index()]
    }

    /// The current owner's id for a page, if it has one.
    pub fn id_of(&self, page: PageId) -> Option<PageId> {
        let mut owners = self.pages[page.index()].owners.iter();
        owners.find(|(owner, _)| *owner == self.current).map(|&(_, id)| id)
    }

    /// Binds an id of the current owner. It gives the page, and says whether that is a new one.
    pub fn bind(&mut self, id: PageId) -> (PageId, bool) {
        let place = self.accounts[self.current].places.remove(&id);
        let cached = place.and_then(|place| self.page_cache.get(&place).copied());
        let page = cached.or_else(|| self.vacant.pop()).unwrap_or_else(|| {
            self.pages.push(Ownership::default());
            PageId(self.pages.len() as u32 - 1)
        });
        self.page_cache.extend(place.map(|place| (place, page)));
        let owners = &mut self.pages[page.index()].owners;
        owners.reserve_exact(owners.is_empty().into());
        owners.push((self.current, id));
        self.mapping(id).page = Some(page);
        (page, cached.is_none())
    }

    /// Ends an id of the current owner that is not present. Unless `is_cached`, its page ends too.
    pub fn unbind(&mut self, id: PageId, is_cached: bool) {
        self.accounts[self.current].places.remove(&id);
        let Some(page) = std::mem::take(self.mapping(id)).page else { return };
        let ownership = &mut self.pages[page.index()];
        ownership.owners.retain(|&other| other != (self.current, id));
        if !is_cached {
            (ownership.departure, ownership.ready_at) = (Departure::None, 0.0);
            self.vacant.push(page);
        }
    }

    /// Makes an owner's page present or absent, and says whether it was not so already.
    pub fn set_present(&mut self, owner: Owner, id: PageId, present: bool) -> bool {
        let mapping = &mut self.accounts[owner].mappings[id.index()];
        let Some(page) = mapping.page.filter(|_| mapping.present != present) else { return false };
        mapping.present = present;
        let (map_count, step) = (&mut self.pages[page.index()].map_count, 2 * present as i32 - 1);
        *map_count = map_count.strict_add_signed(step);
        self.charge(owner, step.into());
        true
    }

    /// Takes a page that loses its frame from all its owners.
    pub fn evict(&mut self, page: PageId) {
        for index in 0..self.pages[page.index()].owners.len() {
            let (owner, id) = self.pages[page.index()].owners[index];
            self.set_present(owner, id, false);
        }
        self.pages[page.index()].departure = Departure::Replaced;
    }

    /// Charges an owner for so many more frames, or for fewer if negative.
    pub fn charge(&mut self, owner: Owner, frames: i64) {
        let integral = self.integral(owner);
        let account = &mut self.accounts[owner];
        (account.integral, account.since) = (integral, self.clock);
        account.frames = account.frames.strict_add_signed(frames);
        account.peak = account.peak.max(account.frames);
    }

    /// An owner's frames, summed over the clock up to now.
    pub fn integral(&self, owner: Owner) -> f64 {
        let Account { integral, frames, since, .. } = self.accounts[owner];
        integral + frames as f64 * (self.clock - since)
    }
}
