//! Telling an observer what a segment did.

use pagetape_formats::{Task, VirtAddr};
use rustc_hash::FxHashSet;

use crate::memory::Note;
use crate::stream::{Batch, Change, Segment, Site, SiteFinder};
use crate::{Observed, Observer, PageId};

pub(super) struct Watch<'a> {
    pub observer: &'a mut dyn Observer,
    task: Task,
    is_warm: bool,
    sites: SiteFinder,
    in_transfer: bool,
    /// The pages that are part of a huge page.
    huge: FxHashSet<PageId>,
}

impl<'a> Watch<'a> {
    pub fn new(observer: &'a mut dyn Observer, is_warm: bool) -> Self {
        Self {
            observer,
            task: Task::default(),
            is_warm,
            sites: SiteFinder::default(),
            in_transfer: false,
            huge: FxHashSet::default(),
        }
    }

    pub fn start_batch(&mut self) {
        self.sites = SiteFinder::default();
    }

    pub fn change(&mut self, change: &Change) {
        match change {
            Change::Switch { task, .. } => self.task = *task,
            Change::Warm { .. } => self.is_warm = true,
            Change::Buffer => self.in_transfer = true,
            Change::EndTransfer => self.in_transfer = false,
            Change::Event(event) => self.observer.event(event),
            _ => {}
        }
    }

    pub fn note(&mut self, note: Note) {
        match note {
            Note::Loaded(page, frame) => self.observer.loaded(page, frame),
            Note::Unloaded(page, frame) => self.observer.unloaded(page, frame),
            Note::Resized(page, 0) => drop(self.huge.remove(&page)),
            Note::Resized(page, _) => drop(self.huge.insert(page)),
            Note::WrittenBack(page) => self.observer.written_back(page),
            _ => {}
        }
    }

    pub fn segment(
        &mut self,
        batch: &Batch,
        segment: &Segment,
        mut notes: &[(u64, Note)],
        mut walks: &[u64],
    ) {
        let (times, wants_hits) = (segment.times(), self.observer.wants_hits());
        let mut time = times.start;
        loop {
            if !wants_hits {
                let next =
                    notes.first().map(|note| note.0).into_iter().chain(walks.first().copied());
                time = next.min().unwrap_or(times.end);
            }
            if time >= times.end {
                return;
            }
            let mut seen = self.at(batch, segment, time);
            seen.walk = walks.first() == Some(&time);
            walks = &walks[usize::from(seen.walk)..];
            while let Some((&(at, note), rest)) = notes.split_first()
                && at <= time
            {
                match note {
                    Note::Fault { cold } => (seen.fault, seen.cold) = (true, cold),
                    Note::Promoted => seen.promoted = true,
                    _ => self.note(note),
                }
                notes = rest;
            }
            if wants_hits || seen.fault || seen.walk {
                seen.huge = self.huge.contains(&seen.page);
                self.observer.reference(&seen);
            }
            time += 1;
        }
    }

    /// The reference at a time, as a hit.
    fn at(&mut self, batch: &Batch, segment: &Segment, time: u64) -> Observed {
        let (touches, at) = (segment.touches, (time - segment.epoch) as u32);
        let index = touches.partition_point(|touch| touch.at <= at) - 1;
        let (mut key, site) = (touches[index].key, self.sites.site(&batch.sites, at));
        if touches[index].at != at {
            let code = touches[..=index].iter().rfind(|touch| touch.key.is_fetch());
            key = code.map_or(key, |code| code.key);
        }
        Observed {
            time,
            task: self.task,
            kind: key.kind(),
            address: VirtAddr(site.address),
            instruction: (site.instruction != Site::UNKNOWN).then_some(VirtAddr(site.instruction)),
            page: key.page(),
            counted: self.is_warm,
            fault: false,
            cold: false,
            walk: false,
            promoted: false,
            huge: false,
            kernel: self.in_transfer,
        }
    }
}
