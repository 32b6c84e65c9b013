//! Studies of traces that leave out hits, stored and live.

use std::num::NonZeroU64;
use std::time::Duration;

use pagetape_formats::{
    Access, AccessKind, Backing, Engine, Event, Mapping, MemoryTrace, Metadata, PageState,
    ProcessId, Protection, Residency, SpaceChange, Task, VirtAddr, filter,
};
use pagetape_replay::{Config, Frames, PageSize};

use super::*;
use crate::{By, Metric, Topic, report_page};

const CODE: u64 = 0x40_0000;
const TABLE: u64 = 0x1000_0000;
const PAGES: u64 = 4000;

/// One instruction writes a table in order, and then another reads it at random. Each does so
/// twenty times in a row, and a hundredth of a second passes for every thousand pages.
fn table_lookups() -> MemoryTrace {
    let map = |start: u64, pages: u64| {
        let range = VirtAddr(start)..VirtAddr(start + pages * 4096);
        let mapping = Mapping::new(range, Protection::from_bits(7), Backing::Anonymous);
        Event::Space { process: ProcessId(0), change: SpaceChange::Map(mapping) }
    };
    let mut events = vec![Event::Clock(Duration::ZERO), map(CODE, 1), map(TABLE, PAGES)];
    let mut random = fastrand::Rng::with_seed(1);
    for stretch in 0..20 {
        let turn = |turn: u64| {
            let (code, kind, page) = match 1000 * stretch + turn {
                page @ ..PAGES => (CODE, AccessKind::Store, page),
                _ => (CODE + 16, AccessKind::Load, random.u64(..PAGES)),
            };
            let fetch = Access::new(AccessKind::Fetch, VirtAddr(code), 4);
            [fetch, Access::new(kind, VirtAddr(TABLE + page * 4096), 8)].repeat(20)
        };
        let accesses = (0..1000).flat_map(turn).collect();
        events.push(Event::Accesses { task: Task::default(), accesses });
        events.push(Event::Clock(Duration::from_millis(10 * (stretch + 1))));
    }
    let mut metadata = Metadata::default();
    metadata.engine = Engine::Translate;
    MemoryTrace::new(metadata, events)
}

fn filtered(exact: &MemoryTrace) -> MemoryTrace {
    filter::filtered(exact, NonZeroU64::new(64).unwrap()).unwrap()
}

fn live(trace: &MemoryTrace, options: &Options) -> Study {
    let (pushed, study) = Study::live("", &trace.metadata, options, |sink| {
        trace.events.iter().try_for_each(|event| sink.push(event.clone()))
    })
    .unwrap();
    pushed.unwrap();
    study.unwrap()
}

fn topics(study: &Study) -> Vec<(Topic, bool)> {
    study.findings().iter().map(|finding| (finding.topic, finding.gain)).collect()
}

#[test]
fn a_live_study_finds_what_replays_of_its_trace_find() {
    let trace = filtered(&table_lookups());
    let live = live(&trace, &Options::default());
    let stored = Study::of("", &trace, &Options::default()).unwrap();
    for topic in [Topic::Footprint, Topic::Memory, Topic::TlbReach, Topic::HugePages] {
        let on = |study: &Study| study.findings().into_iter().find(|it| it.topic == topic).unwrap();
        assert_eq!(on(&live), on(&stored));
    }
    let frames = live.memory.faults_on.frames.unwrap();
    assert!(frames.abs_diff(PAGES / 2) < PAGES / 16);
    let config = Config::new("lru".parse().unwrap(), Frames::new(frames).unwrap());
    for by in [By::Function, By::Mapping] {
        let replayed = crate::top(&trace, &config, by, Metric::Faults, &[]).unwrap();
        assert_eq!(live.top(by, Metric::Faults).unwrap().rows, replayed.rows);
    }
}

#[test]
fn a_live_study_adds_locked_pages_to_the_memory_that_it_recommends() {
    let mut exact = table_lookups();
    let range = VirtAddr(2 * TABLE)..VirtAddr(2 * TABLE + 1000 * 4096);
    let mut locked = Mapping::new(range, Protection::from_bits(3), Backing::Anonymous);
    locked.locked = true;
    exact
        .events
        .insert(0, Event::Space { process: ProcessId(0), change: SpaceChange::Map(locked) });
    let study = live(&filtered(&exact), &Options::default());
    assert_eq!(study.memory.enough, PAGES + 1 + 1000);
    assert!(study.findings().iter().any(|finding| finding.detail.contains("locks up to 1000")));
}

#[test]
fn findings_are_drawn_only_from_what_a_trace_can_tell() {
    let (exact, mut options) = (table_lookups(), Options::default());
    let mut trace = filtered(&exact);
    let [exact, study] = [&exact, &trace].map(|it| Study::of("", it, &options).unwrap());
    assert_eq!(topics(&study), [topics(&exact), vec![(Topic::Missing, false)]].concat());
    assert_eq!(study.references(), exact.references());
    assert!(study.policies().iter().all(|outcome| outcome.warning.is_none()));

    options.view.page_size = PageSize::new(512).unwrap();
    assert_eq!(topics(&Study::of("", &trace, &options).unwrap()), [(Topic::Missing, false)]);

    (trace.metadata.engine, trace.metadata.fault_window) = (Engine::Fault, Some(64));
    let topics = topics(&Study::of("", &trace, &Options::default()).unwrap());
    assert!(topics.iter().all(|found| !matches!(found.0, Topic::TlbReach | Topic::HugePages)));
}

#[test]
fn options_know_when_they_need_an_exact_trace() {
    let metadata = filter::metadata(&Metadata::default(), NonZeroU64::new(256).unwrap());
    let is_answered = |change: &dyn Fn(&mut Options)| {
        let mut options = Options::default();
        change(&mut options);
        options.are_answered_by(&metadata)
    };
    let lru_in = |size: &str| {
        vec![Config::new(
            "lru".parse().unwrap(),
            size.parse::<pagetape_replay::MemorySize>().unwrap(),
        )]
    };
    assert!(is_answered(&|_| {}) && is_answered(&|it| it.also = lru_in("2M")));
    assert!(!is_answered(&|it| it.also = lru_in("1M")));
    assert!(!is_answered(&|it| it.also = lru_in("50%")));
    assert!(!is_answered(&|it| it.policies = vec!["lfu".parse().unwrap()]));
    assert!(!is_answered(&|it| it.tlb = Some("64".parse().unwrap())));
    assert!(!is_answered(&|it| it.view.page_size = PageSize::new(1024).unwrap()));
}

#[test]
fn charts_are_in_seconds_where_a_trace_has_clock_marks() {
    let mut trace = table_lookups();
    let options = Options { for_report: true, ..Options::default() };
    let study = Study::of("", &trace, &options).unwrap();
    let edges = study.detail.as_ref().unwrap().heat.seconds.clone().unwrap();
    let last = (edges.len() - 1) as f64;
    assert!(
        edges.iter().zip(0..).all(|(at, edge)| (at - 0.2 * f64::from(edge) / last).abs() < 1e-3)
    );
    let in_seconds = |study| report_page(&[study], &[]).unwrap().contains(r#""unit":"seconds""#);
    assert!(in_seconds(study));
    trace.events.retain(|event| !matches!(event, Event::Clock(_)));
    assert!(!in_seconds(Study::of("", &trace, &options).unwrap()));
}

#[test]
fn memory_that_a_window_never_touched_is_told_of_and_not_left_out() {
    let mut exact = table_lookups();
    let pages = |start: u64, pages: u64| VirtAddr(start)..VirtAddr(start + pages * 4096);
    let idle = Mapping::new(pages(2 * TABLE, 6000), Protection::from_bits(3), Backing::Anonymous);
    let ranges = vec![pages(2 * TABLE, 6000), pages(TABLE, PAGES)];
    let opening = [
        Event::Space { process: ProcessId(0), change: SpaceChange::Map(idle) },
        Event::Resident(Residency::new(ProcessId(0), PageState::Private, ranges)),
    ];
    exact.events.splice(3..3, opening);
    let options = Options::default();
    for study in [Study::of("", &exact, &options).unwrap(), live(&filtered(&exact), &options)] {
        let on = |topic| study.findings().into_iter().find(|it| it.topic == topic).unwrap();
        assert!(on(Topic::Untouched).headline.ends_with("never touched 23.4 MiB (60%)."));
        assert_eq!(study.memory.enough, 6000 + PAGES + 1);
        assert!(on(Topic::TlbReach).detail.contains("of which 4,001 are first touches"));
        assert!(on(Topic::HugePages).detail.contains("[anon 0x10000000"));
    }
}
