//! What a trace lacks for sizing.

use std::time::Duration;

use pagetape_formats::{Backing, Engine, Event, Metadata, SpaceChange};

use crate::{Error, Model, Result};

pub(super) struct Gaps {
    has_host_settings: bool,
    /// Without counts of references, only the clock tells how long it computed.
    counts_references: bool,
    elapsed: Duration,
    was_edited: bool,
    has_files: bool,
    has_window: bool,
    uses_rings: bool,
    lost_processes: u64,
    was_left_running: bool,
}

impl Gaps {
    /// Refuses a trace that has no mappings.
    pub fn new(metadata: &Metadata) -> Result<Self> {
        if Model::default_for(metadata) == Model::Flat {
            let what = if metadata.reduction.is_some() { "was reduced" } else { "is no recording" };
            return Err(Error::Unfit(format!(
                "this trace {what}, so it lacks the mappings and the file I/O that a kernel is charged \
                 for: size a tape from `pagetape record`, or use `pagetape curve` for this one's faults"
            )));
        }
        Ok(Self {
            has_host_settings: metadata.host_settings.is_some(),
            counts_references: metadata.engine != Engine::Fault,
            elapsed: Duration::ZERO,
            was_edited: !metadata.edits.is_empty(),
            has_files: false,
            has_window: false,
            uses_rings: false,
            lost_processes: 0,
            was_left_running: false,
        })
    }

    pub fn note(&mut self, event: &Event) {
        match event {
            Event::File { .. } => self.has_files = true,
            Event::Gap { .. } | Event::Resident(_) => self.has_window = true,
            Event::ProcessLost(_) => self.lost_processes += 1,
            Event::ProcessExit { status: None, .. } => self.was_left_running = true,
            Event::Clock(time) => self.elapsed = *time,
            Event::Space { change: SpaceChange::Map(mapping), .. } => {
                self.uses_rings |= matches!(&mapping.backing, Backing::File { path, .. }
                    if path.contains("[io_uring]") || path.contains("[aio]"));
            }
            _ => {}
        }
    }

    pub fn computing_ns(&self, references: u64, access_ns: f64) -> f64 {
        // The fault engine slows a program about tenfold.
        let by_clock =
            if self.counts_references { 0.0 } else { self.elapsed.as_nanos() as f64 / 10.0 };
        (references as f64 * access_ns).max(by_clock)
    }

    pub fn in_words(&self) -> Vec<String> {
        let gaps = [
            (
                !self.has_files,
                "This tape is missing the program's file I/O, since an earlier pagetape made it. \
                The page cache of read and write, and tmpfs, are left out, so the sizes may be far too \
                small. Record the program again.",
            ),
            (
                !self.has_host_settings,
                "It is missing its host's settings, so Linux's defaults stand in, without huge pages.",
            ),
            (
                self.has_window,
                "It starts in the middle of the run. Memory that was held then is counted, but not \
                files that were read or written before, and pages that forked processes share count for each.",
            ),
            (
                self.was_left_running && self.lost_processes == 0,
                "The program ran on after the recording, and may need more later.",
            ),
            (
                self.lost_processes > 0,
                "The recording lost a process, whose memory is left out from then on.",
            ),
            (self.was_edited, "It was cut or repaired, and whatever that removed is left out."),
            (
                self.uses_rings,
                "I/O through io_uring or AIO is not recorded, so its page cache is left out.",
            ),
            (
                !self.counts_references,
                "The fault engine sees few hits and no instructions, so slowdowns are rough.",
            ),
        ];
        gaps.into_iter().filter(|gap| gap.0).map(|gap| gap.1.into()).collect()
    }
}
