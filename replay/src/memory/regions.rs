//! The aligned ranges that may become huge pages, and those that have.
//!
//! Policies go on seeing base pages. A huge page is a region whose pages are all in memory: those
//! that have been referenced as resident pages, and the rest as *filler*, which takes frames but
//! belongs to no page yet. To evict any part of it splits it, and the filler is freed.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::owners::Owner;
use super::page::flag::*;
use super::ram::{Note, Ram};
use crate::stream::Region;
use crate::{HugeCounts, PageId, PageSize};

#[derive(Debug)]
pub(super) struct Group {
    pub region: Region,
    pub members: Vec<PageId>,
    /// Who is charged for its filler.
    owner: Owner,
    /// Its filler, if it is a huge page.
    pub filler: Option<u64>,
}

#[derive(Debug, Default)]
pub(crate) struct Regions {
    groups: FxHashMap<u64, Group>,
    /// The region of each page that is in one.
    of: Vec<u64>,
    /// The huge pages that may be split.
    splittable: BTreeSet<u64>,
    /// The filler of those that may not.
    pub(super) reserved_filler: u64,
    /// The base pages in huge pages.
    pub(super) huge: u64,
    pub(super) most_huge: u64,
}

impl Regions {
    pub fn were_used(&self) -> bool {
        !self.of.is_empty()
    }

    /// What huge pages have done, but for the walks that they saved.
    pub fn counts(&self, ram: &Ram, page_size: PageSize) -> HugeCounts {
        let bytes = |pages: u64| pages.saturating_mul(page_size.bytes());
        HugeCounts {
            peak_bytes: bytes(self.most_huge),
            bloat_bytes: bytes(ram.counters.peak_resident - ram.counters.peak_needed),
            ..ram.counters.huge
        }
    }

    /// The ids of an owner's regions.
    pub fn of_owner(&self, owner: Owner) -> Vec<u64> {
        self.groups.iter().filter(|(_, group)| group.owner == owner).map(|(&id, _)| id).collect()
    }

    pub(super) fn group_of(&self, page: PageId, ram: &Ram) -> Option<&Group> {
        ram.is(page, GROUPED).then(|| self.groups.get(&self.of[page.index()]))?
    }

    /// Whether a page that is not resident lies in a huge page, and so needs no fault.
    pub fn has_filler_for(&self, page: PageId, ram: &Ram) -> bool {
        self.group_of(page, ram).is_some_and(|group| group.filler > Some(0))
    }

    pub(super) fn join(&mut self, page: PageId, region: Region, ram: &mut Ram) {
        // A file's page may be in another owner's region already.
        if ram.is(page, GROUPED) {
            return;
        }
        self.of.resize(self.of.len().max(page.index() + 1), 0);
        self.of[page.index()] = region.id;
        let new = || Group { region, members: Vec::new(), owner: ram.owners.current, filler: None };
        self.groups.entry(region.id).or_insert_with(new).members.push(page);
        ram.set(page, GROUPED);
    }

    pub(super) fn dissolve(&mut self, id: u64, is_split: bool, ram: &mut Ram) {
        self.demote(id, is_split, ram);
        for page in self.groups.remove(&id).into_iter().flat_map(|group| group.members) {
            ram.clear(page, GROUPED);
        }
    }

    /// Frees a frame of filler for a page, and says whether there was one.
    pub(super) fn take_filler(&mut self, page: PageId, ram: &mut Ram) -> bool {
        let group = ram.is(page, GROUPED).then(|| self.groups.get_mut(&self.of[page.index()]));
        let Some(Some(Group { region, owner, filler: Some(filler @ 1..), .. })) = group else {
            return false;
        };
        *filler -= 1;
        self.reserved_filler -= u64::from(region.reserved);
        ram.add_filler(*owner, -1);
        ram.set(page, HUGE);
        ram.tell_tlb(Note::Resized(page, region.entry_order()));
        true
    }

    /// Makes a huge page of a region's `resident` pages and of `filler` empty frames.
    pub(super) fn promote(&mut self, id: u64, resident: &[PageId], filler: u64, ram: &mut Ram) {
        let Some(group) = self.groups.get_mut(&id) else { return };
        group.filler = Some(filler);
        if group.region.reserved {
            self.reserved_filler += filler;
        } else {
            self.splittable.insert(id);
        }
        for &page in resident {
            ram.set(page, HUGE);
            ram.tell_tlb(Note::Resized(page, group.region.entry_order()));
        }
        self.huge += 1 << group.region.order;
        self.most_huge = self.most_huge.max(self.huge);
        ram.add_filler(group.owner, filler as i64);
        ram.counters.huge.promotions += 1;
        ram.tell_observer(Note::Promoted);
    }

    #[cold]
    pub(super) fn split(&mut self, page: PageId, ram: &mut Ram) {
        self.demote(self.of[page.index()], true, ram);
    }

    /// Splits a huge page for its filler, when no page can be evicted. Says whether there was one.
    pub(super) fn split_any(&mut self, ram: &mut Ram) -> bool {
        self.splittable.first().copied().inspect(|&id| self.demote(id, true, ram)).is_some()
    }

    fn demote(&mut self, id: u64, is_split: bool, ram: &mut Ram) {
        let Some(group) = self.groups.get_mut(&id) else { return };
        let Some(filler) = group.filler.take() else { return };
        ram.sum_space_time();
        ram.add_filler(group.owner, -(filler as i64));
        self.reserved_filler -= if group.region.reserved { filler } else { 0 };
        self.huge -= 1 << group.region.order;
        self.splittable.remove(&id);
        ram.counters.huge.splits += u64::from(is_split);
        for &page in &group.members {
            if ram.is(page, HUGE) {
                ram.clear(page, HUGE);
                ram.tell_tlb(Note::Resized(page, 0));
            }
        }
    }
}
