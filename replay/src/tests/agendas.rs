//! Questions that share a pass get the answers that each would get alone.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pagetape_formats::{Event, Events, MemoryTrace, Metadata, SpaceChange, Trace};

use super::programs::program;
use super::{changed, config};
use crate::analysis::{CurveOptions, WorkingSetOptions, curves, working_sets};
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
