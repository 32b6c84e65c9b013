//! Many questions from one decoding of a trace.

use pagetape_formats::{Event, Trace};

use crate::analysis::{
    Curve, CurveMaker, CurveOptions, WorkingSetMaker, WorkingSetOptions, WorkingSets,
};
use crate::machine::Machine;
use crate::pass::{Lane, Taker, Threads, pass};
use crate::simulate::{blank, conclude};
use crate::stream::{Future, FutureWriter, Needs, Reader};
use crate::{Config, MemorySize, Observer, Outcome, Result, View};

/// Is given each event of a pass.
pub type Listener<'a> = dyn FnMut(&Event) -> pagetape_formats::Result<()> + Send + 'a;

/// What to find out in one pass. Whatever has the same view also shares its lookup of pages.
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
pub struct Passes<'t> {
    trace: &'t dyn Trace,
    threads: Threads,
    foresight: Option<Foresight>,
}

/// What a pass learnt for a later one, and how it read the trace.
struct Foresight {
    view: View,
    needs: Needs,
    future: Future,
    footprint: u64,
}

/// What can share a reader.
struct Group<'a> {
    view: &'a View,
    needs: Needs,
    looks_ahead: bool,
    needs_footprint: bool,
    future: Option<Future>,
    footprint: u64,
}

#[derive(Default)]
struct Groups<'a>(Vec<Group<'a>>);

impl<'a> Groups<'a> {
    /// The place of the group that reads in this way.
    fn join(&mut self, view: &'a View, needs: Needs) -> usize {
        let fits = |group: &Group| group.view == view && group.needs.can_share_with(needs);
        let index = self.0.iter().position(fits).unwrap_or_else(|| {
            let (looks_ahead, needs_footprint, future, footprint) = Default::default();
            self.0.push(Group { view, needs, looks_ahead, needs_footprint, future, footprint });
            self.0.len() - 1
        });
        self.0[index].needs.sites |= needs.sites;
        index
    }

    fn join_replay(&mut self, config: &'a Config, observer: Option<&dyn Observer>) -> usize {
        let (sites, no_gaps) = (observer.is_some(), observer.is_some_and(Observer::wants_hits));
        let needs = Needs { reach: config.paging.reach(), sites, no_gaps, ..Needs::default() };
        let index = self.join(&config.view, needs);
        self.0[index].looks_ahead |= config.policy.definition().looks_ahead;
        self.0[index].needs_footprint |= matches!(config.memory, MemorySize::Percent(_));
        index
    }
}

impl<'t> Passes<'t> {
    /// The work goes to at most `jobs` threads, or to all cores if that is 0. No answer depends
    /// on it.
    ///
    /// # Errors
    /// If the threads cannot be started.
    pub fn new(trace: &'t dyn Trace, jobs: usize) -> Result<Self> {
        Ok(Self { trace, threads: Threads::new(jobs)?, foresight: None })
    }

    /// Reads the trace once, or more often where a single entry would.
    ///
    /// # Errors
    /// As the functions that the agenda's fields name.
    pub fn run(&mut self, agenda: Agenda<'_>) -> Result<Answers> {
        let Agenda { curves, working_sets, replays, look_ahead, listener } = agenda;
        let (trace, metadata) = (self.trace, self.trace.metadata());
        let configs: Vec<&Config> = replays.iter().map(|replay| replay.0).collect();
        configs.iter().try_for_each(|config| config.check())?;
        let mut groups = Groups::default();
        let mut join = |view| groups.join(view, Needs::default());
        let mut curves: Vec<_> = (curves.into_iter())
            .map(|(view, options)| Ok((join(view), CurveMaker::new(options)?)))
            .collect::<Result<_>>()?;
        let mut sets: Vec<_> = (working_sets.into_iter())
            .map(|(view, options)| Ok((join(view), WorkingSetMaker::new(options)?)))
            .collect::<Result<_>>()?;
        let mut learner = look_ahead.map(|view| (join(view), FutureWriter::new()));
        let members: Vec<usize> = (replays.iter())
            .map(|(config, observer)| groups.join_replay(config, observer.as_deref()))
            .collect();
        let mut groups = groups.0;
        self.prepare(&mut groups)?;

        let (mut answers, mut machines) = (Answers::default(), Vec::new());
        for ((config, observer), group) in replays.into_iter().zip(members) {
            let mut outcome = blank(config, metadata);
            match config.memory.frames(config.view.page_size, groups[group].footprint) {
                Ok(frames) => {
                    let observer = observer.map(|observer| observer as &mut dyn Observer);
                    let machine = Machine::new(config, frames, outcome.model, observer)?;
                    machines.push((group, answers.outcomes.len(), machine));
                    outcome.frames = frames.limit();
                }
                Err(error) => outcome.error = Some(error.to_string()),
            }
            answers.outcomes.push(outcome);
        }

        let mut lanes = groups.iter_mut().map(|it| self.lane(it)).collect::<Result<Vec<_>>>()?;
        for (group, maker) in &mut curves {
            lanes[*group].takers.extend(maker.takers());
            // A curve needs the footprint, even if none of its policies has a stack.
            lanes[*group].needs_totals = true;
        }
        sets.iter_mut().for_each(|(group, maker)| lanes[*group].takers.push(maker));
        machines.iter_mut().for_each(|(group, _, machine)| lanes[*group].takers.push(machine));
        learner.iter_mut().for_each(|(group, writer)| lanes[*group].takers.push(writer));
        let totals = pass(trace, lanes, listener, &self.threads)?;

        for (group, index, machine) in machines {
            let original = metadata.reduction.map(|reduction| reduction.references);
            let result = machine.finish(totals[group], original);
            conclude(&mut answers.outcomes[index], result, configs[index], metadata);
        }
        for (group, maker) in curves {
            answers.curves.push(maker.finish(trace, groups[group].view, totals[group])?);
        }
        for (group, maker) in sets {
            answers.working_sets.push(maker.finish(groups[group].view.page_size));
        }
        if let Some((group, writer)) = learner {
            let Group { view, needs, .. } = groups[group];
            let (future, footprint) = (writer.finish()?, totals[group].footprint);
            self.foresight = Some(Foresight { view: view.clone(), needs, future, footprint });
        }
        Ok(answers)
    }

    fn lane<'l>(&self, group: &mut Group) -> Result<Lane<'l>> {
        let mut reader = Reader::new(self.trace.metadata(), group.view, group.needs)?;
        reader.future = group.future.take();
        Ok(Lane::new(reader))
    }

    /// Finds the next uses and the footprints that groups need before they start.
    fn prepare(&mut self, groups: &mut [Group]) -> Result<()> {
        let mut surveyed = Vec::new();
        for group in groups {
            // Next uses go by batches, which end in the same places only under the same needs.
            let fits = |Foresight { view, needs, .. }: &mut Foresight| {
                group.looks_ahead
                    && view == group.view
                    && needs.can_share_with(group.needs)
                    && needs.sites >= group.needs.sites
            };
            if let Some(Foresight { needs, future, footprint, .. }) = self.foresight.take_if(fits) {
                (group.needs, group.future, group.footprint) = (needs, Some(future), footprint);
            } else if group.looks_ahead || group.needs_footprint {
                surveyed.push((group.looks_ahead.then(FutureWriter::new), group));
            }
        }
        let mut lanes = Vec::new();
        for (writer, group) in &mut surveyed {
            let lane = lanes.push_mut(self.lane(group)?);
            lane.takers.extend(writer.iter_mut().map(|writer| writer as &mut dyn Taker));
            lane.needs_totals = true;
        }
        let totals = pass(self.trace, lanes, None, &self.threads)?;
        for ((writer, group), totals) in surveyed.into_iter().zip(totals) {
            group.footprint = totals.footprint;
            group.future = writer.map(FutureWriter::finish).transpose()?;
        }
        Ok(())
    }
}
