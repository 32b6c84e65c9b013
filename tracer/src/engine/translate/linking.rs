//! Aims the jumps between the pieces of a unit.

use std::ops::Range;

use super::cache::{CodeCache, Link, Piece};
use super::lookup::LookupTable;
use crate::arch::translator::Plan;
use crate::space::{Layout, PAGE};

impl CodeCache {
    /// Whether the code at `address` belongs to `unit`.
    pub(super) fn owns(&self, unit: usize, address: u64, layout: &Layout) -> bool {
        match &self.contents.units[unit].shared {
            Some(range) => range.contains(&address),
            None => layout.find(address).is_some_and(|(_, area)| area.data.image.is_none()),
        }
    }

    /// The entrance to a target that has a fragment. A new one is linked by [`Self::aim_new_links`].
    pub(super) fn entrance(&mut self, unit: usize, address: u64, fragment: u32) -> [u32; 2] {
        let target = self.target(unit, address);
        target.entrance.unwrap_or_else(|| {
            let plan = Plan {
                fragment,
                offsets: self.contents.used,
                live: target.live,
                falls_through: false,
                allocator: None,
            };
            let entrance = self.translator.entrance(address, plan);
            self.append(Piece::Entrance(address, plan));
            self.note_entrance(unit, address, entrance);
            entrance
        })
    }

    pub(super) fn note_entrance(&mut self, unit: usize, address: u64, entrance: [u32; 2]) {
        self.target_mut(unit, address).entrance = Some(entrance);
        self.contents.units[unit].pads.push((address, entrance[0]));
    }

    /// A stub for a target that the unit does not own looks it up. Any other stops.
    fn stub(&mut self, unit: usize, address: u64, is_owned: bool) -> u32 {
        self.target(unit, address).stub.unwrap_or_else(|| {
            let offsets = self.contents.used;
            self.translator.stub(address, offsets, !is_owned);
            self.append(Piece::Stub(address));
            *self.target_mut(unit, address).stub.insert(offsets[1])
        })
    }

    pub(super) fn aim_new_links(&mut self, unit: usize, layout: &Layout) {
        while let Some(exit) = self.unaimed.pop() {
            let (number, is_shared) =
                (self.contents.links.len() as u32, self.contents.units[unit].shared.is_some());
            let target = self.target_mut(unit, exit.target);
            let fragment = target.fragment;
            // A file's copies are never retired, so a jump to one is aimed for good.
            if fragment.is_none() || !is_shared {
                let earlier = target.link.replace(number);
                self.contents.links.push(Link {
                    offset: exit.link,
                    needs_entrance: exit.needs_entrance,
                    earlier,
                });
            }
            let destination = match fragment {
                Some(id) if exit.needs_entrance => self.entrance(unit, exit.target, id)[1],
                Some(id) => self.contents.fragments[id as usize].plan.offsets[0],
                None => self.stub(unit, exit.target, self.owns(unit, exit.target, layout)),
            };
            self.aim(exit.link, destination);
        }
    }

    pub(super) fn links_to(&self, unit: usize, address: u64) -> impl Iterator<Item = &Link> {
        let link = |index: Option<u32>| index.map(|index| &self.contents.links[index as usize]);
        std::iter::successors(link(self.target(unit, address).link), move |last| link(last.earlier))
    }

    pub(super) fn aim(&self, link: u32, destination: u32) {
        self.segment.patch(link as usize, destination.wrapping_sub(link + 4));
    }

    /// Stops using a fragment of a process's own unit.
    pub(super) fn retire(&mut self, unit: usize, id: u32, table: &LookupTable) {
        let address = self.contents.fragments[id as usize].address;
        let target = self.target_mut(unit, address);
        if target.fragment.take_if(|current| *current == id).is_none() {
            return;
        }
        let is_linked = target.link.is_some();
        if target.entrance.take().is_some() {
            table.remove(address);
        }
        if is_linked {
            let stub = self.stub(unit, address, true);
            self.links_to(unit, address).for_each(|link| self.aim(link.offset, stub));
        }
    }

    /// Stops using the copies of a process's own code in `range`. Those of one page go together, as
    /// each relies on the flags that the others need.
    pub(super) fn invalidate(&mut self, unit: usize, range: &Range<u64>, table: &LookupTable) {
        let fragments = &self.contents.fragments;
        let reaches = |&id: &u32| {
            let fragment = &fragments[id as usize];
            fragment.address + fragment.source.len() as u64 > range.start
        };
        let pages = range.start.saturating_sub(PAGE)..range.end;
        let stale =
            self.contents.units[unit].by_page.extract_if(pages, |_, ids| ids.iter().any(reaches));
        for id in stale.flat_map(|(_, ids)| ids).collect::<Vec<_>>() {
            self.retire(unit, id, table);
        }
    }
}
