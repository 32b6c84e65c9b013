//! Compares rows that differ only in their page size.

use pagetape_formats::Metadata;
use pagetape_replay::internal::Coverage;
use pagetape_replay::{Config, Frames, MemorySize, Outcome, PageSize};
use serde::Serialize;

/// How a row compares with those that differ from it only in their page size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PageSizeResult {
    /// What its pages take beyond what the smallest pages take.
    pub fragmentation_bytes: u64,
    /// The size with the least modelled time, if all had the same memory.
    pub best_page_size: Option<PageSize>,
}

/// The result of each row of one trace, if another row differs from it only in its page size.
pub fn compare_page_sizes(
    metadata: &Metadata,
    configs: &[Config],
    outcomes: &[Outcome],
) -> Vec<Option<PageSizeResult>> {
    let lacks_hits = Coverage::of(metadata).is_some();
    let mut families = std::collections::HashMap::<String, Vec<usize>>::new();
    for (index, (config, outcome)) in configs.iter().zip(outcomes).enumerate() {
        let Outcome { policy, model, huge, .. } = outcome;
        let tlb = config.tlb.as_ref().map(|tlb| &tlb.name);
        let family = format!("{policy} {model} {huge} {} {tlb:?}", config.memory);
        families.entry(family).or_default().extend(outcome.counts.is_some().then_some(index));
    }
    let counts = |index: usize| outcomes[index].counts.as_ref();
    let size = |index: usize| outcomes[index].page_size;
    let footprint =
        |index| counts(index).map_or(0, |c| c.footprint_pages.saturating_mul(size(index).bytes()));
    let time = |index| counts(index).map_or(0.0, |counts| counts.cost.time_ns);
    let mut results = vec![None; outcomes.len()];
    for family in
        families.into_values().filter(|rows| rows.iter().any(|&i| size(i) != size(rows[0])))
    {
        let rows = || family.iter().copied();
        let least = rows().min_by_key(|&index| size(index)).map_or(0, footprint);
        let memory = configs[family[0]].memory;
        let is_fair =
            matches!(memory, MemorySize::Bytes(_) | MemorySize::Frames(Frames::UNLIMITED))
                && !(lacks_hits && rows().any(|index| outcomes[index].warning.is_some()));
        let best = rows().min_by(|&a, &b| time(a).total_cmp(&time(b))).filter(|_| is_fair);
        for index in rows() {
            let fragmentation_bytes = footprint(index).saturating_sub(least);
            results[index] =
                Some(PageSizeResult { fragmentation_bytes, best_page_size: best.map(size) });
        }
    }
    results
}
