//! The one pass over a trace: runs it with no limit, and notes what a limit could change.
//!
//! A touch matters if it faults, or sets the accessed bit of a page that reclaim could take. Without
//! swap that leaves out nearly every touch of private memory. Of the rest, only a page's first touch
//! and first write in each phase are kept, as the `pages` engine keeps them.

use pagetape_formats::{Event, FileIo, ProcessId, Task, Trace};
use rustc_hash::FxHashMap;

use super::cgroup::overhead::PAGE;
use super::cgroup::{Cgroup, Touched};
use super::gaps::Gaps;
use super::journal::Journal;
use super::options::{Machine, SizeOptions};
use super::result::{Assumptions, Sizing};
use super::search::Search;
use crate::pipeline::Threads;
use crate::stream::{Batch, Segment};
use crate::{Analysis, Error, Needs, Result, Start, View, analyse};

/// A phase ends after so many kept touches, pages of file I/O, or references.
const PHASE_TOUCHES: u32 = 256;
const PHASE_IO_PAGES: u64 = 32;
const PHASE_REFERENCES: u64 = 1 << 25;
/// `vm.dirty_expire_centisecs`.
const DIRTY_EXPIRY_NS: f64 = 30e9;
/// More file I/O than this is taken for a forgery, which would take days to model.
const MOST_IO_BYTES: u64 = 1 << 44;

/// Finds how much memory a recorded program needs.
///
/// # Errors
/// If the options are out of range, or the trace cannot be read or is no recording.
pub fn size(trace: &dyn Trace, options: &SizeOptions) -> Result<Sizing> {
    let mut analysis = SizeAnalysis::new(options)?;
    analyse(trace, vec![&mut analysis], options.jobs)?;
    analysis.finish()
}

/// [`size`] as an [`Analysis`], which can share a pass with others or follow a running program.
pub struct SizeAnalysis {
    options: SizeOptions,
    intake: Option<Intake>,
}

impl SizeAnalysis {
    /// Starts an analysis.
    ///
    /// # Errors
    /// If the options are out of range.
    pub fn new(options: &SizeOptions) -> Result<Self> {
        options.check().map(|()| Self { options: options.clone(), intake: None })
    }

    /// Tries the limits, once the pass is over.
    ///
    /// # Errors
    /// If no pass was made, or temporary storage fails.
    pub fn finish(self) -> Result<Sizing> {
        let it = self.intake.ok_or_else(|| Error::Invalid("no trace was analysed".into()))?;
        let computing_ns = it.gaps.computing_ns(it.references, self.options.cost.access);
        let (peaks, activity) = (it.cgroup.peaks, it.cgroup.activity());
        drop(it.cgroup);
        let search = Search::new(&self.options, it.machine, it.journal, it.threads, computing_ns);
        search.conclude(peaks, &activity, it.assumed, it.gaps.in_words())
    }
}

impl Analysis for SizeAnalysis {
    fn needs(&self) -> Needs {
        Needs::pages(&View::default()).with_sites()
    }

    fn start(&mut self, start: &Start) -> Result<()> {
        let (machine, assumed) = self.options.machine_for(start.metadata);
        self.intake = Some(Intake {
            gaps: Gaps::new(start.metadata)?,
            cgroup: Cgroup::new(&machine, None),
            machine,
            assumed,
            journal: Journal::default(),
            threads: start.threads.clone(),
            process: None,
            phase: Phase { number: 1, ..Phase::default() },
            stamps: Vec::new(),
            hot_pages: start.metadata.omissions().map(|_| FxHashMap::default()),
            io_bytes: 0,
            references: 0,
            expiry_period: (DIRTY_EXPIRY_NS / self.options.cost.access) as u64,
        });
        Ok(())
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        let Some(intake) = &mut self.intake else { return Ok(()) };
        intake.stamps.resize(batch.pages(), 0);
        batch.segments().try_for_each(|segment| intake.segment(&segment))?;
        intake.references = batch.totals().references;
        intake.journal.spill_if_full()
    }
}

#[derive(Default)]
struct Phase {
    number: u32,
    touches: u32,
    io_pages: u64,
    /// The virtual time at which it began.
    start: u64,
}

struct Intake {
    machine: Machine,
    assumed: Assumptions,
    cgroup: Cgroup,
    journal: Journal,
    threads: Threads,
    gaps: Gaps,
    process: Option<ProcessId>,
    phase: Phase,
    /// By page: twice the number of the phase of its last touch, plus 1 if it was written then.
    stamps: Vec<u32>,
    /// For a trace without hits: the reclaimable pages of each thread's own current phase. They are
    /// taken to be touched again and again while it does I/O, or else they would look cold.
    hot_pages: Option<FxHashMap<Task, Vec<u64>>>,
    io_bytes: u64,
    references: u64,
    /// The references after which dirty pages have expired.
    expiry_period: u64,
}

impl Intake {
    fn end_phase(&mut self) {
        if self.phase.number == u32::MAX / 2 {
            self.stamps.fill(0);
            self.phase.number = 0;
        }
        self.phase =
            Phase { number: self.phase.number + 1, start: self.references, ..Phase::default() };
    }

    fn switch_to(&mut self, process: ProcessId) {
        if self.process.replace(process) != Some(process) {
            self.cgroup.switch_to(process);
            self.journal.switch_to(process);
            self.end_phase();
        }
    }

    fn segment(&mut self, segment: &Segment) -> Result<()> {
        let (before, now) = (self.references, segment.times().start);
        self.references = now;
        if now / self.expiry_period.max(1) != before / self.expiry_period.max(1) {
            self.cgroup.write_back();
            self.journal.write_back();
        }
        segment.events().try_for_each(|event| self.event(event))?;
        // A freed page's id may be another's now.
        if now - self.phase.start > PHASE_REFERENCES || segment.changes().next().is_some() {
            self.end_phase();
        }
        if segment.touches.is_empty() {
            return Ok(());
        }
        self.switch_to(segment.task().process);
        let mut hot = self
            .hot_pages
            .as_mut()
            .map(|all| std::mem::take(all.entry(segment.task()).or_default()));
        for touch in segment.touches {
            let (stamp, write) = (&mut self.stamps[touch.key.page().index()], touch.key.writes());
            let wanted = 2 * self.phase.number + u32::from(write);
            if *stamp < wanted {
                *stamp = wanted;
                if self.touch(touch.number, write)
                    && let Some(hot) = &mut hot
                {
                    hot.push(touch.number);
                }
            }
        }
        if let Some((all, mut hot)) = self.hot_pages.as_mut().zip(hot) {
            hot.drain(..hot.len().saturating_sub(PHASE_TOUCHES as usize));
            all.insert(segment.task(), hot);
        }
        Ok(())
    }

    /// Gives whether the touch was kept.
    #[inline]
    fn touch(&mut self, page: u64, write: bool) -> bool {
        let matters =
            self.cgroup.touch(page, write) != Touched::Private || self.machine.swap_pages > 0;
        if matters {
            self.journal.touch(page, write);
            self.phase.touches += 1;
            if self.phase.touches == PHASE_TOUCHES {
                self.end_phase();
            }
        }
        matters
    }

    fn event(&mut self, event: &Event) -> Result<()> {
        self.gaps.note(event);
        match *event {
            Event::FileIo(ref io) => self.file_io(io)?,
            Event::Phase(task) | Event::ThreadExit { task } => {
                self.hot_pages.iter_mut().for_each(|all| drop(all.remove(&task)));
            }
            Event::ProcessStart { .. } | Event::Exec { .. } | Event::ProcessExit { .. } => {
                self.process = None
            }
            Event::Space { .. } | Event::Resident(_) => self.end_phase(),
            Event::File { .. } | Event::ThreadStart { .. } => {}
            _ => return Ok(()),
        }
        if !matches!(event, Event::Phase(_)) {
            self.cgroup.event(event);
            self.journal.event(event)?;
        }
        Ok(())
    }

    fn file_io(&mut self, io: &FileIo) -> Result<()> {
        self.io_bytes += io.moved();
        if self.io_bytes > MOST_IO_BYTES {
            return Err(Error::Unfit(
                "the trace has more than 16 TiB of file I/O: size a slice of it".into(),
            ));
        }
        self.phase.io_pages += io.moved().div_ceil(PAGE);
        if self.phase.io_pages >= PHASE_IO_PAGES {
            self.end_phase();
            let hot = self.hot_pages.as_mut().and_then(|all| all.remove(&io.task));
            if let Some(mut hot) = hot {
                self.switch_to(io.task.process);
                hot.sort_unstable();
                hot.dedup();
                hot.retain(|&page| self.cgroup.is_mapped(page) && self.touch(page, false));
                self.hot_pages
                    .iter_mut()
                    .for_each(|all| drop(all.insert(io.task, std::mem::take(&mut hot))));
            }
        }
        Ok(())
    }
}
