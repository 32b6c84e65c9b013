//! Analyses that share a pass, stored or live, get the answers that each would get alone.

#![allow(deprecated)]

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pagetape_formats::{
    Access, AccessKind, Event, EventSink, Events, MemoryTrace, Metadata, SpaceChange, Trace, Walker,
};

use super::programs::{program, references};
use super::{changed, config};
use crate::analysis::{CurveAnalysis, CurveOptions, WorkingSetOptions, curves, working_sets};
use crate::stream::{Batch, Reference};
use crate::*;

/// Counts the passes over a trace.
struct Counted(MemoryTrace, AtomicUsize);

impl Counted {
    /// A program long enough for many batches, which defines more blocks along the way. It has
    /// no advice and no pins, for which a curve would need replays.
    fn program(seed: u64) -> Self {
        let mut trace = program(seed, 150, false);
        trace.events.retain(|event| {
            !matches!(event, Event::Space { change: SpaceChange::Lock { .. }, .. })
        });
        let blocks = trace.events[0].clone();
        for place in (40..trace.events.len()).step_by(40) {
            trace.events.insert(place, blocks.clone());
        }
        Self(trace, AtomicUsize::new(0))
    }

    fn passes(&self) -> usize {
        self.1.swap(0, Relaxed)
    }
}

impl Trace for Counted {
    fn metadata(&self) -> &Metadata {
        self.0.metadata()
    }

    fn events(&self) -> pagetape_formats::Result<Box<dyn Events + '_>> {
        self.1.fetch_add(1, Relaxed);
        self.0.events()
    }
}

/// All that an observer is told of each fault.
#[derive(Debug, Default, PartialEq)]
struct Faults(Vec<String>);

impl Observer for Faults {
    fn reference(&mut self, seen: &Observed) {
        self.0.extend(seen.fault.then(|| format!("{seen:?}")));
    }
}

fn large_pages() -> View {
    View { page_size: PageSize::new(16384).unwrap(), ..View::default() }
}

#[test]
fn one_pass_answers_as_many_would() {
    let (trace, small, large) = (Counted::program(1), View::default(), large_pages());
    let lru = CurveOptions::new(vec!["lru".parse().unwrap()]);
    let windows = WorkingSetOptions::new(vec![10, 1000]);
    let configs = [
        config("clock", 30),
        changed(config("lru", 40), |it| it.tlb = Some("8".parse().unwrap())),
        changed(config("arc", 12), |it| it.view = large_pages()),
    ];
    let mut faults_alone = Faults::default();
    observe(&trace, &configs[0], &mut faults_alone).unwrap();
    assert!(faults_alone.0.len() > 100);

    for jobs in [1, 0] {
        let (mut faults, mut heard) = (Faults::default(), Vec::new());
        let mut listener = |event: &Event| {
            heard.push(event.clone());
            Ok(())
        };
        let mut watcher = Some(&mut faults as &mut dyn Observer);
        let agenda = Agenda {
            curves: vec![(&small, &lru), (&large, &lru)],
            working_sets: vec![(&small, &windows)],
            replays: configs.iter().map(|config| (config, watcher.take())).collect(),
            look_ahead: None,
            listener: Some(&mut listener),
        };
        trace.passes();
        let answers = Passes::new(&trace, jobs).unwrap().run(agenda).unwrap();
        assert_eq!(trace.passes(), 1);
        assert!(heard == trace.0.events && faults == faults_alone);
        assert!(answers.curves == [&small, &large].map(|view| curves(&trace, view, &lru).unwrap()));
        assert!(answers.working_sets == [working_sets(&trace, &small, &windows).unwrap()]);
        for (outcome, config) in answers.outcomes.into_iter().zip(&configs) {
            assert_eq!(outcome.counts, Some(super::counts(&trace, config.clone())));
        }
    }
}

#[test]
fn looking_ahead_spares_a_pass_only_under_the_same_view() {
    let (trace, opt) = (Counted::program(2), config("opt", 30));
    let alone = super::counts(&trace, opt.clone());
    for (view, expected) in [(View::default(), 1), (large_pages(), 2)] {
        let mut passes = Passes::new(&trace, 0).unwrap();
        passes.run(Agenda { look_ahead: Some(&view), ..Agenda::default() }).unwrap();
        trace.passes();
        let answers = passes.run(Agenda { replays: vec![(&opt, None)], ..Agenda::default() });
        assert_eq!(answers.unwrap().outcomes[0].counts.as_ref(), Some(&alone));
        assert_eq!(trace.passes(), expected);
    }
}

#[test]
fn pushed_events_give_what_a_stored_trace_gives() {
    let (trace, view) = (Counted::program(3).0, View::default());
    let options = CurveOptions::new(vec!["lru".parse().unwrap(), "opt".parse().unwrap()]);
    let clock = changed(config("clock", 30), |it| it.tlb = Some("8".parse().unwrap()));
    for jobs in [1, 0] {
        let mut curve = CurveAnalysis::new(&view, &options).unwrap();
        let mut replay = Replay::new(&clock).unwrap();
        let mut live = Pipeline::new(&trace.metadata, vec![&mut curve, &mut replay], jobs).unwrap();
        trace.events.iter().for_each(|event| live.push(event.clone()).unwrap());
        live.finish().unwrap();
        assert!(curve.finish(None).unwrap() == curves(&trace, &view, &options).unwrap());
        assert_eq!(replay.finish().counts, Some(super::counts(&trace, clock.clone())));
    }
}

#[test]
fn a_live_pipeline_refuses_what_needs_an_earlier_pass() {
    let half = Config::new("lru".parse().unwrap(), MemorySize::Percent(50.0));
    for (config, lack) in [(config("opt", 3), "next uses"), (half, "footprint")] {
        let mut replay = Replay::new(&config).unwrap();
        let error = Pipeline::new(&Metadata::default(), vec![&mut replay], 1).err().unwrap();
        assert!(error.to_string().contains(lack), "{error}");
    }
}

/// Keeps all that it is given.
struct Keeper {
    needs: Needs,
    references: Vec<Reference>,
    accesses: Vec<Access>,
}

impl Keeper {
    fn new(needs: Needs) -> Self {
        Self { needs, references: Vec::new(), accesses: Vec::new() }
    }
}

impl Analysis for Keeper {
    fn needs(&self) -> Needs {
        self.needs.clone()
    }

    fn batch(&mut self, batch: &Batch) -> Result<()> {
        batch.segments().for_each(|it| it.for_each_reference(|it| self.references.push(it)));
        Ok(())
    }

    fn event(&mut self, event: &Event) -> Result<()> {
        if let Event::Accesses { accesses, .. } = event {
            self.accesses.extend(accesses);
        }
        Ok(())
    }
}

#[test]
fn sites_and_accesses_are_those_of_the_definition() {
    let trace = program(4, 40, false);
    let mut sites = Keeper::new(Needs::pages(&View::default()).with_sites());
    let mut accesses = Keeper::new(Needs::accesses());
    analyse(&trace, vec![&mut sites, &mut accesses], 0).unwrap();

    let expected = references(&trace, 4096).into_iter().flat_map(|(_, references)| references);
    let expected = expected.map(|it| (it.kind.stores(), it.address, Some(it.instruction)));
    let found = sites.references.iter();
    let found = found.map(|it| {
        (it.kind == AccessKind::Store, it.address.0, it.instruction.map(|address| address.0))
    });
    assert!(sites.references.len() > 10_000 && found.eq(expected));

    let (mut walker, mut expected) = (Walker::default(), Vec::new());
    for event in &trace.events {
        walker.accesses(event, |_, access| expected.push(access)).unwrap();
    }
    assert!(accesses.accesses == expected);
}

/// Fails at its first batch.
struct Failing;

impl Analysis for Failing {
    fn needs(&self) -> Needs {
        Needs::pages(&View::default())
    }

    fn batch(&mut self, _: &Batch) -> Result<()> {
        Err(Error::Unfit("no room".into()))
    }
}

#[test]
fn a_failed_push_fails_the_end_too() {
    let (trace, mut failing) = (Counted::program(5).0, Failing);
    let mut live = Pipeline::new(&trace.metadata, vec![&mut failing], 1).unwrap();
    assert!(trace.events.iter().try_for_each(|event| live.push(event.clone())).is_err());
    assert_eq!(live.finish().unwrap_err().to_string(), "no room");
}
