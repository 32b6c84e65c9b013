//! Processes and their address spaces: start, `fork`, `exec` and exit.

use pagetape_formats::{Origin, ProcessId, Task, ThreadId};

use super::areas::Area;
use super::entry::Entry;
use super::spaces::{EVERYWHERE, Space, Spaces};
use crate::stream::{Change, Writer};
use crate::{Result, budget};

impl Spaces {
    /// Makes a process's space the current one, and gives its number.
    pub fn enter(&mut self, process: ProcessId) -> u32 {
        let space = self.space_of(process);
        self.version += u64::from(space != self.current);
        self.current = space;
        space as u32
    }

    /// A process that has no space, or that no event announced, gets an empty one.
    pub(super) fn space_of(&mut self, process: ProcessId) -> usize {
        *self.processes.entry(process).or_insert_with(|| {
            let space = self.vacant.pop().unwrap_or_else(|| {
                self.spaces.push(Space::default());
                self.spaces.len() - 1
            });
            self.spaces[space].users = 1;
            self.spaces[space].thp_disabled = self.without_thp.remove(&process);
            space
        })
    }

    pub fn note_task(&mut self, task: Task) {
        self.tasks.entry(task.process).or_insert(task);
    }

    /// A thread on whose behalf the kernel can be said to work.
    pub fn a_task_of(&self, process: ProcessId) -> Task {
        self.tasks.get(&process).copied().unwrap_or(Task::new(process, ThreadId::default()))
    }

    pub fn start(&mut self, process: ProcessId, origin: Origin, out: &mut Writer) -> Result<()> {
        if self.processes.contains_key(&process) {
            let reason = format!("process {} starts when it is already running", process.0);
            return Err(pagetape_formats::Error::Refused(reason).into());
        }
        match origin {
            Origin::SharedSpace(parent) if !self.is_flat() && parent != process => {
                let space = self.space_of(parent);
                self.spaces[space].users += 1;
                self.processes.insert(process, space);
            }
            Origin::Fork(parent) | Origin::SharedSpace(parent) if parent != process => {
                let (parent, child) = (self.space_of(parent), self.space_of(process));
                self.fork(parent, child, out)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Copies the table whole, since a large process may fork often, and then sees to exceptions.
    fn fork(&mut self, parent: usize, child: usize, out: &mut Writer) -> Result<()> {
        let areas = self.areas(parent, EVERYWHERE);
        self.spaces[child].areas = self.spaces[parent].areas.fork();
        for (range, area) in areas.iter().filter(|(_, area)| !area.dont_fork) {
            self.count_area(range, area);
        }
        if self.is_flat() {
            return Ok(());
        }
        self.spaces[child].thp_disabled = self.spaces[parent].thp_disabled;
        self.inherit_regions(parent, child);
        let is_withheld = |area: &Area| area.dont_fork || area.wipe_on_fork;
        let mut withheld = Vec::new();
        for (range, _) in areas.iter().filter(|(_, area)| is_withheld(area)) {
            for (number, entry) in self.entries(parent, range) {
                let Space { areas, table, .. } = &self.spaces[parent];
                if table.get(number).is_some()
                    && areas.within(self.bytes_of(number)).all(|(_, area)| is_withheld(area))
                {
                    self.spaces[parent].table.remove(number);
                    withheld.push((number, entry));
                }
            }
        }

        let (table, pages) = (&mut self.spaces[parent].table, &mut self.pages);
        budget::charge(table.bytes())?;
        let mut has_locks = false;
        table.update_all(|entry| {
            let page = &mut pages[entry.page()];
            page.users += 1;
            has_locks |= entry.has(Entry::LOCKED);
            entry.with(Entry::WRITABLE, page.in_object && entry.has(Entry::WRITABLE))
        });
        let mut copy = table.clone();
        withheld.into_iter().for_each(|(number, entry)| table.set(number, entry));
        if has_locks {
            copy.update_all(|entry| entry.with(Entry::LOCKED, false));
        }
        self.spaces[child].table = copy;

        let inherited = self.spaces[child].areas.iter();
        let locked = inherited.filter(|(_, area)| self.is_locked(area)).map(|(range, _)| range);
        let pinned = self.pinned.iter().map(|pin| *pin.start()..pin.end().saturating_add(1));
        for range in locked.chain(pinned).collect::<Vec<_>>() {
            self.relock(child, &range, out);
        }
        self.version += 1;
        out.change(Change::FlushSpace(parent as u32));
        Ok(())
    }

    /// A process leaves its space, by `exec` or for good.
    pub fn end(&mut self, process: ProcessId, out: &mut Writer) {
        let Some(&space) = self.processes.get(&process) else { return };
        if self.is_flat() {
            self.unmap(space, EVERYWHERE, out);
            self.spaces[space].areas = Default::default();
            return;
        }
        self.processes.remove(&process);
        self.without_thp.extend(self.spaces[space].thp_disabled.then_some(process));
        self.spaces[space].users -= 1;
        if self.spaces[space].users > 0 {
            return;
        }
        out.change(Change::EndSpace(space as u32));
        self.dissolve(space, 0..=u64::MAX, out);
        let areas = self.areas(space, EVERYWHERE);
        let Space { table, .. } = std::mem::take(&mut self.spaces[space]);
        table.iter(0..=u64::MAX).for_each(|(_, entry)| {
            self.pages.put(entry.page(), entry.has(Entry::LOCKED), out);
        });
        self.version += 1;
        self.forget_areas(&areas, out);
        self.vacant.push(space);
    }
}
