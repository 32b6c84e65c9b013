//! The loops for stretches with many faults, held against the general way of serving a reference.

use fastrand::Rng;
use pagetape_formats::{Access, AccessKind, MemoryTrace, VirtAddr};

use super::programs::program;
use super::properties::unmerged;
use super::{changed, config, counts};
use crate::policy::REGISTRY;
use crate::stream::CACHED_PAGES;
use crate::{Config, Model, Observed, Observer, observe, replay};

/// An observer's faults are counted one by one, and not tallied.
struct Bystander;

impl Observer for Bystander {
    fn reference(&mut self, _: &Observed) {}
}

fn assert_equal_to_plain(trace: &MemoryTrace, fast: Config) {
    let plain = observe(trace, &unmerged(&fast), &mut Bystander).unwrap();
    let alone = replay(trace, std::slice::from_ref(&fast), 1).unwrap().remove(0);
    assert_eq!(alone.counts, plain.counts, "{} in {}", fast.policy, fast.memory);
    assert_eq!(alone.error, plain.error);
}

#[test]
fn every_policy_gives_the_plain_counts_when_its_code_is_evicted() {
    for (seed, definition) in (0..).zip(REGISTRY) {
        let trace = program(400 + seed, 8, seed % 2 == 0);
        for (frames, model) in [(1, Model::Flat), (3, Model::Flat), (14, Model::Linux)] {
            let fast = changed(config(definition.name, frames), |it| it.view.model = Some(model));
            assert_equal_to_plain(&trace, fast);
        }
    }
}

#[test]
fn rows_that_share_their_merging_give_what_each_gives_alone() {
    let trace = program(500, 20, false);
    let policies = ["lru", "clock", "arc", "s3-fifo", "opt"];
    let all: Vec<_> =
        [20, 40].iter().flat_map(|&size| policies.map(|it| config(it, size))).collect();
    for rows in [&all[..4], &all] {
        for (row, outcome) in rows.iter().zip(replay(&trace, rows, 1).unwrap()) {
            assert_eq!(outcome.counts, Some(counts(&trace, unmerged(row))), "{}", row.policy);
        }
    }
}

#[test]
fn pages_beyond_the_caches_give_the_plain_counts() {
    let (mut random, pages) = (Rng::with_seed(1), CACHED_PAGES as u64 + 1000);
    let hot = (0..60_000).map(|index| random.u64(..[40, 900, pages][index % 3]));
    let access = |(index, page): (usize, u64)| {
        let kind = if index % 5 == 0 { AccessKind::Store } else { AccessKind::Load };
        Access::new(kind, VirtAddr(page * 4096), 8)
    };
    let trace = MemoryTrace::of_accesses((0..pages).chain(hot).enumerate().map(access));
    for policy in ["lru", "clock", "arc", "sieve", "opt"] {
        let fast = config(policy, 500);
        assert_eq!(counts(&trace, fast.clone()).footprint_pages, pages);
        assert_equal_to_plain(&trace, fast);
    }
}
