//! What must hold for every policy, with pins, frees and all the kernel's devices mixed in.

use std::collections::HashSet;

use pagetape_formats::{Event, MemoryTrace, SpaceChange};

use super::programs::program;
use super::{changed, config};
use crate::policy::*;
use crate::stream::{PageChange, Stream};
use crate::*;

/// A policy that lets no hits be merged.
struct Unmerged(Instance);

static UNMERGED: Definition = Definition::new("unmerged", "", |setup| {
    let inner = PolicySpec::new(REGISTRY[setup.get("of").unwrap() as usize]);
    Instance::new(Unmerged(inner.build(Frames::new(setup.frames as u64).unwrap())))
})
.with(&[Parameter::whole("of", "", 0, 99)])
.looking_ahead();

/// The same machine, with its policy's default parameters and no merging.
pub(super) fn unmerged(config: &Config) -> Config {
    let index = REGISTRY.iter().position(|it| it.name == config.policy.definition().name).unwrap();
    let policy = PolicySpec::parse(&format!("unmerged:of={index}"), &[&UNMERGED]).unwrap();
    Config { policy, ..config.clone() }
}

impl Policy for Unmerged {
    fn grow(&mut self, pages: usize) {
        self.0.grow(pages);
    }
    fn hit(&mut self, used: Use) {
        self.0.hit(used);
    }
    fn miss(&mut self, used: Use, memory: &mut dyn Memory) {
        self.0.miss(used, memory);
    }
    fn evict(&mut self, incoming: Option<PageId>, memory: &mut dyn Memory) -> PageId {
        self.0.evict(incoming, memory)
    }
    fn insert(&mut self, used: Use, arrival: Arrival) {
        self.0.insert(used, arrival);
    }
    fn remove(&mut self, page: PageId) {
        self.0.remove(page);
    }
    fn resize(&mut self, frames: usize) {
        self.0.resize(frames);
    }
    fn cleaned(&mut self, page: PageId) {
        self.0.cleaned(page);
    }
    fn next_tick(&self) -> u64 {
        self.0.next_tick()
    }
    fn tick(&mut self, memory: &mut dyn Memory) {
        self.0.tick(memory);
    }
    fn hand_steps(&self) -> Option<u64> {
        self.0.hand_steps()
    }
}

/// Every combination of devices, by the bits of `seed`.
fn equipped(policy: &str, frames: u64, seed: u64) -> Config {
    changed(config(policy, frames), |Config { paging, view, tlb, .. }| {
        let has = |bit: u32| seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (63 - bit) & 1 == 1;
        paging.evict_batch = if has(0) { 3 } else { 1 };
        (paging.pool_low, paging.pool_high) = if has(1) { (2, 4) } else { (0, 0) };
        (paging.clean_every, paging.clean_pages) = (has(2).then_some(900), 3);
        (paging.cluster, paging.read_ahead) = if has(3) { (2, 4) } else { (1, 0) };
        paging.flush_every = Some(5000);
        view.huge.mode = if has(4) { HugeMode::Always } else { HugeMode::Never };
        view.page_size = PageSize::new([4096, 4096, 3000, 16384][seed as usize / 2 % 4]).unwrap();
        view.huge.size = PageSize::new(4 * view.page_size.bytes()).unwrap();
        view.model = Some(if seed % 5 == 4 { Model::Flat } else { Model::Linux });
        view.warmup = u64::from(has(5)) * 7;
        *tlb = has(6).then(|| "8:cores=2".parse().unwrap());
    })
}

/// Checks that frames hold one page each, and that there are no more than there should be.
struct Ledger {
    frames: Vec<Option<PageId>>,
    has_tlb: bool,
    /// The pages that left, each with the time of the next reference.
    left: Vec<(u64, PageId)>,
    now: u64,
}

impl Observer for Ledger {
    fn wants_hits(&self) -> bool {
        true
    }
    fn reference(&mut self, seen: &Observed) {
        assert!(self.frames.contains(&Some(seen.page)));
        assert!(!seen.fault || seen.walk == self.has_tlb, "a faulting reference walks");
        self.now = seen.time + 1;
    }
    fn loaded(&mut self, page: PageId, frame: u32) {
        assert!(!self.frames.contains(&Some(page)));
        assert_eq!(self.frames[frame as usize].replace(page), None);
    }
    fn unloaded(&mut self, page: PageId, frame: u32) {
        assert_eq!(self.frames[frame as usize].take(), Some(page));
        self.left.push((self.now, page));
    }
}

#[test]
fn merging_changes_nothing_and_memory_never_overflows() {
    const FRAMES: u64 = 24;
    for (index, definition) in REGISTRY.iter().enumerate() {
        for seed in (0..3).map(|round| (3 * index + round) as u64) {
            let (trace, fast) = (program(seed, 10, true), equipped(definition.name, FRAMES, seed));
            let plain = unmerged(&fast);
            let (frames, has_tlb) = (vec![None; FRAMES as usize], fast.tlb.is_some());
            let mut ledger = Ledger { frames, has_tlb, left: Vec::new(), now: 0 };
            let runs = vec![(&fast, None), (&plain, Some(&mut ledger as &mut dyn Observer))];
            let outcomes = replay_observed(&trace, runs, 1).unwrap();
            assert_eq!(outcomes[0].counts, outcomes[1].counts, "{} with seed {seed}", fast.policy);
            assert!(outcomes[0].counts.as_ref().unwrap().peak_resident <= FRAMES);
        }
    }
}

#[test]
fn no_victim_is_pinned() {
    let trace = program(100, 20, true);
    let view = View { pins: vec!["0x6000+8K".parse().unwrap()], ..View::default() };
    // Each change with its time. A page may leave at the time at which it is pinned, just before.
    let (mut stream, mut changes) = (Stream::new(&trace, &view).unwrap(), Vec::new());
    while let Some(batch) = stream.next_batch().unwrap() {
        for segment in batch.segments() {
            changes.extend(segment.changes().map(|change| (segment.times().start, change)));
        }
    }
    for policy in REGISTRY {
        let config = changed(config(policy.name, 20), |it| it.view = view.clone());
        let mut ledger =
            Ledger { frames: vec![None; 20], has_tlb: false, left: Vec::new(), now: 0 };
        assert!(observe(&trace, &config, &mut ledger).unwrap().counts.unwrap().pinned_peak > 2);
        let (mut pinned, mut rest) = (HashSet::new(), changes.iter().peekable());
        for (time, page) in ledger.left {
            while let Some((_, change)) = rest.next_if(|change| change.0 <= time) {
                match *change {
                    PageChange::Pin(page) => pinned.insert(page),
                    PageChange::Unpin(page) | PageChange::Free(page) => pinned.remove(&page),
                };
            }
            let was_freed = changes.contains(&(time, PageChange::Free(page)));
            assert!(!pinned.contains(&page) || was_freed, "{} at {time}", policy.name);
        }
    }
}

fn faults(trace: &MemoryTrace, configs: &[Config]) -> Vec<u64> {
    replay(trace, configs, 1).unwrap().into_iter().map(|it| it.counts.unwrap().faults).collect()
}

#[test]
fn none_beats_opt() {
    for seed in 0..4 {
        let mut trace = program(200 + seed, 16, false);
        // A lock on fault holds a useless page only if that happens to be resident, which opt
        // cannot foresee.
        for event in &mut trace.events {
            if let Event::Space { change: SpaceChange::Lock { on_fault, .. }, .. } = event {
                *on_fault = false;
            }
        }
        let names = || ["opt"].into_iter().chain(REGISTRY.iter().map(|policy| policy.name));
        let faults =
            faults(&trace, &names().map(|name| config(name, 12 + 6 * seed)).collect::<Vec<_>>());
        for (name, found) in names().zip(&faults) {
            assert!(*found >= faults[0], "{name} with seed {seed}");
        }
    }
}

#[test]
fn stack_policies_gain_from_every_frame_and_the_identities_hold() {
    let mut trace = program(300, 20, false);
    for policy in ["lru", "opt"] {
        let faults =
            faults(&trace, &(12..40).map(|frames| config(policy, frames)).collect::<Vec<_>>());
        assert!(faults.is_sorted_by(|fewer, more| fewer >= more), "{policy}: {faults:?}");
    }
    trace.events.retain(|it| !matches!(it, Event::Space { change: SpaceChange::Sync(_), .. }));
    let pairs = [
        ["two-hand:spread=0", "fifo"],
        ["two-hand:spread=1", "clock"],
        ["nth-chance:n=1", "clock"],
        ["lru-k:k=1", "lru"],
    ];
    for pair in pairs {
        let faults = faults(&trace, &pair.map(|policy| config(policy, 17)));
        assert_eq!(faults[0], faults[1], "{pair:?}");
    }
}
