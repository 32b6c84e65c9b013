//! From events to analyses: one decoding of a trace for all of them, on several cores.

mod analysis;
mod group;
mod lookahead;
mod threads;

use pagetape_formats::{Event, EventSink, Metadata, Trace, Walker};

use analysis::Input;
pub use analysis::{Analysis, Needs, Start};
use group::{EventStage, Group, PageStage};
pub use lookahead::Lookahead;
pub(crate) use threads::Threads;

use crate::stream::{BlockTable, Reader};
use crate::{Error, Result};

/// Events are gathered until they hold about this many blocks, or twice as many accesses. Either
/// makes a few batches, so that one can be filled while another is analysed.
const ROUND: usize = 1 << 16;

/// Feeds `analyses` a stored trace.
///
/// The trace is decoded once for all of them, or twice if one needs next uses or the footprint.
/// The work goes to at most `jobs` threads, or to all cores if that is 0. No result depends on it.
///
/// # Errors
/// If the trace cannot be read, a view does not fit it, or an analysis fails.
pub fn analyse(trace: &dyn Trace, analyses: Vec<&mut dyn Analysis>, jobs: usize) -> Result<()> {
    analyse_knowing(trace, analyses, jobs, &mut Vec::new())
}

/// As [`analyse`], with what earlier passes over this trace have learnt. It adds what it learns.
pub fn analyse_knowing(
    trace: &dyn Trace,
    analyses: Vec<&mut dyn Analysis>,
    jobs: usize,
    known: &mut Vec<Lookahead>,
) -> Result<()> {
    let (metadata, threads) = (trace.metadata(), Threads::new(jobs)?);
    let groups = Group::all_of(analyses.into_iter().map(|it| it as _).collect());
    let needs = groups.iter().map(|group| &group.needs).filter(|needs| needs.looks_ahead());
    let unserved = needs.filter(|needs| !known.iter().any(|known| known.serves(needs)));
    let mut learners: Vec<Lookahead> = unserved.map(Lookahead::for_needs).collect();
    let first = Group::all_of(learners.iter_mut().map(|learner| learner as _).collect());
    Pipeline::start(metadata, first, threads.clone(), &mut [])?.read(trace)?;
    known.append(&mut learners);
    Pipeline::start(metadata, groups, threads, known)?.read(trace)
}

/// Feeds analyses the events that are pushed into it, as by a tracer while its program runs.
///
/// They get what [`analyse`] would give them from a tape of those events. It keeps few events, so
/// its memory follows the trace's footprint and not its length.
pub struct Pipeline<'a> {
    intake: Intake<'a>,
    stages: Stages<'a>,
    threads: Threads,
    /// Why a push failed. The analyses have then missed events.
    failure: Option<String>,
}

/// Takes events one at a time, and gathers them into rounds.
struct Intake<'a> {
    stages: Vec<EventStage<'a>>,
    round: Vec<Event>,
    /// The round's size, and that at which it is full.
    size: usize,
    full: usize,
}

/// Takes rounds.
struct Stages<'a> {
    pages: Vec<PageStage<'a>>,
    blocks: BlockTable,
}

impl Intake<'_> {
    /// Says whether the round is full.
    fn push(&mut self, event: Event) -> Result<bool> {
        self.stages.iter_mut().try_for_each(|stage| stage.push(&event))?;
        self.size += 16;
        self.size += match &event {
            Event::Run(run) => run.blocks.len(),
            Event::Accesses { accesses, .. } => accesses.len() / 2,
            Event::Annotations(annotations) => annotations.notes.len(),
            Event::Stacks(stacks) => stacks.frames.len(),
            _ => 0,
        };
        self.round.push(event);
        Ok(self.size >= self.full)
    }

    fn take_round(&mut self) -> Vec<Event> {
        self.size = 0;
        std::mem::take(&mut self.round)
    }
}

impl Stages<'_> {
    fn read(&mut self, mut round: Vec<Event>, threads: &Threads) -> Result<()> {
        round.iter_mut().for_each(|event| self.blocks.note(event));
        threads.each(&mut self.pages, |stage| stage.read(&round, &self.blocks, threads))
    }
}

impl<'a> Pipeline<'a> {
    /// Starts `analyses` on a trace that `metadata` describes. `jobs` is as for [`analyse`].
    ///
    /// # Errors
    /// If an analysis needs next uses or the footprint, which only a stored trace can tell; if a
    /// view is impossible; or if an analysis fails to start.
    pub fn new(
        metadata: &Metadata,
        analyses: Vec<&'a mut dyn Analysis>,
        jobs: usize,
    ) -> Result<Self> {
        Self::start(metadata, Group::all_of(analyses), Threads::new(jobs)?, &mut [])
    }

    fn start(
        metadata: &Metadata,
        groups: Vec<Group<'a>>,
        threads: Threads,
        known: &'a mut [Lookahead],
    ) -> Result<Self> {
        let mut known: Vec<&mut Lookahead> = known.iter_mut().collect();
        let (mut stages, mut pages) = (Vec::new(), Vec::new());
        for Group { mut needs, mut analyses } in groups {
            let (footprint, next_uses) = match known.iter().position(|it| it.serves(&needs)) {
                Some(index) => {
                    let (footprint, next_uses) = known.swap_remove(index).serve(&mut needs)?;
                    (Some(footprint), next_uses)
                }
                None if needs.looks_ahead() => return Err(not_known_yet(&needs)),
                None => (None, None),
            };
            let (extras, sharers) = (needs.extras, analyses.len());
            let start = Start { metadata, footprint, extras, sharers, threads: &threads };
            analyses.iter_mut().try_for_each(|analysis| analysis.start(&start))?;
            match &needs.input {
                Input::Pages(view) => {
                    let reader = Reader::new(metadata, view, needs.extras)?;
                    pages.push(PageStage::new(analyses, reader, next_uses));
                }
                Input::Accesses => {
                    stages.push(EventStage { analyses, walker: Some(Walker::default()) });
                }
                Input::Events => stages.push(EventStage { analyses, walker: None }),
            }
        }
        // One thread gains nothing from working ahead, and keeps a short round in its cache.
        let full = if matches!(threads, Threads::One) { 1 } else { ROUND };
        let intake = Intake { stages, round: Vec::new(), size: 0, full };
        let stages = Stages { pages, blocks: BlockTable::default() };
        Ok(Self { intake, stages, threads, failure: None })
    }

    fn is_wanted(&mut self) -> bool {
        self.intake.stages.iter().flat_map(|stage| &stage.analyses).any(|it| !it.is_done())
            || self.stages.pages.iter_mut().any(PageStage::is_wanted)
    }

    /// Each round is decoded while the last is analysed.
    fn read(mut self, trace: &dyn Trace) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        }
        let mut events = trace.events()?;
        loop {
            let (round, threads) = (self.intake.take_round(), &self.threads);
            let decode = || -> Result<bool> {
                while let Some(event) = events.next().transpose()? {
                    if self.intake.push(event)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            };
            let (read, has_more) = threads.join(|| self.stages.read(round, threads), decode);
            read?;
            // Damage beyond what anyone wants is no error.
            if !self.is_wanted() || !has_more? {
                return self.finish();
            }
        }
    }

    /// Ends the trace. Until then the analyses may lack its latest events.
    ///
    /// # Errors
    /// If a push has failed, a view does not fit the trace, or an analysis fails.
    pub fn finish(mut self) -> Result<()> {
        if let Some(failure) = self.failure {
            return Err(Error::Unfit(failure));
        }
        self.stages.read(self.intake.take_round(), &self.threads)?;
        self.threads.each(&mut self.stages.pages, |stage| stage.finish(&self.threads))
    }
}

impl EventSink for Pipeline<'_> {
    fn push(&mut self, event: Event) -> pagetape_formats::Result<()> {
        if self.failure.is_none() {
            let pushed = self.intake.push(event).and_then(|is_full| match is_full {
                true => self.stages.read(self.intake.take_round(), &self.threads),
                false => Ok(()),
            });
            self.failure = pushed.err().map(|error| error.to_string());
        }
        self.failure.clone().map_or(Ok(()), |why| Err(pagetape_formats::Error::Refused(why)))
    }
}

fn not_known_yet(needs: &Needs) -> Error {
    let what = match needs.next_uses {
        true => "next uses, as `opt` does",
        false => "the footprint at its start, as a memory size in percent does",
    };
    Error::Invalid(format!(
        "an analysis needs {what}, and a trace that is still being made cannot tell: \
         record a tape, and analyse that"
    ))
}
