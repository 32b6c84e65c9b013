//! The contract between the simulator and a replacement policy.

use crate::PageId;
use crate::policy::State;

/// The time of what never happens.
pub const NEVER: u64 = u64::MAX;

/// A reference to a page, or several that were merged as [`Policy::repeats`] allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Use {
    /// The page.
    pub page: PageId,
    /// The virtual time of the reference, or of the last of those merged. The first is at 0.
    pub time: u64,
    /// How many references it stands for. Under [`Repeats::LastOnly`] it may be too low.
    pub count: u32,
    /// Whether it dirties the page. Merging never hides a write, but it may come in a call of its own.
    pub write: bool,
    /// When the page is next referenced, or [`NEVER`]. Only a policy that looks ahead may rely on it.
    pub next_use: u64,
}

impl Use {
    /// One read of `page` at `time`, with no next use.
    #[inline]
    pub fn new(page: PageId, time: u64) -> Self {
        Self { page, time, count: 1, write: false, next_use: NEVER }
    }
}

/// Why a page comes into a policy's care.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Arrival {
    /// It was referenced. [`Policy::miss`] announced it.
    Demand,
    /// It was read in on a guess, and has not been referenced. Its next use is not known.
    Prepaged,
    /// It was pinned until now.
    Unpinned,
}

/// Which hits the simulator may merge without changing what a policy decides. Each kind allows
/// what the kinds before it do, and hits are never merged across any other call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Repeats {
    /// None: every reference is a call.
    Matter,
    /// References to one page with no other between them may come as one, with their count.
    Adjacent,
    /// In a stretch of hits on [settled](Policy::is_settled) pages, any of a page's hits may be
    /// merged into its last one, with their count. This suits policies that count uses.
    Counted,
    /// The same, but the count is not needed. This suits policies that keep order or bits.
    LastOnly,
}

/// What a policy may ask of memory, and do to it.
pub trait Memory {
    /// The virtual time: how many references came before the one at hand.
    fn now(&self) -> u64;

    /// Whether a resident page has been written since it was loaded or cleaned.
    fn is_dirty(&self, page: PageId) -> bool;

    /// Writes a page back if it is dirty, and leaves it resident. The pages cleaned in one call
    /// of the policy are one batch for the device. [`Policy::cleaned`] is not called for them.
    fn clean(&mut self, page: PageId);

    /// Evicts a page that the policy has given up of its own accord, as variable-space policies do.
    fn release(&mut self, page: PageId);

    /// As [`release`](Self::release), for a page that turns out to have left at the previous
    /// reference: it does not count as resident during that one.
    fn expire(&mut self, page: PageId) {
        self.release(page);
    }

    /// Tells of a page that may soon be a victim, so that the simulator can bring its own state of
    /// that page into the processor's caches. It changes no result.
    fn prefetch(&self, _page: PageId) {}
}

/// A page replacement policy.
///
/// A policy *holds* the pages that were inserted and not since evicted, released or removed. The
/// simulator keeps residency, dirty bits and pins, so a policy knows nothing of pins: a locked page
/// is [removed](Self::remove), and inserted again when it is unlocked. A page that is pinned only
/// for a transfer stays with the policy, unless the policy names it as a victim meanwhile.
///
/// A fault is [`miss`](Self::miss), then any number of [`evict`](Self::evict), then
/// [`insert`](Self::insert). Evictions also come without a fault, and while frames are free.
pub trait Policy: Send {
    /// Page ids below `pages` may appear from now on. The number never falls.
    fn grow(&mut self, pages: usize);

    /// A page that it holds was referenced.
    fn hit(&mut self, used: Use);

    /// Takes hits as [`hit`](Self::hit) does, and says how many. This is for pagetape's own
    /// policies, and may change in any release.
    #[doc(hidden)]
    #[inline]
    fn hit_all(&mut self, uses: impl Iterator<Item = Use>) -> usize
    where
        Self: Sized,
    {
        let mut hits = 0;
        for used in uses {
            self.hit(used);
            hits += 1;
        }
        hits
    }

    /// A page that it does not hold was referenced, and will be inserted once there is room.
    fn miss(&mut self, _used: Use, _memory: &mut dyn Memory) {}

    /// Gives up one of the pages that it holds, of which there is at least one. `incoming` is the
    /// page that [`miss`](Self::miss) announced, if the room is for that.
    fn evict(&mut self, incoming: Option<PageId>, memory: &mut dyn Memory) -> PageId;

    /// Takes a page that it does not hold, though it may remember it.
    fn insert(&mut self, used: Use, arrival: Arrival);

    /// Forgets all about a page, whether it holds it, only remembers it, or has never seen it.
    /// The id may come back as another page.
    fn remove(&mut self, page: PageId);

    /// Its share of memory is now `frames`, at least 1, because pins or quotas changed. If it
    /// holds more than that, evictions follow before the next insertion.
    fn resize(&mut self, _frames: usize) {}

    /// Someone else wrote back a dirty page that it holds.
    fn cleaned(&mut self, _page: PageId) {}

    /// The time before whose reference it wants [`tick`](Self::tick) to be called. It is asked
    /// again after every call; but where hits are merged, a hit must not bring it forward.
    fn next_tick(&self) -> u64 {
        NEVER
    }

    /// The time has reached [`next_tick`](Self::next_tick), and all earlier references have been
    /// delivered. It is called at most once before a reference.
    fn tick(&mut self, _memory: &mut dyn Memory) {}

    /// Which hits may be merged. The answer never changes.
    fn repeats(&self) -> Repeats {
        Repeats::Matter
    }

    /// Whether a hit only marks its page, so that further hits on that page change nothing until
    /// another call. It then needs no next uses and allows [`Repeats::LastOnly`]. This is for
    /// pagetape's own policies, and may change in any release.
    #[doc(hidden)]
    fn only_marks_hits(&self) -> bool {
        false
    }

    /// Whether hits on a page that it holds may be merged as things stand. Hits on settled pages
    /// must leave them settled.
    fn is_settled(&self, _page: PageId) -> bool {
        true
    }

    /// Whether [`is_settled`](Self::is_settled) can be false. The answer never changes.
    fn has_unsettled_pages(&self) -> bool {
        false
    }

    /// Asks for the state that a reference to `page` will soon need to be brought into the
    /// processor's caches. It changes no result.
    #[inline]
    fn prefetch(&self, page: PageId) {
        std::hint::black_box(self.peek(page));
    }

    /// Reads, and returns any of, that state: a way to [`prefetch`](Self::prefetch) that needs no
    /// special instruction.
    #[inline]
    fn peek(&self, _page: PageId) -> u32 {
        0
    }

    /// How many pages its hands have examined, if it has hands.
    fn hand_steps(&self) -> Option<u64> {
        None
    }

    /// Describes what it keeps, for `replay --steps`. It changes no result.
    fn show(&self, _state: &mut State) {}
}
