//! The pages that already held something when a window opened.

use pagetape_formats::{PageState, Residency};

use super::entry::Entry;
use super::spaces::Spaces;
use crate::Result;
use crate::stream::{Change, Writer};

impl Spaces {
    /// How many pages an event names.
    pub fn pages_in(&self, residency: &Residency) -> u64 {
        let ranges = residency.ranges.iter().filter(|range| range.start < range.end);
        let numbers = ranges.map(|range| self.numbers_of(&(range.start.0..range.end.0)));
        numbers.fold(0, |sum, it| sum.saturating_add(it.end() - it.start()).saturating_add(1))
    }

    /// Enters a process's space, and gives it those of these pages that it lacks.
    pub fn preload(&mut self, residency: &Residency, out: &mut Writer) -> Result<()> {
        self.enter(residency.process);
        for range in residency.ranges.iter().filter(|range| range.start < range.end) {
            for number in self.numbers_of(&(range.start.0..range.end.0)) {
                let address = self.bytes_of(number).start.max(range.start.0);
                self.preload_page(number, address, residency.state, out)?;
            }
        }
        Ok(())
    }

    fn preload_page(
        &mut self,
        number: u64,
        address: u64,
        state: PageState,
        out: &mut Writer,
    ) -> Result<()> {
        let (space, found) = (self.current, self.area_at(self.current, address));
        let is_private =
            state != PageState::Shared && found.as_ref().is_none_or(|(_, area)| !area.data.shared);
        if let Some(old) = self.spaces[space].table.get(number) {
            // An earlier window saw it read, and it has been written since.
            let page = self.pages[old.page()];
            if !(is_private && (page.blank || page.in_object)) {
                return Ok(());
            }
            self.dissolve(space, number..=number, out);
            self.unmap_page(space, number, old, out);
        }
        let (page, writable) = match is_private {
            true => (self.private_page(number, out)?, true),
            false => self.back(number, found.clone(), false, out)?,
        };
        let writable = writable | std::mem::take(&mut self.pages[page].blank);
        self.join_region(number, page, found, true, out);
        self.map(space, number, Entry::new(page).with(Entry::WRITABLE, writable), out);
        // Another process may have had a shared page first.
        if self.pages.touch(page) {
            out.change(Change::Preload { page, state });
        }
        Ok(())
    }
}
