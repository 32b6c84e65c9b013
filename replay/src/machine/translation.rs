//! The TLBs' pass over a segment.
//!
//! Paging does not depend on the TLBs, so it goes first and leaves notes of what it unmapped. The
//! TLBs then take the same references, and each note at its time.

use std::hint::select_unpredictable;

use pagetape_formats::AccessKind;

use super::reverse_map::ReverseMap;
use crate::PageId;
use crate::memory::{Note, Owner};
use crate::stream::{
    Change, Consumer, Descent, Detail, Key, Merged, Piece, Segment, Stretch, Touch,
};
use crate::tlb::Tlb;

/// The numbers of spaces and threads keep their owner in so many low bits, if there are several.
pub(crate) const OWNER_BITS: u32 = 8;

#[derive(Clone, Debug)]
pub(super) struct Translation {
    pub tlb: Tlb,
    is_split: bool,
    rmap: ReverseMap,
    /// The order of each page that has been in a huge page. Absent where those are ignored.
    orders: Option<Vec<u8>>,
    /// A lookup of the latest fetch's page would change nothing.
    has_code: bool,
    descent: Descent,
    /// The times of the last segment's walks, for an observer.
    pub walks: Option<Vec<u64>>,
}

impl Translation {
    pub fn new(tlb: Tlb, is_observed: bool) -> Self {
        Self {
            is_split: tlb.is_split(),
            tlb,
            rmap: ReverseMap::default(),
            orders: Some(Vec::new()),
            has_code: false,
            descent: Descent::for_tlb(),
            walks: is_observed.then(Vec::new),
        }
    }

    /// A copy that goes on with base pages only. There must have been no huge page yet.
    pub fn for_base_pages(&self) -> Self {
        Self { orders: None, walks: None, ..self.clone() }
    }

    pub fn grow(&mut self, pages: usize) {
        self.rmap.grow(pages);
    }

    pub fn change(&mut self, change: &Change) {
        match *change {
            Change::Switch { task, space } => {
                self.tlb.switch_to(task.thread.0, space);
                self.rmap.enter(space);
            }
            Change::EndThread(thread) => self.tlb.end_thread(thread),
            Change::Detach { page, space, number } => {
                self.rmap.remove(page, space, number);
                self.tlb.invalidate_page(space, number);
            }
            Change::Invalidate { space, ref numbers } => {
                self.tlb.invalidate(space, numbers.clone())
            }
            Change::Unmap { space, ref numbers } => self.tlb.unmap(space, numbers.clone()),
            Change::FlushSpace(space) => self.tlb.flush_space(space),
            Change::EndSpace(space) => {
                self.tlb.end_space(space);
                self.rmap.end(space);
            }
            Change::Warm { .. } => self.tlb.reset_counts(),
            _ => {}
        }
    }

    pub fn note(&mut self, note: Note) {
        let (page, owner) = match (note, &mut self.orders) {
            (Note::Unmapped(page), _) => (page, None),
            (Note::Detached(page, owner), _) => (page, Some(owner)),
            (Note::Resized(page, order), Some(orders))
                if orders.get(page.index()).copied().unwrap_or(0) != order =>
            {
                orders.resize(self.rmap.pages(), 0);
                orders[page.index()] = order;
                (page, None)
            }
            _ => return,
        };
        self.rmap.take_if(page, |space, number| {
            let is_affected = owner.is_none_or(|owner| space as Owner % (1 << OWNER_BITS) == owner);
            if is_affected {
                self.tlb.invalidate_page(space, number);
                self.has_code = false;
            }
            is_affected
        });
    }

    /// Takes `count` references in a row, apart from any segment.
    pub fn references(&mut self, key: Key, number: u64, count: u32) {
        self.look_up(&Touch { key, at: 0, number }, 0);
        self.tlb.repeat_huge(key.kind(), self.order(key.page()), u64::from(count - 1));
    }

    /// Whether it must know how often each page is referenced, and not only each side.
    pub fn needs_counts(&self) -> bool {
        self.has_huge_pages() || !self.tlb.has_one_first_array()
    }

    fn has_huge_pages(&self) -> bool {
        self.orders.as_ref().is_some_and(|orders| !orders.is_empty())
    }

    pub fn segment(&mut self, segment: &Segment, detail: Detail, notes: &[(u64, Note)]) {
        if let Some(walks) = &mut self.walks {
            walks.clear();
        }
        let mut descent = self.descent;
        let due = notes.first().map_or(u64::MAX, |note| note.0);
        descent.feed(segment, detail, &mut Lookups { state: self, notes, due });
        self.descent = descent;
    }

    #[inline]
    fn order(&self, page: PageId) -> u8 {
        self.orders.as_ref().and_then(|orders| orders.get(page.index())).copied().unwrap_or(0)
    }

    #[inline(always)]
    fn look_up(&mut self, touch: &Touch, time: u64) {
        let page = touch.key.page();
        if self.tlb.lookup_huge(touch.key.kind(), touch.number, self.order(page)) {
            self.rmap.add(page, touch.number);
            if let Some(walks) = &mut self.walks {
                walks.push(time);
            }
        }
    }
}

struct Lookups<'a> {
    state: &'a mut Translation,
    notes: &'a [(u64, Note)],
    /// The time of the first of them.
    due: u64,
}

impl Lookups<'_> {
    #[inline(never)]
    fn catch_up(&mut self, time: u64) {
        while let Some((&(at, note), rest)) = self.notes.split_first()
            && at <= time
        {
            self.state.note(note);
            self.notes = rest;
        }
        self.due = self.notes.first().map_or(u64::MAX, |note| note.0);
    }

    /// Takes a touch and the gap before it.
    #[inline]
    fn touch(&mut self, segment: &Segment, code: &Touch, touch: &Touch, gap: u32) {
        let time = segment.epoch + u64::from(touch.at);
        if self.state.has_code && time < self.due {
            let order = self.state.order(code.key.page());
            self.state.tlb.repeat_huge(AccessKind::Fetch, order, gap.into());
        } else {
            if gap > 0 {
                self.gap(code, time - u64::from(gap), time);
            }
            if self.due <= time {
                self.catch_up(time);
            }
            self.state.has_code |= self.state.is_split && touch.key.is_fetch();
        }
        self.state.look_up(touch, time);
    }

    /// Takes the fetches of a gap, from `time` up to `end`, when more than counting is needed.
    #[inline(never)]
    fn gap(&mut self, code: &Touch, mut time: u64, end: u64) {
        while time < end {
            if self.due <= time {
                self.catch_up(time);
            }
            let (state, until) = (&mut *self.state, self.due.min(end));
            state.look_up(code, time);
            state.tlb.repeat_huge(
                AccessKind::Fetch,
                state.order(code.key.page()),
                until - time - 1,
            );
            (state.has_code, time) = (state.is_split, until);
        }
    }
}

impl Consumer for Lookups<'_> {
    fn merged(&mut self, segment: &Segment, piece: &Piece) -> bool {
        let (state, merged) = (&mut *self.state, &piece.merged);
        // The first huge page may have come since the detail was chosen.
        if piece.detail == Detail::LastUses && state.needs_counts() {
            return false;
        }
        let would_hit =
            |m: &Merged| state.tlb.would_hit(m.key.kind(), m.number, state.order(m.key.page()));
        if merged.last().is_some_and(|last| segment.epoch + u64::from(last.at) >= self.due)
            || !merged.iter().all(would_hit)
        {
            return false;
        }
        if piece.detail == Detail::LastUses {
            let mut repeats = piece.sides(segment.touches);
            for &Merged { key, number, .. } in merged {
                state.tlb.hits_first(key.kind(), number);
                repeats[key.side()] -= 1;
            }
            let kinds = [AccessKind::Fetch, AccessKind::Load, AccessKind::Store];
            for (kind, repeats) in kinds.into_iter().zip(repeats) {
                state.tlb.repeat(kind, repeats.into());
            }
        } else {
            for &Merged { key, number, count, .. } in merged {
                let order = state.order(key.page());
                state.tlb.lookup_huge(key.kind(), number, order);
                state.tlb.repeat_huge(key.kind(), order, u64::from(count - 1));
            }
        }
        state.has_code = false;
        true
    }

    fn each(&mut self, segment: &Segment, stretch: &Stretch) {
        let touches = segment.touches;
        let (mut code, mut next) = (stretch.code, stretch.at(touches));
        let mut index = stretch.touches.start;
        while index < stretch.touches.end {
            if self.state.has_code && !self.state.has_huge_pages() {
                let due = u32::try_from(self.due.saturating_sub(segment.epoch)).unwrap_or(u32::MAX);
                let (first, start, tlb) = (index, next, &mut self.state.tlb);
                for touch in &touches[index..stretch.touches.end] {
                    if touch.at >= due || !tlb.hits_first(touch.key.kind(), touch.number) {
                        break;
                    }
                    code = select_unpredictable(touch.key.is_fetch(), index, code);
                    (next, index) = (touch.at + 1, index + 1);
                }
                tlb.repeat(AccessKind::Fetch, u64::from(next - start) - (index - first) as u64);
            }
            let Some(touch) = touches[..stretch.touches.end].get(index) else { break };
            self.touch(segment, &touches[code], touch, touch.at - next);
            code = if touch.key.is_fetch() { index } else { code };
            (next, index) = (touch.at + 1, index + 1);
        }
    }
}
