//! Places a trace's annotations in virtual time, for observers.
//!
//! A run can have a note for every few blocks. They go into the batch as one event before the run,
//! so that they do not cut it into segments.

use pagetape_formats::{Annotations, BlockId, Event, PendingNotes, Task};

use super::batch::Change;
use super::plan::Plans;
use super::writer::Writer;

#[derive(Default)]
pub(super) struct NoteTimer {
    pending: PendingNotes,
    /// Where among the batch's changes the event lies that is being filled.
    place: usize,
}

impl NoteTimer {
    pub fn expect(&mut self, annotations: &Annotations) {
        self.pending = annotations.clone().into();
    }

    /// Gives the notes that no block has followed.
    pub fn flush(&mut self, out: &mut Writer) {
        if let Some(rest) = self.pending.rest(out.now()) {
            out.notes += rest.notes.len();
            out.change(Change::Event(Box::new(Event::Annotations(rest))));
        }
    }

    /// A run of `task` starts, or goes on in a new batch.
    pub fn begin_run(&mut self, task: Task, out: &mut Writer) {
        if self.pending.task != task {
            self.flush(out);
        } else if !self.pending.is_empty() {
            out.change(Change::Event(Box::new(Event::Annotations(Annotations::new(task)))));
            self.place = out.batch.changes.len() - 1;
        }
    }

    /// These blocks have been read from `time` on. If they are several, they have plans.
    #[inline]
    pub fn pass(
        &mut self,
        blocks: &[BlockId],
        mut time: u64,
        plans: Option<&Plans>,
        out: &mut Writer,
    ) {
        if !self.pending.is_empty()
            && let Some(Change::Event(event)) = out.batch.changes.get_mut(self.place)
            && let Event::Annotations(Annotations { notes, .. }) = &mut **event
        {
            let references = |block: &BlockId| {
                plans.map_or(0, |it| u64::from(it.plans[block.0 as usize].progress.references()))
            };
            let mut passed = 0;
            for (place, note) in self.pending.advance(blocks.len() as u64) {
                let place = (place as usize).max(passed);
                time += blocks[passed..place].iter().map(references).sum::<u64>();
                notes.push((time, note));
                (passed, out.notes) = (place, out.notes + 1);
            }
        }
    }
}
