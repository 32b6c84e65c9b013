//! Records what becomes of address spaces, and what they hold when a window opens.

use std::collections::BTreeMap;
use std::io;

use pagetape_formats::{Event, SpaceChange};

use super::state::Session;
use crate::engine::Change;
use crate::space::{loses_addresses, residency, stale_code};
use crate::syscall::Syscall;
use crate::tracee::{State, Thread};

impl Session<'_> {
    /// Records what a call that has returned did to the thread's space.
    pub(super) fn record_changes(&mut self, thread: &mut Thread, call: &Syscall) -> io::Result<()> {
        let (space, result) = (&mut self.spaces[thread.space], thread.regs.syscall_result());
        match space.changes(thread.tid, call, result, &mut self.recorder.files.ids)? {
            Some(changes) => {
                changes.into_iter().try_for_each(|change| self.change_space(thread, Some(change)))
            }
            None => self.survey(thread),
        }
    }

    /// Records whatever the kernel's list of mappings shows to have changed.
    pub(super) fn survey(&mut self, thread: &mut Thread) -> io::Result<()> {
        let own = self.engine.own_addresses(thread.space);
        let changes =
            self.spaces[thread.space].survey(thread.tid, &own, &mut self.recorder.files.ids)?;
        changes.into_iter().try_for_each(|change| self.change_space(thread, Some(change)))
    }

    /// `None` is a fork.
    pub(super) fn change_space(
        &mut self,
        thread: &mut Thread,
        event: Option<SpaceChange>,
    ) -> io::Result<()> {
        let (layout, known) = (&self.spaces[thread.space].layout, event.as_ref());
        let change = Change {
            event: known,
            stale_code: known.map_or_else(Vec::new, |it| stale_code(layout, it)),
            loses_addresses: known.is_some_and(|it| loses_addresses(layout, it)),
        };
        self.catch_up_before(thread, &change);
        if let Some(change) = known {
            self.forget_unloaded_calls(thread, change);
            self.spaces[thread.space].apply(change, &mut self.recorder.files.ids);
            if self.options.heap {
                self.allocators.follow(thread.tid, &mut self.spaces[thread.space], change);
            }
        }
        let followed =
            self.with_engine(thread, |engine, tracee| engine.after_change(tracee, &change));
        let process = thread.task.process;
        self.recorder.announce_files();
        event.into_iter().for_each(|change| self.recorder.push(Event::Space { process, change }));
        followed
    }

    /// If a window has just opened after a gap, records the time and what memory holds. `current` is
    /// the thread whose stop is being handled.
    pub(super) fn notice_window(&mut self, current: Option<&Thread>) {
        if !self.recorder.take_opening() {
            return;
        }
        self.recorder.forget_pages();
        self.engine.on_window(&mut self.recorder);
        self.recorder.mark_time();
        let threads = self.threads.values().map(|thread| &**thread).chain(current);
        let live = threads.filter(|thread| !matches!(thread.state, State::Ended));
        let spaces: BTreeMap<_, _> = live.map(|thread| (thread.space, thread)).collect();
        for (space, thread) in spaces {
            let events = residency(thread.tid, thread.task.process, &self.spaces[space].layout);
            events.into_iter().for_each(|event| self.recorder.push(event));
        }
    }

    pub(super) fn announce_residency(&mut self, thread: &Thread) {
        let events = residency(thread.tid, thread.task.process, &self.spaces[thread.space].layout);
        events.into_iter().for_each(|event| self.recorder.push(event));
    }
}
