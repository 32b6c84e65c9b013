//! Earlier ways to ask several questions of one pass. They all call [`analyse`](crate::analyse).

#![allow(deprecated)]

use pagetape_formats::{Event, Trace};

use crate::analysis::{
    Curve, CurveAnalysis, CurveOptions, WorkingSetAnalysis, WorkingSetOptions, WorkingSets,
};
use crate::pipeline::{Lookahead, analyse_knowing};
use crate::{Analysis, Config, Needs, Observer, Outcome, Replay, Result, View};

/// Is given each event of a pass.
#[deprecated(note = "implement `Analysis` with `Needs::events()`")]
pub type Listener<'a> = dyn FnMut(&Event) -> pagetape_formats::Result<()> + Send + 'a;

/// What to find out in one pass. Whatever has the same view also shares its lookup of pages.
#[deprecated(note = "give `analyse` a `Replay`, `CurveAnalysis` or `WorkingSetAnalysis` for each")]
#[derive(Default)]
#[non_exhaustive]
pub struct Agenda<'a> {
    /// As for [`curves`](crate::analysis::curves).
    pub curves: Vec<(&'a View, &'a CurveOptions)>,
    /// As for [`working_sets`](crate::analysis::working_sets).
    pub working_sets: Vec<(&'a View, &'a WorkingSetOptions)>,
    /// As for [`replay_observed`](crate::replay_observed).
    pub replays: Vec<(&'a Config, Option<&'a mut dyn Observer>)>,
    /// Learns next uses under this view, which spares a later agenda the pass that a policy needs
    /// to look ahead.
    pub look_ahead: Option<&'a View>,
    /// Sees all the trace's events once.
    pub listener: Option<&'a mut Listener<'a>>,
}

/// What came of an [`Agenda`], each list in its order.
#[deprecated(note = "each `Analysis` holds its own results")]
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Answers {
    /// For each entry, a curve for each of its policies.
    pub curves: Vec<Vec<Curve>>,
    /// For each entry, its working sets.
    pub working_sets: Vec<WorkingSets>,
    /// For each replay, its outcome.
    pub outcomes: Vec<Outcome>,
}

/// Works through agendas on one trace, of which a later one may depend on an earlier one's answers.
#[deprecated(note = "use `analyse`")]
pub struct Passes<'t> {
    trace: &'t dyn Trace,
    jobs: usize,
    known: Vec<Lookahead>,
}

struct Listening<'a>(&'a mut Listener<'a>);

impl Analysis for Listening<'_> {
    fn needs(&self) -> Needs {
        Needs::events()
    }

    fn event(&mut self, event: &Event) -> Result<()> {
        Ok(self.0(event)?)
    }
}

fn each<A: Analysis>(analyses: &mut [A]) -> impl Iterator<Item = &mut dyn Analysis> {
    analyses.iter_mut().map(|analysis| analysis as _)
}

impl<'t> Passes<'t> {
    /// The work goes to at most `jobs` threads, or to all cores if that is 0. No answer depends
    /// on it.
    ///
    /// # Errors
    /// None.
    pub fn new(trace: &'t dyn Trace, jobs: usize) -> Result<Self> {
        Ok(Self { trace, jobs, known: Vec::new() })
    }

    /// Reads the trace once, or more often where a single entry would.
    ///
    /// # Errors
    /// As the functions that the agenda's fields name.
    pub fn run(&mut self, agenda: Agenda<'_>) -> Result<Answers> {
        let mut replays = (agenda.replays.into_iter())
            .map(|(config, observer)| Replay::with(config, observer))
            .collect::<Result<Vec<_>>>()?;
        let mut curves = (agenda.curves.into_iter())
            .map(|(view, options)| CurveAnalysis::new(view, options))
            .collect::<Result<Vec<_>>>()?;
        let mut sets = (agenda.working_sets.into_iter())
            .map(|(view, options)| WorkingSetAnalysis::new(view, options))
            .collect::<Result<Vec<_>>>()?;
        let mut lookahead = agenda.look_ahead.map(Lookahead::new);
        let mut listener = agenda.listener.map(Listening);
        let all = (each(&mut curves).chain(each(&mut sets)).chain(each(&mut replays)))
            .chain(each(lookahead.as_mut_slice()))
            .chain(each(listener.as_mut_slice()));
        analyse_knowing(self.trace, all.collect(), self.jobs, &mut self.known)?;
        self.known.extend(lookahead);
        let curves = curves.into_iter().map(|curves| curves.finish(Some(self.trace)));
        Ok(Answers {
            curves: curves.collect::<Result<_>>()?,
            working_sets: sets.into_iter().map(WorkingSetAnalysis::finish).collect(),
            outcomes: replays.into_iter().map(Replay::finish).collect(),
        })
    }
}
