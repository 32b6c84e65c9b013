//! Filling memory as it was when a window opened.

use pagetape_formats::PageState;

use super::lists::Lists;
use super::manager::MemoryManager;
use super::page::Class;
use super::page::flag::*;
use super::ram::{Counters, Note};
use crate::PageId;
use crate::replacement::{NEVER, Use};

impl MemoryManager {
    /// The program made room for this page before the window, so that is not counted.
    pub(super) fn preload(&mut self, lists: &mut dyn Lists, page: PageId, state: PageState) {
        let class = self.ram.class(page);
        if state == PageState::Swapped {
            return self.ram.set(page, if class == Class::File { 0 } else { SWAPPED });
        }
        // Data in memory has no copy in swap, so it must be written before it loses its frame.
        let write =
            class == Class::Shared || class == Class::Anonymous && state == PageState::Private;
        let next_use = self.next_uses.as_ref().map_or(NEVER, |next_uses| next_uses[page.index()]);
        let (before, read_ahead) = (self.ram.counters, self.read_ahead.take());
        self.serve(lists, Use { write, next_use, ..Use::new(page, self.ram.now) });
        let Counters { peak_resident, peak_needed, pinned_peak, space_time, huge, .. } =
            self.ram.counters;
        self.ram.counters =
            Counters { peak_resident, peak_needed, pinned_peak, space_time, huge, ..before };
        self.ram.notes.retain(|(_, note)| !matches!(note, Note::WrittenBack(_)));
        self.read_ahead = read_ahead;
    }
}
