//! A count by whole stacks, and the files in which profilers keep one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::ranking::{Ranker, trails};
use super::table::Metric;
use crate::names::{Frame, FrameId};
use crate::tally::Tally;

/// One count, shared out among whole call stacks.
#[derive(Clone, Debug)]
pub struct Profile {
    pub(crate) metric: Metric,
    /// The stacks are those that allocated what was touched, and not those that touched it.
    pub(crate) is_of_allocations: bool,
    pub(crate) assumes: String,
    pub(crate) frames: Vec<Frame>,
    /// Places among the frames, innermost first, and the count. No two stacks are the same.
    pub(crate) samples: Vec<(Vec<u32>, u64)>,
}

impl Ranker<'_> {
    pub fn profile(
        &mut self,
        tally: &Tally,
        metric: Metric,
        is_of_allocations: bool,
        assumes: String,
    ) -> Profile {
        let (mut trails, mut mappings) = match is_of_allocations {
            true => self.split_by_site(tally),
            false => (trails(tally), Vec::new()),
        };
        // The order of a file's contents follows from this.
        trails.sort_unstable();
        mappings.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let (mut frames, mut places) = (Vec::new(), FxHashMap::<FrameId, u32>::default());
        let mut samples: BTreeMap<Vec<u32>, u64> = BTreeMap::new();
        let mut add = |ranker: &Self, stack: Vec<FrameId>, count: u64| {
            let place = |id| {
                *places.entry(id).or_insert_with(|| {
                    frames.push(ranker.symbolizer[id].clone());
                    frames.len() as u32 - 1
                })
            };
            let sum = samples.entry(stack.into_iter().map(place).collect()).or_default();
            *sum = sum.saturating_add(count);
        };
        for (trail, count) in trails {
            let stack = self.frames(trail);
            add(self, stack, count);
        }
        for ((name, _), row) in mappings {
            let stack = vec![self.symbolizer.named_frame(name)];
            add(self, stack, row.count);
        }
        let samples = samples.into_iter().filter(|sample| sample.1 > 0).collect();
        Profile { metric, is_of_allocations, assumes, frames, samples }
    }
}

impl Profile {
    /// The folded stacks that flame-graph tools read: on each line the functions of one stack,
    /// outermost first and joined by `;`, and then a space and the count.
    pub fn to_folded(&self) -> String {
        let clean = |name: &str| name.replace(';', ":").replace(char::is_control, " ");
        let names: Vec<String> = self.frames.iter().map(|frame| clean(&frame.function)).collect();
        let mut lines: BTreeMap<String, u64> = BTreeMap::new();
        for (stack, count) in &self.samples {
            let stack: Vec<&str> = stack.iter().rev().map(|&it| &*names[it as usize]).collect();
            let sum = lines.entry(stack.join(";")).or_default();
            *sum = sum.saturating_add(*count);
        }
        lines.into_iter().map(|(stack, count)| format!("{stack} {count}\n")).collect()
    }
}
